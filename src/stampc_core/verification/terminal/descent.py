"""BFGS with a weak Wolfe line search, which copes with the kinks of a worst case.

SciPy's line searches need a smooth function, and give up at the first kink. Descent along kinks
also magnifies rounding errors, so every value and every step is snapped to a coarse grid. The last
bits in which two machines differ then almost never reach the result.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from stampc_core.arrays import Array

ValueAndGradient = Callable[[Array], tuple[float, Array]]


def snapped(values: Array, bits: int = 14) -> Array:
    """Round to multiples of a power of two, which lies `bits` below the largest entry."""
    grid = math.ldexp(1, max(math.frexp(float(np.abs(values).max()))[1] - bits, -1000))
    return np.asarray(np.round(values / grid) * grid)


def minimise(objective: ValueAndGradient, size: int, evaluations: int) -> Array:
    """Descend from the origin. The objective may be infinite, but not at the origin."""
    left = evaluations

    def coarse(point: Array) -> tuple[float, Array]:
        nonlocal left
        left -= 1
        value, gradient = objective(point)
        return round(value, 5), snapped(gradient)

    point = np.zeros(size)
    value, gradient = coarse(point)
    inverse = np.eye(size) * 0.1 / max(float(np.linalg.norm(gradient)), 1.0)
    while left > 0:
        direction = -inverse @ gradient
        direction = snapped(direction / max(2 * float(np.abs(direction).max()), 1.0))
        if (found := _line_search(coarse, point, value, gradient, direction)) is None:
            break
        step, change = found[0] - point, found[2] - gradient
        point, value, gradient = found
        if (curvature := float(step @ change)) > 1e-12:
            projector = np.eye(size) - np.outer(step, change) / curvature
            inverse = projector @ inverse @ projector.T + np.outer(step, step) / curvature
    return point


def _line_search(
    objective: ValueAndGradient, point: Array, value: float, gradient: Array, direction: Array
) -> tuple[Array, float, Array] | None:
    slope = float(gradient @ direction)
    short, long, length, best = 0.0, math.inf, 1.0, None
    for _ in range(12):
        trial = point + length * direction
        trial_value, trial_gradient = objective(trial)
        if not trial_value < value + 1e-4 * length * min(slope, 0):
            long = length
        else:
            short, best = length, (trial, trial_value, trial_gradient)
            if trial_gradient @ direction > 0.7 * slope:
                break
        length = 2 * length if long == math.inf else (short + long) / 2
    return best
