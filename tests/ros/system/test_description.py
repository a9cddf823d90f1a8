import dataclasses
import os
import re
import socket
from pathlib import Path

import pytest
import yaml

from stampc_core.errors import InputError
from stampc_core.problem import load_problem
from stampc_ros import topics
from stampc_ros.nodes.parameters import NODES
from stampc_ros.system import arguments, description, ros_domain
from stampc_ros.system.rosbag2 import record_command
from stampc_ros.system.shared_memory import without_shared_memory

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
    assert controller.ros_arguments() == ["--params-file", "mine.yaml", "-p", 'problem:="p"']


def test_the_file_for_users_to_copy_holds_the_nodes_own_defaults():
    sections = yaml.safe_load((ROOT / "config/nodes/robot.yaml").read_text())
    assert list(sections) == ["/**/controller", "/**/actuator"]
    for name, section in sections.items():
        defaults = dataclasses.asdict(NODES[name.removeprefix("/**/")]())
        assert section["ros__parameters"].items() <= defaults.items()


@pytest.mark.parametrize("text", ["plan:=mpc/plan,/a:=/b", "[plan:=mpc/plan, /a:=/b]"])
def test_remappings_are_read_as_people_type_them(text):
    assert arguments.remappings(text) == (("plan", "mpc/plan"), ("/a", "/b"))


@pytest.mark.parametrize("text", ["plan", "plan=mpc", "plan:=", "plan:=a//b", "__ns:=/left"])
def test_a_wrong_remapping_is_refused(text):
    with pytest.raises(InputError, match="remap: expected two names"):
        arguments.remappings(text)


def test_a_remapping_that_nearly_names_our_topic_is_pointed_out():
    (note,) = arguments.misspelt(arguments.remappings("plna:=a plan:=b odom:=c"))
    assert "'plan'" in note and "'plna'" in note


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


@pytest.mark.parametrize("watched", [False, True])
def test_a_demo_ignores_the_users_ways_to_other_hosts(monkeypatch, watched):
    outward = {
        *("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER", "ROS_SUPER_CLIENT", "ROS2_EASY_MODE"),
        *("FASTRTPS_DEFAULT_PROFILES_FILE", "FASTDDS_DEFAULT_PROFILES_FILE"),
        *("FASTDDS_ENVIRONMENT_FILE", "FASTDDS_BUILTIN_TRANSPORTS", "CYCLONEDDS_URI"),
        *("ZENOH_SESSION_CONFIG_URI", "ZENOH_CONFIG_OVERRIDE", "NDDS_DISCOVERY_PEERS"),
    }
    for name in outward:
        monkeypatch.setenv(name, "127.0.0.1")
    monkeypatch.setenv("ROS_AUTOMATIC_DISCOVERY_RANGE", "SUBNET")
    monkeypatch.setenv("RMW_IMPLEMENTATION", "rmw_zenoh_cpp")
    environment = ros_domain.local_environment(7, watched)
    assert environment["ROS_AUTOMATIC_DISCOVERY_RANGE"] == "LOCALHOST"
    assert (environment["ROS_DOMAIN_ID"], environment["PATH"]) == ("7", os.environ["PATH"])
    assert not outward & environment.keys()
    assert ("RMW_IMPLEMENTATION" in environment) == watched


def test_two_private_demos_share_no_name():
    first, second = (
        {name for _, name in nodes[0].remappings}
        for nodes in (description.demo_processes("p", 1, Path("b"), private=True) for _ in "12")
    )
    assert first and not first & second


@pytest.mark.parametrize(
    ("environment", "said"),
    [
        ({}, "is off"),
        ({"RMW_IMPLEMENTATION": "rmw_fastrtps_cpp", "FASTDDS_BUILTIN_TRANSPORTS": ""}, "is off"),
        ({"FASTDDS_BUILTIN_TRANSPORTS": "LARGE_DATA"}, "left to FASTDDS_BUILTIN_TRANSPORTS"),
        ({"FASTRTPS_DEFAULT_PROFILES_FILE": "a.xml"}, "left to FASTRTPS_DEFAULT_PROFILES_FILE"),
        ({"ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST"}, "stays on"),
    ],
)
def test_shared_memory_is_turned_off_unless_the_user_has_chosen(environment, said):
    added, note = without_shared_memory(environment)
    assert said in note
    assert added == ({"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"} if said == "is off" else {})


def test_a_profile_in_the_working_directory_is_a_choice_of_transports(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("DEFAULT_FASTRTPS_PROFILES.xml").touch()
    assert without_shared_memory({})[0] == {}


@pytest.mark.ros
@pytest.mark.parametrize("namespace", ["", "/fleet/left"])
@pytest.mark.parametrize(
    "rules",
    [
        "plan:=mpc/plan plan:=second state:=/sensors/state",
        "/plan:=/a /fleet/left/plan:=/b run:=trigger trigger:=run",
        "controller:plan:=~/plan actuator:trigger:=no rostopic://run:=a rosservice://events:=no",
        "__ns:=/other __node:=controller target:=goal",
    ],
)
def test_the_recorded_names_are_those_that_ros_gives_a_node(domain, namespace, rules):
    import rclpy

    from stampc_ros.system.recorded_names import recorded_names

    pairs = tuple(tuple(rule.split(":=")) for rule in rules.split())
    first = [f"__ns:={namespace}"] if namespace else []
    words = [word for rule in (*first, *rules.split()) for word in ("-r", rule)]
    context = rclpy.Context()
    context.init(args=["--ros-args", *words])
    node = rclpy.create_node("controller", context=context)
    expected = {topic: node.resolve_topic_name(topic) for topic in topics.RECORDED}
    node.destroy_node()
    context.shutdown()
    assert recorded_names(namespace, pairs) == expected


@pytest.mark.parametrize("has_mcap", [True, False])
def test_rosbag2_is_asked_for_this_robots_topics_alone(tmp_path, has_mcap):
    full = {topic: f"/left/{topic}" for topic in topics.RECORDED} | {"plan": "/left/mpc/plan"}
    command = record_command(Path("bag"), full, tmp_path, has_mcap)
    options = dict(zip(command[3::2], command[4::2], strict=True))
    ours = list(full.values())
    others = ["/plan", "/right/plan", "/far/left/run", "/left/plan", "/left/runs", "/left/receipt"]
    assert [name for name in ours + others if re.search(options["--regex"], name)] == ours
    profiles = yaml.safe_load(Path(options["--qos-profile-overrides-path"]).read_text())
    assert sorted(profiles) == sorted(ours)
    assert ("--storage-config-file" in options) == has_mcap
