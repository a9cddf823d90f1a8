"""The master problem, linearised at one policy, and one step of sequential quadratic programming.

    min  max(cost over its scenarios) + sum over constraints of penalty * max(0, violation)

The Hessian is Gauss-Newton's. The active scenarios alone leave the policy underdetermined, so a
step is damped by its effect on the cost along the spread scenarios. That measure does not depend on
units, nor on how nearly c, a and b stand in for one another.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.minmax.graphs.scaling import LEVEL_CURVATURE
from stampc_core.minmax.instance import Instance
from stampc_core.minmax.scenarios import SPREAD, Scenarios
from stampc_core.numerics.quadratic_program import solve_qp

_TINY = 1e-30


@dataclass(frozen=True, eq=False)
class SqpStep:
    """A change of the coefficients, the fall in merit that it predicts, and the multipliers."""

    move: Array
    predicted_reduction: float
    multipliers: Array


class Master:
    """The scenarios' values and derivatives at one policy.

    Attributes:
        values: For each scenario, the cost, or the constraint's scaled violation plus its margin.
        levels: The largest cost, and then the largest value or 0 for each constraint that has
            scenarios.
        merit: The penalised sum of the levels. It is not finite where the model is undefined.
    """

    def __init__(
        self,
        instance: Instance,
        coefficients: Array,
        scenarios: Scenarios,
        margins: Array,
        penalties: Array,
    ) -> None:
        limits, indices = instance.situation.limits, scenarios.constraints
        self._scaling, self._coefficients = instance.workspace.scaling, coefficients
        selectors = limits.selectors.take(indices, 0)
        values, gradients, jacobians = instance.workspace.linearise(
            instance.constants, coefficients, scenarios.sequences, selectors, copy=False
        )
        self.values, self._gradients = values[:, 0].copy(), gradients.copy()
        # Only the spread and the active scenarios enter the Hessian.
        weighted = scenarios.multipliers.copy()
        weighted[:SPREAD] = 1.0
        (rows,) = weighted.nonzero()
        self._multipliers, self._jacobians = scenarios.multipliers[rows], jacobians.take(rows, 0)

        self._is_constrained = bool(indices[-1])
        if self._is_constrained:
            self.values += (margins - limits.offsets)[indices]
            starts = np.concatenate([[True], indices[1:] != indices[:-1]])
            self._groups = starts.cumsum() - 1
            self.levels = np.maximum(np.maximum.reduceat(self.values, starts.nonzero()[0]), 0)
            self._penalties = penalties[indices[starts]]
            self.merit = float(self._penalties @ self.levels)
        else:
            self.levels = self.values[self.values.argmax() :][:1]
            self.merit = self.levels.item()

    def step(self, damping: float, bounds: Array) -> SqpStep | None:
        """Find a move that keeps the coefficients within bounds, or None if the QP fails.

        The QP's unknowns are the scaled move, and then the change of each level as a share of the
        merit. Each of its rows keeps a scenario's linearised value below the new level.
        """
        size, scale = len(self._coefficients), 1 / (self.merit + _TINY)
        weights = self._multipliers * (2 * scale)
        weights[:SPREAD] += damping * 2 * scale / SPREAD
        jacobian = (self._jacobians * np.sqrt(weights)[:, None]).reshape(-1, size)
        arguments = jacobian.T.dot(jacobian).ravel(), damping, self._coefficients, bounds.ravel()
        units, hessian, gradient, lower, upper = self._scaling(*arguments, copy=False)

        rows = np.empty((len(self.values), size + len(self.levels)), order="F")
        if self._is_constrained:
            shares = self._penalties * scale
            scales = shares[self._groups]
            np.multiply(self._gradients * units, scales[:, None], out=rows[:, :size])
            rows[:, size:] = -1.0 * (self._groups[:, None] == np.arange(len(shares)))
            slack = (self.levels[self._groups] - self.values) * scales
            least = -(self.levels * shares)[1:]  # a violation's level cannot fall below zero
            hessian, gradient, lower, upper = _with_levels(hessian, gradient, lower, upper, least)
        else:
            np.multiply(self._gradients, units * scale, out=rows[:, :size])
            rows[:, size] = -1.0
            slack = (self.merit - self.values) * scale

        solution = solve_qp(hessian, gradient, lower, upper, rows, -np.inf, slack)
        if solution is None:
            return None
        multipliers = np.maximum(solution.multipliers, 0.0)
        if self._is_constrained:
            multipliers *= self._penalties[self._groups]
        return SqpStep(solution.x[:size] * units, max(-solution.cost, 0) * self.merit, multipliers)


def _with_levels(
    hessian: Array, gradient: Array, lower: Array, upper: Array, least: Array
) -> tuple[Array, Array, Array, Array]:
    """Extend a QP by further levels, whose changes are at least `least`."""
    old, new = len(gradient), len(gradient) + len(least)
    larger, vectors = np.zeros((new, new)), np.empty((3, new))
    larger[:old, :old] = hessian.reshape(old, old)
    larger.reshape(-1)[old * (new + 1) :: new + 1] = LEVEL_CURVATURE
    vectors[0, :old], vectors[1, :old], vectors[2, :old] = gradient, lower, upper
    vectors[0, old:], vectors[1, old:], vectors[2, old:] = 1.0, least, np.inf
    return larger, vectors[0], vectors[1], vectors[2]
