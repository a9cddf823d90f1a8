"""The nominal problem: a horizon that serves the task, and a tail that comes to rest.

    min  sum_{i<N} l(z_i) + x_N' P x_N  +  a small share of the same cost, on through the tail

The last stage must leave the state where it is, at any steady state within the limits.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.tightening.regulator import Feedback, Regulator
from stampc_core.tightening.stages import Stages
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
    """

    sample: Array
    centre: Array
    radius: Array
    kept: Present | None = None

    @staticmethod
    def around(sample: Array, noise: Array) -> Start:
        """Return all states that may have given the sample."""
        return Start(sample, sample, noise)

    @staticmethod
    def within(sample: Array, kept: Present) -> Start:
        """Return those of them that keep the limits."""
        return Start(sample, 0.5 * (kept.lower + kept.upper), 0.5 * (kept.upper - kept.lower), kept)


@dataclass(frozen=True, eq=False)
class Path:
    """Points that need not obey the model, with the model's linearisation about them.

    Attributes:
        points: (x_i, u_i, w_i) for each stage. The last stage is the steady state.
        following: x_{i+1} for each stage.
        defects: What the model gives for x_{i+1}, less `following`.
        rows: (u_i, g_i, x_{i+1}, x_{i+1} - x_i) for each stage.
        slopes: The Jacobian of (g_i, x_{i+1}) in the stage's point.
    """

    points: Array
    following: Array
    defects: Array
    rows: Array
    slopes: Array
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
    """The cost of the paths of one length, from one state to one target.

    Args:
        cost: The stage weight, and as its cost to go the terminal cost.
        steady: The (x, u) that the cost is measured from.
        uncertainty: The nominal w at each stage.

    Attributes:
        start: The centre of `origin`, where every path begins.
        chatter: By how much each next state jumps at the target, as it does with dry friction.
        weights: Those of z_i - steady in the cost, for each stage. `last_weight` is the end's.
    """

    def __init__(
        self,
        stages: Stages,
        regulator: Regulator,
        cost: Feedback,
        steady: Array,
        origin: Start,
        uncertainty: Array,
    ) -> None:
        self.stages, self.layout, self.regulator = stages, stages.layout, regulator
        self.steady, self.origin, self.uncertainty = steady, origin, uncertainty
        self.start = start = origin.centre
        self._cost, self.chatter = cost, stages.chatter(regulator)
        if regulator.dead_zone:
            self.chatter = self.chatter + regulator.dead_zone.departures
        horizon, states = self.layout.horizon, self.layout.states
        self.weights = np.repeat(cost.weight[None], len(uncertainty), axis=0)
        self.weights[horizon:] *= _TAIL_WEIGHT
        self.weights[horizon, :states, :states] += (1 - _TAIL_WEIGHT) * cost.cost_to_go
        error, tail = start - steady[:states], len(uncertainty) - horizon
        effort = _EFFORT * (error @ cost.cost_to_go @ error) / tail / regulator.sizes[states:] ** 2
        demand = np.abs(regulator.gain @ error / regulator.sizes[states:]).max()
        self.weights[horizon:, states:, states:] += np.diag(
            effort * np.interp(demand, _FAR, (0, 1))
        )
        self.last_weight = _TAIL_WEIGHT * cost.cost_to_go

    def path(self, points: Array, end: Array | None = None) -> Path:
        """Return the path through these (x_i, u_i), whose first state is the start.

        It ends at `end`, or else where the model takes its last point.
        """
        states, limited, width = self.layout.states, self.layout.constraints, len(self.steady)
        points = np.concatenate([points[:, :width], self.uncertainty], axis=1)
        points[0, :states] = self.start
        values, slopes = self.stages.linearise(points)
        if self.regulator.dead_zone:
            slopes[:, limited:, :width] = self.regulator.filled(slopes[:, limited:, :width])
        end = values[-1, limited:] if end is None else end
        following = np.concatenate([points[1:, :states], end[None]])
        rows = [points[:, states:width], values[:, :limited], following]
        rows.append(following - points[:, :states])
        errors, last = points[:, None, :width] - self.steady, end - self.steady[:states]
        cost = np.vdot(errors @ self.weights, errors) + last @ self.last_weight @ last
        defects = values[:, limited:] - following
        return Path(points, following, defects, np.concatenate(rows, axis=1), slopes, float(cost))

    def unforeseen_cost(self, path: Path) -> float:
        """Return by how much the terminal cost misjudges a stage, in the horizon's last quarter.

        That is the largest `|l(z_i) + x_{i+1}' P x_{i+1} - x_i' P x_i|`. It is zero where the plant
        is linear and no limit is active.
        """
        horizon, states, cost = self.layout.horizon, self.layout.states, self._cost
        errors = path.points[3 * horizon // 4 : horizon + 1, : len(self.steady)] - self.steady
        stage = (errors @ cost.weight * errors).sum(axis=1)
        to_go = (errors[:, :states] @ cost.cost_to_go * errors[:, :states]).sum(axis=1)
        return float(np.abs(stage[:-1] + np.diff(to_go)).max())

    def step_slopes(self, path: Path) -> Array:
        """Return [A_i, B_i] for each stage."""
        return path.slopes[:, self.layout.constraints :, : len(self.steady)]
