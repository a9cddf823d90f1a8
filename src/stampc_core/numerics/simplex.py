"""The dual simplex method, for small dense programs in which every variable has finite bounds.

Any basis of such a program is dual feasible once each other variable is at the right end. So one
tableau serves a series of objectives. No proof depends on an answer being right.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Matrix, Places, Vector

_TOLERANCE, _LEAST_PIVOT = 1e-10, 1e-11
# Most entries of an objective are zero. Without such a change of each, the method could cycle.
_PERTURBATION, _GOLDEN = 1e-9, 0.618033988749895


class Tableau(NamedTuple):
    """The points z of the unit box, with `rows @ z` as further variables.

    Attributes:
        table: Gives the basic variables from the others. Its last row gives the objective.
        sides: For each of the others, 1 at its upper bound and -1 at its lower.
        middle: With `radius`, the bounds of all variables.
    """

    table: Matrix
    basic: Places
    others: Places
    sides: Vector
    middle: Vector
    radius: Vector
    perturbation: Vector

    def maximise(self, objective: Vector) -> int:
        """Pivot to the optimum, and return -1. Or return a row whose bounds seem out of reach.

        The objective's magnitudes should add up to about 1.
        """
        table, sides, middle, radius = self.table, self.sides, self.middle, self.radius
        table[-1] = self._in_others(objective + self.perturbation)
        sides[:] = np.copysign(1, table[-1])
        for _ in range(4 * len(middle) + 20):
            offsets = table[:-1] @ self._ends() - middle[self.basic]
            excess = np.abs(offsets) - radius[self.basic]
            row = int(excess.argmax())
            if not excess[row] > _TOLERANCE:
                break
            # Variables go to their other ends, cheapest first, until the last makes up the rest.
            side = np.copysign(1, offsets[row])
            effects = side * sides * table[row]
            helpers = np.flatnonzero(effects > _LEAST_PIVOT)
            helpers = helpers[
                (np.abs(table[-1, helpers]) / effects[helpers]).argsort(kind="stable")
            ]
            reached = (2 * effects * radius[self.others])[helpers].cumsum()
            flipped = np.count_nonzero(reached < excess[row] - 0.5 * _TOLERANCE)
            if flipped == len(helpers):
                return row
            sides[helpers[:flipped]] *= -1
            self._pivot(row, int(helpers[flipped]), side)
        return -1

    def multipliers(self, objective: Vector) -> Vector:
        """Return those of the rows. Each is positive at its row's upper bound."""
        whole = np.zeros(len(self.middle))
        whole[self.others] = self._in_others(objective)
        return whole[len(objective) :]

    def ray(self, row: int) -> Vector:
        """Return the multipliers that would show a basic variable to be beyond its bounds."""
        whole, own = np.zeros(len(self.middle)), self.basic[row]
        whole[self.others], whole[own] = -self.table[row], 1
        side = np.copysign(1, self.table[row] @ self._ends() - self.middle[own])
        return np.asarray(side * whole[len(self.others) :])

    def widen(self, row: int) -> None:
        """Let a basic variable's bounds hold its present value."""
        own = self.basic[row]
        self.radius[own] = abs(self.table[row] @ self._ends() - self.middle[own])

    def point(self) -> Vector:
        """Return the present z."""
        whole, ends = np.empty(len(self.middle)), self._ends()
        whole[self.others], whole[self.basic] = ends, self.table[:-1] @ ends
        return whole[: len(ends)].clip(-1, 1)

    def _ends(self) -> Vector:
        return np.asarray(self.middle[self.others] + self.sides * self.radius[self.others])

    def _in_others(self, objective: Vector) -> Vector:
        whole = np.append(objective, np.zeros(len(self.basic)))
        return np.asarray(whole[self.others] + whole[self.basic] @ self.table[:-1])

    def _pivot(self, row: int, column: int, side: float) -> None:
        table, pivot = self.table, self.table[row, column]
        solved, factors = table[row] * (-1 / pivot), table[:, column].copy()
        solved[column], table[:, column] = 1 / pivot, 0
        for changed in np.flatnonzero(factors):
            table[changed] += factors[changed] * solved
        table[row], self.sides[column] = solved, side
        self.basic[row], self.others[column] = self.others[column], self.basic[row]


def first_tableau(rows: Matrix, lower: Vector, upper: Vector) -> Tableau:
    """Start with the rows as the basis. The magnitudes of each must add up to at most 1."""
    count, size = rows.shape
    least, most = lower.clip(-2, 2), upper.clip(-2, 2)
    return Tableau(
        np.concatenate([rows, np.zeros((1, size))]),
        size + np.arange(count),
        np.arange(size),
        np.ones(size),
        np.append(np.zeros(size), 0.5 * (least + most)),
        np.append(np.ones(size), 0.5 * (most - least)),
        _PERTURBATION * (1 + np.arange(size) * _GOLDEN % 1),
    )
