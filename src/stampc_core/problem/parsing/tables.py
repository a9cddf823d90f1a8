"""Piecewise-linear curves in one variable."""

from __future__ import annotations

from collections.abc import Sequence

import casadi
from casadi import SX


def piecewise_linear(x: SX, points: Sequence[float], values: Sequence[float], extend: bool) -> SX:
    """Return the curve through (points, values) at each entry of x. The points must increase.

    Beyond the ends it holds the last value, or with `extend` keeps the last slope. It is a sum
    of one clipped ramp for each segment, so its derivative at a point is the mean of both slopes.
    """
    points, values = [float(each) for each in points], [float(each) for each in values]
    # Summing outwards from the smallest value keeps the rounding small beside every value.
    anchor = min(range(len(values)), key=lambda index: abs(values[index]))
    last = len(points) - 2
    total = SX.ones(x.shape) * values[anchor]
    for index in (*range(anchor, last + 1), *reversed(range(anchor))):
        left, right = points[index], points[index + 1]
        ramp = x if extend and index == 0 else casadi.fmax(x, left)
        ramp = ramp if extend and index == last else casadi.fmin(ramp, right)
        slope = (values[index + 1] - values[index]) / (right - left)
        total = total + slope * (ramp - (left if index >= anchor else right))
    return casadi.densify(total)
