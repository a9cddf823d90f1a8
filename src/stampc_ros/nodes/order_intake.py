"""Hands the references and online values on a drivers file's topics to the controller."""

from __future__ import annotations

import math
import time
from collections.abc import Callable

from rclpy.serialization import deserialize_message

from stampc_core.errors import InputError
from stampc_core.link.orders import Order
from stampc_core.link.retargeting import Retargeting
from stampc_ros.drivers.flat_paths import flat_path
from stampc_ros.drivers.headers import Arrival
from stampc_ros.drivers.online_values import OnlineReader
from stampc_ros.drivers.poses import PathReader
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.matched_subscription import Delivery, MatchedSubscription

REFUSED_REFERENCE, REFUSED_ONLINE = "refused reference", "refused online"

_MATCHING_PERIOD = 0.25  # s between looks at the publishers
_REPEAT_PERIOD = 1.0  # s between events about a stream of refused messages
_ONLINE_DEPTH = 10
_OLD = (
    "it is latched, and not known to be newer than the last target, reference, restart or "
    "activation; publish it again"
)


class OrderIntake:
    """Reads each message whole, and orders what it says or publishes the reason against it.

    Latched messages wait for `open`. Only then is it known whether this controller took over a
    run, in which case a latched reference is an old one.

    Args:
        objection: Says why no reference can be taken up now, or returns "".
    """

    def __init__(
        self, node: LinkNode, retargeting: Retargeting, objection: Callable[[], str]
    ) -> None:
        self._node, self._retargeting, self._objection = node, retargeting, objection
        self._online = {it for it, each in node.readers.items() if isinstance(each, OnlineReader)}
        self._started = time.time_ns()
        self._held: dict[str, Delivery] | None = {}
        # When the last word was published: on each online topic, and under "" of any reference.
        self._newest: dict[str, int] = {}
        self._refused: dict[str, tuple[str, float]] = {}
        self._matched_at = -math.inf
        # Of references only the newest counts, and a queue of long paths would hold up the node.
        depths = dict.fromkeys(node.readers, 1) | dict.fromkeys(self._online, _ONLINE_DEPTH)
        self._subscriptions = {
            topic: MatchedSubscription(node, topic, reader.type, depths[topic], self._on_delivery)
            for topic, reader in node.readers.items()
        }

    def match_publishers(self) -> None:
        """Look for new publishers, if it is time."""
        if time.monotonic() - self._matched_at > _MATCHING_PERIOD:
            self._matched_at = time.monotonic()
            for topic, subscription in self._subscriptions.items():
                self._node.note_concern(f"wrong type on {topic}", subscription.match_publishers())

    def open(self, took_over: bool) -> None:
        """Read the latched messages that have come. Call it just before the first trigger."""
        if self._held is None:
            return
        if took_over:
            self.supersede(self._started)
        held, self._held = self._held, None
        for delivery in sorted(held.values(), key=lambda each: each.published):
            self._on_delivery(delivery)

    def supersede(self, instant: int | None = None) -> None:
        """Take no latched reference from before an instant on the wall clock, by default now."""
        self._newest[""] = max(self._newest.get("", 0), instant or time.time_ns())

    def _on_delivery(self, delivery: Delivery) -> None:
        topic, subscription = delivery.topic, self._subscriptions[delivery.topic]
        if delivery.is_latched and self._held is not None:
            self._held[topic] = delivery
            return
        if subscription.is_copy(delivery):
            return
        group = topic if topic in self._online else ""
        if delivery.is_latched and delivery.published < self._newest.get(group, 0):
            if topic not in self._online:
                self._refuse(topic, _OLD)
            return
        try:
            order = self._read(delivery)
        except InputError as error:
            self._refuse(topic, str(error))
            if self._held is None:  # before that, its latched copy may yet be taken up
                subscription.note(delivery)
            return
        subscription.note(delivery)
        self._newest[group] = max(self._newest.get(group, 0), delivery.published)
        if self._refused.pop(topic, None):
            self._node.note_concern(f"refused values on {topic}", "")
        self._retargeting.order(order.changes, order.origin, order.lead_in)

    def _read(self, delivery: Delivery) -> Order:
        node, reader = self._node, self._node.readers[delivery.topic]
        if delivery.topic not in self._online and (objection := self._objection()):
            raise InputError(objection)
        age = max(time.time_ns() - delivery.published, 0) if delivery.is_latched else 0
        try:
            path = flat_path(delivery.data) if isinstance(reader, PathReader) else None
            message = path or deserialize_message(delivery.data, reader.type)
            return reader.read(message, Arrival(node.now(), node.sensor.frame, age))
        except InputError:
            raise
        except Exception as error:  # no message may end the node
            raise InputError(f"it cannot be read: {type(error).__name__}: {error}") from None

    def _refuse(self, topic: str, reason: str) -> None:
        """Publish a refusal, unless it repeats the last. Stale values are a lasting fault."""
        kind = REFUSED_ONLINE if topic in self._online else REFUSED_REFERENCE
        said, at = self._refused.get(topic, ("", -math.inf))
        if (
            _without_digits(said) == _without_digits(reason)
            and time.monotonic() - at < _REPEAT_PERIOD
        ):
            self._node.counts[kind] += 1
            return
        self._refused[topic] = reason, time.monotonic()
        self._node.publish_refusal(kind, f"{topic}: {reason}")
        if topic in self._online:
            self._node.note_concern(f"refused values on {topic}", f"the old ones apply: {reason}")


def _without_digits(text: str) -> str:
    return "".join(each for each in text if not each.isdigit())
