"""The launch files, which need a sourced workspace with ROS launch in it."""

import json
import os
import re
import shutil
import signal
from pathlib import Path

import pytest

if not shutil.which("ros2"):
    pytest.skip("needs `ros2 launch`, which has no wheel", allow_module_level=True)

from stampc_core.problem import load_problem
from stampc_ros.bags import read_bag
from stampc_ros.msg import AppliedInput
from support.probe import Probe
from support.processes import wait_until
from support.rig import Watch
from support.robots import SLIDER, JointRobot

STOP_INPUT = [-0.5]


def launch(processes, file, **arguments):
    words = [f"{name}:={value}" for name, value in arguments.items()]
    return processes.start("ros2", "launch", "stampc_ros", f"{file}.launch.py", *words)


def test_the_demo_equals_simulate_and_ends_with_the_report(processes, tmp_path):
    simulate = processes.stampc("simulate", "hoist", "--json")
    assert simulate.wait(timeout=180) == 0
    demo = launch(
        processes, "cart_demo", problem="hoist", fast="true", bag="a bag", namespace="left"
    )
    assert demo.wait(timeout=180) == 0
    assert read_bag(tmp_path / "a bag").run.inputs.tolist() == json.loads(simulate.stdout)["inputs"]
    assert "mean interval" in demo.output
    assert "Traceback" not in demo.output
    assert not demo.family()


def test_ctrl_c_in_the_demo_leaves_a_whole_bag_and_no_process(processes, domain, probe, tmp_path):
    applied = probe.listen(AppliedInput, "applied")
    demo = launch(processes, "cart_demo", bag="bag", domain=domain)
    wait_until(lambda: sum(bool(each.plan_id) for each in applied) >= 3, "the run", timeout=120)
    demo.press_ctrl_c()
    demo.wait()
    assert "Traceback" not in demo.output
    assert not demo.family()
    assert (tmp_path / "bag" / "metadata.yaml").is_file()
    assert read_bag(tmp_path / "bag").run.states[0].tolist() == [1, 1]


def test_a_recorder_that_is_killed_leaves_most_of_the_run(processes, domain, probe, tmp_path):
    applied = probe.listen(AppliedInput, "applied")
    demo = launch(processes, "cart_demo", problem="hoist", bag="bag", domain=domain)
    wait_until(lambda: sum(bool(each.plan_id) for each in applied) >= 60, "the run", timeout=120)
    recorder = re.search(r"\[recorder-\d+\]: process started with pid \[(\d+)", demo.output)
    os.kill(int(recorder[1]), signal.SIGKILL)
    assert demo.wait() == 1
    recording = read_bag(tmp_path / "bag")
    assert recording.run.steps >= 35 and recording.warnings


@pytest.mark.parametrize(
    ("file", "arguments", "cause"),
    [
        ("cart_demo", {"problem": "crat"}, "no such file"),
        ("cart_demo", {"fast": "quick"}, "fast: expected true or false"),
        ("robot", {"problem": "cart"}, "stop_input is required"),
        ("robot", {"problem": "cart", "stop_input": 0, "drivers": "diff_drive"}, "no such state"),
        ("robot", {"problem": "cart", "stop_input": 0, "sampling": "poll"}, "subscribe"),
    ],
)
def test_a_wrong_argument_fails_the_launch_with_its_cause(processes, file, arguments, cause):
    started = launch(processes, file, **arguments)
    assert started.wait() == 1
    assert cause in started.output
    assert "Traceback" not in started.output


def test_a_robots_actuator_outlives_the_controller_and_ctrl_c_leaves_a_bag(processes, tmp_path):
    problem = load_problem(SLIDER)
    with Probe(namespace="left") as probe, JointRobot(probe.node, problem, [0.0]) as robot:
        watch = Watch(probe, robot, problem)
        shared = {"problem": SLIDER, "drivers": "forward_command", "namespace": "left"}
        both = launch(processes, "robot", stop_input=STOP_INPUT, bag="bag", **shared)
        watch.wait_for_control(steps=5)

        commands = {pid: Path(f"/proc/{pid}/cmdline").read_text() for pid in both.family()}
        (controller,) = [pid for pid, line in commands.items() if "stampc_ros/controller" in line]
        os.kill(controller, signal.SIGKILL)
        wait_until(lambda: robot.commands[-1][1] == STOP_INPUT, "the stop input")
        launch(processes, "robot", role="controller", **shared)
        watch.wait_for_control(steps=5)

        both.press_ctrl_c()
        both.wait()
        wait_until(lambda: robot.commands[-1][1] == STOP_INPUT, "the stop input")
    assert "Traceback" not in both.output
    assert not both.family()
    assert len(read_bag(tmp_path / "bag").run.triggers) >= 2
