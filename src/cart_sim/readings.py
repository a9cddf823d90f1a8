"""What the drivers report at one update."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

ReadingKey = tuple[str, str]
"""A joint and "position" or "velocity", or else one of the five below."""

X, Y, YAW, SPEED, TURN_RATE = (("", name) for name in ("x", "y", "yaw", "speed", "turn_rate"))


@dataclass(frozen=True)
class DriverReading:
    """The quantities in m, rad and s, and their stamp in nanoseconds."""

    stamp: int
    values: Mapping[ReadingKey, float]
