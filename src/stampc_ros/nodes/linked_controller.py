"""The usual controller, which keeps time by the ROS clock and sends its plans to an actuator."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

import stampc_ros.msg as msg
import stampc_ros.srv as srv
from stampc_core.arrays import Array, frozen
from stampc_core.errors import InputError
from stampc_core.events import Event
from stampc_core.link.actuation import Receipt, latency_warning
from stampc_core.link.grid import nanoseconds
from stampc_core.link.pace import Pace
from stampc_core.link.playback import ActuatorReport
from stampc_core.link.sampling import SampleError, Sampling
from stampc_core.link.triggering import Trigger
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.actuator_link import ActuatorLink, Handshake
from stampc_ros.nodes.base import CLOCKS, LinkNode
from stampc_ros.nodes.controller_base import ControllerBase
from stampc_ros.nodes.conversion import table
from stampc_ros.nodes.handover import ACTUATOR_HANDOVER, CONTROLLER_HANDOVER, HandoverExchange
from stampc_ros.nodes.link_status import StatusExchange
from stampc_ros.nodes.parameters import ControllerParameters
from stampc_ros.nodes.run_keeping import RunKeeping
from stampc_ros.nodes.start import missing_peer, timing_warnings
from stampc_ros.nodes.takeover import Takeover
from stampc_ros.stamps import count

_DIFFERENT = "the actuator has another problem: give both nodes the same file and overrides"
_NO_CLOCK = "use_sim_time is set, and nothing has come on /clock"
_CLOCKS_APART = (
    "the actuator's clock is seconds or more from the controller's: give both nodes the same "
    "use_sim_time, and synchronise their hosts"
)
_NO_AGES = (
    "the actuator's service stamped_sample was not found, so until it is, each reading is taken "
    "as its step's own. An actuator of release 0.1.0 lacks it: upgrade that, or count the "
    "readings' ages into each state's noise"
)
_NOTICE = nanoseconds(0.3)  # from announcing a simulated run to its first step


class LinkedController(ControllerBase):
    """Connects `Sampling` to the clock, the sensors and the actuator."""

    def __init__(self, node: LinkNode, options: ControllerParameters) -> None:
        super().__init__(node, options)
        self._by_request = options.sampling == "request"
        self._handshake: Handshake | None = None
        self._end: int | None = None  # the step at which a simulated run is over
        self._listens_ahead = self.stamped and not self._by_request
        self._has_lacked_ages = False
        with_ages = self.stamped and self._by_request
        self._actuator = ActuatorLink(node, options.lockstep, self._by_request, with_ages)
        self._status = StatusExchange(
            node, topics.CONTROLLER_STATUS, topics.ACTUATOR_STATUS, "actuator"
        )
        self._handover = HandoverExchange(node, CONTROLLER_HANDOVER, ACTUATOR_HANDOVER)
        self._takeover = Takeover(node, self.retargeting, self._handover, options.lockstep)
        self._keeping = RunKeeping(
            node,
            self.retargeting,
            self.controller.guidance,
            (self._status, self._handover),
            options.lockstep,
        )
        self._pace = Pace()
        profile = qos.prompt(options.lockstep)
        node.create_subscription(msg.Receipt, topics.RECEIPT, self._on_receipt, profile)

    def tick(self, now: int) -> int | None:
        """Start once the other nodes are there, and from then on trigger when it is time."""
        self._node.note_concern(CLOCKS, self._status.clock_mismatch)
        self._intake.match_publishers()
        if self._by_request:  # then only the actuator hears the odometry
            self._node.sensor.frame = self._handover.theirs.frame or self._node.sensor.frame
        if self._node.simulated_time:
            self._pace.observe(now, time.monotonic())
        sampling = self.sampling or self._try_to_start(now)
        return None if sampling is None else self._work(sampling, now)

    def restart(self) -> None:
        """Sample again as soon as possible."""
        self.halted = ""
        if self.sampling is not None:
            self._abandon_reference()
            self.sampling.restart(self._node.now())

    def _try_to_start(self, now: int) -> Sampling | None:
        node = self._node
        if self._listens_ahead:
            self._subscribe(qos.PROMPT_DEPTH)
        missing = missing_peer(node, self._options) if now else _NO_CLOCK
        if self._must_wait(missing or self._missing_actuator() or self._takeover.missing()):
            return None
        assert self._handshake is not None
        begun = self._takeover.resume(self._simulation)
        notice = max(_NOTICE, 2 * node.grid.period) if self._simulation else 0
        start = node.grid.step_from(now + notice)
        self._end = start + self._simulation.steps if self._simulation else None
        begun = start if begun is None else begun
        self._schedule(begun, start)
        self._keeping.begun = begun
        sampling = self._start(start, self._handshake.grace, real_time=not self._options.lockstep)
        if self._listens_ahead and not self._options.lockstep:
            sampling.spacing = node.grid.period
        if warning := latency_warning(node.problem):
            node.publish_event(Event(start, "timing", warning))
        if not node.simulated_time:
            for warning in timing_warnings(
                sampling.timing, self._solve_time, self._handshake, self._by_request
            ):
                node.publish_event(Event(start, "timing", warning))
        self._log("running")
        return sampling

    def _missing_actuator(self) -> str:
        self._handshake = self._actuator.handshake()
        if self._handshake is None or not self._plans.get_subscription_count():
            return "no actuator answers (to run without one, set standalone)"
        if self._handshake.digest != self._node.digest:
            raise InputError(_DIFFERENT)
        apart = abs(self._handshake.skew) > self._node.furthest_skew + self._handshake.round_trip
        return self._handshake.reason or (_CLOCKS_APART if apart else "")

    def _work(self, sampling: Sampling, now: int) -> int | None:
        grid = self._node.grid
        next_step = grid.step_at(now) + 1
        if self._end is not None and min(sampling.triggering.due, next_step) >= self._end:
            self.unsubscribe()
            self._publish_events(sampling, grid.instant(self._end + 1))
            return None
        if sampling.advance(now):
            self._node.sensor.clear()
        self._check_target(sampling)
        if now >= sampling.opens:
            self._gather(sampling, now)
        else:
            self._listen_if(now >= sampling.listens)
        sampling.wait_for_known_input()
        if sampling.ready and self._takeover.may_trigger(sampling):
            self._intake.open(self._takeover.took_over)
            sampling.clock_speed = self._pace.speed
            self._send(sampling, sampling.trigger())
            self._check_target(sampling)
        # Any step may bring a new target, so a clock in lockstep must wait at each.
        idle_until = now if self.halted else min(sampling.opens, grid.instant(next_step))
        self._publish_events(sampling, idle_until)
        retry = sampling.instant + self._node.sampler.patience
        return min(sampling.wake, retry) if sampling.instant <= now < retry else sampling.wake

    def _check_target(self, sampling: Sampling) -> None:
        if self._takeover.is_settled and not self.halted:
            sampling.check_target(self._node.now())

    def _gather(self, sampling: Sampling, now: int) -> None:
        if not self._by_request and sampling.state is None:
            self._take_sample(sampling, now)
        if sampling.should_ask():
            steps = sampling.triggering.steps_to_report
            self._actuator.ask(sampling.instant, steps, self._on_answer)

    def _take_sample(self, sampling: Sampling, now: int) -> None:
        self._subscribe(qos.PROMPT_DEPTH)
        if now < sampling.instant:
            return
        period = self._node.grid.period
        try:
            sample = self._node.sampler.take(sampling.instant, self.stamped, now)
        except SampleError as error:
            sampling.on_sample_error(error)
            sampling.spacing = sampling.spacing and period  # the sensor may have slowed down
            return
        sampling.state, sampling.ages = sample.state, sample.ages
        if sampling.spacing:
            sampling.spacing = min(self._node.sensor.spacing or sampling.spacing, period)
        self._listen_if(sampling.listens_on)

    def _listen_if(self, is_time: bool) -> None:
        """Subscribe or unsubscribe. A clock in lockstep would not wait for a new subscription."""
        if self._listens_ahead and (is_time or self._options.lockstep):
            self._subscribe(qos.PROMPT_DEPTH)
        else:
            self.unsubscribe()

    def _send(self, sampling: Sampling, trigger: Trigger) -> None:
        self._publish_plan(trigger)
        sampling.sent(trigger, self._node.now())
        self._keeping.after_trigger(trigger)
        self._takeover.after_trigger(trigger)
        self._publish_trigger(trigger)
        if trigger.halts:
            self._node.trigger_deactivate()
            cause = f"{trigger.decision.message}{self._doubt_drivers(trigger)}"
            self.halted = f"{cause}; activate the controller to try again"
            self._node.publish_event(Event(trigger.step, topics.HALTED, self.halted))

    def _on_answer(self, request: Any, answer: Any) -> None:
        sampling = self.sampling
        if sampling is None or count(request.stamp) != sampling.instant:
            return
        if answer.problem_digest != self._node.digest:
            sampling.miss(_DIFFERENT)
        elif answer.obstacle:
            sampling.miss(answer.obstacle)
        else:
            width = len(self._node.problem.inputs)
            applied, committed = table(answer.applied, width), table(answer.committed, width)
            step = sampling.triggering.due
            report = ActuatorReport(step, answer.plan_id, answer.playing, applied, committed)
            state = frozen(answer.state) if self._by_request else None
            sampling.on_report(report, state, self._ages_in(answer))

    def _ages_in(self, answer: Any) -> Array | None:
        if isinstance(answer, srv.StampedSample.Response):
            return frozen(answer.ages)
        if not (self.stamped and self._by_request):
            return None
        if not self._has_lacked_ages:
            self._has_lacked_ages = True
            self._node.publish_event_now("timing", _NO_AGES)
        return np.zeros(len(answer.state))

    def _on_receipt(self, message: Any) -> None:
        if self.sampling is not None:
            self.sampling.on_receipt(Receipt(message.plan_id, message.taken_up))
