"""What a controller does with or without an actuator: start, change targets, and publish."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any

from rclpy.callback_groups import MutuallyExclusiveCallbackGroup

import stampc_ros.msg as msg
from stampc_core import Controller, Status
from stampc_core.link.grid import nanoseconds
from stampc_core.link.monitor import FALLBACKS, NO_PROGRESS, Monitor
from stampc_core.link.orders import scheduled_changes
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.sampling import Sampling, Timing
from stampc_core.link.triggering import Trigger, Triggering
from stampc_core.problem.timing import can_carry
from stampc_core.runs.triggers import UNCHECKED_SAMPLE, event_kind
from stampc_ros import heartbeat, topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.conversion import (
    ages_message,
    changes_message,
    plan_message,
    run_message,
    trigger_message,
)
from stampc_ros.nodes.order_intake import OrderIntake
from stampc_ros.nodes.parameters import ControllerParameters
from stampc_ros.nodes.start import timing_trial

_REMINDER_PERIOD = 30.0  # s between log lines about unchecked samples, or violations
_DRIVER_HINT = (
    ". Inputs that never reached the plant would look the same: check that the driver is active "
    "and the hardware on, and name the driver's node in the drivers file"
)


class ControllerBase(ABC):
    """The part of the controller node that makes plans. A subclass says when to sample.

    Attributes:
        stamped: Whether the controller carries each reading from its stamp to the step.
        sampling: None until the run has started.
        waiting_for: What the start is waiting for.
        halted: Why the controller stopped for good, or "".
        observers: Each is called with every trigger, once its plan has been sent.
    """

    def __init__(self, node: LinkNode, options: ControllerParameters) -> None:
        self._node, self._options = node, options
        heartbeat.working("building the controller")
        # cart_sim samples at each step, and a bag of its `state` must give the same decisions.
        is_in_phase = (options.simulated or options.standalone) and not options.drivers
        self.stamped = options.stamped and not is_in_phase and can_carry(node.problem)
        self.controller = Controller(node.problem, progress=self._announce, stamped=self.stamped)
        heartbeat.working("timing a trial solve")
        self._solve_time = 0 if options.lockstep else timing_trial(node.problem, self.controller)
        self.retargeting = Retargeting(self.controller, live=True)
        self._simulation = node.problem.simulation if options.simulated else None
        self.sampling: Sampling | None = None
        self.waiting_for = self.halted = ""
        self.observers: list[Callable[[Trigger], None]] = []
        self._sensors: list[Any] = []
        self.monitor = Monitor(node.problem)

        self._runs = node.create_publisher(msg.RunInfo, topics.RUN, qos.latched())
        self._plans = node.create_publisher(msg.InputSequence, topics.PLAN, qos.latched())
        self._triggers = node.create_publisher(msg.Trigger, topics.TRIGGER, qos.latched())
        self._changes = node.create_publisher(msg.Changes, topics.CHANGES, qos.latched())
        if self.stamped:
            self._ages = node.create_publisher(msg.Ages, topics.AGES, qos.latched())
        node.create_subscription(msg.Target, topics.TARGET, self._on_target, 10, watched=True)
        self._intake = OrderIntake(node, self.retargeting, self._objection)

    @abstractmethod
    def tick(self, now: int) -> int | None:
        """Do what is due while the node is active. Return when to tick again, if that is known."""

    @abstractmethod
    def restart(self) -> None:
        """Forget the run so far, because the node was activated."""

    def unsubscribe(self) -> None:
        """Stop receiving the sensors' messages, and drop those received."""
        if self._sensors:
            for subscription in self._sensors:
                self._node.destroy_subscription(subscription)
            self._sensors = []
            self._node.sensor.clear()

    def _objection(self) -> str:
        """Say why no reference can be taken up now, or return ""."""
        if refusal := self.controller.guidance.refusal:
            return refusal
        is_paused = self.sampling is not None and not self._node.active
        return "the controller is not active" if is_paused else ""

    def _abandon_reference(self) -> None:
        """Do not chase points that went on, or were published, while the node was not active."""
        self._intake.supersede()
        if self.retargeting.orders.abandon():
            text = "a reference was given up when the controller was deactivated, so it brakes"
            self._node.publish_event_now("stop", text)

    def _subscribe(self, depth: int) -> None:
        if not self._sensors:
            # A callback group never forgets its members, so each subscription gets its own.
            self._sensors = self._node.listen_to_sensors(MutuallyExclusiveCallbackGroup(), depth)

    def _must_wait(self, missing: str) -> bool:
        """Return whether something is missing, and log it once."""
        if missing and missing != self.waiting_for:
            self._log(f"waiting: {missing}")
            self.waiting_for = missing
        return bool(missing)

    def _start(self, start: int, grace: int, real_time: bool) -> Sampling:
        """Begin the run at the step `start`, and publish its `RunInfo`."""
        node, settings = self._node, self._node.problem.settings
        timing = Timing(
            node.grid,
            lead=0 if self._options.lockstep else nanoseconds(self._options.lead),
            grace=grace,
            delay_steps=settings.delay_steps,
            time_budget=settings.time_budget,
            real_time=real_time,
        )
        triggering = Triggering(node.problem, self.controller, self.retargeting, start)
        self.sampling = Sampling(triggering, timing)
        self._runs.publish(run_message(node.problem, node.grid.instant(start)))
        return self.sampling

    def _schedule(self, begun: int, start: int) -> None:
        """Schedule a simulation that began at one step, and its targets from another step on.

        Online values from before that still hold, so the first trigger takes them up.
        """
        if simulation := self._simulation:
            changes = ((begun + k, it) for k, it in simulation.targets if k < simulation.steps)
            self.retargeting.schedule((step, it) for step, it in changes if step >= start)
            online = scheduled_changes(self._node.problem)
            self.retargeting.orders.schedule(
                (begun + k, it) for k, it in online if k < simulation.steps
            )

    def _publish_plan(self, trigger: Trigger) -> None:
        self._plans.publish(plan_message(trigger.plan, self._node.grid))

    def _publish_trigger(self, trigger: Trigger) -> None:
        if trigger.changes:
            self._changes.publish(changes_message(trigger, self._node.grid))
        if trigger.ages is not None:
            self._ages.publish(ages_message(trigger, trigger.ages, self._node.grid))
        self._triggers.publish(trigger_message(trigger, self._node.grid))
        self._node.counts["triggers"] += 1
        self._log_faults(trigger)
        for observer in self.observers:
            observer(trigger)

    def _log_faults(self, trigger: Trigger) -> None:
        """Count and log what is amiss. Only a stall is an event: the triggers show the rest."""
        decision = trigger.decision
        if kind := event_kind(decision.status, decision.message):
            self._node.counts[kind] += 1
        self.monitor.observe(trigger)
        concerns = self.monitor.concerns
        stalled = concerns.get(NO_PROGRESS, "")
        self._node.note_concern(FALLBACKS, concerns.get(FALLBACKS, ""))
        self._node.note_concern(NO_PROGRESS, stalled and stalled + self._doubt_drivers(trigger))
        while self.monitor.events:
            self._node.publish_event(self.monitor.events.pop(0), logged=False)
        if decision.status is Status.VIOLATION:
            text = f"{kind}: {decision.message}{self._doubt_drivers(trigger)}"
            self._node.get_logger().warning(text, throttle_duration_sec=_REMINDER_PERIOD)
        if kind == UNCHECKED_SAMPLE:
            text = f"{kind}: {decision.message} ({self._node.counts[kind]} so far)"
            self._node.get_logger().warning(text, throttle_duration_sec=_REMINDER_PERIOD)

    def _doubt_drivers(self, trigger: Trigger) -> str:
        """Return a hint to add to a message, if the cause may be inputs that never acted."""
        real = not (self._options.simulated or self._options.standalone)
        return _DRIVER_HINT if real and trigger.decision.step > 0 else ""

    def _publish_events(self, sampling: Sampling, idle_until: int) -> None:
        for events in (sampling.events, self.retargeting.events):
            while events:
                self._node.publish_event(events.pop(0))
        last = sampling.triggering.last
        self._node.idle_until(idle_until, last.plan.id if last else 0)

    def _log(self, text: str) -> None:
        self._node.get_logger().info(text)

    def _announce(self, work: str) -> None:
        with heartbeat.aside():
            self._log(work)
        heartbeat.began(work)

    def _on_target(self, message: Any) -> None:
        names, values = list(message.names), list(message.values)
        if names and len(set(names)) == len(names) == len(values):
            self.retargeting.want(dict(zip(names, values, strict=True)))
            self._intake.supersede()
        else:
            self._node.publish_event_now(
                "refused target", "it needs one or more names, each once, and a value for each"
            )
