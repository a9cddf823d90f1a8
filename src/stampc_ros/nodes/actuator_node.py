"""The actuator: plays plans to the drivers, and tells the controller what was applied."""

from __future__ import annotations

import time
from typing import Any

from diagnostic_msgs.msg import DiagnosticStatus
from rclpy.callback_groups import ReentrantCallbackGroup
from rclpy.lifecycle import LifecycleState, TransitionCallbackReturn
from rclpy.task import Future
from std_srvs.srv import Trigger

import stampc_ros.msg as msg
import stampc_ros.srv as srv
from stampc_core.errors import InputError
from stampc_core.link.actuation import Actuation, Command, Receipt
from stampc_core.link.grid import nanoseconds
from stampc_core.link.playback import HISTORY, Applied, Playback
from stampc_core.link.sampling import SampleError
from stampc_core.link.triggering import needs_last_input
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.base import CLOCKS, LinkNode
from stampc_ros.nodes.command_output import CommandOutput
from stampc_ros.nodes.conversion import duration, flat, plan_from, stamp
from stampc_ros.nodes.driver_watch import DriverWatch
from stampc_ros.nodes.handover import ACTUATOR_HANDOVER, CONTROLLER_HANDOVER, HandoverExchange
from stampc_ros.nodes.link_status import StatusExchange
from stampc_ros.nodes.parameters import ActuatorParameters
from stampc_ros.stamps import count

_MOST_REQUESTS = 16


