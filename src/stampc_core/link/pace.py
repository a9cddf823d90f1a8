"""How fast a simulated clock runs."""

from __future__ import annotations

import statistics
from collections import deque

_SHORTEST_SPAN = 0.1  # s on the wall; /clock moves in jumps, so shorter spans are mostly noise
_SPANS = 5


class Pace:
    """Measures a clock against the wall. A median leaves out pauses and jumps."""

    def __init__(self) -> None:
        self._reading: int | None = None
        self._mark: tuple[int, float] | None = None
        self._speeds: deque[float] = deque(maxlen=_SPANS)

    @property
    def speed(self) -> float:
        """The clock's seconds in one second on the wall. It is 1 until it has been measured."""
        return statistics.median(self._speeds) if self._speeds else 1.0

    def observe(self, now: int, wall: float) -> None:
        """Take a reading in nanoseconds, made at `wall` seconds. Only a new reading counts."""
        before, self._reading = self._reading, now
        if before in (None, now):
            return
        if self._mark is not None and now > self._mark[0]:
            if (span := wall - self._mark[1]) < _SHORTEST_SPAN:
                return
            self._speeds.append((now - self._mark[0]) / 1e9 / span)
        self._mark = (now, wall)
