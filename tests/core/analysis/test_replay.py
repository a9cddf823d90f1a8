"""Runs made by the objects that a live controller is made of must replay to the last bit."""

from dataclasses import replace

import numpy as np
import pytest

from stampc_core import load_problem
from stampc_core.analysis.replay import replay, what_if
from stampc_ros.bags import read_bag
from support.live_run import play

NEAR, FAR, OTHER, BEYOND = ({"position": value} for value in (0.2, 0.7, -0.4, 9.0))


def record(path, script):
    play(load_problem("cart"), script).write(path)
    return read_bag(path)


def assert_replays_exactly(recording, final_position):
    recorded = recording.run.triggers
    assert recording.run.setpoints()[0][-1, 0] == final_position
    replayed = replay(recording.run, recording.cues).triggers
    np.testing.assert_array_equal(replayed.target, recorded.target)
    np.testing.assert_array_equal(replayed.inputs.rows, recorded.inputs.rows)


SCRIPTS = {
    "a reset keeps the target": ([NEAR, "|", "reset"], 0.2),
    "a reset on the way to a far target": ([FAR, "|", "|", "reset", "|", "reset"], 0.7),
    "a refused target and a reset": ([NEAR, "|", BEYOND, "reset"], 0.2),
    "a new target and a reset at once": ([FAR, "|", "|", "|", OTHER, "reset"], -0.4),
    "a restart forgets the target": ([NEAR, "|", "restart", "|", "reset"], 0.0),
    "the same target again": ([FAR, "|", FAR, "reset", "|", FAR], 0.7),
    "two targets between triggers": ([BEYOND, NEAR, OTHER], -0.4),
    "the actuator confirms late": ([NEAR, "|", "withhold", OTHER, "reset", "|", "permit"], -0.4),
    "the actuator never confirms": ([NEAR, "|", "withhold", OTHER, "|", "reset"], 0.2),
}


@pytest.mark.parametrize(("script", "position"), SCRIPTS.values(), ids=SCRIPTS)
def test_changes_of_target_resets_and_restarts(tmp_path, script, position):
    assert_replays_exactly(record(tmp_path / "bag", script), position)


def test_a_target_that_release_0_1_0_recorded_early_is_taken_up_where_it_was(tmp_path):
    recording = record(tmp_path / "bag", ["|", "reset", "|", FAR, "|"])
    assert recording.cues.routes == {3: FAR}
    cues = replace(recording.cues, routes={1: FAR, 4: BEYOND})
    assert_replays_exactly(replace(recording, cues=cues), 0.7)


def test_other_settings_keep_the_target_over_a_reset_too(tmp_path):
    recording = record(tmp_path / "bag", [NEAR, "|", "reset"])
    problem = load_problem("cart", ["controller.trigger_slack=0"])
    assert what_if(recording.run, recording.cues, problem).triggers.target[-1, 0] == 0.2
