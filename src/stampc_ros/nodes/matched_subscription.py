"""A subscription that hears each message once, whatever its publisher's quality of service."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rclpy.subscription import Subscription

from stampc_ros.drivers.fields import type_name

_TELLS_TIME = hasattr(Subscription, "CallbackType")  # Humble's rclpy gives no message info
_REMEMBERED = 32  # messages whose copies may still come

Policies = tuple[Any, Any]
_PLAIN = ReliabilityPolicy.RELIABLE, DurabilityPolicy.VOLATILE


@dataclass(frozen=True)
class Delivery:
    """A message as it came, not yet decoded.

    Attributes:
        published: When, in nanoseconds on its host's wall clock, or 0 if that is not known.
        is_latched: Whether it may have been published before this node listened.
    """

    topic: str
    data: bytes
    published: int
    is_latched: bool
    policies: Policies = _PLAIN


class MatchedSubscription:
    """Subscribes reliably, and in addition as each latched or best-effort publisher needs.

    No one profile serves: a transient-local reader matches no volatile publisher, and a reliable
    one no best-effort publisher. Messages come undecoded, since rclpy would let one that cannot be
    decoded end the process.
    """

    def __init__(
        self, node: Any, topic: str, kind: Any, depth: int, callback: Callable[[Delivery], None]
    ) -> None:
        self._node, self._topic, self._kind = node, topic, kind
        self._depth, self._callback = depth, callback
        self._subscribed: set[Policies] = set()
        self._recent: deque[tuple[tuple[int, int], set[Policies]]] = deque(maxlen=_REMEMBERED)
        self._subscribe(_PLAIN)

    def match_publishers(self) -> str:
        """Subscribe for any new kind of publisher. Describe one of another type, or return ""."""
        own = type_name(self._kind)
        clash = ""
        for publisher in self._node.get_publishers_info_by_topic(self._topic):
            offer = publisher.qos_profile
            if publisher.topic_type != own:
                clash = f"{publisher.node_name} publishes {publisher.topic_type}, not {own}"
            elif offer.reliability == ReliabilityPolicy.BEST_EFFORT:
                self._subscribe((offer.reliability, DurabilityPolicy.VOLATILE))
            elif offer.durability == DurabilityPolicy.TRANSIENT_LOCAL:
                self._subscribe((ReliabilityPolicy.RELIABLE, offer.durability))
        return clash

    def is_copy(self, delivery: Delivery) -> bool:
        """Whether a message has been `noted` already, as it came by another subscription."""
        for key, ways in self._recent:
            if key == _key(delivery) and delivery.policies not in ways:
                ways.add(delivery.policies)
                return True
        return False

    def note(self, delivery: Delivery) -> None:
        """Remember that a message has been dealt with."""
        self._recent.append((_key(delivery), {delivery.policies}))

    def _subscribe(self, policies: Policies) -> None:
        if policies in self._subscribed:
            return
        self._subscribed.add(policies)
        reliability, durability = policies
        is_latched = durability == DurabilityPolicy.TRANSIENT_LOCAL

        def deliver(data: bytes, info: Any) -> None:
            published = int(info.get("source_timestamp") or 0)
            self._callback(Delivery(self._topic, data, published, is_latched, policies))

        callback = deliver if _TELLS_TIME else lambda data: deliver(data, {})
        profile = QoSProfile(depth=self._depth, reliability=reliability, durability=durability)
        self._node.create_subscription(self._kind, self._topic, callback, profile, raw=True)


def _key(delivery: Delivery) -> tuple[int, int]:
    return hash(delivery.data), delivery.published
