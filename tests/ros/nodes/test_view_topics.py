"""Where the live view takes its position from, and that it works only for a subscriber."""

from unittest import mock

import pytest

pytest.importorskip("rclpy")

from stampc_core import parse_problem
from stampc_core.link.grid import Grid
from stampc_core.link.view import Axis, NamedSignals, PlanView
from stampc_ros import topics
from stampc_ros.drivers import load_drivers
from stampc_ros.nodes import path_view, signal_view
from stampc_ros.nodes.position_axes import position_axes
from support.goal_loop import GoalLoop
from support.loops import shipped
from support.processes import wait_until

pytestmark = pytest.mark.ros

TABLE = """
format: 2
name: table
period: 0.1
states: {y: {}, θ: {}, x: {}}
inputs: {a: {}, b: {}, c: {}}
next: {y: y + a, θ: θ + b, x: x + c}
cost: {Q: [1, 1, 1], R: [1, 1, 1]}
controller: {horizon: 3}
"""
DRIVERS = """
format: 1
sensors:
  odom:
    type: nav_msgs/msg/Odometry
    states:
      y: {field: pose.pose.position.x, zero: 2, scale: 1000}
      θ: FIELD
      x: twist.twist.linear.x
commands:
  command:
    type: geometry_msgs/msg/Vector3
    fields: {x: a, y: b, z: c}
"""


@pytest.mark.parametrize(
    ("field", "axes"),
    [
        ("pose.pose.position.z", {"x": Axis(0, 2, 1000), "z": Axis(1)}),
        ("twist.twist.linear.y", {"x": Axis(2), "y": Axis(0)}),
    ],
)
def test_the_odometrys_position_comes_before_the_names(tmp_path, field, axes):
    problem, file = parse_problem(TABLE), tmp_path / "drivers.yaml"
    file.write_text(DRIVERS.replace("FIELD", field), encoding="utf-8")
    assert position_axes(problem, load_drivers(file, problem).sensor) == axes


def test_the_recorders_do_not_listen_to_the_view():
    view = {path_view.PATH, path_view.TUBE, signal_view.SIGNALS}
    assert view.isdisjoint(topic.partition("/")[0] for topic in topics.RECORDED)


def test_a_name_that_ros_refuses_costs_only_its_own_signals(probe):
    node = probe.node
    node.problem = parse_problem(TABLE)
    signal_view.SignalView(node)
    names = {each.topic_name for each in node.publishers}
    assert "/signals/error/x" in names and not any("θ" in name for name in names)


def test_nothing_is_worked_out_until_somebody_listens(probe):
    loop, node = GoalLoop(shipped("circuit")).run(1), probe.node
    node.problem, node.grid = loop.controller.problem, Grid(10**8)
    node.sensor = mock.Mock(frame="robot/odom")
    axes = position_axes(node.problem, None)
    views = path_view.PathView(node, loop.controller, axes), signal_view.SignalView(node)
    with (
        mock.patch.object(PlanView, "boxes", side_effect=AssertionError),
        mock.patch.object(NamedSignals, "at_sample", side_effect=AssertionError),
        mock.patch.object(NamedSignals, "planned", side_effect=AssertionError),
    ):
        for view in views:
            view.observe(loop.triggers[0])
    paths = probe.listen(path_view.Path, path_view.PATH)
    wait_until(lambda: views[0].observe(loop.triggers[0]) or paths, "a path")
    assert paths[0].header.frame_id == "robot/odom"
