"""A bag that lacks a change says so, and its run is not judged by what is unknown."""

import numpy as np
import pytest

from stampc_core import load_problem
from stampc_core.analysis.replay import replay
from stampc_core.analysis.summary import summary
from stampc_core.problem.tracking import checked_trajectory
from stampc_core.references import Changes, Trajectory
from stampc_ros.bags import read_bag, write_bag
from stampc_ros.bags.changes import changes_fields
from stampc_ros.bags.definitions import typestore
from support.live_run import play
from support.recordings import SKATER, edited, messages_of, rerecord, skater, stampc

PERIOD = 100_000_000
PROBLEM = load_problem(SKATER)
POINTS = Changes(checked_trajectory(PROBLEM, [0, 3], {"x": [0.9, 0.3], "y": [0, -0.6]}))
# Triggers 1 to 7 get points, a new post, nothing, a target, a new post_x, a stop and a reset.
SCRIPT = [
    *(POINTS, "|", Changes(online={"post_x": 1.0, "post_y": -0.2}), "|", "|"),
    *(
        {"x": -0.5, "y": -1.0},
        "|",
        Changes(online={"post_x": 3.0}),
        "|",
        Changes(stop=True),
        "|",
        "reset",
    ),
]


@pytest.fixture(scope="module")
def whole(tmp_path_factory):
    """The run, its messages, and the step of each trigger."""
    bag = tmp_path_factory.mktemp("whole") / "bag"
    play(PROBLEM, SCRIPT).write(bag)
    run = read_bag(bag).run
    return run, messages_of(bag), run.triggers.step.tolist()


@pytest.fixture
def read(tmp_path):
    return lambda messages: read_bag(rerecord(messages, tmp_path / "bag"))


def step_of(message):
    return message[2] // PERIOD - 1


def without(messages, step, *topics):
    return [it for it in messages if it[0] not in topics or step_of(it) != step]


def unknown_steps(marks):
    return np.flatnonzero(marks).tolist()


def test_a_simulation_comes_back_whole_with_or_without_the_truth(tmp_path, read):
    outcome = skater()
    write_bag(outcome.run, tmp_path / "run", outcome.triggers)
    recording = read_bag(tmp_path / "run")
    assert (recording.run.to_json(), recording.warnings) == (outcome.run.to_json(), ())
    kept = [it for it in messages_of(tmp_path / "run") if it[0] not in ("/truth", "/state")]
    robot = read([(name.replace("/changes", "/mpc/told"), *rest) for name, *rest in kept]).run
    np.testing.assert_array_equal(robot.references, outcome.run.references)
    assert robot.online[[9, 10], 0].tolist() == [-0.5, 0.2]
    assert robot.position_error.steps == len(robot.triggers)


def test_a_lost_reference_leaves_its_steps_out_of_the_cost(whole, read):
    run, messages, steps = whole
    recording = read(without(messages, steps[1], "/changes"))
    lost = list(range(steps[1], steps[4]))
    assert unknown_steps(np.isnan(recording.run.stage_costs)) == lost
    assert recording.run.cost == pytest.approx(np.delete(run.stage_costs, lost).sum())
    assert np.isnan(recording.run.references[lost]).all()
    (warning,) = recording.warnings
    assert f"missing, so the reference is unknown at {len(lost)} of the steps" in warning


def test_a_lost_online_value_is_unknown_until_it_is_given_again(whole, read, tmp_path, capsys):
    _, messages, steps = whole
    run = read(without(messages, steps[5], "/changes")).run
    assert unknown_steps(np.isnan(run.online[:, 0])) == list(range(steps[5], steps[7]))
    assert not np.isnan(run.online[:, 1]).any()
    assert f"NOT CHECKED at {steps[7] - steps[5]} steps" in summary(run)
    assert "may not be told all" in stampc(capsys, "replay", tmp_path / "bag")[2]


def test_no_breach_is_found_with_a_post_that_may_have_gone(whole, read, tmp_path):
    run, messages, steps = whole

    def onto_the_last_place(message):
        if len(message.online_values) == 2 and message.kind == 0:
            message.online_values = run.states[steps[7] - 1].copy()

    moved = edited(messages, "/changes", onto_the_last_place)
    stayed = rerecord(without(moved, steps[5], "/changes", "/events"), tmp_path / "stayed")
    assert not read_bag(stayed).run.limits_kept
    assert read(without(moved, steps[5], "/changes")).run.limits_kept


