"""The master problem, linearised at one policy, and one step of sequential quadratic programming.

    min  max(cost over its scenarios) + sum over constraints of penalty * max(0, violation)

The Hessian is Gauss-Newton's. The active scenarios alone leave the policy underdetermined, so a
step is damped by its effect on the cost along the spread scenarios. That measure does not depend on
units, nor on how nearly c, a and b stand in for one another.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Matrix, Places, Vector
from stampc_core.minmax.instance import Instance
from stampc_core.minmax.scenarios import SPREAD, Scenarios
from stampc_core.numerics.dense import inverse_root, least_distance
from stampc_core.numerics.translation import translated

_TINY = 1e-30
_LEVEL_CURVATURE = 1e-3  # the QP is linear in the levels, but its solver needs curvature
_RIDGE, _SOFTNESS = 1e-2, 1e-13
# A gain multiplies the changes of the other coefficients, which Gauss-Newton leaves out.
_GAIN_STIFFNESS = 0.02


class SqpStep(NamedTuple):
    """A change of the coefficients, the fall in merit that it predicts, and the multipliers.

    That fall is not finite if the QP has failed.
    """

    move: Vector
    predicted_reduction: float
    multipliers: Vector


class Master(NamedTuple):
    """The scenarios' values and derivatives at one policy.

    Attributes:
        values: For each scenario, the cost, or the constraint's scaled violation plus its margin.
        levels: The largest cost, and then the largest value or 0 for each constraint that has
            scenarios.
        merit: The penalised sum of the levels. It is not finite where the model is undefined.
        groups: Which level each scenario belongs to.
        penalties: Those of the levels.
        curvature: With `damper`, half the Hessian of the active and of the spread scenarios.
    """

    values: Vector
    levels: Vector
    merit: float
    groups: Places
    penalties: Vector
    gradients: Matrix
    curvature: Matrix
    damper: Matrix

    @translated
    def step(self, damping: float, least: Vector, most: Vector, is_gain: Vector) -> SqpStep:
        """Find a move within some bounds.

        The QP's unknowns are the scaled move, and then the change of each level as a share of the
        merit. Each of its rows keeps a scenario's linearised value below the new level.
        """
        size, count, scale = len(least), len(self.levels), 1 / (self.merit + _TINY)
        hessian = 2 * scale * (self.curvature + damping * self.damper)
        squares = 1 / (hessian.diagonal() + 1e-12)
        units, shares = np.sqrt(squares), self.penalties * scale
        hessian *= np.outer(units, units)
        np.fill_diagonal(hessian, 1 + damping * (_RIDGE + _GAIN_STIFFNESS * squares * is_gain))
        root = np.zeros((size + count, size + count))
        root[:size, :size] = inverse_root(hessian)
        np.fill_diagonal(root[size:, size:], _LEVEL_CURVATURE**-0.5)

        scales, slack = shares[self.groups], self.levels[self.groups] - self.values
        in_level = -1.0 * (self.groups[:, None] == np.arange(count))
        rows = np.column_stack([self.gradients * units * scales[:, None], in_level])
        # A violation's level cannot fall below zero.
        lower = np.concatenate([least / units, [-np.inf], -(self.levels * shares)[1:]])
        upper = np.append(most / units, np.full(count, np.inf))
        free = np.append(np.zeros(size), np.full(count, -1 / _LEVEL_CURVATURE))
        x, multipliers = _nearest(free, root, lower, upper, rows, slack * scales)
        move, changes = x[:size], x[size:]
        cost = 0.5 * (move @ hessian @ move + _LEVEL_CURVATURE * changes @ changes) + changes.sum()
        weights = np.maximum(multipliers, 0) * self.penalties[self.groups]
        reduction = float(np.maximum(-cost, 0) * self.merit + 0 * weights.sum())
        return SqpStep(move * units, reduction, weights)


@translated
def master_at(
    instance: Instance,
    coefficients: Vector,
    scenarios: Scenarios,
    margins: Vector,
    penalties: Vector,
) -> Master:
    """Linearise at some coefficients. The last two arguments are for the constraint table."""
    limits, indices, size = instance.situation.limits, scenarios.constraints, len(coefficients)
    values, gradients = np.empty(len(indices)), np.empty((len(indices), size))
    curvature, damper = np.zeros((size, size)), np.zeros((size, size))
    for row in range(len(indices)):
        arguments = scenarios.sequences[row], limits.selectors[indices[row]]
        value, gradient, entries = instance.workspace.linearise(
            instance.constants, coefficients, *arguments
        )
        values[row], gradients[row] = value[0], gradient
        if row < SPREAD or scenarios.multipliers[row]:
            jacobian = entries.reshape(-1, size)
            squared = jacobian.T @ jacobian
            curvature += scenarios.multipliers[row] * squared
            if row < SPREAD:
                damper += squared / SPREAD
    values += (margins - limits.offsets)[indices]
    starts = np.append(np.full(1, True), indices[1:] != indices[:-1])
    groups, weights = starts.cumsum() - 1, penalties[indices[starts]]
    levels = np.where(np.arange(len(weights))[:, None] == groups, values, 0).max(axis=1, initial=0)
    merit = float(weights @ levels)
    return Master(values, levels, merit, groups, weights, gradients, curvature, damper)


def _nearest(
    free: Vector, root: Matrix, lower: Vector, upper: Vector, rows: Matrix, limits: Vector
) -> tuple[Vector, Vector]:
    """Return `x = free + root @ y` for the shortest y, and the multipliers of `rows @ x <= limits`.

    Only the bounds of x that it would otherwise pass are put to the solver.
    """
    count, reach, found = len(rows), rows @ root, np.zeros(len(rows))
    least, most = np.full(count, -np.inf), limits - rows @ free
    is_free = np.full(len(free), True)
    while True:
        gram = reach @ reach.T
        lengths = np.sqrt(gram.diagonal() * (1 + _SOFTNESS))
        gram *= np.outer(1 / lengths, 1 / lengths)
        np.fill_diagonal(gram, 1)
        found = least_distance(gram, least / lengths, most / lengths, found * lengths) / lengths
        x = free - root @ (found @ reach)
        passed = np.flatnonzero(is_free & ((x < lower) | (x > upper)))
        if not (len(passed) and math.isfinite(x.sum())):
            return x, found[:count]
        is_free[passed], reach = False, np.concatenate([reach, root[passed]])
        least = np.append(least, (lower - free)[passed])
        most = np.append(most, (upper - free)[passed])
        found = np.append(found, np.zeros(len(passed)))
