"""A node that stands in for a robot under ros2_control, with MuJoCo as its physics."""

from __future__ import annotations

from typing import Any

import numpy as np

import stampc_ros.msg as msg
from cart_sim.driver_messages import command_for, command_in, sensor_message
from cart_sim.mujoco_robot import MujocoRobot
from cart_sim.plant_node import PlantNode
from cart_sim.wired_robot import wire_robot
from stampc_core.arrays import Array
from stampc_core.link.grid import nanoseconds
from stampc_ros import topics
from stampc_ros.nodes import qos
from stampc_ros.nodes.parameters import MujocoParameters
from stampc_ros.stamps import count


class MujocoNode(PlantNode):
    """Publishes the sensors of a drivers file, and takes its commands."""

    ROLE = "mujoco_sim"

    def __init__(self) -> None:
        super().__init__()
        options = self.set_up_plant(MujocoParameters)
        self._wired = wired = wire_robot(
            self.problem, options.model, options.drivers, options.lockstep
        )
        for warning in wired.warnings:
            self.get_logger().warning(warning)
        self._seed = options.seed
        self._robot: MujocoRobot | None = None
        self._command: tuple[float, ...] | None = None

        # In lockstep the controller subscribes at a step, and must get just the newest reading.
        profile = qos.latched(1) if self.lockstep else qos.PROMPT_DEPTH
        sensors = wired.drivers.sensor.topics
        self._sensors = [self.create_publisher(it, topic, profile) for topic, it in sensors.items()]
        ((topic, kind),) = wired.drivers.commands.topics.items()
        profile = qos.PROMPT_DEPTH if self.lockstep else qos.prompt()
        self.create_subscription(kind, topic, self._on_command, profile)
        if not self.lockstep:
            self.create_subscription(msg.InputSequence, topics.PLAN, self._on_plan, qos.latched())

    def has_found_peers(self) -> bool:
        """Also wait for a command, which shows that the actuator has found this driver."""
        # With no resending, the first stop input may have gone out before discovery.
        (topic,) = self._wired.drivers.commands.topics
        is_silent = self._wired.drivers.commands.resend_period is None
        found = (
            self.count_publishers(self.resolve_topic_name(topic)) if is_silent else self._command
        )
        return bool(found) and super().has_found_peers()

    def run_until(self, now: int) -> int | None:
        """Follow the wall clock."""
        if not now:  # use_sim_time is set, and no /clock has come
            return None
        robot = self._started(now)
        while self.due is not None and self.exit_status is None:
            if (instant := self.grid.instant(self.due)) > now:
                self._advance(now)
                return min(instant, robot.next_reading)
            self.take_step(self.due)
        self._advance(now)
        return robot.next_reading

    def has_input(self) -> bool:
        """Return whether the last step's command has come, as `applied` tells."""
        if not (self.taken and super().has_input()):
            return super().has_input()
        applied = self.applied[(self.due or 0) - 1]
        inputs = np.array(applied.values)
        if np.isnan(inputs).any():  # a stop that the model does not describe
            return True
        return self._command == command_for(self._wired.drivers, inputs, not applied.plan_id)

    def move_to(self, step: int) -> tuple[Array, Array, Array]:
        """Run MuJoCo up to a step. It knows nothing of the problem's parameters or disturbances."""
        instant, before = self.grid.instant(step), self.grid.instant(step - 1)
        robot = self._started(before - self.grid.period)
        if self.lockstep and self._command:
            # The actuator's repeats go by the wall clock, so they are made here in simulated time.
            repeat = nanoseconds(self._wired.drivers.commands.resend_period or self.problem.period)
            for arrives in range(before, instant, repeat):
                robot.send(self._command, arrives)
        self._advance(instant)
        if self.lockstep:
            robot.release(instant)
        unknown = (self.problem.parameters, self.problem.disturbances)
        parameters, disturbances = (np.full(len(it), np.nan) for it in unknown)
        return self._wired.states.state(robot.truth()), parameters, disturbances

    def _started(self, now: int) -> MujocoRobot:
        if self._robot is None:
            self._robot = MujocoRobot(self._wired.model, self._wired.start, now, self._seed)
        return self._robot

    def _advance(self, until: int) -> None:
        readings = self._started(until).advance(until)
        for reading in readings[-1:] if self.lockstep else readings:
            for publisher in self._sensors:
                joints = self._wired.model.joints
                publisher.publish(sensor_message(publisher.msg_type, reading, joints))

    def _on_command(self, message: Any) -> None:
        command, stamp = command_in(message)
        if len(command) != len(self._wired.model.driven) or not np.isfinite(command).all():
            self.get_logger().error(f"discarded the command {command}", throttle_duration_sec=1.0)
            return
        self._command = command
        if self._robot and not self.lockstep:
            self._robot.send(command, self.now(), stamp)

    def _on_plan(self, message: Any) -> None:
        """Let go from the first plan's sample on, since its proof starts there."""
        if self._robot:
            delay = self.grid.instant(self.problem.settings.delay_steps)
            self._robot.release(min(count(message.start) - delay, self._robot.now))
