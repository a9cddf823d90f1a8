"""Linear programs over a box, with bounds that are proved by duality."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.numerics.quadratic_program import solve_qp
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE

# DAQP needs a definite Hessian. This much curvature rarely moves the optimum off its vertex.
_CURVATURE = 1e-4


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """The points z of a finite box with `row_lower <= rows @ z <= row_upper`.

    For any multipliers m, `c'z = m'(rows z) + (c - rows'm)'z`. The rows' bounds limit the first
    term, and the box limits the second. The solver only proposes m, so a wrong answer can make a
    bound loose, but not wrong.
    """

    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array

    def maxima(self, objectives: Array) -> Array:
        """Return an upper bound for each row of `objectives`: -inf if the set is proved empty."""
        multipliers = np.zeros((len(objectives), len(self.rows)))
        if (solutions := self._solve(objectives)) is None:
            return np.full(len(objectives), -np.inf)
        for index, (_, each) in solutions.items():
            multipliers[index] = each
        return self._bound(objectives, multipliers)

    def maximisers(self, objectives: Array) -> Array:
        """Return a near-optimal point for each row of `objectives`. Nothing about it is proved."""
        points = np.where(objectives > 0, self.upper, self.lower)
        centre, radius = 0.5 * (self.upper + self.lower), 0.5 * (self.upper - self.lower)
        for index, (point, _) in (self._solve(objectives) or {}).items():
            points[index] = centre + radius * point
        return points

    def _solve(self, objectives: Array) -> dict[int, tuple[Array, Array]] | None:
        """Return a point of the unit box and the multipliers for each objective that is solved.

        Returns None if the set is proved empty.
        """
        if not len(self.rows):
            return {}
        # The solver sees the box as running from -1 to 1, and each row scaled to length 1.
        centre, radius = 0.5 * (self.upper + self.lower), 0.5 * (self.upper - self.lower)
        rows = self.rows * radius
        scale = 1 / (np.abs(rows).sum(axis=1) + ABSOLUTE)
        middle = self.rows.dot(centre)
        rows = np.multiply(rows, scale[:, None], order="F")
        scaled = rows, (self.row_lower - middle) * scale, (self.row_upper - middle) * scale
        hessian, lower, upper = _unit_box(len(centre))
        slopes = objectives * radius
        sizes = np.abs(slopes).sum(axis=1) + ABSOLUTE
        solutions = {}
        for index, size in enumerate(sizes.tolist()):
            if solution := solve_qp(hessian, slopes[index] / -size, lower, upper, *scaled):
                solutions[index] = solution.x, solution.multipliers * scale * size
            elif self._is_empty(*scaled, scale):
                return None
        return solutions

    def _bound(self, objectives: Array, multipliers: Array) -> Array:
        """Return the dual bound. It is infinite, and never NaN, where the arithmetic overflows."""
        ends = np.where(multipliers > 0, self.row_upper, self.row_lower)
        unbounded = ~np.isfinite(ends)
        ends[unbounded] = multipliers[unbounded] = 0
        by_rows = multipliers * ends
        rest = objectives - multipliers.dot(self.rows)
        extent = np.maximum(-self.lower, self.upper)
        size = (np.abs(objectives) + np.abs(multipliers).dot(np.abs(self.rows))).dot(extent)
        bound = (by_rows + RELATIVE * np.abs(by_rows)).sum(axis=1) + (RELATIVE * size + ABSOLUTE)
        bound += np.maximum(rest * self.lower, rest * self.upper).sum(axis=1)
        return np.asarray(np.fmin(bound, np.inf))

    def _is_empty(self, rows: Array, row_lower: Array, row_upper: Array, scale: Array) -> bool:
        """Prove emptiness, with the multipliers of the least violation of the scaled rows."""
        count, size = rows.shape
        limits = np.repeat([1, np.inf], [size, count])
        solution = solve_qp(
            np.diag(np.repeat([1e-8, 1], [size, count])),
            np.zeros(size + count),
            *(-limits, limits),
            *(np.hstack([rows, np.eye(count)]), row_lower.clip(max=2), row_upper.clip(min=-2)),
        )
        if solution is None:
            return False
        return bool(self._bound(np.zeros((1, size)), (solution.multipliers * scale)[None])[0] < 0)


@functools.lru_cache(maxsize=64)
def _unit_box(size: int) -> tuple[Array, Array, Array]:
    """Return the Hessian and the bounds of a program over the unit box."""
    return frozen(_CURVATURE * np.eye(size)), frozen(-np.ones(size)), frozen(np.ones(size))
