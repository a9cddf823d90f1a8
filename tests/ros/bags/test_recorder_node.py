"""The recorder as a real process, hearing real publishers."""

import signal
import subprocess
import time

import pytest

from stampc_ros import topics
from stampc_ros.bags import read_bag, write_bag
from support.processes import wait_until
from support.recordings import cart, fingerprint, messages_of

pytestmark = pytest.mark.ros


@pytest.fixture(scope="module")
def outcome():
    return cart("simulation.lost_plans=[2]")


@pytest.fixture
def messages(outcome, tmp_path):
    write_bag(outcome.run, tmp_path / "original", outcome.triggers)
    return messages_of(tmp_path / "original")


@pytest.fixture
def publishers(probe):
    import stampc_ros.msg as msg
    from stampc_ros.nodes import qos

    return {
        f"/{name}": probe.node.create_publisher(
            getattr(msg, kind.rpartition("/")[2]), f"/lab/{name}", qos.latched()
        )
        for name, kind in topics.RECORDED.items()
    }


def start(processes, publishers=None):
    arguments = ("--ros-args", "-r", "__ns:=/lab", "-p", "bag:=bag")
    recorder = processes.module("stampc_ros.nodes.recorder", *arguments)
    if publishers:
        matched = lambda: all(it.get_subscription_count() for it in publishers.values())  # noqa: E731
        wait_until(matched, "the recorder to subscribe", timeout=60)
    return recorder


@pytest.fixture
def small_disk(private_network, tmp_path):
    """A file system of 16 kB, which only this test run can see."""
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16k", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_ctrl_c_leaves_a_whole_bag_from_the_very_first_message(
    outcome, messages, publishers, processes, tmp_path
):
    for topic, _, _, data in messages[:10]:  # before there is any recorder
        publishers[topic].publish(data)
    recorder = start(processes, publishers)
    for topic, _, _, data in messages[10:]:
        publishers[topic].publish(data)
    recorder.press_ctrl_c()
    assert (recorder.wait(), recorder.output) == (0, "")
    recording = read_bag(tmp_path / "bag")
    assert (recording.namespace, recording.warnings) == ("/lab", ())
    assert recording.run.to_json() == outcome.run.to_json()
    assert len(messages_of(tmp_path / "bag")) == len(messages)

    before = fingerprint(tmp_path / "bag")
    second = start(processes)
    assert second.wait() == 2
    assert "exists already" in second.stderr
    assert fingerprint(tmp_path / "bag") == before


@pytest.mark.parametrize(("steps", "period", "most_lost"), [(63, 0.03, 10), (3, 1.0, 0)])
def test_sigkill_loses_at_most_ten_steps_or_one_second(
    messages, publishers, processes, tmp_path, steps, period, most_lost
):
    recorder, sent = start(processes, publishers), 0
    for topic, _, _, data in messages:
        publishers[topic].publish(data)
        if topic == "/applied":
            time.sleep(period)
            if (sent := sent + 1) == steps:
                break
    recorder.signal(signal.SIGKILL)
    recorder.wait()
    recording = read_bag(tmp_path / "bag")
    assert "cut short" in recording.warnings[0]
    assert recording.run.known_states >= steps - most_lost


def test_a_full_disk_stops_the_recording_loudly_and_the_run_goes_on(
    small_disk, processes, probe, domain
):
    import stampc_ros.msg as msg
    from stampc_ros.nodes import qos

    truths = probe.listen(msg.Truth, "/truth", qos.latched())
    # In real time, since a fast run can be over before the probe has discovered it.
    demo = processes.stampc("demo", "lane", "--domain", domain, "--bag", small_disk / "bag")
    assert demo.wait(180) == 1
    assert "RECORDING STOPPED" in demo.stderr
    assert "No space left on device" in demo.stderr
    assert "Traceback" not in demo.stderr
    assert len(truths) == 101
    assert abs(truths[-1].state[0]) < 0.05
    assert 0 < read_bag(small_disk / "bag").run.steps < 60
