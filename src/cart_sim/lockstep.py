"""The simulator's side of the lockstep: a clock that waits for the controller and the actuator."""

from __future__ import annotations

import time
from typing import Any

from rosgraph_msgs.msg import Clock

import stampc_ros.msg as msg
from stampc_core.errors import StampcError
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import stamp
from stampc_ros.stamps import count

_REPEAT = 0.02  # s; nodes read /clock best-effort, so one may be lost


class LockstepClock:
    """Publishes `/clock`, and knows how far the other nodes let it go.

    Attributes:
        now: The simulated time in nanoseconds. It must not be zero, which ROS reads as "no clock".
    """

    def __init__(self, node: Any, start: int) -> None:
        self._node, self.now = node, start
        self._sent = (0, 0.0)
        self._peers: dict[str, Any] = {}
        self._publisher = node.create_publisher(Clock, "/clock", 1)
        self._subscription = node.create_subscription(
            msg.Lockstep, topics.LOCKSTEP, self._on_lockstep, qos.latched()
        )

    @property
    def allowed(self) -> int:
        """The next instant at which a node has work, or `now` while a plan is on its way."""
        controller, actuator = self._peers.get("controller"), self._peers.get("actuator")
        if controller is None or actuator is None or actuator.plan_id < controller.plan_id:
            return self.now
        return min(count(controller.idle_until), count(actuator.idle_until))

    def check_peers(self) -> None:
        """Raise StampcError if a node that the clock waits for has ended."""
        if self._node.count_publishers(self._subscription.topic_name) < 2:
            raise StampcError("the controller or the actuator has gone, so time cannot go on")

    def publish(self) -> None:
        """Tell the time if it has moved, and again now and then."""
        told, at = self._sent
        if told != self.now or time.monotonic() - at > _REPEAT:
            self._publisher.publish(Clock(clock=stamp(self.now)))
            self._sent = (self.now, time.monotonic())

    def _on_lockstep(self, message: Any) -> None:
        self._peers[message.node] = message
