"""A standalone controller node in this process, with real publishers of each kind."""

import json

import pytest

pytest.importorskip("rclpy")

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.qos import qos_profile_sensor_data
from rclpy.serialization import serialize_message
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Float64
from trajectory_msgs.msg import JointTrajectory

from stampc_ros import msg
from stampc_ros.nodes import qos
from stampc_ros.nodes.controller_node import ControllerNode
from stampc_ros.nodes.conversion import flat, stamp
from support.orders import joint_trajectory, pose
from support.processes import wait_until
from support.tracked import OVERRIDES, SLIDER

pytestmark = pytest.mark.ros

DRIVERS = """
format: 1
sensors:
  state: {type: stampc_ros/State, states: {position: "values[0]", velocity: "values[1]"}}
commands:
  motor: {type: std_msgs/Float64, fields: {data: force}}
references:
  goal: {type: geometry_msgs/PoseStamped, frame: odom, signals: {position: x}}
  joints: {type: trajectory_msgs/JointTrajectory, signals: {position: {joint: j, field: position}}}
online:
  wall: {type: std_msgs/Float64, values: {wall: data}}
"""


class Bench:
    def __init__(self, folder, latched):
        (folder / "drivers.yaml").write_text(DRIVERS)
        overrides = [
            *OVERRIDES,
            "simulation.online={3: {wall: 1.7}}",
            "controller.on_violation=steer",
        ]
        given = {"problem": str(SLIDER), "drivers": str(folder / "drivers.yaml")}
        given |= {"overrides": overrides, "standalone": True, "simulated": True}
        words = [it for key in given for it in ("-p", f"{key}:={json.dumps(given[key])}")]
        rclpy.init(args=["--ros-args", *words], signal_handler_options=SignalHandlerOptions.NO)
        self.user = rclpy.create_node("user")
        for topic, message in latched.items():
            self.user.create_publisher(type(message), topic, qos.latched(1)).publish(message)
        self.node = ControllerNode()
        self.node.create_publisher(msg.Truth, "truth", 1)  # a simulated run waits for one
        self.events, self.triggers, self.step = [], [], 0
        self.node.create_subscription(msg.Event, "events", self.events.append, qos.latched())
        self.node._control.observers.append(self.triggers.append)
        self.retargeting = self.node._control.retargeting
        self.node.begin()

    def spin_until(self, condition):
        def spun():
            self.node.tick(self.node.now())
            rclpy.spin_once(self.node, timeout_sec=0)
            return condition()

        wait_until(spun)

    def publisher(self, kind, topic, profile=10, readers=1):
        publisher = self.user.create_publisher(kind, topic, profile)
        self.spin_until(lambda: publisher.get_subscription_count() >= readers)
        return publisher

    def play(self, steps=1):
        """Play states at rest, and return the changes of the last trigger."""
        for _ in range(steps):
            self.step += 1
            instant = self.node.grid.instant(self.step)
            state = msg.State(stamp=stamp(instant), values=flat([0, 0]))
            self.node.sensor.on_message("state", state, instant)
            self.node.tick(self.node.now())
        return self.triggers[-1].changes

    def refusal(self):
        self.events.clear()
        self.spin_until(lambda: any(it.kind.startswith("refused") for it in self.events))
        return f"{self.events[-1].kind}: {self.events[-1].message}"


@pytest.fixture
def bench(domain, tmp_path, request):
    made = Bench(tmp_path, getattr(request, "param", {}))
    yield made
    made.node.destroy_node()
    made.user.destroy_node()
    rclpy.try_shutdown()


def test_scheduled_online_values_are_taken_up_at_their_step(bench):
    bench.play(6)
    assert [(it.step, it.changes.online) for it in bench.triggers if it.changes.online] == [
        (4, {"wall": 1.7})
    ]


@pytest.mark.parametrize(
    "profile",
    [10, qos.latched(1), qos_profile_sensor_data],
    ids=["plain", "latched", "best effort"],
)
def test_every_kind_of_publisher_is_heard_and_its_message_counts_once(bench, profile):
    bench.play()
    readers = 2 if profile == qos.latched(1) else 1
    publisher = bench.publisher(JointTrajectory, "joints", profile, readers)
    publisher.publish(joint_trajectory(["j"], (1, [0.1]), (2, [0.2])))
    bench.spin_until(lambda: bench.retargeting.orders.poll(0))
    assert bench.play().reference.end == 2
    for _ in range(20):
        rclpy.spin_once(bench.node, timeout_sec=0.005)
    assert not bench.retargeting.orders.poll(0)


LATCHED = {
    "joints": joint_trajectory(["j"], (1, [0.1])),
    "goal": pose(0.3, 0),
    "wall": Float64(data=1.5),
}


@pytest.mark.parametrize("bench", [LATCHED], indirect=True)
def test_latched_messages_from_before_the_start_reach_the_first_trigger_in_their_order(bench):
    bench.spin_until(lambda: len(bench.node._control._intake._held) == 3)
    changes = bench.play()
    assert changes.reference.values.tolist() == [[0.3]] and changes.online == {"wall": 1.5}


def test_a_bad_message_is_an_event_and_a_log_line_and_changes_nothing(bench, capfd):
    bench.play()
    goals, walls = bench.publisher(PoseStamped, "goal"), bench.publisher(Float64, "wall")
    goals.publish(serialize_message(pose(0.3, 0)).replace(b"odom", b"\xff\xfe\xfd\xfc"))
    assert bench.refusal().startswith("refused reference: goal: it ")
    walls.publish(Float64(data=float("nan")))
    reason = bench.refusal()
    assert reason == "refused online: wall: data, for wall, is NaN"
    assert reason in "".join(capfd.readouterr())
    assert not bench.retargeting.orders.poll(0)


def test_an_inactive_controller_takes_online_values_but_no_reference_and_then_brakes(bench):
    bench.play()
    joints, walls = bench.publisher(JointTrajectory, "joints"), bench.publisher(Float64, "wall")
    joints.publish(joint_trajectory(["j"], (50, [1])))
    bench.spin_until(lambda: bench.retargeting.orders.poll(0))
    assert bench.play().reference
    bench.node.trigger_deactivate()
    walls.publish(Float64(data=1.5))
    bench.spin_until(lambda: bench.retargeting.orders.online == {"wall": 1.5})
    joints.publish(joint_trajectory(["j"], (1, [-1])))
    assert bench.refusal().endswith("the controller is not active")
    bench.node.trigger_activate()
    bench.play()
    resumed = next(it.changes for it in bench.triggers if it.reset)
    assert resumed.stop and resumed.online == {"wall": 1.5}
