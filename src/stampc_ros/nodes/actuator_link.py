"""The controller's client of the actuator's `sample` and `stamped_sample` services."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import stampc_ros.srv as srv
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import stamp
from stampc_ros.stamps import count

_REMEMBERED = 8  # requests whose answers are still awaited
_HANDSHAKES = 3  # the first round trip also waits for discovery
_HANDSHAKE_PERIOD = 0.04  # s


@dataclass(frozen=True)
class Handshake:
    """An actuator's answer at start-up. Times are in nanoseconds.

    Attributes:
        digest: That of its problem.
        reason: Why it cannot take up plans yet, or "".
        skew: How far its clock is ahead, to within half the round trip.
    """

    digest: int
    reason: str
    grace: int
    round_trip: int
    skew: int


class ActuatorLink:
    """Sends requests, any of which may be lost, and calls back with each answer.

    Args:
        with_ages: Ask `stamped_sample` for the state. An actuator of release 0.1.0 lacks it.
    """

    def __init__(self, node: Any, lockstep: bool, with_state: bool, with_ages: bool) -> None:
        self._node, self._with_state = node, with_state
        profile = qos.requests(lockstep)
        # Both ends make this one first, so that it is discovered no later than the other.
        self._stamped = with_ages and node.create_client(
            srv.StampedSample, topics.STAMPED_SAMPLE, qos_profile=profile
        )
        self._client = node.create_client(srv.Sample, topics.SAMPLE, qos_profile=profile)
        self._awaited: deque[tuple[Any, Any]] = deque()  # each with its client
        self._handshakes: deque[Handshake] = deque(maxlen=_HANDSHAKES)
        self._handshake_sent = 0.0

    def handshake(self) -> Handshake | None:
        """Call until it returns an answer: one with a `reason`, or else the quickest recent one."""
        if (
            time.monotonic() - self._handshake_sent > _HANDSHAKE_PERIOD
            and self._client.service_is_ready()
        ):
            sent = self._handshake_sent = time.monotonic()
            self.ask(0, 0, lambda _, answer: self._on_handshake(answer, sent))
        if len(self._handshakes) < _HANDSHAKES:
            return None
        return min(self._handshakes, key=lambda each: (not each.reason, each.round_trip))

    def ask(self, instant: int, steps: int, on_answer: Callable[[Any, Any], None]) -> None:
        """Ask for the inputs of the `steps` steps before an instant."""
        is_stamped = steps and self._stamped and self._stamped.service_is_ready()
        client: Any = self._stamped if is_stamped else self._client
        request = client.srv_type.Request(
            stamp=stamp(instant), steps=steps, with_state=self._with_state
        )
        future = client.call_async(request)
        future.add_done_callback(lambda done: on_answer(request, done.result()))
        self._awaited.append((client, future))
        if len(self._awaited) > _REMEMBERED:  # rclpy would keep an unanswered one for ever
            client, oldest = self._awaited.popleft()
            client.remove_pending_request(oldest)

    def _on_handshake(self, answer: Any, sent: float) -> None:
        round_trip = round((time.monotonic() - sent) * 1e9)
        skew = count(answer.stamp) - (self._node.now() - round_trip // 2)
        self._handshakes.append(
            Handshake(answer.problem_digest, answer.obstacle, count(answer.grace), round_trip, skew)
        )
