"""The launch files, which need a sourced workspace with ROS launch in it."""

import json
import os
import re
import shutil
import signal
from pathlib import Path

import pytest
import yaml

if not shutil.which("ros2"):
    pytest.skip("needs `ros2 launch`, which has no wheel", allow_module_level=True)

from nav_msgs.msg import Path as Nav2Path

from stampc_core.problem import load_problem
from stampc_ros import topics
from stampc_ros.bags import read_bag
from stampc_ros.msg import AppliedInput
from support.neighbours import Neighbour
from support.node_parameters import parameters_of
from support.probe import Probe
from support.processes import wait_until
from support.recordings import messages_of
from support.rig import Watch
from support.robots import SLIDER, JointRobot

STOP_INPUT = [-0.5]

PARENT = """
from launch import LaunchDescription
from launch.actions import GroupAction, IncludeLaunchDescription, LogInfo
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import PushRosNamespace, SetParameter, SetParametersFromFile, SetRemap
from launch_ros.substitutions import FindPackageShare

def generate_launch_description():
    file = [FindPackageShare("stampc_ros"), "/launch/{file}.launch.py"]
    after = LogInfo(msg=["afterwards: ", LaunchConfiguration("use_sim_time", default="unset")])
    ours = IncludeLaunchDescription(file, launch_arguments={arguments!r})
    return LaunchDescription([GroupAction([{actions}, ours, after])])
"""


def launch(processes, file, env=None, parent="", **arguments):
    """Start one of our launch files, by itself or after the actions in `parent`."""
    pairs = [(name, str(value)) for name, value in arguments.items()]
    words = ["stampc_ros", f"{file}.launch.py", *map(":=".join, pairs)]
    if parent:
        words = [processes.folder / "parent.launch.py"]
        words[0].write_text(PARENT.format(file=file, actions=parent, arguments=pairs))
    return processes.start(shutil.which("ros2"), "launch", *words, env=env)


def pid_of(started, node):
    line = rf"\[{node}-\d+\]: process started with pid \[(\d+)\]"
    return int(wait_until(lambda: re.search(line, started.output), f"the {node}", 60)[1])


def write_parameters(path, sections):
    tree = {name: {"ros__parameters": values} for name, values in sections.items()}
    path.write_text(yaml.safe_dump(tree, sort_keys=False))
    return path


@pytest.fixture
def rosbag2_command(tmp_path):
    """An environment in which rosbag2 seems installed, and a way to read the options it gets."""
    marker = tmp_path / "prefix/share/ament_index/resource_index/packages/ros2bag"
    marker.parent.mkdir(parents=True)
    marker.touch()
    program, noted = tmp_path / "prefix/ros2", tmp_path / "words"
    program.write_text(f'#!/bin/sh\nprintf "%s\\n" "$@" > "$0.part"\nmv "$0.part" "{noted}"\n')
    program.chmod(0o755)

    def options():
        wait_until(noted.exists, "rosbag2 to be started", 60)
        verb, action, *words = noted.read_text().splitlines()
        assert (verb, action) == ("bag", "record")
        return dict(zip(words[::2], words[1::2], strict=True))

    paths = ("AMENT_PREFIX_PATH", "PATH")
    return {name: f"{program.parent}:{os.environ[name]}" for name in paths}, options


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


def test_the_demo_runs_against_mujoco(processes, tmp_path):
    pytest.importorskip("mujoco")
    demo = launch(processes, "cart_demo", problem="rover", mujoco="true", fast="true", bag="bag")
    assert demo.wait(timeout=300) == 0
    assert "mujoco_sim" in demo.output and "mean interval" in demo.output
    run = read_bag(tmp_path / "bag").run
    assert run.triggers.certified.all() and len(run.inputs) == run.problem.simulation.steps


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
    demo = launch(processes, "cart_demo", bag="bag", domain=domain)
    wait_until(lambda: sum(bool(each.plan_id) for each in applied) >= 50, "the run", timeout=120)
    os.kill(pid_of(demo, "recorder"), signal.SIGKILL)
    assert demo.wait() == 1
    recording = read_bag(tmp_path / "bag")
    assert recording.run.steps >= 25 and recording.warnings


