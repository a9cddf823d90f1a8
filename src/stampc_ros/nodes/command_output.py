"""Publishes the actuator's commands, and repeats them, since drivers listen best-effort."""

from __future__ import annotations

import math
import time
from typing import Any

from rclpy.duration import Duration

from stampc_core.link.actuation import Command
from stampc_ros.nodes.wiring import Commands

_STOP_REPEAT_PERIOD = 0.02  # s
_STOP_REPEATED_FOR = 0.5  # s


class CommandOutput:
    """The publishers of the command topics. Repeats go by the wall clock, which cannot pause.

    Attributes:
        publishers: By the topic's name in the drivers file.
    """

    def __init__(self, node: Any, commands: Commands) -> None:
        self._node, self._commands = node, commands
        self.publishers = {
            topic: node.create_publisher(kind, topic, 10, watched=True)
            for topic, kind in commands.topics.items()
        }
        self._sent_at = time.monotonic()
        self._insist_until = -math.inf

    def send(self, command: Command) -> None:
        """Publish a command on every topic."""
        messages = self._commands.messages(command.input, self._node.now(), command.stopping)
        for topic, message in messages:
            self.publishers[topic].publish(message)
        self._sent_at = time.monotonic()

    def insist(self) -> None:
        """Have `resend` repeat the stop input quickly for a while, whatever the resend rate."""
        self._insist_until = time.monotonic() + _STOP_REPEATED_FOR

    def resend(self, held: Command) -> float | None:
        """Send the held command again if it is time. Return the seconds until the next time."""
        period = self._commands.resend_period
        if held.stopping and time.monotonic() < self._insist_until:
            period = min(period or math.inf, _STOP_REPEAT_PERIOD)
        if period is None:
            return None
        if time.monotonic() - self._sent_at >= period:
            self.send(held)
        return self._sent_at + period - time.monotonic()

    def send_last(self, stop: Command) -> None:
        """Repeat the stop input, and return only then, so that nothing follows a hand-over."""
        for _ in range(round(_STOP_REPEATED_FOR / _STOP_REPEAT_PERIOD)):
            self.send(stop)
            if not any(each.get_subscription_count() for each in self.publishers.values()):
                return
            time.sleep(_STOP_REPEAT_PERIOD)
        for publisher in self.publishers.values():
            publisher.wait_for_all_acked(Duration(seconds=0.5))
