"""A MuJoCo model behind the loop of ros2_control. It has no clock or ROS of its own."""

from __future__ import annotations

import heapq
import itertools
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from statistics import fmean

import numpy as np

from cart_sim.mjcf import RobotModel, mujoco
from cart_sim.odometry import WheelOdometry, body_motion, wheel_speeds
from cart_sim.readings import SPEED, TURN_RATE, YAW, DriverReading, ReadingKey, X, Y
from stampc_core.errors import StampcError
from stampc_core.link.grid import nanoseconds

_STAMPS_KEPT = 1024
_TWIST_WINDOW = 10  # updates; diff_drive_controller's default velocity_rolling_window_size
_DIVERGED = tuple(
    int(getattr(mujoco.mjtWarning, f"mjWARN_BADQ{it}")) for it in ("POS", "VEL", "ACC")
)


class MujocoRobot:
    """Each update reads the encoders, and writes the newest command that has arrived.

    Instants are in nanoseconds. The robot is held still until `release`.

    Args:
        start: Where to put the joints and the odometry. The rest is as the model has it.
        now: The instant from which the loop runs.
        seed: Of the loop's phase, its jitter and the readings' delays.

    Attributes:
        data: The `mujoco.MjData`.
        now: The instant up to which the robot has run.
    """

    def __init__(
        self, model: RobotModel, start: Mapping[ReadingKey, float], now: int, seed: int = 0
    ) -> None:
        self._model, self._hardware = model, model.hardware
        self._random = np.random.default_rng(seed)
        self.data = mujoco.MjData(model.physics)
        self.now = now
        self._moved_until: int | None = None  # None while the robot is held
        self._joints = {name: self.data.joint(name) for name in model.joints}
        for name, joint in self._joints.items():
            joint.qpos[0] = start.get((name, "position"), joint.qpos[0])
            joint.qvel[0] = start.get((name, "velocity"), 0.0)
        mujoco.mj_forward(model.physics, self.data)

        self._counted, self._counted_at = self._encoders(), now
        x, y, yaw = (start.get(quantity, 0.0) for quantity in (X, Y, YAW))
        self._odometry = WheelOdometry(x, y, yaw, *self._of_wheels(self._counted))
        self._exact_odometry = WheelOdometry(x, y, yaw, *self._of_wheels(self._positions()))
        self._twists: deque[tuple[float, float]] = deque(maxlen=_TWIST_WINDOW)
        self._command: tuple[Sequence[float], int] | None = None
        self._readings: list[DriverReading] = []
        self._published: deque[int] = deque(maxlen=_STAMPS_KEPT)

        self._agenda: list[tuple[int, int, Callable[[], None]]] = []
        self._order = itertools.count()
        self._first_update = now + self._up_to(1 / self._hardware.publish_rate)
        self._plan_update(0)

    @property
    def next_reading(self) -> int:
        """An instant by which the next sensor message is ready."""
        last = self._published[-1] if self._published else self._first_update
        return last + nanoseconds(self._hardware.longest_gap)

    def release(self, at: int) -> None:
        """Let go at the last reading before an instant that has passed, and catch up.

        A sample at that instant is then one of a robot that moves as its model says.
        """
        if self._moved_until is None:
            self._moved_until = max((it for it in self._published if it <= at), default=at)
            self._move_to(self.now)

    def send(self, command: Sequence[float], arrives: int, stamp: int | None = None) -> None:
        """Hand over one value for each actuator, or else a speed and a turn rate.

        Args:
            stamp: From when `cmd_vel_timeout` counts. By default, the arrival.
        """

        def receive() -> None:
            self._command = (command, stamp or arrives)

        self._at(max(arrives, self.now), receive)

    def advance(self, until: int) -> list[DriverReading]:
        """Run up to an instant, and return the sensor messages that came about."""
        while self._agenda[0][0] <= until:
            self.now, _, action = heapq.heappop(self._agenda)
            self._move_to(self.now)
            action()
        self.now = max(self.now, until)
        self._move_to(self.now)
        readings, self._readings = self._readings, []
        return readings

    def truth(self) -> DriverReading:
        """Return what perfect encoders would give now. Even their odometry cannot see slip."""
        speeds = {name: float(joint.qvel[0]) for name, joint in self._joints.items()}
        values = _joint_values(self._positions(), speeds)
        if wheels := self._hardware.wheels:
            twist = body_motion(wheels, *self._of_wheels(speeds))
            values |= _odometry_values(self._exact_odometry, *twist)
        return DriverReading(self.now, values)

    def _at(self, instant: int, action: Callable[[], None]) -> None:
        heapq.heappush(self._agenda, (instant, next(self._order), action))

    def _up_to(self, seconds: float) -> int:
        return nanoseconds(self._random.uniform(0, seconds))

    def _plan_update(self, number: int) -> None:
        hardware = self._hardware
        due = self._first_update + nanoseconds(number / hardware.update_rate)
        instant = due + self._up_to(hardware.jitter)
        read = max(instant - self._up_to(hardware.read_delay), self.now)
        self._at(read, partial(self._read, number, instant))

    def _read(self, number: int, stamp: int) -> None:
        counted, seconds = self._encoders(), max(self.now - self._counted_at, 1) / 1e9
        speeds = {name: float(joint.qvel[0]) for name, joint in self._joints.items()}
        if self._moved_until is not None:  # an encoder gives a speed only as a difference
            speeds |= {
                name: (counted[name] - self._counted[name]) / seconds
                for name in self._hardware.encoders
            }
        self._counted, self._counted_at = counted, self.now
        values = _joint_values(counted, speeds)
        if wheels := self._hardware.wheels:
            self._odometry = self._odometry.rolled_to(wheels, *self._of_wheels(counted))
            self._twists.append(body_motion(wheels, *self._of_wheels(speeds)))
            values |= _odometry_values(self._odometry, *map(fmean, zip(*self._twists, strict=True)))
        self._at(stamp, partial(self._update, number, DriverReading(stamp, values)))

    def _update(self, number: int, reading: DriverReading) -> None:
        hardware = self._hardware
        share = hardware.publish_rate / hardware.update_rate
        if (number * share + 1e-9) % 1 < share:
            self._readings.append(reading)
            self._published.append(reading.stamp)
        if self._command is not None:
            write = partial(self._write, self._controls(*self._command))
            self._at(self.now + nanoseconds(hardware.write_delay), write)
        self._plan_update(number + 1)

    def _controls(self, command: Sequence[float], stamp: int) -> Sequence[float]:
        wheels = self._hardware.wheels
        if wheels is None:
            return command
        if wheels.timeout and self.now - stamp > nanoseconds(wheels.timeout):
            return 0.0, 0.0
        gears = self._model.physics.actuator_gear[list(self._model.driven), 0]
        return list(gears * wheel_speeds(wheels, *command))

    def _write(self, controls: Sequence[float]) -> None:
        self.data.ctrl[list(self._model.driven)] = controls

    def _move_to(self, instant: int) -> None:
        """Integrate in equal steps, no longer than the model's, that end on the instant."""
        if self._moved_until is None or instant <= self._moved_until:
            return
        physics, span = self._model.physics, instant - self._moved_until
        longest = physics.opt.timestep
        steps = -(-span // max(nanoseconds(longest), 1))
        physics.opt.timestep = span / steps / 1e9
        mujoco.mj_step(physics, self.data, nstep=steps)
        physics.opt.timestep, self._moved_until = longest, instant
        if any(self.data.warning[kind].number for kind in _DIVERGED):
            raise StampcError("MuJoCo's simulation has diverged: give the model a shorter timestep")
        if wheels := self._hardware.wheels:
            angles = self._of_wheels(self._positions())
            self._exact_odometry = self._exact_odometry.rolled_to(wheels, *angles)

    def _positions(self) -> dict[str, float]:
        return {name: float(joint.qpos[0]) for name, joint in self._joints.items()}

    def _encoders(self) -> dict[str, float]:
        exact, counts = self._positions(), self._hardware.encoders
        return exact | {name: size * round(exact[name] / size) for name, size in counts.items()}

    def _of_wheels(self, by_joint: Mapping[str, float]) -> tuple[float, float]:
        wheels = self._hardware.wheels
        return (by_joint[wheels.left], by_joint[wheels.right]) if wheels else (0.0, 0.0)


def _joint_values(
    positions: Mapping[str, float], speeds: Mapping[str, float]
) -> dict[ReadingKey, float]:
    values = {(name, "position"): value for name, value in positions.items()}
    return values | {(name, "velocity"): value for name, value in speeds.items()}


def _odometry_values(
    pose: WheelOdometry, speed: float, turn_rate: float
) -> dict[ReadingKey, float]:
    return {X: pose.x, Y: pose.y, YAW: pose.yaw, SPEED: speed, TURN_RATE: turn_rate}
