"""The command line beats the user's file, which beats our defaults, as a real node reads them."""

import pytest
import yaml

pytest.importorskip("rclpy")

from stampc_ros.shipped import config_dir
from support.node_parameters import parameters_of
from support.rig import start_nodes

AGAINST_THE_ARGUMENTS = {
    "problem": str(config_dir() / "cart.yaml"),
    "drivers": "",
    "sampling": "subscribe",
    "stop_input": [3.0],
    "use_sim_time": True,
}


def start_actuator(processes, namespace, sections, **settings):
    file = processes.folder / "mine.yaml"
    tree = {name: {"ros__parameters": values} for name, values in sections.items()}
    file.write_text(yaml.safe_dump(tree, sort_keys=False))
    extra = ["-r", f"__ns:={namespace or '/'}"]
    start_nodes(processes, "cart", extra=extra, role="plant", parameter_file=file, **settings)


@pytest.mark.parametrize(
    ("namespace", "section"), [("", "actuator"), ("/fleet/left", "/fleet/*/actuator")]
)
def test_every_argument_beats_the_nodes_own_section(processes, probe, namespace, section):
    given = {
        "drivers": "forward_command",
        "sampling": "request",
        "stop_input": [0.0],
        "use_sim_time": False,
    }
    sections = {"/**": {"grace": 0.01}, section: AGAINST_THE_ARGUMENTS}
    start_actuator(processes, namespace, sections, **given)
    taken = parameters_of(probe, f"{namespace}/actuator", *given, "problem", "grace")
    assert taken == given | {"problem": "cart", "grace": 0.01}


def test_the_users_sections_keep_their_order_and_fill_in_what_is_not_given(processes, probe):
    own = {"stop_input": [3.0], "use_sim_time": True}
    start_actuator(processes, "", {"/**": {"stop_input": [1.0]}, "/**/actuator": own})
    taken = parameters_of(probe, "/actuator", *own, "clock_timeout")
    assert taken == own | {"clock_timeout": 1.0}
