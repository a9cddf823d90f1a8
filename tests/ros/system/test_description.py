import os
import re
import socket
from pathlib import Path

import pytest
import yaml

from stampc_core.errors import InputError
from stampc_core.problem import load_problem
from stampc_ros import topics
from stampc_ros.system import arguments, description, ros_domain
from stampc_ros.system.rosbag2 import record_command

ROOT = Path(__file__).parents[3]


def names(nodes):
    return [node.name for node in nodes]


def test_each_role_starts_its_side_of_the_link():
    settings = {"stop_input": [0.0], "bag": Path("bag")}
    assert names(description.robot_processes("p", role="plant", **settings)) == [
        "actuator",
        "recorder",
    ]
    assert names(description.robot_processes("p", role="controller")) == ["controller"]
    assert len(description.robot_processes("p", **settings)) == 3
    with pytest.raises(InputError, match="one of all, plant, controller"):
        description.robot_processes("p", role="robot")


@pytest.mark.parametrize(
    ("period", "fast", "requesting"), [(0.4, False, 0), (0.02, False, 2), (0.02, True, 0)]
)
def test_a_demo_too_quick_for_subscribing_requests_its_samples(period, fast, requesting):
    nodes = description.demo_processes("cart", period, Path("bag"), fast=fast)
    assert sum('sampling:="request"' in node.ros_arguments() for node in nodes) == requesting


@pytest.mark.parametrize("role", ["all", "plant"])
def test_a_robot_is_not_started_without_a_stop_input(role):
    with pytest.raises(InputError, match="stop_input is required"):
        description.robot_processes("p", role=role)


def test_a_users_parameter_file_is_not_overridden_by_arguments_left_out():
    controller, _ = description.robot_processes("p", parameter_file=Path("mine.yaml"))
    assert controller.ros_arguments()[2:] == ["--params-file", "mine.yaml", "-p", 'problem:="p"']


def test_the_build_installs_every_executable_that_is_described():
    installed = re.findall(
        r"install_script\((\w+) ([\w.]+) lib", (ROOT / "CMakeLists.txt").read_text()
    )
    assert dict(installed) == description.MODULES


def test_both_builds_have_one_version():
    version = re.search(r'(?m)^version = "(.*)"', (ROOT / "pyproject.toml").read_text())[1]
    assert f"<version>{version}</version>" in (ROOT / "package.xml").read_text()


def test_a_default_bag_stays_under_bags_and_takes_no_used_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("time.strftime", lambda _: "now")
    first = description.new_bag_path("../my cart")
    first.mkdir(parents=True)
    assert first.parent == Path("bags")
    assert description.new_bag_path("../my cart") != first


@pytest.mark.parametrize("text", ["1", "[1]", " [ 1.0 ] ", "1e0"])
def test_a_stop_input_is_read_as_people_type_it(text):
    assert arguments.stop_input(text, load_problem("cart").inputs) == [1.0]


@pytest.mark.parametrize("text", ["zero", "[nan]", "[0, 0]"])
def test_a_wrong_stop_input_is_refused(text):
    with pytest.raises(InputError, match="a finite number for each of force"):
        arguments.stop_input(text, load_problem("cart").inputs)


def test_two_demos_and_a_robot_on_one_host_get_different_domains(monkeypatch):
    monkeypatch.setattr(ros_domain, "_DOMAINS", [60, 61, 62, 63])
    monkeypatch.setenv("ROS_DOMAIN_ID", "60")
    with socket.socket(type=socket.SOCK_DGRAM) as robot:
        robot.bind(("127.0.0.1", 7400 + 250 * 61 + 10))
        with ros_domain.private_domain() as first, ros_domain.private_domain() as second:
            assert {first, second} == {62, 63}


def test_a_demo_ignores_the_users_way_to_other_hosts(monkeypatch):
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("ROS_STATIC_PEERS", "127.0.0.1")
    environment = ros_domain.local_environment(7)
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert (environment["ROS_DOMAIN_ID"], environment["PATH"]) == ("7", os.environ["PATH"])
    assert "ROS_STATIC_PEERS" not in environment


@pytest.mark.parametrize("has_mcap", [True, False])
def test_rosbag2_is_asked_for_this_robots_topics_alone(tmp_path, has_mcap):
    command = record_command(Path("bag"), "/left", tmp_path, has_mcap)
    options = dict(zip(command[3::2], command[4::2], strict=True))
    ours = [f"/left/{topic}" for topic in topics.RECORDED]
    others = ["/plan", "/right/plan", "/far/left/plan", "/left/planner", "/left/receipt"]
    assert [name for name in ours + others if re.search(options["--regex"], name)] == ours
    profiles = yaml.safe_load(Path(options["--qos-profile-overrides-path"]).read_text())
    assert sorted(profiles) == sorted(ours)
    assert ("--storage-config-file" in options) == has_mcap