class ActuatorNode(LinkNode):
    """Connects `Actuation` to the clock, the topics and the services."""

    ROLE = "actuator"

    def __init__(self) -> None:
        super().__init__()
        self._options = options = self.set_up_link(ActuatorParameters)
        self._grace = self._checked_grace()
        self._actuation = self._make_actuation()
        self._latched = self._paused = False
        self._fault = self._no_driver = ""
        self._clock_moved = (0, time.monotonic())
        self._requests: list[tuple[Any, Any, Future]] = []
        self._update_blocked_reason()

        self._output = CommandOutput(self, self.commands)
        self._drivers = DriverWatch(self, self._output.publishers, self.commands.nodes)
        self._status = StatusExchange(
            self, topics.ACTUATOR_STATUS, topics.CONTROLLER_STATUS, "controller"
        )
        self._handover = HandoverExchange(self, ACTUATOR_HANDOVER, CONTROLLER_HANDOVER)
        self._applied = self.create_publisher(msg.AppliedInput, topics.APPLIED, qos.latched())
        link = qos.prompt(options.lockstep)
        self._receipts = self.create_publisher(msg.Receipt, topics.RECEIPT, link)
        self._plans = self.create_subscription(msg.InputSequence, topics.PLAN, self._on_plan, link)
        if options.sampling == "request":
            self.listen_to_sensors()
            self._serve(srv.StampedSample, topics.STAMPED_SAMPLE)  # first: see ActuatorLink
        self._serve(srv.Sample, topics.SAMPLE)
        self.create_service(Trigger, topics.STOP, self._on_stop)
        self.create_service(Trigger, topics.RESET, self._on_reset)

    def _serve(self, kind: Any, name: str) -> None:
        self.create_service(
            kind,
            name,
            self._on_request,
            qos_profile=qos.requests(self._options.lockstep),
            callback_group=ReentrantCallbackGroup(),  # an answer waits for its step
        )

    def _checked_grace(self) -> int:
        share = 2 if self._options.simulated else 4
        grace = nanoseconds(self._options.grace) or self.grid.period // share
        if grace >= self.grid.period:
            raise InputError(f"grace must be shorter than the period, {self.problem.period:g} s")
        return grace

    def _make_actuation(self) -> Actuation:
        simulation = self.problem.simulation if self._options.simulated else None
        if not self._options.stop_input and not self._options.simulated:
            raise InputError(
                "the actuator needs the parameter 'stop_input': what to send when it has no plan"
            )
        leaves_model = self.commands.stop_leaves_model
        if leaves_model and needs_last_input(self.problem):
            raise InputError(
                "these drivers stop in a way that the model does not describe, so a rate limit "
                "has no last input to start from: set controller.delay_steps to 1 or more"
            )
        stop_input = self._options.stop_input or self.problem.setpoint.input
        playback = Playback(self.problem, stop_input, leaves_model)
        lost_plans = simulation.lost_plans if simulation else ()
        latency = nanoseconds(self.problem.settings.latency)
        return Actuation(playback, self.grid, self._grace, lost_plans, latency)

    def tick(self, now: int) -> int | None:
        """Play the plan, answer waiting requests, and resend the held input if it is time."""
        self._advance(now)
        self._watch_clock(now)
        self._flush()  # the step's input must not wait for questions to the ROS graph
        self._watch_drivers(now)
        wake = min(self._actuation.wake, self._resend(now))
        self._answer_waiting(now)
        self._handover.repeat(self.sensor.frame)
        if self._status.theirs:
            self._status.tell(self._status.theirs)
        self.note_concern(CLOCKS, self._status.clock_mismatch)
        self.idle_until(self._actuation.wake, self._actuation.last_offered)
        self.diagnose()
        return min([wake, *(self._wait_until(request, now) for request, _, _ in self._requests)])

    def finish(self) -> None:
        """Leave the drivers with the stop input."""
        if self.active:
            self._output.send_last(Command(self._actuation.playback.stop_input, stopping=True))

    def health(self) -> tuple[Any, str]:
        """Return whether a plan is being played."""
        if self._actuation.blocked_reason:
            return DiagnosticStatus.WARN, self._actuation.blocked_reason
        if self._fault:
            return DiagnosticStatus.ERROR, self._fault
        if self._actuation.held.plan_id:
            return DiagnosticStatus.OK, "playing a plan"
        return DiagnosticStatus.WARN, "no plan: sending stop_input"

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Begin with the stop input. Others may have commanded the drivers meanwhile."""
        result = super().on_activate(state)
        self._actuation.restart(self.now())
        self._update_blocked_reason()
        return result

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        """Send the stop input, and then nothing."""
        self._stop("stop", "the actuator was deactivated")
        self.finish()
        self._clock_moved = (self._clock_moved[0], time.monotonic())  # /clock was not read
        result = super().on_deactivate(state)
        self._update_blocked_reason()
        return result

    def _on_stop(self, request: Any, response: Any) -> Any:
        self._latched = True
        self._update_blocked_reason()
        self._stop("stop", "stop_input is latched until the reset service is called")
        response.success = self.active
        response.message = "stop_input is latched" + ("" if self.active else ", but not sent")
        return response

    def _on_reset(self, request: Any, response: Any) -> Any:
        if self._latched:
            self.publish_event_now("reset", "the stop was released")
        self._latched = False
        self._update_blocked_reason()
        response.success, response.message = (
            True,
            self._actuation.blocked_reason or "plans are taken up",
        )
        return response

    def _on_plan(self, message: Any) -> None:
        self._advance(self.now())
        try:
            self._actuation.offer(plan_from(message, self.grid))
        except InputError as error:
            self._actuation.refuse(message.id, str(error))
        self._flush()

    async def _on_request(self, request: Any, response: Any) -> Any:
        now = self.now()
        self._advance(now)
        self._flush()
        if not self._answer(request, response, now):
            answered = Future()
            self._requests.append((request, response, answered))
            await answered
        return response

    def _answer_waiting(self, now: int) -> None:
        for waiting in list(self._requests):
            request, response, answered = waiting
            if self._answer(request, response, now):
                self._requests = [other for other in self._requests if other is not waiting]
                answered.set_result(None)
                self.executor.wake()

    def _answer(self, request: Any, response: Any, now: int) -> bool:
        """Fill in the response if all that it asks for is known, or never will be."""
        response.obstacle = self._reason_not_to_plan(request, now)
        if request.steps and not response.obstacle:
            if now < count(request.stamp) or not self._add_state(request, response, now):
                return False
            step = self.grid.step_at(count(request.stamp))
            report = self._actuation.playback.report(step, request.steps)
            response.plan_id, response.playing = report.plan_id, report.playing
            response.applied, response.committed = flat(report.applied), flat(report.committed)
        response.stamp = request.stamp if request.steps else stamp(now)
        response.problem_digest, response.grace = self.digest, duration(self._grace)
        return True

    def _reason_not_to_plan(self, request: Any, now: int) -> str:
        if request.with_state and self._options.sampling != "request":
            return "the actuator does not read the sensors: give it sampling: request too"
        if not now:
            return "the actuator has use_sim_time, and has heard nothing on /clock"
        if not request.steps and not self.count_publishers(self._plans.topic_name):
            return "the actuator has not yet found the controller's plan topic"
        if not request.steps and (missing := self.missing_recorder()):
            return missing
        if request.steps > HISTORY or len(self._requests) > _MOST_REQUESTS:
            return "the actuator was asked for too much"
        ahead = count(request.stamp) - now if request.steps else 0
        if abs(ahead) > self.furthest_skew:
            side = "ahead of" if ahead > 0 else "behind"
            gap = f"the controller's clock is {abs(ahead) / 1e9:.3g} s {side} the actuator's"
            return "; ".join(filter(None, [gap, self._status.clock_mismatch]))
        return self._actuation.blocked_reason

    def _add_state(self, request: Any, response: Any, now: int) -> bool:
        if not request.with_state:
            return True
        stamped = isinstance(request, srv.StampedSample.Request)
        try:
            sample = self.sampler.take(count(request.stamp), stamped, now)
        except SampleError as error:
            if now < self._wait_until(request, now):
                return False
            response.obstacle = str(error)
        else:
            response.state = flat(sample.state)
            if sample.ages is not None:
                response.ages = flat(sample.ages)
        self._fault = response.obstacle
        return True

    def _wait_until(self, request: Any, now: int) -> int:
        """Return when to look at a request again. A slow sensor gets half a period."""
        instant = count(request.stamp)
        sooner = (it for it in (instant, instant + self.sampler.patience) if now < it)
        return next(sooner, instant + self.grid.period // 2)

    def _advance(self, now: int) -> None:
        if self.grid.jumped_back(self._clock_moved[0], now):
            self.sensor.clear()
        self._actuation.advance(now)

    def _watch_clock(self, now: int) -> None:
        """Stop if the clock stands still: the plan would never end, but the plant may move on."""
        if now != self._clock_moved[0]:
            self._clock_moved = (now, time.monotonic())
        timeout = 0.0 if self._options.lockstep else self._options.clock_timeout
        paused = now > 0 and 0 < timeout < time.monotonic() - self._clock_moved[1]
        if paused != self._paused:
            self._paused = paused
            self._update_blocked_reason()
            if paused:
                self._stop("clock paused", f"the clock has stood still for {timeout:g} s")

    def _watch_drivers(self, now: int) -> None:
        """Take up no plan while a command topic has no driver. Discovery can take seconds."""
        missing = "" if self._options.simulated else self._drivers.missing()
        if missing and self._drives_cart_sim():
            missing = ""
        if missing == self._no_driver:
            return
        self._no_driver = missing
        self._update_blocked_reason()
        if not missing:
            self._actuation.restart(now)
            self._flush()
        elif self._actuation.playback.playing:
            self._stop("no driver", missing)
        else:
            self.get_logger().info(f"waiting: {missing}")

    def _drives_cart_sim(self) -> bool:
        """Return whether the plant is cart_sim, which reads `applied` and needs no driver."""
        truth = self.resolve_topic_name(topics.TRUTH)
        return not self._options.drivers and bool(self.count_publishers(truth))

    def _update_blocked_reason(self) -> None:
        causes = (
            (not self.active, "the actuator is not active"),
            (self._latched, "the actuator is stopped until its reset service is called"),
            (self._paused, "the actuator's clock is paused"),
            (self._no_driver, self._no_driver),
        )
        self._actuation.blocked_reason = next((reason for holds, reason in causes if holds), "")

    def _stop(self, kind: str, message: str) -> None:
        self._advance(self.now())
        self._actuation.stop(kind, message)
        self._output.insist()
        self._flush()

    def _flush(self) -> None:
        outputs = self._actuation.drain()
        # Send only the newest command, and send it first, since its timing matters most.
        commands = [output for output in outputs if isinstance(output, Command)]
        if commands and self.active:
            self._output.send(commands[-1])
        for output in outputs:
            if isinstance(output, Receipt):
                self.counts["plans taken up"] += output.taken_up
                self._receipts.publish(
                    msg.Receipt(plan_id=output.plan_id, taken_up=output.taken_up)
                )
            elif isinstance(output, Applied):
                self._publish_applied(output)
            elif not isinstance(output, Command):
                self.publish_event(output)

    def _publish_applied(self, applied: Applied) -> None:
        if self.active:
            instant, values = stamp(self.grid.instant(applied.step)), flat(applied.input)
            message = msg.AppliedInput(stamp=instant, values=values, plan_id=applied.plan_id)
            self._applied.publish(message)

    def _resend(self, now: int) -> int:
        """Send the held input again if it is time, and return when to do so next."""
        wait = self._output.resend(self._actuation.command) if self.active else None
        return self._actuation.wake if wait is None else now + nanoseconds(wait)
