"""The few sequences that the master problem looks at."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array

SPREAD = 5
"""The first so many cases are of the cost, along sequences that differ widely. They always stay."""

Cut = tuple[int, Array]
"""A limit, or the cost, and a sequence that is bad for it."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Pairs of a limit (or the cost) and a sequence, sorted by limit.

    Attributes:
        multipliers: What each was worth in the master's last step.
        ages: The number of steps since each was last worth anything.
    """

    limits: np.ndarray
    sequences: Array
    multipliers: Array
    ages: Array

    def __len__(self) -> int:
        return len(self.limits)

    def keeping(self, chosen: np.ndarray) -> Scenarios:
        """Return the cases with these indices."""
        sequences = self.sequences.take(chosen, 0)
        return Scenarios(
            self.limits[chosen], sequences, self.multipliers[chosen], self.ages[chosen]
        )

    def weighted(self, multipliers: Array) -> Scenarios:
        """Return the cases after a step of the master."""
        return Scenarios(
            self.limits, self.sequences, multipliers, (self.ages + 1) * (multipliers <= 0)
        )

    def adding(self, cuts: list[Cut], capacity: int) -> Scenarios:
        """Add cases. Where room is short the stalest go, but never the spread."""
        if not cuts:
            return self
        limits, sequences = zip(*cuts[: capacity // 2], strict=True)
        old, zeros = self, np.zeros(len(limits))
        if len(self) + len(limits) > capacity:
            freshest = SPREAD + self.ages[SPREAD:].argsort()[: capacity - len(limits) - SPREAD]
            old = self.keeping(np.concatenate([np.arange(SPREAD), np.sort(freshest)]))
        joined = Scenarios(
            np.concatenate([old.limits, limits]),
            np.concatenate([old.sequences, sequences]),
            np.concatenate([old.multipliers, zeros]),
            np.concatenate([old.ages, zeros]),
        )
        in_order = min(limits) == max(limits) >= old.limits[-1]
        return joined if in_order else joined.keeping(joined.limits.argsort(kind="stable"))
