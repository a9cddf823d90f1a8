"""What the recorder keeps when it dies, and what it does when the disk fills."""

import errno
import os
from pathlib import Path

import pytest

from stampc_ros import topics
from stampc_ros.bags import read_bag, write_bag
from stampc_ros.bags.bag_recorder import BagRecorder
from support.recordings import cart, messages_of

NAMES = {name: f"/{name}" for name in topics.RECORDED}


def test_at_no_moment_are_more_than_five_steps_unsafe(tmp_path):
    outcome = cart("simulation.steps=24")
    write_bag(outcome.run, tmp_path / "original", outcome.triggers)
    recorder, steps, behind = BagRecorder(str(tmp_path / "bag"), NAMES, pytest.fail), 0, []
    for topic, _, time, data in messages_of(tmp_path / "original"):
        recorder.on_message(topic[1:], time, data)
        if topic == "/applied":
            steps += 1
            behind.append(steps - read_bag(tmp_path / "bag").run.cost_steps)
    assert 0 < max(behind) <= 5
    recorder.close()
    assert read_bag(tmp_path / "bag").run.to_json() == outcome.run.to_json()


def test_a_disk_that_is_full_from_the_start_raises_the_alarm_and_nothing_else(
    tmp_path, monkeypatch
):
    def no_room(*_, **__):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Path, "mkdir", no_room)
    alarms = []
    recorder = BagRecorder(str(tmp_path / "bag"), NAMES, alarms.append)
    recorder.on_message(topics.STATE, 0, b"")
    recorder.close()
    assert alarms == [recorder.failure]
    assert "No space left" in recorder.failure
