"""A node that simulates the plant of any problem file."""

from __future__ import annotations

import sys
import time
from typing import Any

from rosgraph_msgs.msg import Clock

import stampc_ros.msg as msg
from stampc_core.arrays import Array, frozen
from stampc_core.errors import InputError, StampcError
from stampc_core.events import Event
from stampc_core.link.grid import nanoseconds
from stampc_core.simulation.plant import SimulatedPlant, simulation_of
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.base import TimedNode
from stampc_ros.nodes.command_line import command_line_first
from stampc_ros.nodes.conversion import flat, stamp
from stampc_ros.nodes.link_status import clock_mismatch
from stampc_ros.nodes.parameters import CommonParameters
from stampc_ros.stamps import count

_CLOCK_REPEAT = 0.02  # s; nodes read /clock best-effort, so one may be lost
_INPUT_WAIT = nanoseconds(0.002)
_LINGER = 0.2  # s, for the last messages to leave


class SimulatorNode(TimedNode):
    """Publishes the state at every step, and applies what the actuator says that it applied."""

    ROLE = "cart_sim"

    def __init__(self) -> None:
        super().__init__(self.ROLE, cli_args=command_line_first(sys.argv))
        self._lockstep = self.set_up(CommonParameters).lockstep
        self._steps = simulation_of(self.problem).steps
        self._plant = SimulatedPlant(self.problem)
        self._next: int | None = None  # the step whose state is published next
        self._begun = False
        self._inputs: dict[int, Array] = {}
        self._held = self.problem.setpoint.input
        self._wait_until: int | None = None

        self._states = self.create_publisher(msg.State, topics.STATE, qos.latched(10))
        self._truths: Any = None
        self.create_subscription(msg.RunInfo, topics.RUN, self._on_run, qos.latched())
        self.create_subscription(msg.AppliedInput, topics.APPLIED, self._on_input, qos.latched())
        self.create_subscription(msg.Event, topics.EVENTS, self._on_event, qos.latched())
        if self._lockstep:
            self._time = self.grid.period  # ROS reads a time of zero as "no clock yet"
            self._clock_sent_at = 0.0
            self._peers: dict[str, Any] = {}
            self._clock_publisher = self.create_publisher(Clock, "/clock", 1)
            self._lockstep_subscription = self.create_subscription(
                msg.Lockstep, topics.LOCKSTEP, self._on_lockstep, qos.latched()
            )
        else:
            status = topics.CONTROLLER_STATUS
            self.create_subscription(msg.LinkStatus, status, self._on_status, qos.latched(1))

    def tick(self, now: int) -> int | None:
        """Take the steps that are due."""
        if self._truths is None and (self._next is not None or self._has_found_peers()):
            # The controller starts once it discovers this publisher.
            self._truths = self.create_publisher(msg.Truth, topics.TRUTH, qos.latched())
        if self._lockstep:
            self._drive_clock()
            return None
        if self._next is None:
            return None
        if self._begun and self.grid.jumped_back(self.grid.instant(self._next - 1), now):
            self._next, self._inputs = self.grid.step_from(now), {}
        if now >= self.grid.instant(self._next):
            if not self._has_input:  # after a stall it may have arrived but not been read
                self._wait_until = self._wait_until or now + _INPUT_WAIT
                if now < self._wait_until:
                    return self._wait_until
            self._step(self._next)
        return self.grid.instant(self._next)

    def finish(self) -> None:
        """Let the last messages go out."""
        if self.exit_status is not None:
            time.sleep(_LINGER)

    def _has_found_peers(self) -> bool:
        has_actuator = self.count_publishers(self.resolve_topic_name(topics.APPLIED))
        return bool(has_actuator) and not self.missing_recorder()

    @property
    def _has_input(self) -> bool:
        return not self._begun or (self._next or 0) - 1 in self._inputs

    def _step(self, step: int) -> None:
        if self._begun:
            if not self._has_input:
                self.publish_event(Event(step - 1, "no input", "the plant kept its last input"))
            self._held = self._inputs.get(step - 1, self._held)
            self._plant.advance(self._held)
        self._inputs = {later: u for later, u in self._inputs.items() if later >= step}
        self._begun, self._next, self._wait_until = True, step + 1, None
        plant, instant = self._plant, stamp(self.grid.instant(step))
        self._states.publish(msg.State(stamp=instant, values=flat(plant.measure())))
        truth = msg.Truth(stamp=instant, state=flat(plant.state))
        truth.parameters, truth.disturbances = flat(plant.parameters), flat(plant.disturbances)
        self._truths.publish(truth)
        if plant.step >= self._steps:
            self.exit_status = 0

    def _drive_clock(self) -> None:
        """Move the clock to the next instant at which any node has work, once all are idle."""
        if self._next is not None and len(self._peers) == 2:
            controller, actuator = self._peers["controller"], self._peers["actuator"]
            boundary = self.grid.instant(self._next)
            until = min(count(controller.idle_until), count(actuator.idle_until), boundary)
            delivered = actuator.plan_id >= controller.plan_id
            if until > self._time and delivered and (until < boundary or self._has_input):
                self._time, self._clock_sent_at = until, 0.0
                if until == boundary:
                    self._step(self._next)
            elif self._begun and self.count_publishers(self._lockstep_subscription.topic_name) < 2:
                raise StampcError("the controller or the actuator has gone, so time cannot go on")
        if time.monotonic() - self._clock_sent_at > _CLOCK_REPEAT:
            self._clock_publisher.publish(Clock(clock=stamp(self._time)))
            self._clock_sent_at = time.monotonic()

    def _on_run(self, message: Any) -> None:
        if self._next is None:  # a later one comes from a restarted controller
            self._next = self.grid.step_at(count(message.start))

    def _on_input(self, message: Any) -> None:
        if len(message.values) != len(self._held):
            raise InputError("the actuator has another problem than cart_sim")
        if self._next is not None or self._lockstep:
            self._inputs[self.grid.step_at(count(message.stamp))] = frozen(message.values)

    def _on_event(self, message: Any) -> None:
        if message.kind == topics.HALTED:
            self.exit_status = 1

    def _on_status(self, message: Any) -> None:
        if mismatch := clock_mismatch(self, "controller", message):
            self.get_logger().warning(mismatch, once=True)

    def _on_lockstep(self, message: Any) -> None:
        self._peers[message.node] = message
