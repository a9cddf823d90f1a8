"""A bag's states, played into a live controller that has no actuator."""

import time

import numpy as np
import pytest

pytest.importorskip("rclpy")

from rosbags.rosbag2 import Reader

from stampc_ros import msg
from stampc_ros.cli import main
from support.nodes import Clock, Watch, simulate, start_node
from support.processes import wait_until

pytestmark = pytest.mark.ros

TICK = 25_000_000  # ns; `ros2 bag play --clock` ticks at 40 Hz


def test_the_controller_decides_as_it_did_in_the_recorded_run(processes, probe, tmp_path):
    run = simulate(overrides=["simulation.steps=12"])
    assert main(["simulate", "cart", "--set=simulation.steps=12", f"--bag={tmp_path}/bag"]) == 0
    with Reader(tmp_path / "bag") as reader:
        states = [c for c in reader.connections if c.topic == "/state"]
        recorded = [(instant, bytes(data)) for _, instant, data in reader.messages(states)]
    watch, publisher = Watch(probe), probe.node.create_publisher(msg.State, "state", 10)
    clock = Clock(probe, recorded[0][0])
    controller = start_node(processes, "controller", use_sim_time=True, standalone=True)
    controller.wait_for("nothing has come on /clock", timeout=120)

    def connected():  # what `ros2 bag play --delay` is for
        publisher.publish(recorded[0][1])
        return "sensor messages" in watch.counts("controller")

    wait_until(connected, "the controller to listen")
    for instant, data in recorded[:-1]:
        while clock.now < instant:
            time.sleep(TICK / 1e9)
            clock.shift(TICK)
        publisher.publish(data)

    wait_until(lambda: len(watch.triggers) == len(run.triggers), "every trigger")
    for live, decision in zip(watch.triggers, run.triggers, strict=True):
        np.testing.assert_array_equal(live.inputs, decision.inputs.ravel())
