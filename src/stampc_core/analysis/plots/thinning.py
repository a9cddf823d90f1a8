"""Leaves out of a long run what a picture of a plane has no pixels for."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array

if TYPE_CHECKING:
    from numpy.typing import NDArray

MOST_SHAPES = 4000
_FINEST = 1024  # cells across the view


def path(points: Array, view: Array) -> Array:
    """Return a line, (points, 2), with NaN at its gaps. Where it retraces itself it is drawn once.

    Args:
        view: The least and the greatest value on each axis, (2, 2).
    """
    if len(points) <= MOST_SHAPES:
        return points
    known, cells = np.asarray(np.isfinite(points).all(axis=1)), _FINEST
    while True:
        keys = np.where(known, _keys(points, view, cells), -1)
        turns = np.flatnonzero(np.diff(keys, prepend=-2, append=-2)[:-1])
        turns = np.append(turns, len(points) - 1)
        pairs = np.column_stack([turns[:-1], turns[1:]])
        pairs = pairs[known[pairs].all(axis=1)]
        ends = np.sort(keys[pairs], axis=1)
        first = np.sort(np.unique(ends[:, 0] << 24 | ends[:, 1], return_index=True)[1])
        if len(first) <= 4 * MOST_SHAPES:
            break
        cells //= 2
    segments = points[pairs[first]]
    return np.concatenate([segments, np.full((len(first), 1, 2), np.nan)], axis=1).reshape(-1, 2)


def dots(points: Array, view: Array) -> Array:
    """Return the finite points, and of many only one in each cell of a grid."""
    points = points[np.isfinite(points).all(axis=1)]
    if len(points) <= MOST_SHAPES:
        return points
    return np.asarray(points[np.unique(_few_cells(points, view), return_index=True)[1]])


def boxes(bounds: Array, view: Array) -> Array:
    """Return the finite boxes, (boxes, 2, 2), and of many the hull of those in each cell."""
    bounds = bounds[np.isfinite(bounds).all(axis=(1, 2))]
    if len(bounds) <= MOST_SHAPES:
        return bounds
    keys = _few_cells(bounds.mean(axis=2), view)
    order = np.argsort(keys)
    starts = np.flatnonzero(np.diff(keys[order], prepend=-1))
    low, high = bounds[order, :, 0], bounds[order, :, 1]
    return np.stack([np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)], axis=-1)


def _few_cells(points: Array, view: Array) -> NDArray[np.int64]:
    cells = _FINEST // 2
    while np.count_nonzero(np.bincount(keys := _keys(points, view, cells))) > MOST_SHAPES:
        cells //= 2
    return keys


def _keys(points: Array, view: Array, cells: int) -> NDArray[np.int64]:
    """Number each point's cell. One ring of cells takes all that is outside the view."""
    shares = np.nan_to_num((points - view[:, 0]) / np.ptp(view, axis=1)).clip(-1, 2)
    column, row = (np.floor(shares * cells).clip(-1, cells) + 1).astype(np.int64).T
    return np.asarray(column * (cells + 2) + row)
