"""A bag's states, played into a live controller that has no actuator."""

import shutil
import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from ament_index_python.packages import get_packages_with_prefixes
from rosbags.rosbag2 import Reader

from stampc_ros import msg
from stampc_ros.cli import main
from support.nodes import Clock, Watch, simulate, start_node
from support.processes import wait_until

pytestmark = pytest.mark.ros

HAS_ROSBAG2 = shutil.which("ros2") and "ros2bag" in get_packages_with_prefixes()


def play_by_hand(bag, processes, probe):
    """The clock behaves as rosbag2's does: it runs during the delay, and then jumps back."""
    with Reader(bag) as reader:
        states = [c for c in reader.connections if c.topic == "/state"]
        recorded = [(instant, bytes(data)) for _, instant, data in reader.messages(states)]
    publisher = probe.node.create_publisher(msg.State, "state", 10)
    clock = Clock(probe, recorded[0][0], speed=1.0)
    wait_until(publisher.get_subscription_count, "the controller")
    time.sleep(3.5)  # the controller may find this publisher a round of discovery later
    for instant, data in recorded:  # all at once, as a fast run was recorded
        publisher.publish(data)
        clock.set(instant)


def play_with_rosbag2(bag, processes, probe):
    options = ["--clock", "--delay", "4", "--rate", "4", "--topics", "/state"]
    assert processes.start("ros2", "bag", "play", bag, *options).wait() == 0


@pytest.mark.parametrize(
    "play",
    [
        play_by_hand,
        pytest.param(
            play_with_rosbag2, marks=pytest.mark.skipif(not HAS_ROSBAG2, reason="needs rosbag2")
        ),
    ],
)
def test_the_controller_decides_as_it_did_in_the_recorded_run(play, processes, probe, tmp_path):
    run = simulate(overrides=["simulation.steps=40"])
    assert main(["simulate", "cart", "--set=simulation.steps=40", f"--bag={tmp_path}/bag"]) == 0
    watch = Watch(probe)
    controller = start_node(processes, "controller", use_sim_time=True, standalone=True)
    controller.wait_for("no state has been played", timeout=120)
    play(tmp_path / "bag", processes, probe)

    wait_until(lambda: len(watch.triggers) == len(run.triggers), "every trigger")
    for live, decision in zip(watch.triggers, run.triggers, strict=True):
        np.testing.assert_array_equal(live.inputs, decision.inputs.ravel())
    assert not watch.events
