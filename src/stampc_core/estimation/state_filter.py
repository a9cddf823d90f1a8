"""The set of states that agree with every sample so far: a zonotopic filter.

For any gain L, a state x that lies in the strips `|H x - y| <= r` equals `x + L (y - H x + n)` for
some |n| <= r. So the image of the predicted set under that map holds the true state whatever L is,
and only its size depends on the gain.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.estimation.carrying import Strips
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.open_loop import Reachable
from stampc_core.prediction.state_set import JointSet
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.zonotope import reduced

_ROUNDS = 5
_TIED = 0.25  # of a parameter's range, which it may drift in an interval and still be shared


def predicted_set(reachable: Reachable, steps: int, last: Polytope, rates: Array) -> JointSet:
    """Return the reachable states, in terms of the parameters at the sample's step.

    Args:
        last: Holds the parameters of the interval's last step.
        rates: The most by which each changes in a step.
    """
    steps, count = 1 if reachable.is_condensed else steps, len(rates)
    lower, upper = (each.reshape(steps, -1) for each in (reachable.w_lower, reachable.w_upper))
    middle, radius, about = (
        0.5 * (lower + upper),
        0.5 * (upper - lower),
        0.5 * (last.lower + last.upper),
    )
    gaps = np.arange(steps, 0, -1)[:, None] * rates
    is_tied = gaps[0] <= _TIED * (last.upper - last.lower)
    np.copyto(middle[:, :count], about, where=is_tied)
    np.copyto(radius[:, :count], gaps, where=is_tied)
    slopes = reachable.slopes.reshape(len(reachable.slopes), steps, -1)[..., :count].sum(axis=1)
    extent = np.abs(reachable.slopes) @ np.maximum(-lower, upper).ravel()
    rounding = np.diag(4 * RELATIVE * (extent + np.abs(reachable.constant)))
    generators = np.hstack([reachable.slopes * radius.ravel(), reachable.remainder, rounding])
    centre = reachable.constant + reachable.slopes @ middle.ravel()
    return JointSet(centre, slopes * is_tied, about, generators)


def corrected_set(predicted: JointSet, strips: Strips, radius: Array, most: int) -> JointSet:
    """Return a set that holds the part of the predicted one that is within the strips.

    Args:
        radius: How far the parameters may be from the set's `about`.
        most: The number of generators to keep.
    """
    size, rows = len(predicted.centre), np.isfinite(strips.tolerance)
    seen = (np.eye(size) if strips.slopes is None else strips.slopes)[rows]
    values, tolerance = strips.values[rows], strips.tolerance[rows]
    generators = np.hstack([predicted.slopes * radius, predicted.generators])
    # The parameters' part is left out. If the rest is small, later samples shrink that part too.
    gain = _gain(predicted.generators, seen, tolerance)
    left = np.eye(size) - gain @ seen
    extent = np.abs(predicted.centre) + np.abs(generators).sum(axis=1)
    extent += np.abs(gain) @ (np.abs(seen) @ extent + np.abs(values) + tolerance)
    kept = np.hstack([left @ predicted.generators, gain * tolerance, np.diag(RELATIVE * extent)])
    return replace(
        predicted,
        centre=predicted.centre + gain @ (values - seen @ predicted.centre),
        slopes=left @ predicted.slopes,
        generators=reduced(kept, most - 2 * size) if kept.shape[1] > most else kept,
    )


def stretched_to(predicted: JointSet, strips: Strips) -> JointSet:
    """Grow a set that has no part for the parameters, to twice what reaches the strips."""
    size, rows = len(predicted.centre), np.isfinite(strips.tolerance)
    seen = (np.eye(size) if strips.slopes is None else strips.slopes)[rows]
    misses = np.abs(strips.values[rows] - seen @ predicted.centre)
    widths = np.abs(seen @ predicted.generators).sum(axis=1) + strips.tolerance[rows] + ABSOLUTE
    return replace(predicted, generators=2 * max((misses / widths).max(), 1) * predicted.generators)


def _gain(generators: Array, seen: Array, tolerance: Array) -> Array:
    """Return the gain that about minimises each state's width.

    The Kalman gain would minimise the sum of the generators' squares, and so let many short ones
    pile up. It is the first round here, and each further round weights them by their last length.
    """
    measured = np.hstack([seen @ generators, np.diag(tolerance)])
    scale = np.abs(measured).sum(axis=1) + ABSOLUTE
    measured, wanted = measured / scale[:, None], np.pad(generators, ((0, 0), (0, len(seen))))
    weights, ridge = np.ones_like(wanted), 1e-14 * np.eye(len(seen))
    for _ in range(_ROUNDS):
        weighted = measured * weights[:, None]
        gain = np.linalg.solve(weighted @ measured.T + ridge, weighted @ wanted[..., None])[..., 0]
        lengths = np.abs(wanted - gain @ measured)
        shortest = 1e-4 * lengths.sum(axis=1, keepdims=True) + ABSOLUTE
        weights = shortest / np.maximum(lengths, shortest)
    return np.asarray(gain / scale)
