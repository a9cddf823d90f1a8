"""What the uncertainty does to a path under Riccati feedback, to first order."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import Policy, Reference
from stampc_core.problem.problem import Setpoint
from stampc_core.tightening.closed_loop import ClosedLoop
from stampc_core.tightening.nominal import NominalProblem, Path
from stampc_core.tightening.regulator import Feedback

_CLIMBS = 4


class LinearTube:
    """The gains along a path, and its tube and worst case for any number of open-loop stages."""

    def __init__(
        self, problem: NominalProblem, path: Path, feedback: Feedback, forecast: Forecast
    ) -> None:
        self._problem, self.path, self._forecast = problem, path, forecast
        self._widths: dict[int, Array] = {}
        self._slopes, self._feedback = problem.step_slopes(path), feedback

    @cached_property
    def gains(self) -> Array:
        """K for each stage."""
        problem, slopes = self._problem, self._slopes
        weights = np.broadcast_to(self._feedback.weight, problem.weights.shape)
        # The target's cost to go is first carried to the steady state where the path ends.
        resting = np.broadcast_to(slopes[-1], slopes.shape)
        last, _, _ = problem.stages.riccati(self._feedback.cost_to_go, resting, weights)
        return problem.stages.riccati(last, slopes, weights)[1]

    def policy(self, open_loop: int) -> Policy:
        """Return the policy that follows the path, and then stays at its last point."""
        points, states = self.path.points, self._problem.layout.states
        path, offsets = points[:, :states], points[:, states : len(self._problem.steady)]
        law = Reference(Setpoint(frozen(path[-1]), frozen(offsets[-1])), frozen(self.gains[-1]))
        return Policy(path[:-1], offsets[:-1], self.gains[:-1], open_loop, law)

    def widths(self, open_loop: int) -> Array:
        """Return how far each stage's (u, g, x+) may lie from the path's."""
        if open_loop not in self._widths:
            layout, path = self._problem.layout, self.path
            points, following = self._response(open_loop, len(path.points))
            slopes = path.slopes[:, : layout.constraints].transpose(0, 2, 1)
            inputs = points[..., layout.states :][..., : layout.inputs]
            rows = np.concatenate([inputs, points @ slopes, following], axis=2)
            self._widths[open_loop] = np.ones(rows.shape[1]) @ np.abs(rows)
        return self._widths[open_loop]

    def parameter_effects(self) -> Array:
        """Return how much each parameter moves the states, against their sizes."""
        layout, sizes = self._problem.layout, self._problem.regulator.sizes
        slopes = self.path.slopes[:, layout.constraints :, len(sizes) :][..., : layout.parameters]
        effects = np.abs(slopes) * self._forecast.zonotopes.shared[:, None]
        return np.asarray((1 / sizes[: layout.states]) @ effects.sum(axis=0))

    def worst_cost(self, interval: int, open_loop: int, beta: float) -> float:
        """Search the vertices of the uncertainty for the largest cost over the horizon."""
        problem, path = self._problem, self.path
        horizon, states, width = problem.layout.horizon, problem.layout.states, len(problem.steady)
        stage, terminal = problem.regulator.roots
        discounts = np.where(np.arange(horizon) < interval, beta**-0.5, 1)[:, None, None]
        points, following = self._response(open_loop, horizon)
        points = points[..., :width]
        # The first row is the path's own residual, and the others are the generators' effects.
        points = np.concatenate([path.points[:horizon, None, :width] - problem.steady, points], 1)
        last = np.vstack([path.following[horizon - 1] - problem.steady[:states], following[-1]])
        stages = (discounts * points @ stage.T).transpose(1, 0, 2).reshape(len(last), -1)
        residuals = np.concatenate([stages, last @ terminal.T], axis=1)
        gram = residuals @ residuals.T
        signs = (
            np.array([gram[0], gram[gram[1:].diagonal(1).argmax() + 1], gram.sum(axis=0)])
            if len(gram) > 1
            else gram
        )
        for _ in range(_CLIMBS):
            signs = np.copysign(1, signs)
            signs *= signs[:, :1]  # the cost is even, and the path's own residual always counts
            vertices, signs = signs, signs @ gram
        return float((vertices * signs).sum(axis=1).max())

    def _response(self, open_loop: int, stages: int) -> tuple[Array, Array]:
        """Return each generator's effect on (x_i, u_i, w_i) and on x_{i+1}, for the first stages.

        The generators are the parameters, the first sample's errors, and then stage by stage the
        errors that the feedback sees and the rest of w.
        """
        layout, w, noise = (
            self._problem.layout,
            self._forecast.zonotopes,
            self._problem.stages.noise,
        )
        states, count, noisy = layout.states, layout.parameters, layout.noisy
        width = states + layout.inputs
        errors, own = np.diag(noise)[noise > 0], self._varying
        first, added = count + noisy, noisy + len(own)
        points = np.zeros((stages, first + stages * added, width + layout.uncertain))
        if not points.size:
            return points, points[..., :states]
        every, gains = np.arange(stages)[:, None], self.gains[:stages].copy()
        gains[:open_loop] = 0
        columns = first + added * every
        points[:, np.arange(count), width + np.arange(count)] = w.shared[:stages]
        points[every, columns + noisy + np.arange(len(own)), width + own] = w.own[:stages, own]
        if noisy:
            points[0, count:first, :states] = errors
            points[every, columns + np.arange(noisy), states:width] = errors @ gains.transpose(
                0, 2, 1
            )
        pushes = points @ self.path.slopes[:stages, layout.constraints :].transpose(0, 2, 1)
        carried, following = ClosedLoop(self._slopes[:stages], gains).response(pushes)
        points[..., :width] += carried
        return points, following

    @cached_property
    def _varying(self) -> np.ndarray:
        """The entries of w that change from stage to stage by more than rounding."""
        w = self._forecast.zonotopes
        rounding = 1e-6 * (w.upper - w.lower) + 1e-9 * np.abs(w.centre) + 1e-90
        return np.flatnonzero((w.own > rounding).any(axis=0))
