import re
from pathlib import Path

import pytest

from stampc_core.errors import InputError
from stampc_core.problem import load_problem
from stampc_ros.drivers import load_drivers
from stampc_ros.shipped import config_dir

pytestmark = pytest.mark.ros


def sensor(kind, position, velocity="data"):
    return (
        f"{{a: {{type: {kind}, states: {{position: {position}}}}}, "
        f"b: {{type: std_msgs/Float64, states: {{velocity: {velocity}}}}}}}"
    )


def command(kind, fields):
    return f"{{out: {{type: {kind}, fields: {{{fields}}}}}}}"


WRONG_SENSORS = [
    (sensor("sensor_msgs/JointStates", "x"), "sensors.a.type", "did you mean 'JointState'"),
    (sensor("absent_msgs/msg/X", "x"), "sensors.a.type", "absent_msgs is not installed"),
    (sensor("Odometry", "x"), "sensors.a.type", "expected a type such as"),
    (sensor("nav_msgs/Odometry", "pose.position.x"), "states.position", "expected one of pose"),
    (sensor("nav_msgs/Odometry", "pose.pose.orientation.yav"), "position", "did you mean 'yaw'"),
    (sensor("nav_msgs/Odometry", "pose.pose"), "states.position", "not a number"),
    (sensor("nav_msgs/Odometry", "'pose.covariance[36]'"), "position", "at most 36 entries"),
    (sensor("sensor_msgs/JointState", "'position[0]'"), "position", "joints come in any order"),
    (sensor("std_msgs/Float64MultiArray", "data"), "position", "as in data[0]"),
    (sensor("std_msgs/Float64MultiArray", "{joint: j, field: data}"), "joint", "no list 'name'"),
    (sensor("std_msgs/Float64", "'data[0]'"), "position", "not an array"),
    (sensor("std_msgs/Float64", "data.x"), "position", "a double has no field"),
    (sensor("std_msgs/Float64", "{feild: data}"), "position.feild", "did you mean 'field'"),
    (sensor("std_msgs/Float64", "{field: data, scale: 0}"), "scale", "discard the signal"),
    (sensor("std_msgs/Float64", "{field: data, zero: .nan}"), "zero", "not a finite number"),
    (sensor("std_msgs/Float64, stamp: data", "data"), "sensors.a.stamp", "expected 'arrival'"),
    (sensor("std_msgs/Float64", "data, velocity: data"), "velocity", "already comes from a"),
    (sensor("std_msgs/Float64", "data, speed: data"), "states.speed", "no such state"),
    ("{a: {type: std_msgs/Float64, states: {position: data}}}", "sensors", "the state velocity"),
    ("{'joint states': {}}", "sensors.joint states", "a topic is words"),
]
WRONG_COMMANDS = [
    (command("std_msgs/Float64, node: my driver", "data: force"), "out.node", "a node's name is"),
    (command("std_msgs/Float64", "data: froce"), "fields.data", "did you mean 'force'"),
    (command("std_msgs/Float64", "data: {value: 0}"), "commands", "carries the input force"),
    (command("std_msgs/Int32", "data: force"), "fields.data", "floating-point"),
    (command("std_msgs/UInt8", "data: {value: 256}"), "fields.data", "does not fit a uint8"),
    (command("std_msgs/Float64", "data: {input: force, stop: 0}"), "data", "stop_input"),
    (command("std_msgs/Float64", "data: {scale: 2}"), "fields.data", "expected an 'input'"),
    (command("std_msgs/Float64MultiArray", "'data[1]': force"), "fields", "data[0] is left out"),
    (command("geometry_msgs/Pose", "orientation.yaw: force"), "yaw", "not commanded"),
    (
        command("geometry_msgs/Twist", "angular.z: force, linear.x: {value: 1}"),
        "commands.out.fields.linear.x",
        "when the robot must stop",
    ),
]


@pytest.mark.parametrize(
    ("section", "text", "key", "cause"),
    [("sensors", *case) for case in WRONG_SENSORS]
    + [("commands", *case) for case in WRONG_COMMANDS]
    + [
        ("more", "format: 2", "format", "reads format 1"),
        ("more", "", "format", "missing"),
        ("more", "format: 1\nresend_rate: -1", "resend_rate", "greater than or equal to 0"),
        ("more", "format: 1\nsensors: {}", "sensors", "repeated key"),
        ("more", "format: 1\nstates: {}", "states", "unknown key; expected one of"),
    ],
)
def test_a_wrong_file_is_refused_with_the_key_and_the_cause(wire, section, text, key, cause):
    with pytest.raises(InputError) as refusal:
        wire(**{section: text})
    assert refusal.value.file.endswith("drivers.yaml")
    assert refusal.value.key.endswith(key)
    assert cause in refusal.value.cause


def test_a_missing_file_gets_the_names_of_the_shipped_ones():
    with pytest.raises(InputError, match=r"No such file.*diff_drive, forward_command"):
        load_drivers("forward", load_problem("cart"))


@pytest.mark.parametrize(("name", "problem"), [("forward_command", "cart"), ("diff_drive", "lane")])
def test_shipped_files_follow_the_robot_into_its_namespace(name, problem):
    drivers = load_drivers(name, load_problem(problem))
    names = [*drivers.sensor.topics, *drivers.commands.topics]
    assert len(names) == 2
    assert not any(topic.startswith("/") for topic in names)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_drivers_file_may_be_saved_as_a_problem_file_may(tmp_path, encoding):
    text = (config_dir() / "drivers" / "forward_command.yaml").read_text()
    text = text.replace(": ", ":\u00a0").replace("format:\u00a0", "format:\t")
    (tmp_path / "drivers.yaml").write_bytes(text.encode(encoding))
    saved, shipped = (
        load_drivers(file, load_problem("cart"))
        for file in (tmp_path / "drivers.yaml", "forward_command")
    )
    assert saved.sensor.topics == shipped.sensor.topics
    assert saved.commands.topics == shipped.commands.topics


def test_the_manuals_examples_load(tmp_path):
    page = (Path(__file__).parents[3] / "docs" / "wiring.md").read_text()
    examples = re.findall(r"```yaml\n(format: 1\n.*?)```", page, re.DOTALL)
    assert examples
    for example in examples:
        (tmp_path / "example.yaml").write_text(example)
        problem = load_problem("cartpole" if "hinge" in example else "cart")
        assert load_drivers(tmp_path / "example.yaml", problem).commands.topics


def test_two_states_from_one_field_get_a_warning(wire):
    assert wire().warnings == ()
    states = "{position: {joint: j, field: position}, velocity: {joint: j, field: position}}"
    (warning,) = wire(f"{{a: {{type: sensor_msgs/JointState, states: {states}}}}}").warnings
    assert "position and velocity are read from the same field, position of joint 'j'" in warning
