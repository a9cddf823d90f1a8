"""The nodes of one launch: starting them, watching them, and stopping them in order."""

from __future__ import annotations

import contextlib
import os
import signal
from collections.abc import Callable, Sequence
from typing import Any

import launch.logging
from launch.actions import EmitEvent, OpaqueFunction, RegisterEventHandler
from launch.event_handlers import OnProcessExit
from launch.events import matches_action
from launch.events.process import ShutdownProcess

from stampc_core.errors import StampcError
from stampc_ros.system.description import RECORDER
from stampc_ros.system.node_actions import Surroundings, is_rosbag2, node_actions
from stampc_ros.system.node_process import NodeProcess
from stampc_ros.system.watchdog import POLL_PERIOD, Freeze, Watchdog

_INTERRUPTED = (-signal.SIGINT, signal.SIGINT, 128 + signal.SIGINT)  # ros2cli exits with the second


class NodeGroup:
    """The actions of some nodes, and how each has ended.

    Attributes:
        running: The process action of each node that has not ended.
        freeze: What made `watch` end the run.
    """

    def __init__(self, nodes: Sequence[NodeProcess], around: Surroundings) -> None:
        actions = {node.name: node_actions(node, around) for node in nodes}
        self.running = {name: process for name, (process, _) in actions.items()}
        self.uses_rosbag2 = any(map(is_rosbag2, nodes))
        self.stopping = False
        self.freeze: Freeze | None = None
        self._starts = [start for _, start in actions.values()]
        self._statuses: dict[str, int] = {}

    @property
    def first(self) -> str:
        """The node that ended first."""
        return next(iter(self._statuses))

    def start(self, after: Callable[[str, int], list[Any]]) -> list[Any]:
        """Return the actions that start the nodes. `after(name, status)` gives what follows."""

        def handler(name: str) -> Any:
            def ended(status: int) -> Any:
                del self.running[name]
                self._statuses[name] = 0 if self.stopping and status in _INTERRUPTED else status
                return after(name, status)

            return on_exit(self.running[name], ended)

        return [*map(handler, self.running), *self._starts]

    def watch(self, watchdog: Watchdog, end: bool) -> Any:
        """Return the action that logs each freeze. With `end`, a freeze also ends the run."""

        # Not an OpaqueCoroutine: Ctrl-C cancels that, and launch then exits before its nodes.
        def poll(context: Any, previous: Freeze | None = None) -> None:
            if context.is_shutdown or not self.running:
                return
            pids = self._pids()
            freeze = watchdog.check(pids, [RECORDER] if self.uses_rosbag2 else [])
            if freeze and freeze != previous:
                launch.logging.get_logger("stampc").error(freeze.message)
                if end:
                    self._end(freeze, pids, context)
            context.asyncio_loop.call_later(POLL_PERIOD, poll, context, freeze)

        return OpaqueFunction(function=poll)

    def stop(self) -> list[Any]:
        """Stop the other nodes, or else the recorder. It goes last, to record their ending."""
        self.stopping = True
        names = [name for name in self.running if name != RECORDER] or list(self.running)
        return [
            EmitEvent(event=ShutdownProcess(process_matcher=matches_action(self.running[name])))
            for name in names
        ]

    def raise_if_failed(self, report_status: int) -> list[Any]:
        """Raise if anything failed, which is the only way to make `ros2 launch` exit with 1."""
        statuses = {**self._statuses, "report": report_status}
        if failed := [f"{name} (status {status})" for name, status in statuses.items() if status]:
            raise StampcError(f"failed: {', '.join(failed)}; the messages are above")
        return []

    def _pids(self) -> dict[str, int]:
        """Return the id of each process that launch has started and not yet seen end."""
        details = {name: it.process_details or {} for name, it in self.running.items()}
        alive = [name for name, it in self.running.items() if it.return_code is None]
        return {name: details[name]["pid"] for name in alive if "pid" in details[name]}

    def _end(self, freeze: Freeze, pids: dict[str, int], context: Any) -> None:
        self.freeze = self.freeze or freeze
        if freeze.node:  # it would heed no other signal, and its end stops the others
            with contextlib.suppress(ProcessLookupError):
                os.kill(pids[freeze.node], signal.SIGKILL)
        else:
            for action in self.stop():
                context.emit_event_sync(action.event)


def on_exit(action: Any, then: Callable[[int], list[Any]]) -> Any:
    """Call `then(status)` when the process ends, unless the user is ending the whole launch."""
    return RegisterEventHandler(
        OnProcessExit(
            target_action=action,
            on_exit=lambda event, context: None if context.is_shutdown else then(event.returncode),
        )
    )
