"""The few sequences of uncertainty that the master problem looks at."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array

SPREAD = 5
"""The first so many scenarios are for the cost, differ widely, and are never dropped."""

Cut = tuple[int, Array]
"""An entry of the constraint table, and a sequence that is bad for it."""


@dataclass(frozen=True, eq=False)
class Scenarios:
    """Pairs of an entry of the constraint table and a sequence, sorted by entry.

    Attributes:
        multipliers: Each scenario's Lagrange multiplier in the master's last step.
        ages: The number of steps since each was last active.
    """

    constraints: np.ndarray
    sequences: Array
    multipliers: Array
    ages: Array

    def __len__(self) -> int:
        return len(self.constraints)

    def keeping(self, chosen: np.ndarray) -> Scenarios:
        """Return the scenarios with these indices."""
        constraints, sequences = self.constraints[chosen], self.sequences.take(chosen, 0)
        return Scenarios(constraints, sequences, self.multipliers[chosen], self.ages[chosen])

    def weighted(self, multipliers: Array) -> Scenarios:
        """Return the scenarios after a step of the master. No multiplier is negative."""
        ages = self.ages + 1.0
        ages[multipliers.nonzero()] = 0.0
        return Scenarios(self.constraints, self.sequences, multipliers, ages)

    def adding(self, cuts: list[Cut], capacity: int) -> Scenarios:
        """Add scenarios. Beyond the capacity, drop those that have been inactive for longest."""
        if not cuts:
            return self
        constraints, sequences = zip(*cuts[: capacity // 2], strict=True)
        old, zeros = self, np.zeros(len(constraints))
        if len(self) + len(constraints) > capacity:
            youngest = SPREAD + self.ages[SPREAD:].argsort()[: capacity - len(constraints) - SPREAD]
            old = self.keeping(np.concatenate([np.arange(SPREAD), np.sort(youngest)]))
        joined = Scenarios(
            np.concatenate([old.constraints, constraints]),
            np.concatenate([old.sequences, sequences]),
            np.concatenate([old.multipliers, zeros]),
            np.concatenate([old.ages, zeros]),
        )
        in_order = min(constraints) == max(constraints) >= old.constraints[-1]
        return joined if in_order else joined.keeping(joined.constraints.argsort(kind="stable"))
