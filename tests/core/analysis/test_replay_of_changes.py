"""References, stops and online values must come back from a bag, and replay to the last bit."""

import numpy as np
import pytest

from stampc_core import InputError, load_problem
from stampc_core.analysis.replay import replay, what_if
from stampc_core.problem.tracking import checked_trajectory
from stampc_core.references import Changes
from stampc_ros.bags import read_bag
from support.live_run import play
from support.recordings import SKATER

PROBLEM, PLAIN = load_problem(SKATER), load_problem(SKATER, ["reference=null"])
POINTS = Changes(checked_trajectory(PROBLEM, [0, 3], {"x": [0.9, 0.3], "y": [0, -0.6]}))
BRIEF = Changes(checked_trajectory(PROBLEM, [0, 0.2], {"x": [0.9, 0.8], "y": [0, 0.1]}))
STOP, MOVE, HOME = Changes(stop=True), Changes(online={"post_x": 0.1}), {"x": 0.5}

SCRIPTS = {
    "the file's reference over a reset": (PROBLEM, [MOVE, "|", "reset", "|", HOME, "|", "reset"]),
    "points over a reset, and a stop": (PROBLEM, [POINTS, "|", "reset", "|", STOP, "|", "reset"]),
    "points that end as a target": (PLAIN, [BRIEF, "|", "|", "|", "reset", "|", HOME]),
    "a restart forgets all": (PLAIN, [POINTS, MOVE, "|", "restart", "|", STOP, "reset"]),
    "a restart begins the file's again": (PROBLEM, [MOVE, STOP, "|", "restart"]),
}


def record(path, problem, script):
    live = play(problem, script)
    live.write(path)
    return live, read_bag(path)


@pytest.mark.parametrize(("problem", "script"), SCRIPTS.values(), ids=SCRIPTS)
def test_a_bag_holds_what_the_controller_followed_and_replays(tmp_path, problem, script):
    live, recording = record(tmp_path / "bag", problem, script)
    run = recording.run
    assert (recording.warnings, run.missing) == ((), ())
    for trigger in live.triggers:
        if trigger.reference or np.array_equal(trigger.target.state, run.setpoints()[0][0]):
            expected = [trigger.reference.get(name, np.nan) for name in ("x", "y")]
            np.testing.assert_allclose(run.references[trigger.step], expected, atol=1e-12)
    assert run.online[-1].tolist() == [*live.controller.online.values()]
    replayed = replay(run, recording.cues).triggers
    np.testing.assert_array_equal(replayed.target, run.triggers.target)
    np.testing.assert_array_equal(replayed.inputs.rows, run.triggers.inputs.rows)


def test_a_what_if_has_its_own_reference_and_first_online_values_even_after_a_reset(tmp_path):
    _, recording = record(tmp_path / "bag", PROBLEM, [MOVE, "|", "reset"])
    problem = load_problem(SKATER, ["online.post_y=-3", "reference.y=-t"])
    other = what_if(recording.run, recording.cues, problem)
    assert other.online[-1].tolist() == [0.1, -3]
    assert other.references[-1, 1] == pytest.approx(-0.1 * other.steps)
    assert other.triggers[-1].inputs[0, 1] < 0 < recording.run.triggers[-1].inputs[0, 1]


def test_a_what_if_cannot_add_a_reference(tmp_path):
    _, recording = record(tmp_path / "bag", PLAIN, [])
    with pytest.raises(InputError, match="a reference cannot be added"):
        what_if(recording.run, recording.cues, PROBLEM)
