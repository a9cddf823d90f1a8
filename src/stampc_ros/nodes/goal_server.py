"""The action `follow`, which connects a `GoalKeeper` to its clients."""

from __future__ import annotations

import contextlib
import time
from collections.abc import Callable
from typing import Any

from rclpy.action import ActionServer, CancelResponse

from stampc_core.events import Event
from stampc_core.link.goal_keeper import GoalKeeper
from stampc_core.link.goals import GoalFeedback, GoalOutcome, GoalResult
from stampc_ros.action import Follow
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.controller_base import ControllerBase
from stampc_ros.nodes.conversion import stamp

ACTION = "follow"
_LAST_WORDS = 0.3  # s in which a node that is ending still sends results
_GOOD_ENDS = (GoalOutcome.ARRIVED, GoalOutcome.PREEMPTED, GoalOutcome.STOPPED)


class _DeferringServer(ActionServer):
    """Runs nothing for a goal until it has a result.

    rclpy wants a callback that lasts as long as its goal. A plain one would block the node, and
    Jazzy's executor polls one that awaits a future without ever sleeping.
    """

    def notify_execute(self, goal_handle: Any, execute_callback: Callable[..., Any] | None) -> None:
        if execute_callback is not None:
            super().notify_execute(goal_handle, execute_callback)


class GoalServer:
    """Accepts every goal, since a rejection can give no reason, and aborts those it refuses."""

    def __init__(self, node: LinkNode, control: ControllerBase) -> None:
        self._node, self._control = node, control
        self._keeper = GoalKeeper(control.controller, control.retargeting)
        self._executor: Any = None  # the node itself keeps only a weak reference
        self._is_ending = False
        control.observers.append(self._keeper.observe)
        self._server = _DeferringServer(
            node,
            Follow,
            node.resolve_topic_name(ACTION),  # rcl does not remap an action's own name
            lambda _: Follow.Result(),
            handle_accepted_callback=self._on_goal,
            cancel_callback=self._on_cancel,
        )

    def tick(self, now: int) -> None:
        """Send the feedback and the results that there are."""
        control = self._control
        silence = control.sampling.diagnosis if control.sampling else control.waiting_for
        self._keeper.poll(self._node.grid.step_at(now), silence)
        while self._keeper.reports:
            report = self._keeper.reports.pop(0)
            if isinstance(report, GoalFeedback):
                self._send_feedback(report.key, report)
            else:
                self._send_result(report.key, report, now)

    def on_deactivate(self) -> None:
        """Abort the goal in force."""
        self._keeper.interrupt("the controller was deactivated")

    def finish(self) -> None:
        """Abort the goal in force, and give its result the time to leave."""
        self._is_ending = True
        self._keeper.interrupt("the controller was shut down")
        deadline = time.monotonic() + _LAST_WORDS
        while self._executor is not None and time.monotonic() < deadline:
            self.tick(self._node.now())
            with contextlib.suppress(RuntimeError):  # a lifecycle transition that is not possible
                self._executor.spin_once(timeout_sec=0.01)

    def _on_goal(self, handle: Any) -> None:
        self._executor, request = self._node.executor, handle.request
        handle.execute()
        if self._is_ending:
            self._keeper.refuse(handle, "the controller is shutting down")
        elif self._control.halted:
            self._keeper.refuse(handle, f"the controller has halted: {self._control.halted}")
        elif not self._node.active:
            self._keeper.refuse(handle, "the controller is not active")
        else:
            fields = request.names, request.times, request.values, request.tolerances
            self._keeper.submit(handle, *fields)

    def _on_cancel(self, handle: Any) -> Any:
        return CancelResponse.ACCEPT if self._keeper.cancel(handle) else CancelResponse.REJECT

    def _send_feedback(self, handle: Any, feedback: GoalFeedback) -> None:
        message = Follow.Feedback(
            stamp=stamp(self._node.grid.instant(feedback.step)),
            phase=feedback.phase,
            values=feedback.values.tolist(),
            errors=feedback.errors.tolist(),
            tolerances=feedback.tolerances.tolist(),
            seconds_left=feedback.seconds_left,
            certified=feedback.certified,
        )
        handle.publish_feedback(message)

    def _send_result(self, handle: Any, result: GoalResult, now: int) -> None:
        outcome, logger = result.outcome, self._node.get_logger()
        ends = {GoalOutcome.ARRIVED: handle.succeed, GoalOutcome.STOPPED: handle.canceled}
        ends.get(outcome, handle.abort)()
        message = Follow.Result(
            outcome=getattr(Follow.Result, outcome.name),
            message=result.message,
            errors=result.errors.tolist(),
        )
        self._server.notify_execute(handle, lambda _: message)
        text = f"{outcome.name.lower().replace('_', ' ')}: {result.message}"
        self._node.publish_event(Event(self._node.grid.step_at(now), "goal", text), logged=False)
        if outcome in _GOOD_ENDS:  # rclpy allows a line of code only one severity
            logger.info(f"goal {text}")
        else:
            logger.warning(f"goal {text}")
