"""The controller's line to its actuator."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import stampc_ros.srv as srv
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import count, stamp

_REMEMBERED = 8  # requests whose answers are still awaited
_GREETINGS = 3  # the first round trip also waits for discovery
_GREETING_PERIOD = 0.04  # s


@dataclass(frozen=True)
class Greeting:
    """What an actuator says of itself. Times are in nanoseconds.

    Attributes:
        skew: How far its clock is ahead, to within half the round trip.
    """

    digest: int
    obstacle: str
    grace: int
    round_trip: int
    skew: int


class ActuatorLink:
    """Sends requests, any of which may be lost, and passes each on with its answer."""

    def __init__(self, node: Any, lockstep: bool, with_state: bool) -> None:
        self._node, self._with_state = node, with_state
        profile = qos.requests(lockstep)
        self._client = node.create_client(srv.Sample, topics.SAMPLE, qos_profile=profile)
        self._awaited: deque[Any] = deque()
        self._greetings: deque[Greeting] = deque(maxlen=_GREETINGS)
        self._greeted = 0.0

    def greet(self) -> Greeting | None:
        """Call until it returns: the quickest of the last few answers, or one with an obstacle."""
        if time.monotonic() - self._greeted > _GREETING_PERIOD and self._client.service_is_ready():
            sent = self._greeted = time.monotonic()
            self.ask(0, 0, lambda _, answer: self._hear_greeting(answer, sent))
        if len(self._greetings) < _GREETINGS:
            return None
        return min(self._greetings, key=lambda each: (not each.obstacle, each.round_trip))

    def ask(self, instant: int, steps: int, hear: Callable[[Any, Any], None]) -> None:
        """Ask for the inputs of the `steps` steps before an instant."""
        request = srv.Sample.Request(stamp=stamp(instant), steps=steps, with_state=self._with_state)
        future = self._client.call_async(request)
        future.add_done_callback(lambda done: hear(request, done.result()))
        self._awaited.append(future)
        if len(self._awaited) > _REMEMBERED:  # rclpy would keep an unanswered one for ever
            self._client.remove_pending_request(self._awaited.popleft())

    def _hear_greeting(self, answer: Any, sent: float) -> None:
        round_trip = round((time.monotonic() - sent) * 1e9)
        skew = count(answer.stamp) - (self._node.now() - round_trip // 2)
        self._greetings.append(
            Greeting(answer.problem_digest, answer.obstacle, count(answer.grace), round_trip, skew)
        )
