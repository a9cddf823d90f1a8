"""Linear programs over a box, with bounds that are proved by duality."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Matrix, Vector
from stampc_core.numerics.dense import radii
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.simplex import first_tableau
from stampc_core.numerics.translation import translated

_WIDENINGS = 4  # of rows that seem out of reach, where that is not proved
# Exact sensors see even a model's error of integration. So rows that are missed by less than this
# share of their reach do not make the set empty. They then bound nothing.
_NEAR_MISS = 3e-5


class LinearProgram(NamedTuple):
    """The points z of a finite box with `row_lower <= rows @ z <= row_upper`.

    For any multipliers m, `c'z = m'(rows z) + (c - rows'm)'z`. The rows' bounds limit the first
    term, and the box limits the second. The solver only proposes m, so a wrong answer can make a
    bound loose, but not wrong.
    """

    lower: Vector
    upper: Vector
    rows: Matrix
    row_lower: Vector
    row_upper: Vector

    @translated
    def maxima(self, objectives: Matrix) -> Vector:
        """Return an upper bound for each row of `objectives`: -inf if the set is proved empty."""
        _, multipliers, is_empty = self._solve(objectives)
        return (
            np.full(len(objectives), -np.inf) if is_empty else self.bound(objectives, multipliers)
        )

    @translated
    def maximisers(self, objectives: Matrix) -> Matrix:
        """Return a near-optimal point for each row of `objectives`. Nothing about it is proved."""
        points = self._solve(objectives)[0]
        return np.asarray(
            0.5 * (self.upper + self.lower) + 0.5 * (self.upper - self.lower) * points
        )

    def bound(self, objectives: Matrix, multipliers: Matrix) -> Vector:
        """Return the dual bound. It is infinite, and never NaN, where the arithmetic overflows."""
        ends = np.where(multipliers > 0, self.row_upper, self.row_lower)
        is_usable = np.isfinite(ends) & np.isfinite(multipliers)
        multipliers, ends = np.where(is_usable, multipliers, 0), np.where(is_usable, ends, 0)
        by_rows = multipliers * ends
        rest = objectives - multipliers @ self.rows
        extent = np.maximum(-self.lower, self.upper)
        size = np.abs(objectives) @ extent + np.abs(multipliers) @ (np.abs(self.rows) @ extent)
        bound = (by_rows + RELATIVE * np.abs(by_rows)).sum(axis=1) + (RELATIVE * size + ABSOLUTE)
        bound += np.maximum(rest * self.lower, rest * self.upper).sum(axis=1)
        return np.asarray(np.fmin(bound, np.inf))

    def _solve(self, objectives: Matrix) -> tuple[Matrix, Matrix, bool]:
        """Return points of the unit box, their multipliers, and whether the set is proved empty."""
        points = np.where(objectives > 0, 1.0, -1.0)
        multipliers = np.zeros((len(objectives), len(self.rows)))
        if not len(self.rows):
            return points, multipliers, False
        # The solver sees the box as running from -1 to 1, and each row scaled to length 1.
        centre, radius = 0.5 * (self.upper + self.lower), 0.5 * (self.upper - self.lower)
        rows, middle, slopes = self.rows * radius, self.rows @ centre, objectives * radius
        scale, sizes = 1 / (radii(rows) + ABSOLUTE), radii(slopes) + ABSOLUTE
        lower, upper = (self.row_lower - middle) * scale, (self.row_upper - middle) * scale
        tableau, nothing = first_tableau(rows * scale[:, None], lower, upper), 0 * objectives[:1]
        is_missed = False
        for index in range(len(objectives)):
            for _ in range(_WIDENINGS):
                row = tableau.maximise(slopes[index] / sizes[index])
                if row < 0:
                    break
                ray = tableau.ray(row)
                miss = -float(self.bound(nothing, (ray * scale)[None])[0])
                if miss > _NEAR_MISS * np.abs(ray).sum():
                    return points, multipliers, True
                is_missed = is_missed or miss > 0
                tableau.widen(row)
            points[index] = tableau.point()
            multipliers[index] = tableau.multipliers(slopes[index]) * scale
        return points, 0 * multipliers if is_missed else multipliers, False