@pytest.mark.parametrize(
    ("file", "arguments", "cause"),
    [
        ("cart_demo", {"problem": "crat"}, "no such file"),
        ("cart_demo", {"fast": "quick"}, "fast: expected true or false"),
        ("cart_demo", {"drivers": "cartpole"}, "only with mujoco:="),
        ("robot", {"problem": "cart"}, "stop_input is required"),
        ("robot", {"problem": "cart", "stop_input": 0, "drivers": "diff_drive"}, "no such state"),
        ("robot", {"problem": "cart", "stop_input": 0, "sampling": "poll"}, "subscribe"),
        ("robot", {"problem": "cart", "stop_input": 0, "remap": "plan"}, "remap: expected"),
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


def test_under_the_usual_names_no_setting_leads_the_demo_to_a_robot(
    private_network, processes, domain
):
    robot = Neighbour(processes)
    demo = launch(processes, "cart_demo", robot.every_way_in(), fast="true", domain=domain)
    assert demo.wait(timeout=180) == 0
    assert (robot.said("heard"), robot.said("node")) == (set(), {"robot"})


def test_neither_discovery_nor_a_parent_gives_the_demo_a_robots_names(
    private_network, processes, tmp_path
):
    robot = Neighbour(processes)
    env = robot.way_past_a_clean_environment()
    parent = 'PushRosNamespace("left"), SetRemap("command", "/command")'
    demo = launch(processes, "cart_demo", env, parent, fast="true", bag="bag")
    status = demo.wait(timeout=180)
    robot.check_joined_and_unheard()
    assert status == 0
    recorded = {topic for topic, *_ in messages_of(tmp_path / "bag")}
    assert "/left/plan" in recorded
    assert recorded <= {f"/left/{name}" for name in topics.RECORDED}


def test_a_frozen_simulator_ends_the_demo_with_its_name(processes, rosbag2_command, tmp_path):
    demo = launch(processes, "cart_demo", rosbag2_command[0], fast="true", bag="bag")
    os.kill(pid_of(demo, "cart_sim"), signal.SIGSTOP)
    assert demo.wait(timeout=120) == 1
    assert "the cart_sim node is frozen" in demo.output
    assert (tmp_path / "bag" / "metadata.yaml").is_file(), "private names need our own recorder"
    assert "Traceback" not in demo.output
    assert not demo.family()


def test_a_robots_frozen_node_is_reported_and_left_to_come_back(processes, probe):
    plant = launch(processes, "robot", problem="cart", role="plant", stop_input=0, record="false")
    os.kill(actuator := pid_of(plant, "actuator"), signal.SIGSTOP)
    plant.wait_for("the actuator node is frozen")
    os.kill(actuator, signal.SIGCONT)
    assert parameters_of(probe, "/actuator", "stop_input") == {"stop_input": [0.0]}


def test_arguments_beat_the_users_file_and_a_parents_parameters(processes, probe, tmp_path):
    against = {"stop_input": [3.0], "sampling": "subscribe", "use_sim_time": True, "drivers": ""}
    own = {"/**": {"grace": 0.01}, "/**/actuator": against | {"grace": 0.02}}
    mine = write_parameters(tmp_path / "mine.yaml", own)
    parents = write_parameters(tmp_path / "parents.yaml", {"/fleet/actuator": against})
    parent = (
        'PushRosNamespace("fleet"), SetParameter("use_sim_time", True), '
        'SetParameter("wheel_radius", 0.1), '
        f'SetParameter("clock_timeout", 2.0), SetParametersFromFile("{parents}")'
    )
    given = {"stop_input": [0.0], "sampling": "request", "drivers": "forward_command"}
    given |= {"problem": "cart", "use_sim_time": False}
    launch(processes, "robot", parent=parent, role="plant", params=mine, **given)
    taken = parameters_of(probe, "/fleet/actuator", *given, "grace", "clock_timeout")
    assert taken == given | {"grace": 0.02, "clock_timeout": 2.0}


def test_an_arguments_default_does_not_beat_the_users_file(processes, probe, tmp_path):
    own = {"stop_input": [3.0], "sampling": "request", "use_sim_time": True}
    mine = write_parameters(tmp_path / "mine.yaml", {"/**": own})
    parent = 'PushRosNamespace("left")'
    plant = launch(processes, "robot", parent=parent, problem="cart", role="plant", params=mine)
    assert parameters_of(probe, "/left/actuator", *own) == own
    assert "afterwards: unset" in plant.output


@pytest.mark.parametrize(("namespace", "home"), [("/", "/fleet/left"), ("right", "/right")])
def test_rosbag2_is_asked_for_the_topics_that_the_nodes_have(
    processes, probe, rosbag2_command, namespace, home
):
    env, options = rosbag2_command
    parent = (
        'PushRosNamespace("fleet"), PushRosNamespace("left"), '
        'SetRemap("applied", "/log/applied"), SetRemap("plan", "parents_plan")'
    )
    given = {"problem": "cart", "stop_input": 0, "namespace": namespace, "remap": "plan:=mpc/plan"}
    launch(processes, "robot", env, parent, **given)
    names = {name: f"{home}/{name}" for name in topics.RECORDED}
    names |= {"applied": "/log/applied", "plan": f"{home}/mpc/plan"}
    pattern = options()["--regex"]
    assert [name for name in names.values() if not re.search(pattern, name)] == []
    assert not re.search(pattern, f"{home}/plan")
    profiles = yaml.safe_load(Path(options()["--qos-profile-overrides-path"]).read_text())
    assert profiles.keys() == set(names.values())
    for name in ("run", "plan", "applied"):
        wait_until(lambda topic=names[name]: probe.node.count_publishers(topic), name, 120)


@pytest.mark.parametrize("remap", [{}, {"remap": "plan:=mpc/plan,trigger:=mpc/trigger"}], ids=str)
def test_a_run_beside_nav2_is_recorded_reported_and_replayed(processes, tmp_path, remap):
    problem = load_problem(SLIDER)
    with Probe(namespace="left") as probe, JointRobot(probe.node, problem, [0.0]):
        paths = probe.node.create_publisher(Nav2Path, "plan", 1)
        probe.node.create_timer(0.1, lambda: paths.publish(Nav2Path()))
        applied = probe.listen(AppliedInput, "applied")
        given = {"problem": SLIDER, "drivers": "forward_command", "stop_input": 0, "bag": "bag"}
        both = launch(processes, "robot", parent='PushRosNamespace("left")', **given, **remap)
        wait_until(lambda: sum(bool(each.plan_id) for each in applied) >= 40, "the run", 120)
        both.press_ctrl_c()
        both.wait()
    kinds = {topic: kind for topic, kind, *_ in messages_of(tmp_path / "bag")}
    assert "nav_msgs/msg/Path" not in kinds.values()
    assert not remap or kinds["/left/mpc/plan"] == topics.RECORDED[topics.PLAN]
    for command in ("report", "replay"):
        answer = processes.stampc(command, "bag", "--json")
        answer.wait(timeout=120)
        assert json.loads(answer.stdout)["triggers"]


@pytest.mark.parametrize("keeps", [False, True])
def test_a_robots_nodes_use_no_shared_memory_unless_asked(private_network, processes, keeps):
    wide = {"ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    given = {"problem": "cart", "role": "plant", "stop_input": 0}
    plant = launch(processes, "robot", wide, **given, **({"shared_memory": True} if keeps else {}))
    with Probe() as with_shared_memory:
        assert parameters_of(with_shared_memory, "/actuator", "problem") == {"problem": "cart"}
    mapped = Path(f"/proc/{pid_of(plant, 'actuator')}/maps").read_text()
    assert ("/dev/shm/fast" in mapped) == keeps
