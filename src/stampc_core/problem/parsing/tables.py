"""Piecewise-linear curves in one variable."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import casadi
import numpy as np
from casadi import DM, SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits


@dataclass(frozen=True)
class Table:
    """A checked curve. Beyond its ends it holds the last value, or with `extend` the last slope."""

    points: Sequence[float]
    values: Sequence[float]
    extend: bool = False

    def __post_init__(self) -> None:
        count = len(self.points)
        if count != len(self.values):
            raise ProblemError(f"has {count} points but {len(self.values)} values")
        if count < 2:
            raise ProblemError("needs at least 2 points")
        if count > limits.TABLE_POINTS:
            raise ProblemError(f"has more points than the limit of {limits.TABLE_POINTS}")
        for (left, low), (right, high) in pairwise(zip(self.points, self.values, strict=True)):
            if left > right:
                raise ProblemError(
                    f"the points must increase, but {right:g} follows {left:g}; "
                    "sort them together with their values"
                )
            if left == right or abs(high - low) > limits.MAGNITUDE * (right - left):
                raise ProblemError(
                    f"the point {left:g} is repeated; for a jump, use if_else between two tables"
                )


def piecewise_linear(x: SX, points: Sequence[float], values: Sequence[float], extend: bool) -> SX:
    """Return the curve through (points, values) at each entry of x. The points must increase.

    Beyond the ends it holds the last value, or with `extend` keeps the last slope. It is a sum
    of one clipped ramp for each segment, so its derivative at a point is the mean of both slopes.
    """
    knots, heights = np.array(points, dtype=float), np.array(values, dtype=float)
    count, segments = x.numel(), len(knots) - 1
    # Measuring the ramps from the smallest value keeps the rounding small beside every value.
    anchor = int(np.abs(heights).argmin())
    origins = np.where(np.arange(segments) >= anchor, knots[:-1], knots[1:])

    def rows(numbers: np.ndarray) -> SX:
        return casadi.repmat(SX(DM(numbers).T), count, 1)

    ramps = casadi.repmat(casadi.vec(casadi.densify(x)), 1, segments)
    # An extended curve leaves its first ramp open below, and its last one open above.
    first, last = (1, segments - 1) if extend else (0, segments)
    if segments > 1 or not extend:
        ramps[:, first:] = casadi.fmax(ramps[:, first:], rows(knots[first:-1]))
        ramps[:, :last] = casadi.fmin(ramps[:, :last], rows(knots[1 : last + 1]))
    rises = casadi.mtimes(ramps - rows(origins), SX(DM(np.diff(heights) / np.diff(knots))))
    return casadi.reshape(casadi.densify(rises + float(heights[anchor])), x.shape)
