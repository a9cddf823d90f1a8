"""The recorder as a real process, hearing real publishers."""

import signal
import subprocess
import time

import pytest

from stampc_ros import topics
from stampc_ros.bags import read_bag, write_bag
from support.isolation import set_loopback
from support.processes import wait_until
from support.recordings import cart, fingerprint, messages_of

pytestmark = pytest.mark.ros

EARLY = 10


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


def publish(publishers, messages):
    for topic, _, _, data in messages:
        publishers[topic].publish(data)


def start(processes, *more):
    arguments = ("--ros-args", "-r", "__ns:=/lab", "-p", "bag:=bag", *more)
    return processes.module("stampc_ros.nodes.recorder", *arguments)


@pytest.fixture
def recorder(messages, publishers, processes, probe, request):
    """A recorder that has found the publishers, and the messages from before it was started."""
    from diagnostic_msgs.msg import DiagnosticArray

    publish(publishers, messages[:EARLY])
    reports = probe.listen(DiagnosticArray, "/diagnostics")
    started = start(processes, *getattr(request, "param", ()))
    # Each side discovers the other by itself, so a publisher's count of subscribers is not enough.
    wait_until(
        lambda: reports and reports[-1].status[0].message.startswith(f"{EARLY} messages"),
        "the recorder to have the early messages",
        timeout=60,
    )
    return started


@pytest.fixture
def small_disk(private_network, tmp_path):
    """A file system of 16 kB, which only this test run can see."""
    disk = tmp_path / "disk"
    disk.mkdir()
    subprocess.run(["mount", "-t", "tmpfs", "-o", "size=16k", "tmpfs", disk], check=True)
    yield disk
    subprocess.run(["umount", "--lazy", disk], check=True)


def test_ctrl_c_leaves_a_whole_bag_from_the_very_first_message(
    outcome, messages, publishers, recorder, processes, tmp_path
):
    publish(publishers, messages[EARLY:])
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


def test_ctrl_c_waits_for_lost_messages_to_be_sent_again(
    private_network, messages, publishers, recorder, tmp_path
):
    set_loopback(up=False)
    try:
        publish(publishers, messages[EARLY:60])
    finally:
        set_loopback(up=True)
    recorder.press_ctrl_c()
    assert recorder.wait() == 0
    assert len(messages_of(tmp_path / "bag")) == 60


def test_a_recorder_that_is_held_up_as_it_ends_keeps_what_has_arrived(
    messages, publishers, recorder, tmp_path
):
    recorder.signal(signal.SIGSTOP)
    publish(publishers, messages[EARLY:150])
    recorder.press_ctrl_c()
    for _ in range(10):
        recorder.signal(signal.SIGCONT)
        time.sleep(0.002)
        recorder.signal(signal.SIGSTOP)
        time.sleep(0.2)
    recorder.signal(signal.SIGCONT)
    assert recorder.wait() == 0
    assert len(messages_of(tmp_path / "bag")) == 150


@pytest.mark.parametrize("recorder", [["-p", "use_sim_time:=true"]], ids=["sim"], indirect=True)
def test_ctrl_c_ends_the_recorder_although_messages_and_the_clock_keep_coming(
    messages, publishers, recorder, probe, tmp_path
):
    from support.nodes import Clock

    def ended():
        publish(publishers, messages[EARLY : EARLY + 1])
        return not recorder.running

    Clock(probe, 10**9, speed=1)
    recorder.press_ctrl_c()
    wait_until(ended, "the recorder to end")
    assert recorder.wait() == 0
    assert (tmp_path / "bag" / "metadata.yaml").is_file()


@pytest.mark.parametrize(("steps", "period", "most_lost"), [(63, 0.03, 10), (3, 1.0, 0)])
def test_sigkill_loses_at_most_ten_steps_or_one_second(
    messages, publishers, recorder, tmp_path, steps, period, most_lost
):
    sent = sum(topic == "/applied" for topic, *_ in messages[:EARLY])
    for topic, _, _, data in messages[EARLY:]:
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
    lane = ("lane", "--set", "controller.delay_steps=1")
    demo = processes.stampc("demo", *lane, "--domain", domain, "--bag", small_disk / "bag")
    assert demo.wait(180) == 1
    assert "RECORDING STOPPED" in demo.stderr
    assert "No space left on device" in demo.stderr
    assert "Traceback" not in demo.stderr
    assert len(truths) == 101
    assert abs(truths[-1].state[0]) < 0.05
    assert 0 < read_bag(small_disk / "bag").run.steps < 60
