"""What the uncertainty does to a path under Riccati feedback, to first order."""

from __future__ import annotations

from functools import cached_property
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, Matrices, Matrix, Vector
from stampc_core.numerics.dense import radii
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import LinearLaw, Policy
from stampc_core.problem.problem import Setpoint
from stampc_core.tightening.closed_loop import carried_back, each_times, riccati_pass
from stampc_core.tightening.nominal import NominalProblem, Path
from stampc_core.tightening.observer import through_observer
from stampc_core.tightening.regulator import Feedback
from stampc_core.tightening.worst_cost import LinearCost

_FADING = 0.2  # of an input's size


class _Offsets(NamedTuple):
    """The offsets from a path, as linear maps of each stage's (s, t).

    Here s is the loop's state and then the parameters. The entries of t lie between -1 and 1: the
    errors that the stage's feedback sees, and the rest of w.

    Attributes:
        first: Gives the first s, from the parameters and the first sample's errors.
        points: Gives the stage's (x, u, w).
        steps: Gives the next s.
    """

    first: Matrix
    points: Matrices
    steps: Matrices


class LinearTube:
    """The gains along a path, and its tube and worst case for any number of open-loop stages.

    An observer's prediction counts as further states, and its next value as further inputs.
    """

    path: Path
    _problem: NominalProblem
    _feedback: Feedback
    _forecast: Forecast
    _states: int

    def __init__(
        self, problem: NominalProblem, path: Path, feedback: Feedback, forecast: Forecast
    ) -> None:
        self._problem, self.path, self._forecast = problem, path, forecast
        self._known_widths: dict[int, Matrix] = {}
        self._feedback, self._estimated = feedback, problem.stages.estimated
        self._states = problem.layout.states + self._estimated
        self._width = problem.width + 2 * self._estimated

    def under(self, forecast: Forecast) -> LinearTube:
        """Return the tube of the same path and gains under another uncertainty."""
        other = LinearTube(self._problem, self.path, self._feedback, forecast)
        other._applied = self._applied
        return other

    @cached_property
    @translated
    def gains(self) -> Matrices:
        """K for each stage."""
        problem, slopes = self._problem, self._problem.step_slopes(self.path)
        ending, seen = problem.stages.ending, self.path.output_slopes[..., : problem.width]
        weights = self._feedback.weight + seen.transpose(0, 2, 1) @ seen
        # The target's cost to go is first carried to the steady state where the path ends.
        held: Vector = np.append(ending.settling, np.ones(problem.layout.inputs))
        resting, there = slopes[-1] * held, weights[-1] * np.outer(held, held)
        last = carried_back(self._feedback.cost_to_go, resting, there, len(slopes))
        gains = riccati_pass(last, slopes, weights)[0]
        gains[-1][:, ~ending.settling] = 0
        if ending.rest is not None:
            self._end_at_rest(gains, ending.rest)
        return gains

    def _end_at_rest(self, gains: Matrices, rest: Vector) -> None:
        """End with the braking law, and let an input that rests on a limit come to it.

        Feedback needs room both ways. So such an input gets less of it as the path nears the
        limit, and none in the tail.
        """
        regulator, states = self._problem.regulator, self._problem.layout.states
        sizes, applied = regulator.sizes[states:], self.path.points[:, states : len(rest)]
        shares = (np.abs(applied - rest[states:]) / (_FADING * sizes)).clip(max=1)
        gains[-1], shares[self._problem.layout.horizon :] = regulator.design.braking, 0
        gains *= np.where(self._problem.stages.rests_on_limit, shares, 1)[..., None]

    @cached_property
    def _applied(self) -> Matrices:
        """The gains from what the feedback sees, through the observer if there is one."""
        problem, observer = self._problem, self._problem.stages.observer
        if observer is None:
            return self.gains
        return self._observed(*observer.gains(problem.regulator))

    @translated
    def _observed(self, correction: Matrix, last_correction: Matrix) -> Matrices:
        problem, count, inputs = self._problem, len(correction), self._problem.layout.inputs
        corrections, ending = np.zeros((len(self.gains), 1, 1)) + correction, problem.stages.ending
        corrections[-1] = last_correction
        gains = through_observer(self.gains, problem.step_slopes(self.path), corrections)
        is_free = np.flatnonzero(~ending.settling)
        gains[-1][:, is_free] = gains[-1][inputs + is_free[is_free < count]] = 0
        if ending.rest is not None:  # braking acts only on what is read exactly
            gains[-1] = 0
            gains[-1, :inputs, : problem.layout.states] = self.gains[-1]
        return gains

    def _padded(self, points: Matrix) -> Matrix:
        """Give rows of (x, u, ...) zeros for the observer."""
        if not self._estimated:
            return points
        states, width = self._problem.layout.states, self._problem.width
        zeros = np.zeros((len(points), self._estimated))
        return np.concatenate([points[:, :states], zeros, points[:, states:width], zeros], axis=1)

    def last_loop(self) -> tuple[Array, Array]:
        """Return a step of the loop under the last law, and what gives (x, u) from its state."""
        layout, gain = self._problem.layout, self._applied[-1]
        seen = np.vstack([np.eye(layout.states, self._states), gain[: layout.inputs]])
        slope = self._problem.step_slopes(self.path)[-1]
        return np.vstack([slope @ seen, gain[layout.inputs :]]), seen

    def policy(self, open_loop: int) -> Policy:
        """Return the policy that follows the path, and then stays at its last point."""
        points, states = self._padded(self.path.points), self._states
        path, offsets = points[:, :states], points[:, states : self._width]
        rest = self._problem.stages.ending.rest
        last = points[-1] if rest is None else self._padded(rest[None])[0]
        law = LinearLaw(Setpoint(last[:states], last[states : self._width]), self._applied[-1])
        return Policy(path[:-1], offsets[:-1], self._applied[:-1], open_loop, law)

    def widths(self, open_loop: int) -> Matrix:
        """Return how far each stage's (u, g, x+) may lie from the path's."""
        if open_loop not in self._known_widths:
            self._known_widths[open_loop] = self._widths(open_loop)
        return self._known_widths[open_loop]

    @translated
    def _widths(self, open_loop: int) -> Matrix:
        layout, stages = self._problem.layout, len(self.path.points)
        first, points, steps = self._offsets(open_loop, stages)
        (size, count), added = first.shape, steps.shape[2] - len(first)
        applied = points[:, layout.states : layout.states + layout.inputs]
        limited = self.path.slopes[:, : layout.constraints] @ points
        maps = np.concatenate([applied, limited, steps], axis=1)
        widths = np.abs(maps[:, : layout.stage_rows, size:]).sum(axis=2)
        generators = np.empty((size, count + stages * added))
        generators[:, :count] = first
        for stage in range(stages):
            mapped = maps[stage, :, :size] @ generators[:, :count]
            widths[stage] += radii(mapped[: layout.stage_rows])
            generators[:, :count] = mapped[-size:]
            generators[:, count : count + added] = steps[stage, :, size:]
            count += added
        return np.asarray(widths)

    def parameter_effects(self) -> Array:
        """Return how much each parameter moves the states, against their sizes."""
        layout, sizes = self._problem.layout, self._problem.regulator.sizes
        slopes = self.path.slopes[:, layout.constraints :, len(sizes) :][..., : layout.parameters]
        effects = np.abs(slopes) * self._forecast.zonotopes.shared[:, None]
        return np.asarray((1 / sizes[: layout.states]) @ effects.sum(axis=0))

    @translated
    def worst_cost(
        self, interval: int, open_loop: int, beta: float, off_path: bool = False
    ) -> float:
        """Search the vertices of the uncertainty for the largest cost over the horizon.

        With `off_path`, the cost is measured from the path itself.
        """
        problem, path, aims = self._problem, self.path, self._problem.aims
        horizon, width, root = problem.layout.horizon, problem.width, problem.regulator.roots[0]
        discounts = np.where(np.arange(horizon) < interval, beta**-0.5, 1)[:, None]
        errors = (path.points[:horizon, :width] - aims.points[:horizon]) @ root.T
        errors = (
            np.column_stack([errors, path.output_errors[:horizon]]) * discounts * (not off_path)
        )
        last = aims.root @ (path.following[horizon - 1] - aims.centres[horizon]) * (not off_path)
        nominal = float((errors**2).sum() + last @ last)
        first, points, steps = self._offsets(open_loop, horizon)
        if first.shape[1] + steps.shape[2] == len(first):
            return nominal
        seen = np.concatenate([root @ points[:, :width], path.output_slopes[:horizon] @ points], 1)
        seen *= discounts[..., None]
        across, end = seen.transpose(0, 2, 1), aims.root @ np.eye(problem.layout.states, len(first))
        terms = across @ seen, each_times(across, errors), end.T @ end, last @ end
        return nominal + LinearCost(first, steps, *terms).largest()

    def _offsets(self, open_loop: int, stages: int) -> _Offsets:
        problem, w, loop = self._problem, self._forecast.zonotopes, self._states
        layout, width, count = problem.layout, problem.width, problem.layout.parameters
        states, size, read = layout.states, loop + count, loop + count + layout.noisy
        rounding = 1e-6 * (w.upper - w.lower) + 1e-9 * np.abs(w.centre) + 1e-90
        varying = np.flatnonzero((w.own > rounding).any(axis=0))
        unsure = np.diag(problem.origin.radius)[:, problem.stages.is_uncertain]
        first = np.zeros((size, count + unsure.shape[1]))
        first[loop:, :count], first[:states, count:] = np.eye(count), unsure

        gains = self._applied[:stages]
        fed_back = np.zeros((stages, gains.shape[1], read + len(varying)))
        fed_back[open_loop:, :, :loop] = gains[open_loop:]
        if layout.noisy:
            errors = gains[..., :states] * self._reading_errors()[:stages, None]
            fed_back[open_loop:, :, size:read] = errors[open_loop:, :, problem.stages.is_noisy]
        points = np.zeros((stages, width + layout.uncertain, fed_back.shape[2]))
        points[:, :states, :states] = np.eye(states)
        points[:, states:width] = fed_back[:, : layout.inputs]
        for each in range(count):
            points[:, width + each, loop + each] = w.shared[:stages, each]
        for each in range(len(varying)):
            points[:, width + varying[each], read + each] = w.own[:stages, varying[each]]
        steps = np.empty((stages, size, fed_back.shape[2]))
        steps[:, :states] = self.path.slopes[:stages, layout.constraints :] @ points
        steps[:, states:loop] = fed_back[:, layout.inputs :]
        steps[:, loop:] = np.eye(count, fed_back.shape[2], loop)
        return _Offsets(first, points, steps)

    def _reading_errors(self) -> Matrix:
        """Return about how far each stage's readings may be off."""
        problem, states = self._problem, self._problem.layout.states
        errors = (problem.stages.noise + self._forecast.errors(states)[1])[None]
        if problem.stages.sample_offset:
            moves = np.abs(self.path.rows[:, -states:])
            moves[1:] = np.maximum(moves[1:], moves[:-1])
            errors = errors + problem.stages.sample_offset * moves
        return np.asarray(errors)
