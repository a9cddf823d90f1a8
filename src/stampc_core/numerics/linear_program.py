"""Linear programs over a box, with bounds that are proved by duality."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.quadratic_program import workspace
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE

# DAQP needs a definite Hessian. This much curvature rarely moves the optimum off its vertex.
_CURVATURE = 1e-4


@dataclass(frozen=True, eq=False)
class LinearProgram:
    """The points of a finite box with `row_lower <= rows @ point <= row_upper`.

    For any multipliers m, `c'z = m'(rows z) + (c - rows'm)'z`, and each term has a plain bound. The
    solver only proposes m, so its tolerances cannot make a bound wrong, only loose.
    """

    lower: Array
    upper: Array
    rows: Array
    row_lower: Array
    row_upper: Array

    def maximise(self, objectives: Array) -> tuple[Array, Array]:
        """Return an upper bound and a near-optimal point for each row of `objectives`.

        The bounds are minus infinity if the set is proved empty.
        """
        points = np.where(objectives > 0, self.upper, self.lower)
        multipliers = np.zeros((len(objectives), len(self.rows)))
        if not len(self.rows):
            return self._bound(objectives, multipliers), points
        centre, radius = 0.5 * (self.upper + self.lower), 0.5 * (self.upper - self.lower)
        rows = self.rows * radius
        scale = 1 / (np.abs(rows).sum(axis=1) + ABSOLUTE)
        middle = self.rows.dot(centre)
        program = workspace("linear", len(centre), len(rows))
        program.diagonal[:], program.lower[:], program.upper[:] = _CURVATURE, -1, 1
        program.rows[:] = rows * scale[:, None]
        program.row_lower[:] = (self.row_lower - middle) * scale
        program.row_upper[:] = (self.row_upper - middle) * scale
        slopes = objectives * radius
        sizes = np.abs(slopes).sum(axis=1) + ABSOLUTE
        for index, size in enumerate(sizes.tolist()):
            program.gradient[:] = slopes[index] / -size
            if program.solve():
                multipliers[index] = program.multipliers * scale * size
                points[index] = centre + radius * program.x
            elif self._is_empty(program.rows, program.row_lower, program.row_upper, scale):
                return np.full(len(objectives), -np.inf), points
        return self._bound(objectives, multipliers), points

    def _bound(self, objectives: Array, multipliers: Array) -> Array:
        ends = np.where(multipliers > 0, self.row_upper, self.row_lower)
        unbounded = ~np.isfinite(ends)
        ends[unbounded] = multipliers[unbounded] = 0
        paid = multipliers * ends
        rest = objectives - multipliers.dot(self.rows)
        extent = np.maximum(-self.lower, self.upper)
        size = (np.abs(objectives) + np.abs(multipliers).dot(np.abs(self.rows))).dot(extent)
        bound = (paid + RELATIVE * np.abs(paid)).sum(axis=1) + (RELATIVE * size + ABSOLUTE)
        return np.asarray(bound + np.maximum(rest * self.lower, rest * self.upper).sum(axis=1))

    def _is_empty(self, rows: Array, row_lower: Array, row_upper: Array, scale: Array) -> bool:
        """Prove emptiness, with the multipliers of the least violation of the scaled rows."""
        count, size = rows.shape
        program = workspace("emptiness", size + count, count)
        program.diagonal[:size], program.diagonal[size:] = 1e-8, 1
        program.lower[:size], program.upper[:size] = -1, 1
        program.rows[:] = np.hstack([rows, np.eye(count)])
        program.row_lower[:], program.row_upper[:] = row_lower.clip(max=2), row_upper.clip(min=-2)
        if not program.solve():
            return False
        return bool(self._bound(np.zeros((1, size)), (program.multipliers * scale)[None])[0] < 0)
