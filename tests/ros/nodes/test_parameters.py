from dataclasses import fields
from pathlib import Path

import pytest
import yaml

from stampc_core.errors import InputError
from stampc_ros.nodes.parameter_files import addressed_to, check_parameter_files
from stampc_ros.nodes.parameters import NODES, ActuatorParameters, read_parameters, reference_page

ROOT = Path(__file__).parents[3]


def test_the_reference_page_is_up_to_date():
    assert (ROOT / "docs/parameters.md").read_text() == reference_page()


@pytest.mark.parametrize("stop_input", [[1], [1.0], 1, "1", "[1.0]"])
def test_numbers_are_taken_as_people_write_them(stop_input):
    read = read_parameters(ActuatorParameters, {"stop_input": stop_input, "clock_timeout": 2})
    assert repr((read.stop_input, read.clock_timeout)) == "((1.0,), 2.0)"


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"grase": 0.1}, "did you mean 'grace'"),
        ({"grace": -1}, "'grace': expected 0 to 60"),
        ({"grace": True}, "finite number"),
        ({"stop_input": [float("nan")]}, "finite number"),
        ({"sampling": "poll"}, "subscribe or request"),
        ({"simulated": "yes please"}, "true or false"),
    ],
)
def test_a_wrong_parameter_is_named(given, cause):
    with pytest.raises(InputError, match=cause):
        read_parameters(ActuatorParameters, given)


def test_one_section_may_serve_every_node():
    assert read_parameters(ActuatorParameters, {"lead": 0.2, "use_sim_time": True}).autostart


@pytest.mark.parametrize(
    ("sections", "fits"),
    [
        (["/**"], True),
        (["/**/actuator"], True),
        (["/*/actuator"], True),
        (["left/actuator"], True),
        (["/**", "/**/controller"], True),
        (["/right/actuator", "/left/actuator"], True),
        (["/left/controller"], True),
        (["actuator"], False),
        (["/right/actuator"], False),
        (["/**", "actuator"], False),
        (["/**", "/**/actuater"], False),
    ],
)
def test_a_parameter_file_must_reach_the_node(tmp_path, sections, fits):
    file = tmp_path / "nodes.yaml"
    file.write_text(yaml.safe_dump({name: {"ros__parameters": {"grace": 1}} for name in sections}))
    try:
        check_parameter_files(["--ros-args", "--params-file", str(file)], "/left/actuator")
    except InputError as error:
        assert not fits and "no section for the node /left/actuator" in str(error)
    else:
        assert fits


def test_another_nodes_section_is_not_taken_for_a_misspelt_one(tmp_path):
    file = tmp_path / "nodes.yaml"
    sections = {"/**": {"problem": "cart"}, "arm_controller": {"joints": ["a"]}}
    file.write_text(yaml.safe_dump({key: {"ros__parameters": it} for key, it in sections.items()}))
    arguments = ["--params-file", str(file), "-p", "controller:lead:=0.2"]
    check_parameter_files(arguments, "/controller")
    assert addressed_to(arguments, "/controller") == {"lead"}


def test_a_parameter_file_with_tabs_is_checked_like_any_other(tmp_path):
    file = tmp_path / "nodes.yaml"
    file.write_text("/left/actuator:\n  ros__parameters:\n    grace:\t0.1\t# s\n")
    check_parameter_files(["--params-file", str(file)], "/left/actuator")
    with pytest.raises(InputError, match="only for /left/actuator"):
        check_parameter_files(["--params-file", str(file)], "/right/actuator")


@pytest.mark.parametrize("file", ["demo.yaml", "robot.yaml"])
def test_the_shipped_files_set_only_each_nodes_own_parameters(file):
    for section, content in yaml.safe_load((ROOT / "config/nodes" / file).read_text()).items():
        kind = NODES[section.removeprefix("/**/")]
        assert set(content["ros__parameters"]) <= {entry.name for entry in fields(kind)}
        read_parameters(kind, content["ros__parameters"])
