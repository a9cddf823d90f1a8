"""Bags that are whole, from runs that were less tidy than a simulation."""

import numpy as np
import pytest

from stampc_ros.bags import read_bag
from support.recordings import edited, rerecord

START = PERIOD = 400_000_000
STEP_40 = START + 40 * PERIOD
STAMPED = ("/state", "/truth", "/trigger", "/applied", "/events")


@pytest.fixture
def read(tmp_path):
    return lambda messages: read_bag(rerecord(messages, tmp_path / "bag"))


def restamped(messages, change, topics=STAMPED):
    def edit(message):
        instant = change(message.stamp.sec * 10**9 + message.stamp.nanosec)
        message.stamp.sec, message.stamp.nanosec = divmod(instant, 10**9)

    for topic in topics:
        messages = edited(messages, topic, edit)
    return messages


def without(messages, *topics):
    return [message for message in messages if message[0] not in topics]


def test_no_truth(outcome, messages, read):
    run = read(without(messages, "/truth")).run
    assert (run.truth, run.parameters) == (False, None)
    assert run.cost == outcome.run.cost


def test_states_only_at_the_triggers(outcome, messages, read):
    run = read(without(messages, "/truth", "/state")).run
    assert (run.steps, run.known_states) == (80, len(outcome.triggers))
    assert run.cost == pytest.approx(outcome.run.stage_costs[run.triggers.step].sum())


def test_a_fast_sensor_gives_the_reading_nearest_each_step(outcome, messages, read):
    robot = without(messages, "/truth")
    wrong = edited(robot, "/state", lambda message: setattr(message, "values", np.ones(2)))
    late = restamped(wrong, lambda instant: instant + PERIOD // 20, ["/state"])
    mixed = [
        it for pair in zip(robot, late, strict=True) for it in pair[: 1 + (pair[0][0] == "/state")]
    ]
    np.testing.assert_array_equal(read(mixed).run.states, outcome.run.states)


def test_each_applied_input_names_its_plan(messages):
    ids = []
    edited(messages, "/applied", lambda message: ids.append(message.plan_id))
    assert ids[:11] == [1, 1, 1, 2, 2, 2, 0, 4, 4, 4, 5]


def test_an_actuator_that_idles_before_and_after_is_no_part_of_the_run(outcome, messages, read):
    applied = [message for message in messages if message[0] == "/applied"][:3]
    early = restamped(applied, lambda instant: instant - 3 * PERIOD)
    late = restamped(applied, lambda instant: instant + 80 * PERIOD)
    assert read(early + messages + late).run.to_json() == outcome.run.to_json()


def test_a_clock_that_jumps_back_overwrites_nothing(outcome, messages, read):
    recording = read(restamped(messages, lambda t: t - 50 * PERIOD if t >= STEP_40 else t))
    assert "clock jumped back" in recording.warnings[0]
    np.testing.assert_array_equal(np.delete(recording.run.states, 40, axis=0), outcome.run.states)
    steps = outcome.run.triggers.step
    np.testing.assert_array_equal(recording.run.triggers.step, steps + (steps >= 40))


def test_a_clock_that_jumps_by_years_needs_no_row_for_every_step(outcome, messages, read):
    recording = read(restamped(messages, lambda t: t + 4 * 10**9 * PERIOD * (t >= STEP_40)))
    assert "nothing was recorded for 4,000,000,001 steps after step 39" in recording.warnings[0]
    assert recording.run.steps < 300
    assert recording.run.cost == pytest.approx(outcome.run.cost)


def test_a_recording_begun_in_mid_run(outcome, messages, read):
    recording = read(messages[:1] + [it for it in messages if it[2] >= START + 30 * PERIOD])
    assert "began 30 steps into the run" in recording.warnings[0]
    np.testing.assert_array_equal(recording.run.states, outcome.run.states[30:])
    assert recording.cues.first_gap() == 0


def test_messages_that_misfit_the_problem_are_counted_and_left_out(outcome, messages, read):
    def spoil(message):
        if message.step == 3:
            message.state = np.zeros(5)

    recording = read([*edited(messages, "/trigger", spoil), (*messages[1][:3], b"\0\1\0\0")])
    assert recording.warnings == (
        "left out 1 of the messages: they cannot be decoded",
        "left out 1 of the trigger messages: they misfit the problem",
    )
    np.testing.assert_array_equal(recording.run.triggers[1].tube, outcome.run.triggers[2].tube)


def test_a_controller_restarted_with_another_problem(messages, read):
    def retune(message):
        message.problem, message.start.sec = message.problem.replace("0.64", "0.7"), 16

    recording = read(messages + edited(messages[:1], "/run", retune))
    assert "another problem" in recording.warnings[0]
    assert recording.run.steps == 39


def test_a_run_that_was_only_announced(messages, read):
    run = read(messages[:1]).run
    assert (run.steps, len(run.triggers), run.known_states) == (0, 0, 0)
