"""The pose that a differential drive works out from its wheels. It cannot see slip."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from cart_sim.hardware import Wheels


@dataclass(frozen=True)
class WheelOdometry:
    """A pose in m and rad, and the wheels' angles at which it holds. The yaw does not wrap."""

    x: float = 0.0
    y: float = 0.0
    yaw: float = 0.0
    left: float = 0.0
    right: float = 0.0

    def rolled_to(self, wheels: Wheels, left: float, right: float) -> WheelOdometry:
        """Return the pose after the circular arc that brings the wheels to these angles."""
        way, turn = body_motion(wheels, left - self.left, right - self.right)
        chord = way * (math.sin(turn / 2) / (turn / 2) if turn else 1.0)
        return replace(
            self,
            x=self.x + chord * math.cos(self.yaw + turn / 2),
            y=self.y + chord * math.sin(self.yaw + turn / 2),
            yaw=self.yaw + turn,
            left=left,
            right=right,
        )


def body_motion(wheels: Wheels, left: float, right: float) -> tuple[float, float]:
    """Return how far, or how fast, the body advances and turns when its wheels turn like this."""
    return wheels.radius * (left + right) / 2, wheels.radius * (right - left) / wheels.separation


def wheel_speeds(wheels: Wheels, speed: float, turn_rate: float) -> tuple[float, float]:
    """Return the left and right wheel's speed in rad/s, which undoes `body_motion`."""
    difference = turn_rate * wheels.separation / 2
    return (speed - difference) / wheels.radius, (speed + difference) / wheels.radius
