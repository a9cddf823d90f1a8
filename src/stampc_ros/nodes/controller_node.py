"""The controller: samples once a trigger, solves, and publishes one plan."""

from __future__ import annotations

from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn

from stampc_core.runs.triggers import event_kind
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.controller_base import ControllerBase
from stampc_ros.nodes.extras import Extras
from stampc_ros.nodes.linked_controller import LinkedController
from stampc_ros.nodes.parameters import ControllerParameters
from stampc_ros.nodes.standalone_controller import StandaloneController


class ControllerNode(LinkNode):
    """The lifecycle and the diagnostics, around a linked or a standalone controller."""

    ROLE = "controller"

    def __init__(self) -> None:
        super().__init__()
        options = self.set_up_link(ControllerParameters)
        kind = StandaloneController if options.standalone else LinkedController
        self._control: ControllerBase = kind(self, options)
        self._extras = Extras(self, self._control)

    def tick(self, now: int) -> int | None:
        """Make plans while active, and publish the diagnostics."""
        wake = self._control.tick(now) if self.active else None
        self._extras.tick(now)
        self.diagnose()
        return wake

    def finish(self) -> None:
        """Tell a goal's client that the controller is ending."""
        self._extras.finish()

    def health(self) -> tuple[Any, str]:
        """Return whether plans are being made."""
        control, sampling = self._control, self._control.sampling
        if control.halted:
            return DiagnosticStatus.ERROR, control.halted
        if not self.active:
            return DiagnosticStatus.WARN, "not active"
        if sampling is None:
            return DiagnosticStatus.WARN, f"waiting: {control.waiting_for}"
        if sampling.diagnosis:
            return DiagnosticStatus.ERROR, f"no plan: {sampling.diagnosis}"
        last = sampling.triggering.last
        if last is None or not (kind := event_kind(last.decision.status, last.decision.message)):
            return DiagnosticStatus.OK, "running"
        level = DiagnosticStatus.WARN if last.decision.certified else DiagnosticStatus.ERROR
        return level, f"{kind}: {last.decision.message}"

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Start afresh."""
        self._control.restart()
        return super().on_activate(state)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Stop planning. The actuator finishes the plan that it has."""
        self._control.unsubscribe()
        self._extras.on_deactivate()
        return super().on_deactivate(state)
