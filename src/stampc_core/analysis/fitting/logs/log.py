"""What a robot's log says, whatever file it came from."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array

MOST_VALUES = 2_000_000
"""The most readings of one state, or commands of one input, in all the logs of a fit."""


@dataclass(frozen=True, eq=False)
class Series:
    """Values at strictly rising times, in seconds from the start of their log."""

    times: Array
    values: Array

    def warped(self, times: Array, shifts: Array) -> Series:
        """Return the series on a clock that is ahead by these shifts at these times."""
        return Series(self.times + np.interp(self.times, times, shifts), self.values)


@dataclass(frozen=True, eq=False)
class Log:
    """Readings and commands in the problem's units and order, each at its own times.

    Attributes:
        name: For messages.
        readings: For each state, its finite readings. One that is not measured has none.
        commands: For each input, its values. Each acts until the next, and the last for ever. NaN
            stands for a value that is not known, and so is the value before the first.
        origin: The time in the log's own clock from which the seconds count.
        warnings: What was left out or assumed in reading it.
        is_stamped: Whether the times are the stamps that a controller would get too.
    """

    name: str
    readings: tuple[Series, ...]
    commands: tuple[Series, ...]
    origin: float = 0.0
    warnings: tuple[str, ...] = ()
    is_stamped: bool = False

    @property
    def start(self) -> float:
        """The time by which to call second 0: that of its own clock, unless that is a date's."""
        return self.origin if abs(self.origin) < 1e6 else 0.0

    def instant(self, seconds: float) -> str:
        """Say when and where something happened, for a message."""
        time = f"{round(self.start + seconds, 4):.10g} s"
        return (
            f"at {time} in {self.name}" if self.start == self.origin else f"{time} into {self.name}"
        )
