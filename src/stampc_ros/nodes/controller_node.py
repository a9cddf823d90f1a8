"""The controller: samples once a trigger, solves, and publishes one plan."""

from __future__ import annotations

import sys
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.callback_groups import MutuallyExclusiveCallbackGroup
from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn

import stampc_ros.msg as msg
from stampc_core import Controller
from stampc_core.arrays import frozen
from stampc_core.decision import Status
from stampc_core.errors import InputError
from stampc_core.events import Event
from stampc_core.link.actuation import Receipt
from stampc_core.link.grid import nanoseconds
from stampc_core.link.playback import ActuatorReport
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.sampling import SampleError, Sampling, Timing
from stampc_core.link.standalone import StandaloneLoop
from stampc_core.link.triggering import Trigger, Triggering
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.actuator_link import ActuatorLink, Handshake
from stampc_ros.nodes.base import LinkNode
from stampc_ros.nodes.conversion import count, plan_message, run_message, table, trigger_message
from stampc_ros.nodes.parameters import ControllerParameters
from stampc_ros.nodes.start import missing_peer, timing_trial, timing_warnings

_DIFFERENT = "the actuator has another problem: give both nodes the same file and overrides"
_NOTICE = nanoseconds(0.3)  # from announcing a simulated run to its first step
_PLAYED_AHEAD = 1000  # messages that can wait, since a bag may be played faster than it is solved


