"""Real processes in front of a robot that does not move by the controller's model.

The robot's clock waits for the nodes. With STAMPC_TEST_REAL_TIME=1 it is the wall clock, which
needs an idle machine. `pytest -s` prints the figures.
"""

import math
import os

import numpy as np
import pytest

pytest.importorskip("rclpy")

from geometry_msgs.msg import PointStamped, PoseStamped
from nav_msgs.msg import Path

from stampc_core.problem import load_problem
from stampc_ros.msg import InputSequence
from stampc_ros.nodes import qos
from support.orders import path, pose, post, rover_drivers
from support.processes import wait_until
from support.rig import Watch, start_nodes
from support.robots import ROVER, PatientRobot, RollingRobot

REAL_TIME = bool(os.environ.get("STAMPC_TEST_REAL_TIME"))
POST, RADIUS, LENGTH = (1.1, 0.03), 0.2, 2.2
GOAL = (2.9, 0.5, 1.0)


def said(watch, kind):
    return [event.message for event in list(watch.events) if event.kind == kind]


def gap(robot, place):
    return math.dist(robot.pose[:2], place[:2])


def test_a_robot_follows_a_path_round_a_post_takes_a_goal_and_outlives_its_controller(
    processes, probe, tmp_path
):
    problem = load_problem(ROVER)
    paths = probe.node.create_publisher(Path, "path", qos.latched(1))
    goals = probe.node.create_publisher(PoseStamped, "goal_pose", 5)  # as RViz does
    posts = probe.node.create_publisher(PointStamped, "post", 5)
    settings = {"drivers": str(rover_drivers(tmp_path)), "sampling": "request"}
    if not REAL_TIME:
        settings |= {"use_sim_time": True, "extra": ["-p", "lockstep:=true"]}
    with (RollingRobot if REAL_TIME else PatientRobot)(probe.node, problem) as robot:
        watch = Watch(probe, robot, problem)
        plans = probe.listen(InputSequence, "plan", qos.latched())
        paths.publish(path([(x, 0) for x in np.linspace(0, LENGTH, 200)]))
        nodes = start_nodes(processes, ROVER, stop_input=[0, 0], **settings)
        wait_until(posts.get_subscription_count, "the controller to be built", timeout=300)
        wait_until(goals.get_subscription_count)
        wait_until(lambda: robot.pose[0] > 0.1, "the robot to set out")
        with robot.paused():
            posts.publish(post(*POST, at=robot.now / 1e9))
            goals.publish(pose(0, 1, frame="map"))
            wait_until(lambda: said(watch, "refused reference"), "the controller to hear of both")
        wait_until(lambda: gap(robot, (LENGTH, 0)) < 0.08, "the end of the path", timeout=120)
        along = np.array(robot.track)

        goals.publish(pose(*GOAL, at=robot.now / 1e9))
        wait_until(
            lambda: gap(robot, GOAL) < 0.08 and abs(robot.pose[2] - GOAL[2]) < 0.1, "the goal"
        )
        wait_until(lambda: abs(robot.speed) < 0.01, "the robot to rest")
        goal_error = gap(robot, GOAL), abs(robot.pose[2] - GOAL[2])

        paths.publish(path([GOAL[:2], (3.7, 1.8)]))
        wait_until(lambda: robot.speed > 0.3, "the robot to be at speed")
        with robot.paused():
            watch.plan(wait_until(lambda: plans)[-1].id)
            nodes["controller"].kill()
            killed, triggers, robot.awaited = robot.step, list(watch.triggers), {"actuator"}
        wait_until(lambda: robot.step_of(watch.applied[-1].stamp) > killed, "a step")
        wait_until(lambda: not watch.applied[-1].plan_id and robot.speed < 1e-4, "the stop")
        played, stopped_at = watch.steps_under_plan(since=killed + 1), robot.pose
        for step, plan_id in played.items():
            _, inputs = watch.plan(plan_id)
            assert robot.twist_at((step + 0.75) * robot.period_ns) == tuple(inputs[step])
        last, inputs = watch.plan(played[max(played)])
        assert last.certified and max(played) == max(inputs) and len(played) >= 2
        lower, upper = np.reshape(last.tube, (-1, 3, 2))[-1].T
        assert (lower <= stopped_at).all() and (stopped_at <= upper).all()

        # A new controller must go neither along the latched path nor back to the goal.
        robot.awaited = {"actuator", "controller"}
        start_nodes(processes, ROVER, role="controller", **settings)
        wait_until(lambda: said(watch, "target unknown"), "a new controller", timeout=60)
        watch.wait_for_control(steps=5)
        assert gap(robot, stopped_at) < 0.05
        wait_until(lambda: len(said(watch, "refused reference")) == 2, "the old path's refusal")
        track = np.array(robot.track)

    assert said(watch, "online") == ["post_x = 1.1, post_y = 0.03"] * 2  # once for each controller
    wrong_frame, old_path = said(watch, "refused reference")
    assert "in the frame 'map', but the odometry is in 'odom'" in wrong_frame
    assert wrong_frame in nodes["controller"].output and "path: it is latched" in old_path

    clearance = np.linalg.norm(track[:, 1:3] - POST, axis=1).min() - RADIUS
    beyond = np.abs(along[np.abs(along[:, 1] - POST[0]) > 0.8, 2]).max()
    interval = np.diff([robot.step_of(each.stamp) for each in triggers]).mean()
    certified = np.mean([each.certified for each in triggers])
    print(
        f"clearance {clearance:.3f} m, off the path by {beyond:.3f} m, off the goal by "
        f"{goal_error[0]:.3f} m and {goal_error[1]:.3f} rad, {len(played)} steps after the kill, "
        f"mean interval {interval:.2f}, {certified:.0%} of {len(triggers)} triggers certified, "
        f"the slowest in {max(each.seconds for each in triggers):.2f} s"
    )
    assert 0 < clearance < 0.25 and beyond < 0.15 and goal_error[0] < 0.08
    assert all(watch.plan(plan_id)[0].certified for plan_id in watch.steps_under_plan().values())
