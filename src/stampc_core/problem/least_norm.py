"""The steady input under `allocation: least_norm`, which is the default of format 1.

Where the model is not linear in redundant inputs, the result depends on the starts and on each
step. Files in format 1 keep their steady input only as long as these stay as they are.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from stampc_core.arrays import Array

Motion = Callable[[Array], tuple[Array, Array]]
"""Gives how far the state moves in a step under an input, and the Jacobian of that."""


def least_norm_inputs(motion: Motion, lower: Array, upper: Array) -> Iterator[Array]:
    """Yield, in order of preference, inputs within the limits that may hold the state."""
    first = np.clip(0.0, lower, upper)
    low, high = np.maximum(lower, first - 1e3), np.minimum(upper, first + 1e3)
    for start in (first, *(low + share * (high - low) for share in (0.5, 0.75, 0.25))):
        yield _newton(motion, start, lower, upper)
        unbounded = _newton(motion, start, -np.inf, np.inf)
        if np.all((lower <= unbounded) & (unbounded <= upper)):
            yield unbounded


def _newton(motion: Motion, input: Array, lower: Array | float, upper: Array | float) -> Array:
    """Take damped steps, each the shortest in the file's own units."""
    error, slope = motion(input)
    for _ in range(50):
        if (
            not np.isfinite(slope).all()
            or not 1e-15 < (size := np.hypot.reduce(abs(error))) < np.inf
        ):
            break
        step = np.linalg.lstsq(slope, -error, rcond=1e-12)[0]
        # Let the other inputs make up for one that is at its limit.
        moving = ~((input <= lower) & (step < 0) | (input >= upper) & (step > 0))
        if not moving.all():
            step = moving * np.linalg.lstsq(slope * moving, -error, rcond=1e-12)[0]
        for length in 0.5 ** np.arange(12):
            trial = np.clip(input + length * step, lower, upper)
            there = motion(trial)
            if np.hypot.reduce(abs(there[0])) < size:
                input, (error, slope) = trial, there
                break
        else:
            break
    return input
