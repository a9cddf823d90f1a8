"""Whether a driver would act on each command topic. A subscriber alone does not show that."""

from __future__ import annotations

import math
import time
from collections.abc import Mapping
from typing import Any

from rclpy.qos import DurabilityPolicy

from stampc_ros.nodes.driver_state import NO_LIFECYCLE, POLL_PERIOD, DriverState
from stampc_ros.nodes.graph import node_of

_TOOLS = ("_ros2cli", "rosbag2_recorder", "rqt_gui")  # how the names of their nodes begin
_WORKING = ("active", NO_LIFECYCLE)
# A node that subscribes before it is configured makes no use of its lifecycle.
_MAY_WORK = (*_WORKING, "unconfigured", None)


class DriverWatch:
    """Finds the drivers among the subscribers.

    A node that the drivers file names counts once it is known to work. Where none is named, any
    subscriber counts until it is known to be a tool, or to be inactive.

    Args:
        publishers: By topic.
        named: The driver's node, for the topics that have one in the drivers file.
    """

    def __init__(self, node: Any, publishers: Mapping[str, Any], named: Mapping[str, str]) -> None:
        self._node, self._publishers = node, publishers
        own = node.get_namespace().rstrip("/")
        self._named = {topic: it if it[0] == "/" else f"{own}/{it}" for topic, it in named.items()}
        self._states: dict[str, DriverState] = {}
        self._subscribers: dict[str, list[Any]] = {}
        self._counts: dict[str, int] = {}
        self._listed_at = -math.inf

    def missing(self) -> str:
        """Say which topic has no working driver and why, or return "". Call it at every tick."""
        counts = {topic: each.get_subscription_count() for topic, each in self._publishers.items()}
        if counts != self._counts or time.monotonic() - self._listed_at > POLL_PERIOD:
            self._counts, self._listed_at = counts, time.monotonic()
            self._list_subscribers()
        return next(filter(None, [self._fault(topic) for topic in self._publishers]), "")

    def _list_subscribers(self) -> None:
        self._subscribers = {
            topic: self._node.get_subscriptions_info_by_topic(topic) for topic in self._publishers
        }
        present = {node_of(info) for infos in self._subscribers.values() for info in infos}
        for name in self._states.keys() - present:
            self._states[name].forget()

    def _fault(self, topic: str) -> str:
        everyone, wanted = self._subscribers[topic], self._named.get(topic)
        if wanted:
            candidates = [info for info in everyone if node_of(info) == wanted]
        else:
            candidates = [info for info in everyone if not info.node_name.startswith(_TOOLS)]
        reasons = {self._why_not_working(topic, info) for info in candidates}
        if "" in reasons and self._counts[topic]:
            return ""
        if everyone and not candidates:
            reasons.add(f"the only subscribers are {', '.join(sorted(map(node_of, everyone)))}")
        if wanted and not candidates:
            reasons.add(f"the drivers file names {wanted}")
        details = "; ".join(sorted(reasons - {""}))
        name = self._publishers[topic].topic_name
        return f"no driver listens on {name}" + (f": {details}" if details else "")

    def _why_not_working(self, topic: str, info: Any) -> str:
        """Return why a subscriber would not act on the topic's commands, or ""."""
        name = node_of(info)
        if info.topic_type.rpartition("/")[2] != self._publishers[topic].msg_type.__name__:
            return f"{name} expects the type {info.topic_type}"
        if info.qos_profile.durability == DurabilityPolicy.TRANSIENT_LOCAL:
            return f"{name} asks for transient-local commands, and these are volatile"
        if not info.node_namespace.startswith("/"):  # its node is not known, or it has none
            return ""
        if name not in self._states:
            self._states[name] = DriverState(self._node, info.node_name, info.node_namespace)
        state = self._states[name]
        state.poll()
        if state.label in (_WORKING if topic in self._named else _MAY_WORK):
            return ""
        return f"{name} is {state.label}" if state.label else f"{name} has not yet told its state"
