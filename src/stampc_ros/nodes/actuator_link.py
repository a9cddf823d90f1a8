"""The controller's line to its actuator."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Callable
from typing import Any

import stampc_ros.srv as srv
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.conversion import stamp

_REMEMBERED = 8  # requests whose answers are still awaited
_GREETING_PERIOD = 0.1  # s


class ActuatorLink:
    """Sends requests that may be lost, and passes on the answers with their round trip in ns."""

    def __init__(self, node: Any, lockstep: bool, hear: Callable[[Any, Any, int], None]) -> None:
        self._client = node.create_client(
            srv.Sample, topics.SAMPLE, qos_profile=qos.requests(lockstep)
        )
        self._hear = hear
        self._awaited: deque[Any] = deque()
        self._greeted = 0.0

    def greet(self, with_state: bool) -> None:
        """Ask for no steps at all, which is answered at once. It may be called at any rate."""
        if time.monotonic() - self._greeted > _GREETING_PERIOD and self._client.service_is_ready():
            self._greeted = time.monotonic()
            self.ask(0, 0, with_state)

    def ask(self, instant: int, steps: int, with_state: bool) -> None:
        """Ask for the inputs of the `steps` steps before an instant."""
        request = srv.Sample.Request(stamp=stamp(instant), steps=steps, with_state=with_state)
        sent = time.monotonic_ns()
        future = self._client.call_async(request)
        future.add_done_callback(
            lambda done: self._hear(request, done.result(), time.monotonic_ns() - sent)
        )
        self._awaited.append(future)
        if len(self._awaited) > _REMEMBERED:  # rclpy would keep an unanswered one for ever
            self._client.remove_pending_request(self._awaited.popleft())
