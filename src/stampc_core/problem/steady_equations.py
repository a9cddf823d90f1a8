"""The equations of a steady state, and Newton's method on them.

A point is the states, the inputs, and one slack for each constraint. The equations are
`F(x, u) - x = 0` and `g(x, u) + slack = 0`, so every limit is a bound on an entry of the point.
A cruising state has no equation.
Steps and errors are measured in each entry's own size, so that units do not matter.
"""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import NamedTuple

import casadi
import numpy as np
from numpy.typing import NDArray

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.least_squares import bounded_least_squares
from stampc_core.numerics.quadratic_program import solve_qp
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.scales import typical_sizes

# Shares of the terms in an equation. A proof covers whatever motion is left.
_AT_REST, _CONVERGED = 1e-7, 1e-12
_ROUNDING, _DIFFERENCE = 1e-14, 1e-6  # shares of an entry's size

Criterion = Callable[[Array], tuple[float, Array, Array]]
"""Gives its value, gradient and Hessian at a point."""


class Bounds(NamedTuple):
    """Where a point may lie. An entry with equal ends is fixed."""

    lower: Array
    upper: Array

    def fixing(self, which: NDArray[np.bool_], point: Array) -> Bounds:
        """Return the bounds with the marked entries fixed at the point's values."""
        return Bounds(np.where(which, point, self.lower), np.where(which, point, self.upper))


class Solution(NamedTuple):
    """Where a search ended, what is left of the equations there, and the norm of that."""

    point: Array
    residual: Array
    error: float
    at_rest: bool


