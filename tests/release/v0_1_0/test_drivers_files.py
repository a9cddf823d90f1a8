"""The drivers files of release 0.1.0 open, whole: an actuator reads and writes all their fields.

The clock is simulated and stands still, so nothing can be late.
"""

import math
from pathlib import Path

import pytest

pytest.importorskip("rclpy")

from builtin_interfaces.msg import Duration, Time
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState
from std_msgs.msg import Bool, Float64, Float64MultiArray

from release.installed import start_node
from release.services import ask
from stampc_ros.msg import InputSequence
from stampc_ros.srv import Sample
from support.processes import wait_until

HERE = Path(__file__).parent
NOW = Time(sec=4)
STOP_INPUT, PLANNED = -0.4, 1.2


class Bench:
    """An actuator in a namespace of its own, with sensors that keep sending the same messages."""

    def __init__(self, processes, probe, namespace, drivers, problem, sensors):
        self._probe, self._namespace = probe, namespace
        settings = {"sampling": "request", "use_sim_time": True, "clock_timeout": 0}
        settings |= {"problem": HERE / "problems" / f"{problem}.yaml", "stop_input": [STOP_INPUT]}
        start_node(processes, "actuator", namespace, drivers=drivers, **settings)
        self._repeat("/clock", Clock(clock=NOW))
        for topic, message in sensors.items():
            self._repeat(f"{namespace}/{topic}", message)

    def _repeat(self, topic, message):
        publisher = self._probe.node.create_publisher(type(message), topic, 10)
        self._probe.node.create_timer(0.05, lambda: publisher.publish(message))

    def listen(self, kind, topic):
        return self._probe.listen(kind, f"{self._namespace}/{topic}")

    def sample(self):
        """Return the state that the actuator makes of the sensors' messages."""
        request = Sample.Request(stamp=NOW, steps=1, with_state=True)
        name, qos = f"{self._namespace}/sample", qos_profile_sensor_data
        self._answer = ask(self._probe, Sample, name, request, lambda it: not it.obstacle, qos)
        return list(self._answer.state)

    def plan(self, period):
        """Offer a plan of one step, which starts now."""
        plan = InputSequence(id=1, start=NOW, inputs=[PLANNED], certified=True)
        plan.problem_digest = self._answer.problem_digest
        plan.period = Duration(nanosec=round(period * 1e9))
        self._repeat(f"{self._namespace}/plan", plan)


def wait_for(heard, read, expected):
    """Wait until the command is held, which shows in its being sent again."""

    def held():
        return [read(message) for message in heard[-3:]] == [pytest.approx(expected)] * 3

    wait_until(held, f"the command {expected}")


def by_file_and_by_name(processes, probe, name, problem, sensors):
    """Start one actuator with the stored file, and one with the name of the shipped file."""
    return [
        Bench(processes, probe, "/stored", HERE / "drivers" / f"{name}.yaml", problem, sensors),
        Bench(processes, probe, "/shipped", name, problem, sensors),
    ]


def test_forward_command(processes, probe):
    joints = JointState(name=["elbow", "slider"], position=[7.0, 0.25], velocity=[9.0, -0.5])
    joints.header.stamp = NOW
    sensors = {"joint_states": joints}
    for bench in by_file_and_by_name(processes, probe, "forward_command", "cart", sensors):
        commands = bench.listen(Float64MultiArray, "forward_command_controller/commands")
        assert bench.sample() == [0.25, -0.5]
        wait_for(commands, lambda it: list(it.data), [STOP_INPUT])
        bench.plan(period=0.4)
        wait_for(commands, lambda it: list(it.data), [PLANNED])


def test_diff_drive(processes, probe):
    odometry = Odometry()
    odometry.header.stamp, pose = NOW, odometry.pose.pose
    pose.position.x, pose.position.y = 7.0, 0.25
    pose.orientation.z, pose.orientation.w = math.sin(-0.3 / 2), math.cos(-0.3 / 2)
    sensors = {"diff_drive_controller/odom": odometry}

    def read(command):
        return [command.twist.linear.x, command.twist.angular.z, command.header.stamp.sec]

    for bench in by_file_and_by_name(processes, probe, "diff_drive", "lane", sensors):
        commands = bench.listen(TwistStamped, "diff_drive_controller/cmd_vel")
        assert bench.sample() == pytest.approx([0.25, -0.3])
        wait_for(commands, read, [0, STOP_INPUT, NOW.sec])
        bench.plan(period=0.1)
        wait_for(commands, read, [0.5, PLANNED, NOW.sec])


def test_two_topics(processes, probe):
    odometry = Odometry()
    odometry.header.stamp.sec = 1000  # which `stamp: arrival` overrules
    odometry.twist.twist.linear.x = -0.5
    sensors = {"encoder": Float64(data=2298.0), "odom": odometry}
    bench = Bench(
        processes, probe, "/stored", HERE / "drivers" / "two_topics.yaml", "cart", sensors
    )
    currents, enabled = bench.listen(Float64, "motor/current"), bench.listen(Bool, "motor/enable")
    assert bench.sample() == pytest.approx([0.25, -0.5])
    wait_for(currents, lambda it: it.data, STOP_INPUT / 0.8)
    wait_for(enabled, lambda it: it.data, False)
    bench.plan(period=0.4)
    wait_for(currents, lambda it: it.data, PLANNED / 0.8)
    wait_for(enabled, lambda it: it.data, True)