class ControllerNode(LinkNode):
    """Gives `Sampling` a clock and topics."""

    ROLE = "controller"

    def __init__(self) -> None:
        super().__init__()
        self._options = options = self.set_up_link(ControllerParameters)
        self._by_request = options.sampling == "request"
        if options.standalone and self._by_request:
            raise InputError("a standalone controller has no actuator to request samples from")
        self._controller = Controller(self.problem, progress=self._log)
        self._solve_time = 0 if options.lockstep else timing_trial(self.problem, self._controller)
        # A search for a route shares the interpreter with the triggers: keep its turns short.
        sys.setswitchinterval(2e-4)
        self._retargeting = Retargeting(self._controller, background=not options.lockstep)
        self._sampling: Sampling | None = None
        self._handshake: Handshake | None = None
        self._waiting_for = self._halted = ""
        self._sensors: list[Any] = []
        self._end: int | None = None

        self._runs = self.create_publisher(msg.RunInfo, topics.RUN, qos.latched())
        self._plans = self.create_publisher(msg.InputSequence, topics.PLAN, qos.latched())
        self._triggers = self.create_publisher(msg.Trigger, topics.TRIGGER, qos.latched())
        self.create_subscription(msg.Target, topics.TARGET, self._on_target, 10, watched=True)
        self._loop: StandaloneLoop | None = None
        if not options.standalone:
            self._actuator = ActuatorLink(self, options.lockstep, self._by_request)
            profile = qos.prompt(options.lockstep)
            self.create_subscription(msg.Receipt, topics.RECEIPT, self._on_receipt, profile)

    def tick(self, now: int) -> int | None:
        """Start once all are there, and from then on trigger when it is time."""
        wake = None
        if self.active and self._options.standalone:
            self._listen()
            now = self.sensor.latest or 0
        if self.active and self._sampling is None:
            self._try_to_start(now)
        if self.active and self._sampling is not None:
            if self._loop is not None:
                self._follow_recording(self._loop, self._sampling, now)
            else:
                wake = self._work(self._sampling, now)
        self.diagnose()
        return wake

    def health(self) -> tuple[Any, str]:
        """Say whether plans are being made."""
        if self._halted:
            return DiagnosticStatus.ERROR, self._halted
        if not self.active:
            return DiagnosticStatus.WARN, "not active"
        if self._sampling is None:
            return DiagnosticStatus.WARN, f"waiting: {self._waiting_for}"
        if self._sampling.diagnosis:
            return DiagnosticStatus.ERROR, f"no plan: {self._sampling.diagnosis}"
        last = self._sampling.triggering.last
        if last is None or last.decision.status is Status.OPTIMAL:
            return DiagnosticStatus.OK, "running"
        level = DiagnosticStatus.WARN if last.decision.certified else DiagnosticStatus.ERROR
        return level, f"{last.decision.status}: {last.decision.message}"

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Start afresh."""
        self._halted = ""
        if self._sampling is not None:
            self._sampling.restart(0 if self._options.standalone else self.now())
        return super().on_activate(state)

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Stop planning. The actuator finishes the plan that it has."""
        self._stop_listening()
        return super().on_deactivate(state)

    def _log(self, text: str) -> None:
        self.get_logger().info(text)

    def _try_to_start(self, now: int) -> None:
        missing = missing_peer(self, self._options, now) or self._missing_actuator()
        if missing:
            if missing != self._waiting_for:
                self._log(f"waiting: {missing}")
            self._waiting_for = missing
            return
        timing = self._timing()
        simulation = self.problem.simulation if self._options.simulated else None
        notice = max(_NOTICE, 2 * self.grid.period) if simulation else 0
        start = self.grid.step_from(now + (-self.tolerance if self._options.standalone else notice))
        if simulation:
            self._end = start + simulation.steps
            self._retargeting.schedule((start + k, target) for k, target in simulation.targets)
        triggering = Triggering(self.problem, self._controller, self._retargeting, start)
        self._sampling = Sampling(triggering, timing)
        if self._options.standalone:
            self._loop = StandaloneLoop(self.problem, self._sampling, self.sensor, self.tolerance)
        self._runs.publish(run_message(self.problem, self.grid.instant(start)))
        if self._handshake is not None and not self.simulated_time:
            found = timing_warnings(timing, self._solve_time, self._handshake, self._by_request)
            for warning in found:
                self.publish_event(Event(start, "timing", warning))
        self._log("running")

    def _missing_actuator(self) -> str:
        if self._options.standalone:
            return ""
        self._handshake = self._actuator.handshake()
        if self._handshake is None or not self._plans.get_subscription_count():
            return "no actuator answers (to run without one, set standalone)"
        if self._handshake.digest != self.digest:
            raise InputError(_DIFFERENT)
        return self._handshake.reason

    def _timing(self) -> Timing:
        settings, options = self.problem.settings, self._options
        return Timing(
            self.grid,
            lead=0 if options.lockstep else nanoseconds(options.lead),
            grace=self._handshake.grace if self._handshake else self.grid.period // 2,
            delay_steps=settings.delay_steps,
            time_budget=settings.time_budget,
            real_time=not (options.lockstep or options.standalone),
        )

    def _work(self, sampling: Sampling, now: int) -> int | None:
        if self._end is not None and sampling.triggering.due >= self._end:
            self._stop_listening()
            self._publish_events(sampling, self.grid.instant(self._end + 1))
            return None
        if sampling.advance(now):
            self.sensor.clear()
        if not self._options.lockstep:
            self._retargeting.poll(self.grid.step_at(now))
        if now >= sampling.opens:
            self._gather(sampling, now)
        else:
            self._stop_listening()
        if sampling.ready:
            self._send(sampling, sampling.trigger())
        self._publish_events(sampling, now if self._halted else sampling.opens)
        return sampling.wake

    def _follow_recording(self, loop: StandaloneLoop, sampling: Sampling, now: int) -> None:
        self._retargeting.poll(self.grid.step_at(now))
        for trigger in loop.triggers():
            self._plans.publish(plan_message(trigger.plan, self.grid))
            self._publish_trigger(trigger)
        self._publish_events(sampling, now)

    def _gather(self, sampling: Sampling, now: int) -> None:
        if not self._by_request and sampling.state is None:
            self._take_sample(sampling, now)
        if sampling.should_ask():
            steps = sampling.triggering.steps_to_report
            self._actuator.ask(sampling.instant, steps, self._on_answer)

    def _take_sample(self, sampling: Sampling, now: int) -> None:
        self._listen()
        if now < sampling.instant:
            return
        try:
            sampling.state = self.sensor.sample(sampling.instant, self.tolerance)
        except SampleError as error:
            sampling.on_sample_error(error)
        else:
            self._stop_listening()

    def _listen(self) -> None:
        if not self._sensors:
            depth = _PLAYED_AHEAD if self._options.standalone else qos.PROMPT_DEPTH
            # A callback group never forgets its members, so each subscription gets its own.
            self._sensors = self.listen_to_sensors(MutuallyExclusiveCallbackGroup(), depth)

    def _stop_listening(self) -> None:
        if self._sensors:
            for subscription in self._sensors:
                self.destroy_subscription(subscription)
            self._sensors = []
            self.sensor.clear()

    def _send(self, sampling: Sampling, trigger: Trigger) -> None:
        self._plans.publish(plan_message(trigger.plan, self.grid))
        sampling.sent(trigger, self.now())
        self._publish_trigger(trigger)
        if trigger.halts:
            self.trigger_deactivate()
            self._halted = f"{trigger.decision.message}; activate the controller to try again"
            self.publish_event(Event(trigger.step, topics.HALTED, self._halted))

    def _publish_trigger(self, trigger: Trigger) -> None:
        self._triggers.publish(trigger_message(trigger, self.grid))
        self.counts["triggers"] += 1
        if trigger.decision.status is not Status.OPTIMAL:
            self.counts[trigger.decision.status.value] += 1

    def _publish_events(self, sampling: Sampling, idle_until: int) -> None:
        for events in (sampling.events, self._retargeting.events):
            while events:
                self.publish_event(events.pop(0))
        last = sampling.triggering.last
        self.idle_until(idle_until, last.plan.id if last else 0)

    def _on_answer(self, request: Any, answer: Any) -> None:
        sampling = self._sampling
        if sampling is None or count(request.stamp) != sampling.instant:
            return
        if answer.problem_digest != self.digest:
            sampling.miss(_DIFFERENT)
        elif answer.obstacle:
            sampling.miss(answer.obstacle)
        else:
            width = len(self.problem.inputs)
            applied, committed = table(answer.applied, width), table(answer.committed, width)
            step = sampling.triggering.due
            report = ActuatorReport(step, answer.plan_id, answer.playing, applied, committed)
            sampling.on_report(report, frozen(answer.state) if self._by_request else None)

    def _on_receipt(self, message: Any) -> None:
        if self._sampling is not None:
            self._sampling.on_receipt(Receipt(message.plan_id, message.taken_up))

    def _on_target(self, message: Any) -> None:
        names, values = list(message.names), list(message.values)
        if names and len(set(names)) == len(names) == len(values):
            self._retargeting.want(dict(zip(names, values, strict=True)))
        else:
            self.publish_event_now(
                "refused target", "it needs one or more names, each once, and a value for each"
            )
