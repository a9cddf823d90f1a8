"""The parts of the controller node that control does not need: the action and the live view.

Each needs a package that an upgrade may have left out, so each is imported only here.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from typing import TYPE_CHECKING

from stampc_ros.dependencies import ros_package_advice
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.controller_base import ControllerBase
from stampc_ros.nodes.position_axes import position_axes

if TYPE_CHECKING:
    from stampc_ros.nodes.goal_server import GoalServer
    from stampc_ros.nodes.signal_view import SignalView


class Extras:
    """Starts each part whose packages are there, and warns of the others."""

    def __init__(self, node: LinkNode, control: ControllerBase) -> None:
        self._node = node
        self._goals: GoalServer | None = None
        self._signals: SignalView | None = None
        with self._optional("the action"):
            from stampc_ros.nodes import goal_server

            self._goals = goal_server.GoalServer(node, control)
        with self._optional("the signals for plots"):
            from stampc_ros.nodes import signal_view

            self._signals = signal_view.SignalView(node)
            control.observers.append(self._signals.observe)
        if axes := position_axes(node.problem, node.sensor):
            with self._optional("the planned path and its tube"):
                from stampc_ros.nodes import path_view

                control.observers.append(path_view.PathView(node, control.controller, axes).observe)

    def tick(self, now: int) -> None:
        """Send what is due."""
        for part in (self._goals, self._signals):
            if part:
                part.tick(now)

    def on_deactivate(self) -> None:
        """Abort the goal in force."""
        if self._goals:
            self._goals.on_deactivate()

    def finish(self) -> None:
        """Abort the goal in force, and wait a moment for its result to leave."""
        if self._goals:
            self._goals.finish()

    @contextlib.contextmanager
    def _optional(self, part: str) -> Iterator[None]:
        try:
            yield
        except ImportError as error:
            self._node.get_logger().warning(f"running without {part}: {ros_package_advice(error)}")
