"""The watchdog on real processes, with a clock that the test moves."""

import os
import signal
import sys
import types

import pytest

from stampc_ros.system import watchdog
from stampc_ros.system.activity import activity_of
from support.processes import wait_until

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

WAKING = "while True: time.sleep(0.002)"
COMPUTING = "while True: pass"
COMPILING = "subprocess.run(['sleep', '600'])"
DEADLOCKED = (
    "threading.Thread(target=lambda: [time.sleep(0.002) for _ in iter(int, 1)]).start(); "
    "threading.Event().wait()"
)


@pytest.fixture
def start(processes):
    def started(code):
        program = f"import subprocess, threading, time; print('ready')\n{code}"
        process = processes.start(sys.executable, "-c", program)
        process.wait_for("ready")
        return process.pid

    return started


@pytest.fixture
def watch(monkeypatch):
    """Check once a simulated second. Between checks, let the processes in `lively` run."""
    clock = types.SimpleNamespace(now=0.0)
    monkeypatch.setattr(watchdog, "time", types.SimpleNamespace(monotonic=lambda: clock.now))

    def let_run(pid):
        before = activity_of(pid).counters
        wait_until(lambda: activity_of(pid).counters != before, "the process to run")

    def for_seconds(dog, seconds, pids, lively=(), gap=1.0, **options):
        for _ in range(seconds):
            for name in lively:
                let_run(pids[name])
            clock.now += gap
            if freeze := dog.check(pids, **options):
                return freeze
        return None

    return for_seconds


def stop(pid):
    os.kill(pid, signal.SIGSTOP)
    wait_until(lambda: activity_of(pid).stopped, "the stop")


def asleep(pid):
    wait_until(lambda: not activity_of(pid).working, "the process to block")
    return pid


def test_a_stopped_node_is_named_before_one_that_waits_for_it(start, watch):
    pids = {"actuator": asleep(start(DEADLOCKED)), "cart_sim": start(WAKING)}
    dog = watchdog.Watchdog()
    assert watch(dog, 2, pids, ["cart_sim"]) is None
    stop(pids["cart_sim"])
    assert watch(dog, 9, pids) is None
    assert watch(dog, 1, pids).node == "cart_sim"


def test_a_deadlocked_node_is_frozen_though_its_other_threads_run(start, watch):
    pids = {"recorder": asleep(start(DEADLOCKED))}
    assert watch(watchdog.Watchdog(), 100, pids, may_sleep=["recorder"]) is None
    freeze = watch(watchdog.Watchdog(), 100, pids)
    assert freeze.message == "the recorder node is frozen: it has not run for 10 s"


def test_a_long_proof_or_build_is_no_freeze(start, watch, tmp_path):
    (progress := tmp_path / "progress").touch()
    proving, building = start(COMPUTING), start(COMPILING)
    wait_until(lambda: activity_of(building).has_child, "the compiler")
    assert watch(watchdog.Watchdog(progress), 50, {"controller": proving}, ["controller"]) is None
    assert watch(watchdog.Watchdog(progress), 50, {"controller": building}) is None


def test_time_in_which_the_watchdog_was_suspended_too_does_not_count(start, watch):
    stop(pid := start(WAKING))
    assert watch(watchdog.Watchdog(), 3, {"actuator": pid}, gap=3600.0) is None


def test_a_run_without_steps_is_stuck_though_every_node_wakes(start, watch, tmp_path):
    (progress := tmp_path / "progress").touch()
    # Nothing but `may_sleep` keeps this one from counting as frozen, and it never computes.
    pids, idle = {"controller": asleep(start(DEADLOCKED))}, {"may_sleep": ["controller"]}
    assert "no first step in 20 s" in watch(watchdog.Watchdog(progress), 100, pids, **idle).message
    dog = watchdog.Watchdog(progress, period=10.0)
    for step in range(3):
        os.utime(progress, (step, step))
        assert watch(dog, 50, pids, **idle) is None
    freeze = watch(dog, 100, pids, **idle)
    assert freeze.node is None and "no further step in 60 s" in freeze.message
