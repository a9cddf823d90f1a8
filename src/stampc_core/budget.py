"""A limit on the work of one trigger."""

from __future__ import annotations

import time
from dataclasses import dataclass


@dataclass(frozen=True)
class Budget:
    """How long a trigger may search before it settles for what it has.

    Attributes:
        seconds: A limit on the clock, or None.
        checkpoints: A limit on the solver's own steps, or None. Unlike the clock it cuts the search
            at the same place on every machine. With 0, nothing is solved.
    """

    seconds: float | None = None
    checkpoints: int | None = None


class OutOfBudgetError(Exception):
    """Unwinds a search whose budget is spent. It never leaves the controller."""


class Deadline:
    """Tracks one trigger's use of its budget.

    Work is divided into pieces by `checkpoint`, and a long piece looks at the clock in between.

    Args:
        before: The previous trigger's. Its longest time between two looks is the first guess.

    Attributes:
        is_timed: Whether the budget is on the clock.
    """

    is_timed: bool

    def __init__(self, budget: Budget, before: Deadline | None = None) -> None:
        self._budget, self.is_timed = budget, budget.seconds is not None
        self._start = self._previous = time.perf_counter()
        # The guess fades and is capped, so that one stall does not starve later triggers.
        expected = 0.95 * before._longest if before else 0.0
        self._longest: float = min(expected, (budget.seconds or 0) / 4)
        self._passed = 0
        self.cutoff: int | None = None

    @property
    def elapsed(self) -> float:
        """Seconds since the trigger began."""
        return time.perf_counter() - self._start

    def is_spent(self) -> bool:
        """Say whether there is no time for another piece of work. Once true, it stays true."""
        if self._passed == self._budget.checkpoints or (self.is_timed and self._is_late()):
            self.cutoff = self._passed
        return self.cutoff is not None

    def checkpoint(self) -> None:
        """Begin another piece of work, or raise OutOfBudgetError.

        The clock never cuts the first piece. Ask `is_spent` before setting that up.
        """
        is_sure = not self._passed and self.cutoff is None and self._budget.checkpoints != 0
        if not is_sure and self.is_spent():
            raise OutOfBudgetError
        self._passed += 1

    def interrupt(self) -> None:
        """Raise OutOfBudgetError if time is up, as if the present piece had never begun.

        That piece must have changed nothing so far, so that `cutoff` still repeats the trigger.
        """
        if self.is_timed and self._passed > 1 and self._is_late():
            self.cutoff = self._passed = self._passed - 1
            raise OutOfBudgetError

    def _is_late(self) -> bool:
        now = time.perf_counter()
        if self._passed:  # the estimate and the fallback, which come first, do not recur
            self._longest = max(self._longest, now - self._previous)
        self._previous = now
        # Keep time until the next look, and for putting the decision together.
        return now - self._start + 2 * self._longest > (self._budget.seconds or 0)


UNLIMITED = Deadline(Budget())
"""For work that is never cut short."""
