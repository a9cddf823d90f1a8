"""The nominal problem: a horizon that serves the task, and a tail that comes to rest.

    min  sum_{i<N} l(z_i) + x_N' P x_N  +  a small share of the same cost, on through the tail

The last stage must leave the state where it is, at any steady state within the limits. The outputs
enter each step by Gauss-Newton, as their tangents along the path.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.prediction.forecast import Forecast
from stampc_core.tightening.regulator import Feedback, Regulator
from stampc_core.tightening.stages import Stages
from stampc_core.tightening.tracking import Aims
from stampc_core.verification.present import Present

_TAIL_WEIGHT = 1e-3
# Inputs of full size all through the tail would cost this share of the start's cost to go. Far from
# the target, the tail then brakes gently and does not race there along the limits.
_EFFORT = 1e-2
_FAR = 2, 8  # that sets in as the linear law's input at the start grows to so many sizes


@dataclass(frozen=True, eq=False)
class Start:
    """The true states that a plan must cover: a box, and the sample that it comes from.

    Attributes:
        sample: The measured state, and then the remembered inputs.
        kept: What the box counts on being within its limits, if it is smaller than the noise.
        known: Where the estimator has the state, if that is not just within the noise.
    """

    sample: Array
    centre: Array
    radius: Array
    kept: Present | None = None
    known: Present | None = None

    @staticmethod
    def around(sample: Array, noise: Array, known: Present | None = None) -> Start:
        """Return all states that may have given the sample."""
        return Start(
            sample, *(_middle_and_radius(known) if known else (sample, noise)), None, known
        )

    def within(self, kept: Present) -> Start:
        """Return those of them that keep the limits."""
        return Start(self.sample, *_middle_and_radius(kept), kept, self.known)


def _middle_and_radius(box: Present) -> tuple[Array, Array]:
    return 0.5 * (box.lower + box.upper), 0.5 * (box.upper - box.lower)


@dataclass(frozen=True, eq=False)
class Path:
    """Points that need not obey the model, with the model's linearisation about them.

    Attributes:
        points: (x_i, u_i, w_i) for each stage. The last stage is the steady state.
        following: x_{i+1} for each stage.
        defects: What the model gives for x_{i+1}, less `following`.
        rows: (u_i, g_i, x_{i+1}, x_{i+1} - x_i) for each stage.
        slopes: The Jacobian of (g_i, x_{i+1}) in the stage's point.
        output_errors: With `output_slopes`, the outputs' offsets from their references and their
            Jacobian in the stage's point, both times the roots of their weights.
        weights: With `gradients`, half the cost's Gauss-Newton Hessian and gradient, by stage.
    """

    points: Array
    following: Array
    defects: Array
    rows: Array
    slopes: Array
    output_errors: Array
    output_slopes: Array
    weights: Array
    gradients: Array
    cost: float

    @property
    def stages(self) -> int:
        """The number of stages before the steady state."""
        return len(self.points) - 1

    @property
    def is_finite(self) -> bool:
        """Whether the model and its slopes are defined all along it."""
        return bool(
            np.isfinite(self.cost + self.rows.sum() + self.defects.sum() + self.slopes.sum())
        )


class NominalProblem:
    """The cost of the paths of one length, from one state to one target or reference.

    Args:
        cost: The stage weight, and as its cost to go the terminal cost.
        aims: What the cost is measured from.

    Attributes:
        start: The centre of `origin`, where every path begins.
        chatter: By how much each next state jumps at the target, as it does with dry friction.
        uncertainty: The nominal w at each stage.
        width: The size of (x, u).
        last_weight: That of the last state's offset from its centre in `aims`.
    """

    def __init__(
        self,
        stages: Stages,
        regulator: Regulator,
        cost: Feedback,
        aims: Aims,
        origin: Start,
        forecast: Forecast,
    ) -> None:
        self.stages, self.layout, self.regulator = stages, stages.layout, regulator
        self.aims, self.origin, self.width = aims, origin, len(regulator.sizes)
        self.uncertainty, self.online = forecast.zonotopes.centre, forecast.online
        self.start = start = origin.centre
        self._cost, self.chatter = cost, stages.chatter(regulator)
        if regulator.dead_zone:
            self.chatter = self.chatter + regulator.dead_zone.departures
        horizon, states = self.layout.horizon, self.layout.states
        self._shares = np.where(np.arange(len(self.uncertainty)) < horizon, 1, _TAIL_WEIGHT)
        self._weights = self._shares[:, None, None] * (
            cost.weight + np.diag(regulator.design.idling * aims.is_still)
        )
        self._weights[horizon, :states, :states] += (1 - _TAIL_WEIGHT) * cost.cost_to_go
        if (parked := stages.ending.parked).any():
            # A robot that may stop anywhere just brakes, which keeps its tube clear of the limits.
            moving = np.pad(~parked, (0, self.layout.inputs), constant_values=True)
            braking = cost.weight * np.outer(moving, moving) + np.diag(regulator.design.idling)
            self._weights[horizon + 1 :], self._shares[horizon + 1 :] = _TAIL_WEIGHT * braking, 0
        self._references = aims.points[:-1].copy()
        self._references[horizon, :states] = aims.centres[horizon]
        error, tail = start - aims.centres[0], len(self.uncertainty) - horizon
        effort = _EFFORT * (error @ cost.cost_to_go @ error) / tail / regulator.sizes[states:] ** 2
        demand = np.abs(regulator.gain @ error / regulator.sizes[states:]).max()
        self._weights[horizon:, states:, states:] += np.diag(
            effort * np.interp(demand, _FAR, (0, 1))
        )
        self.last_weight = _TAIL_WEIGHT * cost.cost_to_go

    def path(self, points: Array, end: Array | None = None) -> Path:
        """Return the path through these (x_i, u_i), whose first state is the start.

        It ends at `end`, or else where the model takes its last point.
        """
        states, limited, width = self.layout.states, self.layout.constraints, self.width
        points = np.concatenate([points[:, :width], self.uncertainty], axis=1)
        points[0, :states] = self.start
        values, slopes = self.stages.linearise(points, self.online)
        if self.regulator.dead_zone:
            slopes[:, limited:, :width] = self.regulator.filled(slopes[:, limited:, :width])
        end = values[-1, limited:] if end is None else end
        following = np.concatenate([points[1:, :states], end[None]])
        rows = [points[:, states:width], values[:, :limited], following]
        rows.append(following - points[:, :states])
        errors, last = (points[:, :width] - self._references)[:, None], end - self.aims.centres[-1]
        weights, gradients = self._weights, errors @ self._weights
        cost = np.vdot(gradients, errors) + last @ self.last_weight @ last
        misses, seen = self.stages.outputs(points)
        if misses.size:
            roots = np.sqrt(self.stages.output_weights)
            misses, seen = (misses - self.aims.outputs[:-1]) * roots, seen * roots[:, None]
            shared = self._shares[:, None, None] * seen[..., :width]
            weights = weights + seen[..., :width].transpose(0, 2, 1) @ shared
            gradients = gradients + misses[:, None] @ shared
            cost += self._shares @ (misses**2).sum(axis=1) + 0 * weights.sum()
        defects, table = values[:, limited:] - following, np.concatenate(rows, axis=1)
        return Path(
            points, following, defects, table, slopes, misses, seen, weights, gradients, float(cost)
        )

    def stage_costs(self, path: Path) -> Array:
        """Return l(z_i) for each stage, at full weight."""
        errors = path.points[:, : self.width] - self.aims.points[:-1]
        outputs = (path.output_errors**2).sum(axis=1)
        return np.asarray((errors @ self._cost.weight * errors).sum(axis=1) + outputs)

    def unforeseen_cost(self, path: Path) -> float:
        """Return by how much the terminal cost misjudges a stage, in the horizon's last quarter.

        That is the largest `|l(z_i) + x_{i+1}' P x_{i+1} - x_i' P x_i|`. It is zero where the plant
        is linear and no limit is active. Of a reference's cost, the least at any stage is taken
        to be unavoidable.
        """
        horizon, states, cost = self.layout.horizon, self.layout.states, self._cost
        late = slice(3 * horizon // 4, horizon + 1)
        errors = path.points[late, :states] - self.aims.centres[late]
        to_go = (errors @ cost.cost_to_go * errors).sum(axis=1)
        costs = self.stage_costs(path)[: horizon + 1]
        costs -= 0 if self.aims.is_target else costs[:-1].min()
        return float(np.abs(costs[late][:-1] + np.diff(to_go)).max())

    def tail_cost(self, path: Path) -> float:
        """Return the part of a path's cost that its tail makes."""
        tail = slice(self.layout.horizon + 1, None)
        errors = (path.points[tail, : self.width] - self._references[tail])[:, None]
        outputs = self._shares[tail] @ (path.output_errors[tail] ** 2).sum(axis=1)
        return float(np.vdot(errors @ self._weights[tail], errors) + outputs)

    def step_slopes(self, path: Path) -> Array:
        """Return [A_i, B_i] for each stage."""
        return path.slopes[:, self.layout.constraints :, : self.width]
