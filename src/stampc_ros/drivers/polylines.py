"""The geometry of points joined by straight lines, given as (points, axes)."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array


def distances(points: Array) -> Array:
    """Return the length of the line up to each point."""
    return np.concatenate([[0.0], np.cumsum(np.linalg.norm(np.diff(points, axis=0), axis=1))])


def directions(points: Array, default: float) -> Array:
    """Return the angle in which a line in the plane leaves each point, or else reaches its end."""
    steps = np.diff(points, axis=0)
    moves = np.flatnonzero(steps.any(axis=1))
    if not len(moves):
        return np.full(len(points), default)
    ahead = moves[np.searchsorted(moves, np.arange(len(points))).clip(max=len(moves) - 1)]
    return np.asarray(np.arctan2(steps[ahead, 1], steps[ahead, 0]))


def nearest(points: Array, place: Array, tie: float) -> tuple[int, float]:
    """Return the segment that is nearest to a place, and how far along it, from 0 to 1.

    Of the passes that come within `tie` of the nearest, the first is taken, so that a loop is not
    cut short where it meets itself.
    """
    steps, offsets = np.diff(points, axis=0), place - points[:-1]
    squares = (steps * steps).sum(axis=1)
    shares = ((offsets * steps).sum(axis=1) / np.where(squares > 0, squares, np.inf)).clip(0, 1)
    gaps = np.linalg.norm(offsets - shares[:, None] * steps, axis=1)
    reach = gaps.min() + tie
    first = int(np.argmax(gaps <= reach))
    leaves = np.linalg.norm(points[first + 1 :] - place, axis=1) > reach
    last = first + int(np.argmax(leaves)) if leaves.any() else len(gaps) - 1
    index = first + int(np.argmin(gaps[first : last + 1]))
    return index, float(shares[index])
