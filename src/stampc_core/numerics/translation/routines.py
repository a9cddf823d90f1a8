"""NumPy's functions that are not built in, written for translation with those that are."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array, Marks, Matrix, Places, Vector


def arange(count: int) -> Places:
    """Stand for `np.arange`."""
    result = np.empty(max(count, 0), dtype=int)
    for place in range(count):
        result[place] = place
    return result


def eye(rows: int, columns: int = -1, offset: int = 0) -> Matrix:
    """Stand for `np.eye`."""
    result = np.zeros((rows, rows if columns < 0 else columns))
    np.fill_diagonal(result[max(-offset, 0) :, max(offset, 0) :], 1.0)
    return result


def diag(entries: Vector) -> Matrix:
    """Stand for `np.diag`, of a vector."""
    result = np.zeros((len(entries), len(entries)))
    np.fill_diagonal(result, entries)
    return result


def argmax(entries: Vector) -> int:
    """Stand for `np.argmax`, of a vector."""
    most = entries.max()
    is_most = np.isnan(entries) if np.isnan(most) else entries == most
    return int(np.flatnonzero(is_most)[0])


def marked(marks: Marks, size: int) -> Places:
    """Return the places that a subscript's marks stand for. They must be so many."""
    return np.flatnonzero(marks.reshape(size))


def outer(column: Vector, row: Vector) -> Array:
    """Stand for `np.outer`, of two vectors."""
    return column[:, None] * row