@pytest.mark.parametrize(("index", "is_online"), [(0, False), (6, False), (7, True)])
def test_a_start_a_stop_and_a_reset_each_miss_their_message(whole, read, index, is_online):
    _, messages, steps = whole
    run = read(without(messages, steps[index], "/changes")).run
    assert unknown_steps(run.unknown_reference)[0] == steps[index]
    assert bool(run.unchecked_steps) == is_online


def test_a_target_ends_the_reference_even_if_that_message_is_lost(whole, read):
    run, messages, steps = whole
    recording = read(without(messages, steps[4], "/changes"))
    assert (recording.run.to_json(), recording.warnings) == (run.to_json(), ())


def test_a_missing_trigger_may_have_taken_a_change_with_it(whole, read):
    _, messages, steps = whole
    recording = read(without(messages, steps[5], "/trigger", "/changes", "/events"))
    assert "some triggers are missing, so post_x or post_y is unknown" in recording.warnings[0]
    assert "the reference is taken to have stayed" in recording.warnings[1]
    assert np.isnan(recording.run.online[steps[5] : steps[7]]).all()


def test_a_late_recorder_gets_the_changes_that_were_latched(whole, read):
    run, messages, steps = whole
    begin = steps[3]
    recording = read(
        [it for it in messages if step_of(it) >= begin or it[0] in ("/run", "/changes")]
    )
    assert len(recording.warnings) == 1
    np.testing.assert_allclose(recording.run.references, run.references[begin:])
    np.testing.assert_array_equal(recording.run.online, run.online[begin:])
    again = replay(recording.run, recording.cues).triggers
    np.testing.assert_allclose(again[0].inputs[0], run.triggers[3].inputs[0], atol=0.01)


def test_a_late_recorder_without_them_knows_nothing_until_it_is_told(whole, read):
    _, messages, steps = whole
    begin = steps[3]
    recording = read([it for it in messages if step_of(it) >= begin or it[0] == "/run"])
    run = recording.run
    assert unknown_steps(run.unknown_reference) == list(range(steps[4] - begin))
    assert np.isnan(run.online).sum(axis=0).tolist() == [steps[5] - begin, steps[7] - begin]
    assert all("began" in warning for warning in recording.warnings)
    assert len(recording.warnings) == 3


def test_a_recording_with_neither_changes_nor_events_checks_no_obstacle(whole, read):
    _, messages, _ = whole
    recording = read([it for it in messages if it[0] not in ("/changes", "/events")])
    assert recording.run.unchecked_steps == recording.run.steps - 1
    assert "neither 'changes' nor 'events' was recorded" in recording.warnings[-1]


def test_changes_keep_to_their_triggers_when_the_clock_jumps_back(whole, read):
    run, messages, steps = whole

    def jump(message):
        instant = message.stamp.sec * 10**9 + message.stamp.nanosec
        instant -= 7 * PERIOD * (instant > steps[5] * PERIOD)
        message.stamp.sec, message.stamp.nanosec = divmod(instant, 10**9)

    for topic in ("/state", "/truth", "/trigger", "/applied", "/events", "/changes"):
        messages = edited(messages, topic, jump)
    np.testing.assert_array_equal(np.delete(read(messages).run.online, steps[5], 0), run.online)


@pytest.mark.parametrize(
    ("field", "value"),
    [
        ("kind", 9),
        ("names", ["x", "speed"]),
        ("names", ["x", "x"]),
        ("times", np.array([3.0, 0.0])),
        ("values", np.zeros(3)),
        ("values", np.full(4, np.nan)),
        ("online_names", ["post_x"]),
    ],
)
def test_a_malformed_message_counts_as_lost(whole, read, field, value):
    _, messages, steps = whole
    recording = read(
        edited(messages, "/changes", lambda it: it.names and setattr(it, field, value))
    )
    assert recording.warnings[0] == "left out 1 of the changes messages: they misfit the problem"
    assert unknown_steps(recording.run.unknown_reference) == list(range(steps[1], steps[4]))


@pytest.mark.ros
@pytest.mark.parametrize(
    "changes",
    [
        POINTS,
        Changes(Trajectory.none()),
        Changes(file_time=2.0),
        Changes(stop=True, online={"a": 1}),
    ],
)
def test_a_simulated_bag_has_the_message_that_the_node_sends(changes):
    from dataclasses import replace

    from rclpy.serialization import serialize_message

    from stampc_core.link.grid import Grid
    from stampc_ros.nodes.conversion import changes_message

    sent = changes_message(replace(skater().triggers[0], changes=changes), Grid(PERIOD))
    decoded = typestore().deserialize_cdr(serialize_message(sent), "stampc_ros/msg/Changes")
    for field, value in changes_fields(changes).items():
        np.testing.assert_array_equal(getattr(decoded, field), value)
