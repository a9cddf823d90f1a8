"""The set of states that agree with every sample so far: a zonotopic filter.

For any gain L, a state x that lies in the strips `|H x - y| <= r` equals `x + L (y - H x + n)` for
some |n| <= r. So the image of the predicted set under that map holds the true state whatever L is,
and only its size depends on the gain.
"""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Matrix, Vector
from stampc_core.estimation.carrying import Strips
from stampc_core.numerics.dense import radii, solved
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.open_loop import Reachable
from stampc_core.prediction.state_set import JointSet
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.zonotope import reduced

_ROUNDS = 5
_TIED = 0.25  # of a parameter's range, which it may drift in an interval and still be shared


@translated
def predicted_set(reachable: Reachable, steps: int, last: Polytope, rates: Vector) -> JointSet:
    """Return the reachable states, in terms of the parameters at the sample's step.

    Args:
        last: Holds the parameters of the interval's last step.
        rates: The most by which each changes in a step.
    """
    steps, count = 1 if reachable.is_condensed else steps, len(rates)
    lower, upper = reachable.w_lower.reshape(steps, -1), reachable.w_upper.reshape(steps, -1)
    middle, radius = 0.5 * (lower + upper), 0.5 * (upper - lower)
    about, gaps = 0.5 * (last.lower + last.upper), (steps - np.arange(steps))[:, None] * rates
    is_tied = gaps[0] <= _TIED * (last.upper - last.lower)
    middle[:, :count] = np.where(is_tied, about, middle[:, :count])
    radius[:, :count] = np.where(is_tied, gaps, radius[:, :count])
    slopes = reachable.slopes.reshape(len(reachable.slopes), steps, -1)[..., :count].sum(axis=1)
    extent = np.abs(reachable.slopes) @ np.maximum(-lower, upper).ravel()
    rounding = np.diag(4 * RELATIVE * (extent + np.abs(reachable.constant)))
    generators = np.column_stack([reachable.slopes * radius.ravel(), reachable.remainder, rounding])
    centre = reachable.constant + reachable.slopes @ middle.ravel()
    return JointSet(centre, slopes * is_tied, about, generators)


@translated
def corrected_set(predicted: JointSet, strips: Strips, radius: Vector, most: int) -> JointSet:
    """Return a set that holds the part of the predicted one that is within the strips.

    Args:
        radius: How far the parameters may be from the set's `about`.
        most: The number of generators to keep.
    """
    size, rows = len(predicted.centre), np.isfinite(strips.tolerance)
    seen, values, tolerance = strips.slopes[rows], strips.values[rows], strips.tolerance[rows]
    # The parameters' part is left out. If the rest is small, later samples shrink that part too.
    gain = _gain(predicted.generators, seen, tolerance)
    left = np.eye(size) - gain @ seen
    extent = (
        np.abs(predicted.centre) + radii(predicted.slopes * radius) + radii(predicted.generators)
    )
    extent += np.abs(gain) @ (np.abs(seen) @ extent + np.abs(values) + tolerance)
    parts = left @ predicted.generators, gain * tolerance, np.diag(RELATIVE * extent)
    kept = np.column_stack(parts)
    return JointSet(
        predicted.centre + gain @ (values - seen @ predicted.centre),
        left @ predicted.slopes,
        predicted.about,
        reduced(kept, most - 2 * size) if kept.shape[1] > most else kept,
    )


def stretched_to(predicted: JointSet, strips: Strips) -> JointSet:
    """Grow a set that has no part for the parameters, to twice what reaches the strips."""
    rows = np.isfinite(strips.tolerance)
    misses = np.abs(strips.values[rows] - strips.slopes[rows] @ predicted.centre)
    widths = radii(strips.slopes[rows] @ predicted.generators) + strips.tolerance[rows] + ABSOLUTE
    return predicted._replace(generators=2 * max((misses / widths).max(), 1) * predicted.generators)


def _gain(generators: Matrix, seen: Matrix, tolerance: Vector) -> Matrix:
    """Return the gain that about minimises each state's width.

    The Kalman gain would minimise the sum of the generators' squares, and so let many short ones
    pile up. It is the first round here, and each further round weights them by their last length.
    """
    measured = np.column_stack([seen @ generators, np.diag(tolerance)])
    scale, ridge = radii(measured) + ABSOLUTE, 1e-14 * np.eye(len(seen))
    measured, gain = measured / scale[:, None], np.empty((len(generators), len(seen)))
    for state in range(len(generators)):
        wanted = np.append(generators[state], np.zeros(len(seen)))
        weights, both = np.ones(len(wanted)), np.column_stack([measured.T, wanted])
        for _ in range(_ROUNDS):
            normal = (measured * weights) @ both
            gain[state] = solved(normal[:, :-1] + ridge, normal[:, -1:])[:, 0]
            lengths = np.abs(wanted - gain[state] @ measured)
            shortest = 1e-4 * lengths.sum() + ABSOLUTE
            weights[:] = shortest / np.maximum(lengths, shortest)
    return np.asarray(gain / scale)
