"""Small linear least-squares problems with bounds on the unknowns."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array


def bounded_least_squares(matrix: Array, wanted: Array, lower: Array, upper: Array) -> Array:
    """Minimise `|matrix x - wanted|` with `lower <= x <= upper`, by active sets from x = 0.

    The bounds must hold zero. Where many x are equally good, each step is the shortest.
    """
    x = np.asarray(np.linalg.lstsq(matrix, wanted, rcond=1e-12)[0], dtype=np.float64)
    if ((lower <= x) & (x <= upper)).all():
        return x
    step, x, free = x, np.zeros(len(x)), np.ones(len(x), dtype=bool)
    noise = 1e-12 * np.abs(wanted).dot(np.abs(matrix))
    for _ in range(4 * len(x)):
        ends = np.where(step > 0, upper, lower)
        room = np.divide(ends - x, step, out=np.full(len(x), np.inf), where=step != 0)
        first = room.argmin()
        x += min(room[first], 1) * step
        if room[first] < 1:
            x[first], free[first] = ends[first], False
        else:
            pull = (wanted - matrix.dot(x)).dot(matrix)
            inwards = np.where(free, 0, np.where(x >= upper, -pull, pull) - noise)
            if inwards.max() <= 0:
                break
            free[inwards.argmax()] = True
        step = np.zeros(len(x))
        step[free] = np.linalg.lstsq(matrix[:, free], wanted - matrix.dot(x), rcond=1e-12)[0]
    return x
