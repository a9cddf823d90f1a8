"""A heading that comes from a quaternion, through a drivers file, and crosses its seam."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from nav_msgs.msg import Odometry

from stampc_core import load_problem
from stampc_core.simulation.loop import close_loop
from stampc_ros.drivers import load_drivers
from support.rotors import TURNTABLE, Rotor, turntable

DRIVERS = """
format: 1
sensors:
  odom:
    type: nav_msgs/msg/Odometry
    stamp: arrival
    states:
      yaw: {field: pose.pose.orientation.yaw, scale: SCALE}
      w: twist.twist.angular.z
commands: {motor: {type: std_msgs/msg/Float64, fields: {data: torque}}}
"""


def drivers(tmp_path, problem, scale=1):
    (tmp_path / "drivers.yaml").write_text(DRIVERS.replace("SCALE", str(scale)))
    return load_drivers(tmp_path / "drivers.yaml", problem)


class Odometer(Rotor):
    def __init__(self, sensor, angle):
        super().__init__(angle)
        self._sensor, self._now = sensor, 0

    def measure(self):
        message, (angle, speed) = Odometry(), self.state.tolist()
        message.pose.pose.orientation.z = math.sin(angle / 2)
        message.pose.pose.orientation.w = math.cos(angle / 2)
        message.twist.twist.angular.z = speed
        self._now += 10**8
        self._sensor.on_message("odom", message, self._now)
        return self._sensor.sample(self._now, 10**6).state


def test_a_turntable_crosses_the_seam_both_ways(tmp_path):
    controller = turntable()
    wired = drivers(tmp_path, controller.problem)
    plant, back = Odometer(wired.sensor, -2.8), [(30, {"yaw": -2.8})]
    run = close_loop(controller.problem, controller, plant, 60, targets=back).run
    assert not wired.warnings and all(it.status == "optimal" for it in run.triggers)
    assert np.count_nonzero(np.abs(np.diff(run.triggers.state[:, 0])) > 6) == 2
    assert run.states[[30, 60], 0] == pytest.approx([3.1 - math.tau, -2.8], abs=0.03)


def test_a_seam_that_is_not_allowed_for_gets_a_warning(tmp_path):
    (warning,) = drivers(tmp_path, load_problem(TURNTABLE)).warnings
    assert "yaw jumps by 6.283" in warning and "give it 'angle: true'" in warning
    (warning,) = drivers(tmp_path, turntable().problem, scale=0.5).warnings
    assert "jumps by 3.142" in warning and "only for multiples of 2 pi" in warning
    assert not load_drivers("diff_drive", load_problem("lane")).warnings  # it keeps off the seam
