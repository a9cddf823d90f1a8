"""Bags of robots whose topics were remapped, or that ran beside Nav2."""

import pytest

from stampc_ros.bags import read_bag
from stampc_ros.bags.definitions import typestore
from support.recordings import rerecord, stampc

STRING = "std_msgs/msg/String"


def renamed(messages, namespace="", **names):
    return [(names.get(topic[1:], namespace + topic), *rest) for topic, *rest in messages]


def test_a_remapped_plan_beside_a_plan_of_another_type(outcome, messages, tmp_path, capsys):
    store = typestore()
    path = bytes(store.serialize_cdr(store.types[STRING](data="a path"), STRING))
    both = [("/plan", STRING, 5, path), *renamed(messages, plan="/mpc/plan")]
    recording = read_bag(rerecord(both, tmp_path / "bag"))
    assert (recording.run.to_json(), recording.warnings) == (outcome.run.to_json(), ())
    assert stampc(capsys, "report", tmp_path / "bag")[0] == 0


@pytest.mark.parametrize(
    "names",
    [
        {"state": "/sensors/state", "truth": "/sensors/truth"},
        {"trigger": "/left/decisions", "applied": "/left/mpc/applied"},
        {"run": "/left/announcement"},
        {"run": "/mpc/run"},
        {"state": "/left/applied", "applied": "/left/state"},
    ],
)
def test_any_topic_is_found_by_its_type_and_that_is_said(outcome, messages, tmp_path, names):
    recording = read_bag(rerecord(renamed(messages, "/left", **names), tmp_path / "bag"))
    assert recording.run.to_json() == outcome.run.to_json()
    assert recording.warnings
    assert all("was read as the topic" in warning for warning in recording.warnings)


def test_two_robots_each_keep_their_own_remapped_topics(outcome, messages, tmp_path):
    left = renamed(messages[:50], "/left", trigger="/left/mpc/trigger")
    right = renamed(messages, "/right", trigger="/right/mpc/trigger")
    bag = rerecord(left + right, tmp_path / "bag")
    assert read_bag(bag, "right").run.to_json() == outcome.run.to_json()
    assert 0 < len(read_bag(bag, "left").run.triggers) < len(outcome.run.triggers)


def test_a_topic_of_another_robot_is_not_taken_for_a_missing_one(messages, tmp_path):
    left = renamed([each for each in messages if each[0] != "/truth"], "/left")
    right = renamed([each for each in messages if each[0] != "/run"], "/right")
    recording = read_bag(rerecord(left + right, tmp_path / "bag"))
    assert not recording.run.truth and recording.warnings == ()


def test_of_two_topics_that_fit_neither_is_guessed(messages, tmp_path):
    copy = [("/b", *rest) for topic, *rest in messages if topic == "/truth"]
    recording = read_bag(rerecord(renamed(messages, truth="/a") + copy, tmp_path / "bag"))
    assert not recording.run.truth
    assert "the topic 'truth' was left out, since it could be any of /a, /b" in recording.warnings
