"""The time grid that every node shares."""

from __future__ import annotations

from dataclasses import dataclass


def nanoseconds(seconds: float) -> int:
    """Convert to the unit of the clocks."""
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
        """Tell a jump from the small corrections of a clock that is being synchronised."""
        return now < before - self.period // 2
