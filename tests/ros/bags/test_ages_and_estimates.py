"""Bags of a controller that carries its readings, and estimates a state."""

import dataclasses

import numpy as np
import pytest

from stampc_ros.bags import read_bag, write_bag
from support.recordings import edited, messages_of, rerecord
from support.sleds import sled_outcome

AGES = [[0.01 * number - 0.02, 0] for number in range(10)]


@pytest.fixture(scope="module")
def messages(tmp_path_factory):
    outcome, bag = sled_outcome(), tmp_path_factory.mktemp("sled") / "bag"
    pairs = zip(outcome.triggers, np.array(AGES), strict=True)
    write_bag(outcome.run, bag, [dataclasses.replace(it, ages=ages) for it, ages in pairs])
    return messages_of(bag)


def test_each_trigger_gets_its_own_ages_and_one_that_lacks_them_is_warned_of(messages, tmp_path):
    lost = [message for message in messages if message[0] == "/ages"][3]
    recording = read_bag(rerecord([it for it in messages if it != lost], tmp_path / "bag"))
    np.testing.assert_array_equal(recording.cues.ages, [*AGES[:3], [np.nan] * 2, *AGES[4:]])
    assert recording.cues.stamped().all()
    assert "1 of the triggers lack their ages" in " ".join(recording.warnings)


def test_ages_of_more_than_a_period_are_left_out(messages, tmp_path):
    def age(message):
        message.ages = message.ages + 1

    recording = read_bag(rerecord(edited(messages, "/ages", age), tmp_path / "bag"))
    assert recording.cues.ages is None
    assert "left out 10 of the ages messages" in " ".join(recording.warnings)


def test_a_state_that_is_not_measured_has_no_reading_whatever_the_topic_holds(messages, tmp_path):
    def fill(message):
        message.values = np.array([message.values[0], 99.0])

    messages = edited(messages, "/state", fill)
    assert np.isnan(read_bag(rerecord(messages, tmp_path / "a")).run.measurements[:, 1]).all()
    run = read_bag(rerecord([it for it in messages if it[0] != "/truth"], tmp_path / "b")).run
    assert np.isfinite(run.states[:, 0]).all() and run.limits_kept
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(run.states[:, 1])), run.triggers.step)
