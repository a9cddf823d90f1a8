"""One topic for each named signal, so that any plotting tool can pick it by name."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from typing import Any

from rclpy.exceptions import InvalidTopicNameException

from stampc_core.link.triggering import Trigger
from stampc_core.link.view import NamedSignals
from stampc_ros.msg import Signal
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.conversion import stamp

SIGNALS = "signals"
_DEPTH = 10


class SignalView:
    """Publishes the signals that have a subscriber: inputs at their steps, the rest at triggers."""

    def __init__(self, node: LinkNode) -> None:
        self._node, self._signals = node, NamedSignals(node.problem)
        self._publishers: dict[str, Any] = {}
        self._heard: set[str] = set()
        self._coming: deque[tuple[int, Mapping[str, float]]] = deque()
        unnamed = []
        for name in (*self._signals.sampled, *self._signals.inputs):
            try:
                self._publishers[name] = node.create_publisher(Signal, f"{SIGNALS}/{name}", _DEPTH)
            except InvalidTopicNameException:
                unnamed.append(name)
        if unnamed:
            node.get_logger().warning(
                f"these signals get no topic, since ROS refuses the names: {', '.join(unnamed)}"
            )

    def observe(self, trigger: Trigger) -> None:
        """Publish a trigger's values, and keep its inputs for their steps."""
        self._heard = {name for name, it in self._publishers.items() if it.get_subscription_count()}
        start = trigger.plan.start
        self._coming = deque(each for each in self._coming if each[0] < start and not trigger.reset)
        if not self._heard.isdisjoint(self._signals.sampled):
            self._publish(trigger.step, self._signals.at_sample(trigger))
        if not self._heard.isdisjoint(self._signals.inputs):
            self._coming.extend(self._signals.planned(trigger))
        self._publish_inputs(trigger.step)

    def tick(self, now: int) -> None:
        """Publish the inputs whose steps have begun."""
        self._publish_inputs(self._node.grid.step_at(now))

    def _publish_inputs(self, step: int) -> None:
        while self._coming and self._coming[0][0] <= step:
            self._publish(*self._coming.popleft())

    def _publish(self, step: int, values: Mapping[str, float]) -> None:
        for name in self._heard.intersection(values):
            message = Signal(value=values[name])
            message.header.stamp = stamp(self._node.grid.instant(step))
            self._publishers[name].publish(message)
