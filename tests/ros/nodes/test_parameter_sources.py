"""Real nodes with parameter files as other tools write them, and where their errors go."""

from pathlib import Path

import pytest
import yaml

pytest.importorskip("rclpy")

from rcl_interfaces.msg import Log
from rcl_interfaces.srv import GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python

from stampc_ros.nodes import qos
from support.nodes import MODULES, start_node, stop_cleanly
from support.processes import wait_until

pytestmark = pytest.mark.ros

EMPTY_LIST = Path(__file__).parents[2] / "support" / "faults" / "empty_list.yaml"


def write(file, sections):
    tree = {name: {"ros__parameters": parameters} for name, parameters in sections.items()}
    file.write_text(yaml.safe_dump(tree, sort_keys=False))
    return file


def dump(probe, node):
    names = probe.call(ListParameters, f"{node}/list_parameters").result.names
    answer = probe.call(GetParameters, f"{node}/get_parameters", GetParameters.Request(names=names))
    values = (parameter_value_to_python(value) for value in answer.values)
    plain = (it if isinstance(it, (str, float, bool)) else list(it or []) for it in values)
    return dict(zip(names, plain, strict=True))


@pytest.mark.parametrize("name", MODULES)
def test_a_node_starts_from_an_empty_list_and_from_a_dump_of_its_own_parameters(
    processes, probe, tmp_path, name
):
    first = processes.module(MODULES[name], "--ros-args", "--params-file", EMPTY_LIST)
    first.wait_for("with steps of")
    dumped = dump(probe, name)
    assert (dumped["problem"], dumped["overrides"]) == ("cart", [])
    stop_cleanly(first)

    file = write(tmp_path / "dump.yaml", {f"/{name}": dumped})
    second = processes.module(MODULES[name], "--ros-args", "--params-file", file)
    second.wait_for("with steps of")
    assert "WARN" not in second.output


def test_a_shared_section_may_hold_other_nodes_keys_and_the_command_line_wins(
    processes, probe, tmp_path
):
    shared = {"robot_description": "x", "wheel": {"radius": 0.1}, "grase": 0.1}
    own = {"stop_input": [3.0], "clock_timeout": 5.0}
    file = write(tmp_path / "nodes.yaml", {"/**": shared, "actuator": own})
    actuator = start_node(processes, "actuator", "--params-file", file, stop_input=[0.0])
    actuator.wait_for("'grase' (did you mean 'grace'?), 'robot_description', 'wheel.radius'")
    dumped = dump(probe, "actuator")
    assert (dumped["stop_input"], dumped["clock_timeout"]) == ([0.0], 5.0)


@pytest.mark.parametrize(
    ("own", "given", "cause"),
    [
        ({"grase": 0.1}, {}, "unknown parameter 'grase'; did you mean 'grace'?"),
        ({"grace": 0.1}, {"grase": 0.1}, "unknown parameter 'grase'"),
        ({"use_sim_time": 1}, {}, "use_sim_time"),
        ({"stop_input": [0, 0.5]}, {}, "write every number of a list as a float"),
    ],
)
def test_an_error_that_ends_a_node_reaches_rosout(processes, probe, tmp_path, own, given, cause):
    logs = probe.listen(Log, "/rosout", qos.latched(1000))
    file = write(tmp_path / "nodes.yaml", {"/**/actuator": own})
    node = start_node(processes, "actuator", "--params-file", file, stop_input=[0], **given)
    assert node.wait() == 2
    assert cause in node.stderr and "Traceback" not in node.stderr
    (fatal,) = wait_until(lambda: [it for it in logs if it.level == 50], "the fatal error", 5)
    assert fatal.name == "actuator" and cause in fatal.msg