class SteadyEquations:
    """The steady states of one problem. Several threads may use it at once.

    Attributes:
        limits: The bounds of a point. Those of a state are narrowed by its noise.
    """

    def __init__(self, problem: Problem, parameters: Array, disturbance: Array) -> None:
        self._parameters, self._states = parameters, len(problem.states)
        x, u, v = (casadi.SX.sym("xuv"[i], problem.dynamics.numel_in(i)) for i in range(3))
        rows = problem.constraints.function(x, u, disturbance) if problem.constraints else x[:0, 0]
        slack = casadi.SX.sym("slack", rows.numel())
        point = casadi.vertcat(x, u, slack)
        motion = problem.dynamics(x, u, v, disturbance) - x
        if problem.derivative is not None and not motion.is_smooth():
            # At rest on a jump, the least rounding sends an integrator's inner stages across it.
            motion = problem.period * problem.derivative(x, u, v, disturbance)
        motion[list(problem.cruising), 0] = 0
        residual = casadi.vertcat(motion, rows + slack)
        slope = casadi.jacobian(residual, point)
        terms = casadi.fabs(slope) @ casadi.fabs(point) + casadi.fabs(casadi.vertcat(x, slack))
        outputs = [casadi.densify(each) for each in (residual, slope.T, terms)]
        self._kernel = Kernel(casadi.Function("steady", [point, v], outputs))
        self._lock = threading.Lock()

        lower, upper = ranges(problem.states + problem.inputs)
        noise = np.pad([state.noise for state in problem.states], (0, u.numel()))
        self.limits = Bounds(
            np.concatenate([lower + noise, np.zeros(slack.numel())]),
            np.concatenate([upper - noise, np.full(slack.numel(), np.inf)]),
        )
        self._is_ranged = np.isfinite(self.limits.upper - self.limits.lower)
        self._typical = self._typical_sizes(problem)
        self._own = np.r_[: self._states, len(lower) : point.numel()]  # each equation's own entry

    def _typical_sizes(self, problem: Problem) -> Array:
        point = self.point(problem.setpoint.state, problem.setpoint.input)
        count = self._states + len(problem.inputs)
        slope = np.nan_to_num(self._evaluate(point)[1][:, :count], posinf=0, neginf=0)
        rates = 0 if problem.rate_weights is None else problem.rate_weights
        weights = np.concatenate([np.diag(problem.Q), np.diag(problem.R) + rates])
        sizes = typical_sizes(problem, slope[: self._states], weights)
        slacks = np.abs(slope[self._states :]) @ sizes + np.abs(point[count:])
        return np.concatenate([sizes, np.where(slacks > 0, slacks, 1.0)])

    def point(self, state: Array, input: Array) -> Array:
        """Return the point with this state and input. A broken constraint's slack is negative."""
        slacks = len(self.limits.lower) - len(state) - len(input)
        point = np.concatenate([state, input, np.zeros(slacks)])
        if slacks:
            rows = self._evaluate(point)[0][self._states :]
            point[-slacks:] = -np.nan_to_num(rows, posinf=0, neginf=0)
        return point

    def motion(self, state: Array, input: Array, parameters: Array | None) -> tuple[Array, Array]:
        """Return `F(x, u) - x`, and its Jacobian in the inputs."""
        residual, slope, _ = self._evaluate(self.point(state, input), parameters)
        count = self._states
        return residual[:count], slope[:count, count : count + len(input)]

    def sizes(self, point: Array) -> Array:
        """Return the size of each entry: half its range, or else at least its magnitude."""
        return np.where(self._is_ranged, self._typical, np.maximum(self._typical, np.abs(point)))

    def solve(
        self,
        start: Array,
        bounds: Bounds,
        parameters: Array | None = None,
        mobility: Array | None = None,
        steps: int = 60,
        accuracy: float = _CONVERGED,
    ) -> Solution:
        """Take damped Gauss-Newton steps, each as short as it can be in units of `mobility`."""
        lower, upper = bounds
        point, moving = np.minimum(np.maximum(start, lower), upper), (lower < upper).nonzero()[0]
        sizes = self.sizes(point)
        scale = (sizes if mobility is None else mobility)[moving]
        low, high = lower[moving], upper[moving]
        with np.errstate(all="ignore"):
            residual, slope, terms = self._evaluate(point, parameters)
            rows = self._row_sizes(slope, sizes)
            scaling, floor, scaled = scale / rows[:, None], _ROUNDING * rows, residual / rows
            error = scaled.dot(scaled)
            for _ in range(steps):
                if not np.count_nonzero(~(np.abs(residual) <= accuracy * terms + floor)):
                    return Solution(point, residual, error, bool(error < np.inf))
                matrix, here = slope[:, moving] * scaling, point[moving]
                if not error + abs(matrix.sum()) < np.inf:
                    break
                room = (low - here) / scale, (high - here) / scale
                step = bounded_least_squares(matrix, -scaled, *room)
                if matrix.dot(step).dot(scaled) >= -1e-6 * error:
                    break  # the least error that there is nearby
                for halvings in range(14):
                    trial = point.copy()
                    moved = here + 0.5**halvings * scale * step
                    trial[moving] = np.minimum(np.maximum(moved, low), high)
                    values = self._evaluate(trial, parameters)
                    scaled = values[0] / rows
                    if scaled.dot(scaled) < error:
                        point, error, (residual, slope, terms) = trial, scaled.dot(scaled), values
                        break
                else:
                    break
            terms = np.nan_to_num(terms, posinf=0)
            at_rest = (np.abs(residual) <= _AT_REST * terms + 10 * floor).all()
        return Solution(point, residual, error if error < np.inf else np.inf, bool(at_rest))

    def tangents(self, point: Array, bounds: Bounds, parameters: Array | None = None) -> Array:
        """Return columns that span the directions in which a steady state can move and stay one.

        They are orthonormal in units of `sizes`.
        """
        moving, sizes = bounds.lower < bounds.upper, self.sizes(point)
        slope = np.nan_to_num(self._evaluate(point, parameters)[1], posinf=0, neginf=0)
        matrix = (slope * sizes / self._row_sizes(slope, sizes)[:, None])[:, moving]
        _, values, directions = np.linalg.svd(matrix)
        kept = directions[np.count_nonzero(values > 1e-10 * values.max(initial=0)) :]
        tangents = np.zeros((len(point), len(kept)))
        tangents[moving] = kept.T
        return tangents

    def minimise(
        self, objective: Criterion, point: Array, bounds: Bounds, parameters: Array | None = None
    ) -> Array:
        """Move a steady state along the others, to a local minimum of the objective."""
        value, gradient, hessian = objective(point)
        for _ in range(100):
            tangents, sizes = self.tangents(point, bounds, parameters), self.sizes(point)
            moving = np.abs(tangents).sum(axis=1) > 1e-9
            basis = tangents * sizes[:, None]
            reduced = basis.T @ hessian @ basis
            if not (unit := reduced.trace()) > 0:
                break
            bending = self._bending(point, gradient, basis, bounds, parameters)
            values, vectors = np.linalg.eigh(reduced + bending)
            least = 0.1 * np.linalg.eigvalsh(reduced)[0] + 1e-10 * unit  # keeps the step downhill
            reduced = vectors * values.clip(min=least) @ vectors.T
            everywhere = np.full(len(reduced), np.inf)
            solution = solve_qp(
                reduced / unit,
                gradient @ basis / unit,
                *(-everywhere, everywhere),
                tangents[moving],
                *(((end - point) / sizes)[moving] for end in bounds),
            )
            if solution is None or np.abs(solution.x).max() < 1e-6:
                break
            step = basis @ solution.x
            for length in 0.5 ** np.arange(10):
                trial = self.solve(point + length * step, bounds, parameters)
                there = objective(trial.point)
                if trial.at_rest and there[0] < value + 0.25 * length * gradient.dot(step):
                    point, (value, gradient, hessian) = trial.point, there
                    break
            else:
                break
        return point

    def _bending(
        self, point: Array, gradient: Array, basis: Array, bounds: Bounds, parameters: Array | None
    ) -> Array:
        """Return the curvature that an objective gains because the steady states lie on a curve.

        That is the equations' share of the Lagrangian's Hessian, by differences along the basis.
        """
        sizes, inside = self.sizes(point), (bounds.lower < point) & (point < bounds.upper)
        slope, *moved = (
            np.nan_to_num(self._evaluate(point + _DIFFERENCE * step, parameters)[1], False, 0, 0, 0)
            for step in (0, *basis.T)
        )
        rows = self._row_sizes(slope, sizes)
        matrix = (slope * sizes / rows[:, None]).T[inside]
        multipliers = np.linalg.lstsq(matrix, -(gradient * sizes)[inside], rcond=1e-10)[0] / rows
        bending = multipliers @ (np.array(moved) - slope) @ basis / _DIFFERENCE
        return np.asarray(bending + bending.T) / 2

    def _row_sizes(self, slope: Array, sizes: Array) -> Array:
        """Return how much each equation changes when every entry moves by its size."""
        change, own = np.abs(slope).dot(sizes), sizes[self._own]
        return np.where(change < np.inf, change + 1e-6 * own, own)

    def _evaluate(
        self, point: Array, parameters: Array | None = None
    ) -> tuple[Array, Array, Array]:
        with self._lock:
            residual, slope, terms = self._kernel(
                point, self._parameters if parameters is None else parameters
            )
        return residual, slope.reshape(len(residual), -1), terms
