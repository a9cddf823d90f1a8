"""The nominal problem: a horizon that serves the task, and a tail that comes to rest.

    min  sum_{i<N} l(z_i) + x_N' P x_N  +  a small share of the same cost, on through the tail

The last stage must leave the state where it is, at any steady state within the limits. The outputs
enter each step by Gauss-Newton, as their tangents along the path.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, Matrices, Matrix, Places, Vector
from stampc_core.numerics.dense import radii
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.layout import Layout
from stampc_core.tightening.closed_loop import each_times
from stampc_core.tightening.regulator import Feedback, Regulator
from stampc_core.tightening.stages import Stages
from stampc_core.tightening.tracking import Aims
from stampc_core.verification.present import Present

_TAIL_WEIGHT = 1e-3
# Inputs of full size all through the tail would cost this share of the start's cost to go. Far from
# the target, the tail then brakes gently and does not race there along the limits.
_EFFORT = 1e-2
_NO_PLACES = np.arange(0)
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
    centre: Vector
    radius: Vector
    kept: Present | None = None
    known: Present | None = None

    @staticmethod
    def around(sample: Array, noise: Array, known: Present | None = None) -> Start:
        """Return all states that may have given the sample."""
        return Start(
            sample, *(_middle_and_radius(known) if known else (sample, noise)), None, known
        )

    @property
    def counted_on(self) -> Places:
        """The constraints that the box counts on."""
        return np.array(self.kept.constraints, dtype=int) if self.kept else _NO_PLACES

    def within(self, kept: Present) -> Start:
        """Return those of them that keep the limits."""
        return Start(self.sample, *_middle_and_radius(kept), kept, self.known)


def _middle_and_radius(box: Present) -> tuple[Array, Array]:
    return 0.5 * (box.lower + box.upper), 0.5 * (box.upper - box.lower)


class Path(NamedTuple):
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
        is_finite: Whether the model and its slopes are defined all along it.
    """

    points: Matrix
    following: Matrix
    defects: Matrix
    rows: Matrix
    slopes: Matrices
    output_errors: Matrix
    output_slopes: Matrices
    weights: Matrices
    gradients: Matrix
    cost: float
    is_finite: bool

    @property
    def stages(self) -> int:
        """The number of stages before the steady state."""
        return len(self.points) - 1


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

    stages: Stages
    layout: Layout
    regulator: Regulator
    aims: Aims
    origin: Start
    width: int
    uncertainty: Matrix
    online: Vector
    start: Vector
    chatter: Vector
    last_weight: Matrix
    _cost: Feedback
    _shares: Vector
    _weights: Matrices
    _references: Matrix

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
        self.uncertainty = forecast.zonotopes.centre
        self.online = forecast.online if len(forecast.online) else stages.online
        self.start = origin.centre
        self._cost, self.chatter = cost, stages.chatter(regulator)
        if regulator.dead_zone:
            self.chatter = self.chatter + regulator.dead_zone.departures
        self.last_weight = _TAIL_WEIGHT * cost.cost_to_go
        self._shares, self._weights, self._references = self._by_stage()

    @translated
    def _by_stage(self) -> tuple[Vector, Matrices, Matrix]:
        """Return each stage's share of the outputs' cost, its weight, and its reference."""
        regulator, cost, aims, count = self.regulator, self._cost, self.aims, len(self.uncertainty)
        horizon, states, idling = self.layout.horizon, self.layout.states, regulator.design.idling
        shares = np.where(np.arange(count) < horizon, 1, _TAIL_WEIGHT)
        weights = shares[:, None, None] * (cost.weight + np.diag(idling * aims.is_still()))
        weights[horizon, :states, :states] += (1 - _TAIL_WEIGHT) * cost.cost_to_go
        if self.stages.ending.parked.any():
            # A robot that may stop anywhere just brakes, which keeps its tube clear of the limits.
            moving: Vector = np.append(~self.stages.ending.parked, np.ones(self.layout.inputs))
            braking = cost.weight * np.outer(moving, moving) + np.diag(idling)
            weights[horizon + 1 :], shares[horizon + 1 :] = _TAIL_WEIGHT * braking, 0
        references = aims.points[:-1].copy()
        references[horizon, :states] = aims.centres[horizon]
        error, sizes = self.start - aims.centres[0], regulator.sizes[states:]
        effort = _EFFORT * (error @ cost.cost_to_go @ error) / (count - horizon) / sizes**2
        far = (np.abs(regulator.gain @ error / sizes).max() - _FAR[0]) / (_FAR[1] - _FAR[0])
        weights[horizon:, states:, states:] += np.diag(effort * min(max(far, 0), 1))
        return shares, weights, references

    @translated
    def path(self, way: Matrix, end: Vector) -> Path:
        """Return the path through these (x_i, u_i), whose first state is the start.

        If `end` is empty, it ends where the model takes its last point.
        """
        states, limited, width = self.layout.states, self.layout.constraints, self.width
        points = np.column_stack([way[:, :width], self.uncertainty])
        points[0, :states] = self.start
        values, slopes = self.stages.linearise(points, self.online)
        if self.regulator.dead_zone is not None:
            slopes[:, limited:, :width] = self.regulator.filled(slopes[:, limited:, :width])
        end = end if len(end) else values[-1, limited:]
        following = np.concatenate([points[1:, :states], end[None]])
        motion, defects = following - points[:, :states], values[:, limited:] - following
        rows = np.column_stack([points[:, states:width], values[:, :limited], following, motion])
        errors, last = points[:, :width] - self._references, end - self.aims.centres[-1]
        weights, gradients = self._weights, each_times(self._weights, errors)
        cost = float((gradients * errors).sum() + last @ self.last_weight @ last)
        misses, seen = self.stages.outputs(points)
        if misses.shape[1]:
            roots = np.sqrt(self.stages.output_weights)
            misses, seen = (misses - self.aims.outputs[:-1]) * roots, seen * roots[:, None]
            shared = (self._shares[:, None, None] * seen[..., :width]).transpose(0, 2, 1)
            weights = weights + shared @ seen[..., :width]
            gradients += each_times(shared, misses)
            cost += self._shares @ (misses**2).sum(axis=1) + 0 * weights.sum()
        # A zonotope's radii are the quickest way to add up so many numbers.
        total = cost + radii(rows).sum() + defects.sum() + radii(slopes.reshape(1, -1))[0]
        parts = points, following, defects, rows, slopes, misses, seen, weights, gradients
        return Path(*parts, cost, math.isfinite(total))

    @translated
    def stage_costs(self, path: Path) -> Vector:
        """Return l(z_i) for each stage, at full weight."""
        errors = path.points[:, : self.width] - self.aims.points[:-1]
        outputs = (path.output_errors**2).sum(axis=1)
        return np.asarray((errors @ self._cost.weight * errors).sum(axis=1) + outputs)

    @translated
    def unforeseen_cost(self, path: Path) -> float:
        """Return by how much the terminal cost misjudges a stage, in the horizon's last quarter.

        That is the largest `|l(z_i) + x_{i+1}' P x_{i+1} - x_i' P x_i|`. It is zero where the plant
        is linear and no limit is active. Of a reference's cost, the least at any stage is taken
        to be unavoidable.
        """
        horizon = self.layout.horizon
        states = self.layout.states
        late = 3 * self.layout.horizon // 4
        errors = path.points[late : horizon + 1, :states] - self.aims.centres[late : horizon + 1]
        to_go = (errors @ self._cost.cost_to_go * errors).sum(axis=1)
        costs = self.stage_costs(path)[:horizon]
        costs -= 0 if self.aims.is_target else costs.min()
        return float(np.abs(costs[late:] + (to_go[1:] - to_go[:-1])).max())

    def tail_cost(self, path: Path) -> float:
        """Return the part of a path's cost that its tail makes."""
        tail = self.layout.horizon + 1
        errors = path.points[tail:, : self.width] - self._references[tail:]
        outputs = self._shares[tail:] @ (path.output_errors[tail:] ** 2).sum(axis=1)
        return float((each_times(self._weights[tail:], errors) * errors).sum() + outputs)

    def step_slopes(self, path: Path) -> Matrices:
        """Return [A_i, B_i] for each stage."""
        return path.slopes[:, self.layout.constraints :, : self.width]
