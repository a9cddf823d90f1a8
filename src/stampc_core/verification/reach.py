"""All that a stable linear loop can ever reach, by a sum of the powers of its matrix."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Matrices, Matrix, Vector
from stampc_core.budget import Deadline
from stampc_core.numerics.dense import radii, solved, supports
from stampc_core.numerics.rounding import RELATIVE

FEW_POWERS, MOST_POWERS = 2**7, 2**13
_AT_ONCE = 32  # powers, between two looks at the clock
_SHRUNK = 0.95
_FORGOTTEN = 0.03  # powers of A are summed until so little is left of the first state


def doubled(powers: Matrices) -> Matrices:
    """Given I, A, ..., A^k, return I, A, ..., A^2k."""
    size = powers.shape[1]
    later = powers[1:].reshape(-1, size) @ powers[-1]
    return np.concatenate([powers, later.reshape(-1, size, size)])


def powers_of(matrix: Matrix, sizes: Vector, is_rough: bool) -> Matrices:
    """Return I, A, A^2, ... until little is left of a box of these sizes, or none if it stays.

    For a rough proof of a slow loop, it is enough that some box shrinks.
    """
    identity = np.eye(len(matrix))
    powers = np.array([identity, matrix])
    while len(powers) <= MOST_POWERS:
        powers = doubled(powers)
        last = np.abs(powers[-1])
        sizes = np.maximum(sizes, last @ sizes)
        if not math.isfinite(sizes.sum()):
            break
        if (last @ sizes <= _FORGOTTEN * sizes).all():
            return powers
        is_slow = is_rough and len(powers) > FEW_POWERS
        # This is positive just if no eigenvalue of `last` is as large as `_SHRUNK`.
        if is_slow and (solved(_SHRUNK * identity - last, np.ones((len(last), 1))) > 0).all():
            return powers
    return powers[:0]


class Reach(NamedTuple):
    """All that `e+ = A e + pushes @ t + frame @ r` can ever reach from a zonotope.

    Attributes:
        seen: Each direction times each power of A, in rows that lie power after power.
        fixed: For each step and direction, what the start and t can have done.
        defects: With `rounding`, the errors along each direction for each unit of a state.
        given: The radii of the start and of the pushes, together.
    """

    seen: Matrix
    fixed: Matrix
    frame: Matrix
    defects: Matrix
    rounding: Matrix
    given: Vector

    def supports(self, remainder: Vector, bound: Vector) -> Vector:
        """Bound `|direction @ e|` at any step before which |r| and |e| kept these bounds."""
        by_step, pushes = self.fixed.copy(), self.frame * remainder
        by_step[1:] += _summed(self.seen, pushes, len(self.defects))
        by_step[-1] += np.abs(self.seen[-len(self.defects) :]) @ bound
        errors = self.defects @ bound + self.rounding @ (self.given + radii(pushes) + bound)
        return np.asarray(by_step.max(axis=0) + errors)


def reach_of(
    powers: Matrices,
    start: Matrix,
    pushes: Matrix,
    frame: Matrix,
    directions: Matrix,
    deadline: Deadline,
) -> Reach:
    """Prepare the bounds along the directions in some rows. The powers need not be accurate."""
    closed, states, count = powers[1], len(start), len(directions)
    # Stored by columns, these are quicker to multiply by the few generators of a push.
    columns = powers.transpose(2, 0, 1).reshape(-1, states) @ directions.T
    seen = columns.reshape(states, -1).T
    # From the last power on, the bound on e takes the start's place.
    fixed = np.zeros((len(powers), count))
    for first in range(0, len(powers) - 1, _AT_ONCE):
        deadline.interrupt()
        last = min(first + _AT_ONCE, len(powers) - 1)
        fixed[first:last] = supports(seen[first * count : last * count], start).reshape(-1, count)
    fixed[1:] += _summed(seen, pushes, count)

    # A computed power is not quite the one before it times A. That acts as a further push.
    magnitudes = np.abs(powers).sum(axis=0)
    following = (powers[:-1].reshape(-1, states) @ closed).reshape(-1, states, states)
    defects = np.abs(following - powers[1:]).sum(axis=0) + RELATIVE * magnitudes @ np.abs(closed)
    weights, given = np.abs(directions), radii(start) + radii(pushes)
    return Reach(seen, fixed, frame, weights @ defects, 4 * RELATIVE * weights @ magnitudes, given)


def _summed(seen: Matrix, pushes: Matrix, count: int) -> Matrix:
    """Return what new pushes at every step can have done after one step, two, and so on."""
    return np.asarray(supports(seen[:-count], pushes).reshape(-1, count).cumsum(axis=0))
