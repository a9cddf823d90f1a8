"""The messages of ros2_control's drivers, to and from a simulated robot."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray

from cart_sim.hardware import DIFF_DRIVE, FORWARD_COMMAND
from cart_sim.mjcf import RobotModel
from cart_sim.readings import SPEED, TURN_RATE, YAW, DriverReading, X, Y
from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_ros.drivers import Drivers
from stampc_ros.drivers.fields import type_name
from stampc_ros.stamps import count


def check_drivers(drivers: Drivers, model: RobotModel, inputs: int) -> None:
    """Raise ProblemError if a drivers file asks for what the model's drivers do not have."""
    has_wheels = model.hardware.wheels is not None
    controller = DIFF_DRIVE if has_wheels else FORWARD_COMMAND
    sensors = (JointState, Odometry) if has_wheels else (JointState,)
    commands = (TwistStamped, Twist) if has_wheels else (Float64MultiArray,)
    for section, topics, kinds in (
        ("sensors", drivers.sensor.topics, sensors),
        ("commands", drivers.commands.topics, commands),
    ):
        for topic in (topic for topic, kind in topics.items() if kind not in kinds):
            known = " or ".join(map(type_name, kinds))
            cause = f"the MuJoCo model has {controller}, so this must be {known}"
            raise ProblemError(cause, f"{section}.{topic}.type")
    if len(drivers.commands.topics) != 1:
        raise ProblemError(f"expected one topic, that of {controller}", "commands")
    given = len(command_for(drivers, np.zeros(inputs), stopping=False))
    if given != len(model.driven):
        cause = f"the MuJoCo model has {len(model.driven)} actuators, and this commands {given}"
        raise ProblemError(cause, f"commands.{next(iter(drivers.commands.topics))}.fields")


def command_in(message: Any) -> tuple[tuple[float, ...], int | None]:
    """Return what a message commands, and its stamp if it has one."""
    if isinstance(message, Float64MultiArray):
        return tuple(message.data), None
    if isinstance(message, Twist):
        return (message.linear.x, message.angular.z), None
    return command_in(message.twist)[0], count(message.header.stamp)


def command_for(drivers: Drivers, inputs: Array, stopping: bool) -> tuple[float, ...]:
    """Return what the actuator commands for these inputs."""
    ((_, message),) = drivers.commands.messages(inputs, 0, stopping)
    return command_in(message)[0]


def sensor_message(kind: Any, reading: DriverReading, joints: tuple[str, ...]) -> Any:
    """Return a reading as a `JointState` or an `Odometry`."""
    message, values = kind(), reading.values
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(reading.stamp, 10**9)
    if kind is JointState:
        message.name = list(joints)
        message.position = [values[joint, "position"] for joint in joints]
        message.velocity = [values[joint, "velocity"] for joint in joints]
        message.effort = [math.nan] * len(joints)
        return message
    message.header.frame_id, message.child_frame_id = "odom", "base_link"
    pose, twist = message.pose.pose, message.twist.twist
    pose.position.x, pose.position.y = values[X], values[Y]
    pose.orientation.z, pose.orientation.w = math.sin(values[YAW] / 2), math.cos(values[YAW] / 2)
    twist.linear.x, twist.angular.z = values[SPEED], values[TURN_RATE]
    return message
