"""The controller and the actuator as real processes, in real time, in front of test drivers."""

import itertools
import math
import signal

import pytest

pytest.importorskip("rclpy")

from stampc_core.problem import load_problem
from support.processes import wait_until
from support.rig import Watch, start_nodes
from support.robots import SLIDER, JointRobot, WheeledRobot, among_other_joints, nanoseconds

STOP_INPUT = [-0.5]


def with_nan_velocity(message):
    message.velocity = [math.nan]
    return [message]


def without_position(message):
    message.position = []
    return [message]


@pytest.fixture(params=["subscribe", "request"])
def slider(request, processes, probe):
    """A best-effort sensor that mixes joints up, and a driver that keeps its last command."""
    problem = load_problem(SLIDER)
    with JointRobot(probe.node, problem, STOP_INPUT) as robot:
        robot.tamper = among_other_joints
        watch = Watch(probe, robot, problem)
        settings = {"drivers": "forward_command", "sampling": request.param}
        nodes = start_nodes(processes, SLIDER, stop_input=STOP_INPUT, **settings)
        watch.wait_for_control(steps=1)
        yield robot, watch, nodes


def test_shuffled_and_foreign_joints_leave_the_run_unaffected(slider):
    robot, watch, nodes = slider
    watch.wait_for_control(steps=20)
    watch.check_samples()
    watch.check_playback(STOP_INPUT)
    played = watch.steps_under_plan()
    assert len(played) == max(played) - min(played) + 1
    assert abs(robot.states[max(played)][0]) < 0.1

    nodes["actuator"].signal(signal.SIGTERM)
    assert nodes["actuator"].wait() == 0
    wait_until(lambda: robot.commands[-1][1] == STOP_INPUT, "the stop input", timeout=2)


def test_a_broken_sensor_gives_no_plan_and_a_diagnostic_that_names_the_field(slider):
    robot, watch, _ = slider
    for fault, words in [
        (with_nan_velocity, "velocity of joint 'slider' on joint_states is NaN"),
        (without_position, "position of joint 'slider' on joint_states is missing"),
        (lambda message: [], "position of joint 'slider' on joint_states is silent"),
    ]:
        robot.tamper, broken_from = fault, robot.step + 1
        watch.wait_for_diagnostic(words)
        wait_until(lambda: robot.commands[-1][1] == STOP_INPUT, "the stop input")
        assert robot.step_of(watch.triggers[-1].stamp) <= broken_from
    robot.tamper = among_other_joints
    watch.wait_for_control(steps=3)
    watch.check_samples()
    watch.check_playback(STOP_INPUT)


def test_no_plan_is_played_to_a_driver_that_is_not_there(slider):
    robot, watch, _ = slider
    robot.end_driver()
    watch.wait_for_diagnostic("no driver listens on /forward_command_controller/commands")
    gone = robot.step + 1
    wait_until(lambda: robot.step > gone + 5, "some steps")
    assert not watch.steps_under_plan(since=gone)
    robot.start_driver()
    watch.wait_for_control(steps=3)
    assert all(trigger.status != "violation" for trigger in watch.triggers)
    assert not [event for event in watch.events if event.kind == "halted"]


def test_a_diff_drive_gets_fresh_stamps_and_stands_still_without_a_plan(processes, probe, tmp_path):
    # The robot stands still until the first plan arrives. The model covers that at heading 0 only.
    start = "simulation.initial_state.heading=0"
    problem = load_problem("lane", ["period=0.2", "controller.delay_steps=1", start])
    (tmp_path / "lane.yaml").write_text(problem.source)
    # The driver would brake within every step, unless the held input is sent again.
    with WheeledRobot(probe.node, problem, timeout=0.45 * problem.period) as robot:
        watch = Watch(probe, robot, problem)
        nodes = start_nodes(processes, tmp_path / "lane.yaml", drivers="diff_drive", stop_input=[0])
        watch.wait_for_control(steps=10)
        nodes["controller"].kill()
        wait_until(lambda: not watch.applied[-1].plan_id, "the last plan to run out")
        watch.check_samples()
        watch.check_playback([0.0])
        played = watch.steps_under_plan()
        assert all(robot.speeds[step] > 0 for step in played)
        assert robot.speeds[max(played) + 1] == 0
        stamps = [nanoseconds(message.header.stamp) for _, message in robot.commands[1:]]
        assert all(earlier <= later for earlier, later in itertools.pairwise(stamps))


def test_a_lane_along_the_seam_of_the_odometrys_yaw_is_held(processes, probe, tmp_path):
    changes = ["period=0.2", "controller.delay_steps=1", "states.heading={angle: true, target: pi}"]
    problem = load_problem("lane", [*changes, "simulation.initial_state=[0.2, 3.141]"])
    (tmp_path / "lane.yaml").write_text(problem.source)
    with WheeledRobot(probe.node, problem) as robot:
        watch = Watch(probe, robot, problem)
        start_nodes(processes, tmp_path / "lane.yaml", drivers="diff_drive", stop_input=[0])
        watch.wait_for_control(steps=20)
        triggers, (offset, heading) = list(watch.triggers), robot.states[robot.step]
    yaws = [trigger.state[1] for trigger in triggers]
    assert yaws[0] > 3 and min(yaws) < -2.5
    assert all(trigger.certified and trigger.status != "violation" for trigger in triggers)
    assert abs(offset) < 0.05 and abs(heading - math.pi) < 0.2
