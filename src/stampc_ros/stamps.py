"""Reads the times in messages. It imports no ROS, so it serves nodes, drivers and bags alike."""

from __future__ import annotations

from typing import Any


def count(time: Any) -> int:
    """Return a Time or a Duration in nanoseconds."""
    return int(time.sec * 10**9 + time.nanosec)
