"""Bags that earlier releases recorded must open for ever. Add one for each format; change none.

`format_1` is from `stampc demo --fast --bag format_1`, with `--set` of `simulation.steps=30`,
`simulation.lost_plans=[2]` and `controller.spare_steps=1`.
"""

from pathlib import Path

import pytest
import yaml

from stampc_core.runs.hindsight import check_model
from stampc_core.runs.replay import replay
from stampc_ros.bags import read_bag
from stampc_ros.bags.definitions import FORMAT, typestore

KEPT = Path(__file__).parent / "kept"


def test_format_1_gives_what_was_recorded():
    recording = read_bag(KEPT / "format_1")
    run = recording.run
    assert (recording.version, recording.namespace, recording.warnings) == ("0.1.0", "/", ())
    assert (run.problem.name, run.steps, run.failure) == ("cart", 30, None)
    assert run.cost == pytest.approx(11.174507, abs=1e-6)
    assert run.triggers.step.tolist() == [0, 5, 10, 11, 15, 18, 21, 24, 27]
    assert [(event.step, event.kind) for event in run.timeline] == [(10, "lost plan")]
    assert check_model(run).explained


def test_format_1_still_feeds_a_controller():
    """A later solver may differ in its last digits, and so at a close choice of interval."""
    recording = read_bag(KEPT / "format_1")
    recorded, again = recording.run.triggers, replay(recording.run, recording.cues).triggers
    assert again.certified.tolist() == [True] * len(recorded)
    assert again[0].inputs == pytest.approx(recorded[0].inputs, abs=0.02)


def test_no_recorded_message_changes_without_a_new_format():
    metadata = yaml.safe_load((KEPT / f"format_{FORMAT}" / "metadata.yaml").read_text())
    entries = metadata["rosbag2_bagfile_information"]["topics_with_message_count"]
    kept = {it["topic_metadata"]["type"]: it["topic_metadata"] for it in entries}
    assert len(kept) == 8
    for kind, topic in kept.items():
        assert typestore().hash_rihs01(kind) == topic["type_description_hash"], kind
