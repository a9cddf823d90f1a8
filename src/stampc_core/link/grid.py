"""The time grid that every node shares."""

from __future__ import annotations

from dataclasses import dataclass


def nanoseconds(seconds: float) -> int:
    """Convert seconds to whole nanoseconds."""
    return round(seconds * 1e9)


@dataclass(frozen=True)
class Grid:
    """Step k begins at k periods on the clock, so nodes agree on it however often they restart.

    The period and all instants are in nanoseconds.
    """

    period: int

    def instant(self, step: int) -> int:
        """Return when a step begins."""
        return step * self.period

    def step_at(self, instant: int) -> int:
        """Return the step that an instant lies in."""
        return instant // self.period

    def step_from(self, instant: int) -> int:
        """Return the first step that begins at or after an instant."""
        return -(-instant // self.period)

    def jumped_back(self, before: int, now: int) -> bool:
        """Return whether time went back by over half a period. Less is a clock correction."""
        return now < before - self.period // 2
