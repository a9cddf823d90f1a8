"""What the simulator nodes share: the start and end of a run, `truth`, and the lockstep."""

from __future__ import annotations

import sys
import time
from typing import Any, TypeVar

import stampc_ros.msg as msg
from cart_sim.lockstep import LockstepClock
from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.base import TimedNode
from stampc_ros.nodes.command_line import command_line_first
from stampc_ros.nodes.conversion import flat, stamp
from stampc_ros.nodes.link_status import clock_mismatch
from stampc_ros.nodes.parameters import CommonParameters
from stampc_ros.stamps import count

P = TypeVar("P", bound=CommonParameters)

_LINGER = 0.2  # s, for the last messages to leave


class PlantNode(TimedNode):
    """A simulator that takes one step after another, from the instant that `run` announces.

    Attributes:
        due: The step that is taken next, once the run is announced.
        taken: How many steps have been taken, step 0 included.
        applied: The actuator's `AppliedInput` of each step that is not yet over, in lockstep or
            once the run is announced.
        lockstep: None in real time.
    """

    def __init__(self) -> None:
        super().__init__(self.ROLE, cli_args=command_line_first(sys.argv))
        self.due: int | None = None
        self.taken = 0
        self.applied: dict[int, Any] = {}
        self.lockstep: LockstepClock | None = None
        self._truths: Any = None

    def set_up_plant(self, kind: type[P]) -> P:
        """Do `set_up`, and listen to the other nodes."""
        parameters = self.set_up(kind)
        self.create_subscription(msg.RunInfo, topics.RUN, self._on_run, qos.latched())
        self.create_subscription(msg.AppliedInput, topics.APPLIED, self._on_input, qos.latched())
        self.create_subscription(msg.Event, topics.EVENTS, self._on_event, qos.latched())
        if parameters.lockstep:
            self.lockstep = LockstepClock(self, self.grid.period)
        else:
            status = topics.CONTROLLER_STATUS
            self.create_subscription(msg.LinkStatus, status, self._on_status, qos.latched(1))
        return parameters

    def run_until(self, now: int) -> int | None:
        """In real time, take the steps that are due. Return when to be called again."""
        raise NotImplementedError

    def move_to(self, step: int) -> tuple[Array, Array, Array]:
        """Run up to a step, publish the sensors, and return the fields of `Truth`."""
        raise NotImplementedError

    def has_input(self) -> bool:
        """Return whether the input of the step before `due` is known."""
        return not self.taken or (self.due or 0) - 1 in self.applied

    def has_found_peers(self) -> bool:
        """Return whether the run may start."""
        has_actuator = self.count_publishers(self.resolve_topic_name(topics.APPLIED))
        return bool(has_actuator) and not self.missing_recorder()

    def tick(self, now: int) -> int | None:
        """Take the steps that are due."""
        if self._truths is None and (self.due is not None or self.has_found_peers()):
            # The controller starts once it discovers this publisher.
            self._truths = self.create_publisher(msg.Truth, topics.TRUTH, qos.latched())
        if self.lockstep is None:
            return self.run_until(now)
        self._drive_clock(self.lockstep)
        return None

    def take_step(self, step: int) -> None:
        """Move the plant to a step, publish the truth, and end after the simulation's last."""
        state, parameters, disturbances = self.move_to(step)
        self.applied = {later: it for later, it in self.applied.items() if later >= step}
        self.due, self.taken = step + 1, self.taken + 1
        truth = msg.Truth(stamp=stamp(self.grid.instant(step)), state=flat(state))
        truth.parameters, truth.disturbances = flat(parameters), flat(disturbances)
        self._truths.publish(truth)
        if self.problem.simulation and self.taken > self.problem.simulation.steps:
            self.exit_status = 0

    def finish(self) -> None:
        """Let the last messages go out."""
        if self.exit_status is not None:
            time.sleep(_LINGER)

    def _drive_clock(self, clock: LockstepClock) -> None:
        """Move the clock to the next instant at which any node has work, once all are idle."""
        if self.due is not None:
            boundary = self.grid.instant(self.due)
            until = min(clock.allowed, boundary)
            if until > clock.now and (until < boundary or self.has_input()):
                clock.now = until
                if until == boundary:
                    self.take_step(self.due)
            elif self.taken:
                clock.check_peers()
        clock.publish()

    def _on_run(self, message: Any) -> None:
        if self.due is None:  # a later one comes from a restarted controller
            self.due = self.grid.step_at(count(message.start))

    def _on_input(self, message: Any) -> None:
        if len(message.values) != len(self.problem.inputs):
            raise InputError(f"the actuator has another problem than {self.ROLE}")
        if self.due is not None or self.lockstep:
            self.applied[self.grid.step_at(count(message.stamp))] = message

    def _on_event(self, message: Any) -> None:
        if message.kind == topics.HALTED:
            self.exit_status = 1

    def _on_status(self, message: Any) -> None:
        if mismatch := clock_mismatch(self, "controller", message):
            self.get_logger().warning(mismatch, once=True)
