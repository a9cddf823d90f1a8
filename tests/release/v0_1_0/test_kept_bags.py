"""Bags that earlier releases recorded must open for ever. Add one for each format; change none.

These are the bags of this folder, and how release 0.1.0 made each. The keys were given by `--set`.

- `format_1`: `stampc demo --fast`, with `simulation.steps=30`, `simulation.lost_plans=[2]` and
  `controller.spare_steps=1`.
- `retargeted`: `stampc demo --fast`, with `simulation.steps=20`, a target at step 6, and one at
  step 14 that is refused.
- `delayed`: `stampc simulate pendulum`, which has noise and a delay, with `simulation.steps=16` and
  `simulation.lost_plans=[1]`.
- `stopped`: `stampc simulate cart`, with `simulation.steps=12` and
  `simulation.disturbances.push=0.5`, which breaks its bound.
- `stress_case`: `stampc stress --case cases/cart.json`, in which the solver is made to fail and the
  push is up to twice its bound.
- `robot`: the controller, the actuator and the recorder in the namespace `/left`, in real time,
  with `lane`, the drivers `diff_drive` and `sampling: request`. The robot was simulated.
"""

from pathlib import Path

import pytest
import yaml

from release.installed import stampc, stampc_json
from stampc_core import Controller
from stampc_ros.bags import read_bag

FORMAT_1 = Path(__file__).parent / "bags" / "format_1"


def test_format_1_gives_what_was_recorded(tmp_path):
    recording = read_bag(FORMAT_1)
    run = recording.run
    assert (recording.version, recording.namespace, recording.warnings) == ("0.1.0", "/", ())
    assert (run.problem.name, run.steps, run.failure) == ("cart", 30, None)
    assert run.cost == pytest.approx(11.174507, abs=1e-6)
    assert run.triggers.step.tolist() == [0, 5, 10, 11, 15, 18, 21, 24, 27]
    assert [(event.step, event.kind) for event in run.timeline] == [(10, "lost plan")]
    status, report = stampc_json("report", FORMAT_1, "--out", tmp_path)
    assert (status, report["model"]["explained"]) == (0, True)


def test_format_1_still_feeds_a_controller():
    """A later solver may differ in its last digits, and so at a close choice of interval."""
    run = read_bag(FORMAT_1).run
    _, again = stampc_json("replay", FORMAT_1)
    assert [trigger["certified"] for trigger in again["triggers"]] == [True] * len(run.triggers)
    first = run.triggers[0]
    assert Controller(run.problem).step(first.state).inputs == pytest.approx(first.inputs, abs=0.02)


def type_hashes(bag):
    metadata = yaml.safe_load((bag / "metadata.yaml").read_text())
    entries = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    topics = [entry["topic_metadata"] for entry in entries]
    return {(it["name"], it["type"], it["type_description_hash"]) for it in topics}


def test_a_new_bag_has_the_topics_and_the_types_of_format_1(tmp_path):
    stampc("simulate", "cart", "--set", "simulation.steps=1", "--bag", tmp_path / "bag")
    assert len(type_hashes(FORMAT_1)) == 8
    assert type_hashes(FORMAT_1) <= type_hashes(tmp_path / "bag")
