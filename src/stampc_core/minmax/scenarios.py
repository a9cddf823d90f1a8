"""The few sequences of uncertainty that the master problem looks at."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Matrix, Places, Vector
from stampc_core.numerics.translation import translated

SPREAD = 5
"""The first so many scenarios are for the cost, differ widely, and are never dropped."""


class Cuts(NamedTuple):
    """Entries of the constraint table, and for each a sequence that is bad for it."""

    constraints: Places
    sequences: Matrix

    def adding(self, pairs: list[tuple[int, Vector]], in_front: bool = False) -> Cuts:
        """Return these cuts with some more."""
        if not pairs:
            return self
        more = map(np.array, zip(*pairs, strict=True))
        parts = zip(more, self, strict=True) if in_front else zip(self, more, strict=True)
        return Cuts(*map(np.concatenate, parts))


class Scenarios(NamedTuple):
    """Pairs of an entry of the constraint table and a sequence, sorted by entry.

    Attributes:
        multipliers: Each scenario's Lagrange multiplier in the master's last step.
        ages: The number of steps since each was last active.
    """

    constraints: Places
    sequences: Matrix
    multipliers: Vector
    ages: Vector

    def keeping(self, chosen: Places) -> Scenarios:
        """Return the scenarios with these indices."""
        constraints, sequences = self.constraints[chosen], self.sequences[chosen]
        return Scenarios(constraints, sequences, self.multipliers[chosen], self.ages[chosen])

    def weighted(self, multipliers: Vector) -> Scenarios:
        """Return the scenarios after a step of the master. No multiplier is negative."""
        return Scenarios(
            self.constraints, self.sequences, multipliers, _aged(self.ages, multipliers)
        )

    @translated
    def adding(self, cuts: Cuts, capacity: int) -> Scenarios:
        """Add scenarios. Beyond the capacity, drop those that have been inactive for longest."""
        old, zeros = self, np.zeros(min(len(cuts.constraints), capacity // 2))
        if len(self.ages) + len(zeros) > capacity:
            is_kept = np.arange(len(self.ages)) < SPREAD
            youngest = self.ages[SPREAD:].argsort(kind="stable")[: capacity - len(zeros) - SPREAD]
            is_kept[SPREAD + youngest] = True
            old = self.keeping(np.flatnonzero(is_kept))
        joined = Scenarios(
            np.append(old.constraints, cuts.constraints[: len(zeros)]),
            np.concatenate([old.sequences, cuts.sequences[: len(zeros)]]),
            np.append(old.multipliers, zeros),
            np.append(old.ages, zeros),
        )
        return joined.keeping(joined.constraints.argsort(kind="stable"))


@translated
def _aged(ages: Vector, multipliers: Vector) -> Vector:
    return np.where(multipliers != 0, 0, ages + 1)
