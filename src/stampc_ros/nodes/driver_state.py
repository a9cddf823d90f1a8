"""The lifecycle state of a driver's node, from the node itself or from its controller manager."""

from __future__ import annotations

import importlib
import math
import time
from typing import Any

from lifecycle_msgs.msg import TransitionEvent
from lifecycle_msgs.srv import GetState

NO_LIFECYCLE = "none"
POLL_PERIOD = 0.1  # s
_LOST_AFTER = 1.0  # s without an answer


class DriverState:
    """Asks for a node's state again and again.

    The controllers of ros2_control turn their own lifecycle services off. Only the controller
    manager in their namespace knows their state.

    Attributes:
        label: Such as "active" or "inactive". NO_LIFECYCLE if the node has no state to ask for, and
            None until the first answer.
    """

    def __init__(self, node: Any, name: str, namespace: str) -> None:
        self.label: str | None = None
        self._node, self._name, self._namespace = node, name, namespace
        self._client: Any = None
        self._awaited: Any = None
        self._asked_at = -math.inf

    def poll(self) -> None:
        """Ask, unless an answer is recent or on its way."""
        waiting = self._awaited is not None and not self._awaited.done()
        if time.monotonic() - self._asked_at < (_LOST_AFTER if waiting else POLL_PERIOD):
            return
        self._asked_at = time.monotonic()
        if waiting:
            self._client.remove_pending_request(self._awaited)
        self._awaited = None
        if self._client is None:
            self._client = self._connect()
            self.label = None if self._client else NO_LIFECYCLE
        if self._client and self._client.service_is_ready():
            self._awaited = self._client.call_async(self._client.srv_type.Request())
            self._awaited.add_done_callback(self._on_answer)

    def forget(self) -> None:
        """Drop the last answer, since the node has gone and may come back as another."""
        if self._client is not None:
            self.label = None

    def _connect(self) -> Any:
        prefix = self._namespace.rstrip("/")
        if self._offers(self._name, service := f"{prefix}/{self._name}/get_state"):
            events = f"{prefix}/{self._name}/transition_event"
            self._node.create_subscription(TransitionEvent, events, self._on_transition, 10)
            return self._node.create_client(GetState, service)
        service = f"{prefix}/controller_manager/list_controllers"
        if not self._offers("controller_manager", service):
            return None
        try:
            kind = importlib.import_module("controller_manager_msgs.srv").ListControllers
        except ImportError:
            self._node.get_logger().warning(
                f"cannot ask {service} whether a driver is active, since controller_manager_msgs "
                "is not installed",
                once=True,
            )
            return None
        return self._node.create_client(kind, service)

    def _offers(self, name: str, service: str) -> bool:
        try:
            offered = self._node.get_service_names_and_types_by_node(name, self._namespace)
        except RuntimeError:  # there is no such node
            return False
        return any(service == each for each, _ in offered)

    def _on_answer(self, done: Any) -> None:
        if (answer := done.result()) is None:
            return
        if isinstance(answer, GetState.Response):
            self.label = answer.current_state.label
        else:
            states = (each.state for each in answer.controller if each.name == self._name)
            self.label = next(states, NO_LIFECYCLE)

    def _on_transition(self, event: Any) -> None:
        self.label = event.goal_state.label
