"""A state with `measured: false` needs no sensor."""

import math

import numpy as np
import pytest

pytest.importorskip("rclpy")

from sensor_msgs.msg import JointState

from stampc_core.errors import ProblemError
from stampc_core.link.sampling import SampleError
from stampc_ros.drivers import load_drivers
from stampc_ros.drivers.joint_speeds import unmeasured_speeds
from stampc_ros.drivers.signals import SignalField
from stampc_ros.msg import State
from stampc_ros.nodes.wiring import StateSensor
from stampc_ros.stamps import count
from support.sleds import sled

MS = 10**6
POSITION = "position: {joint: rail, field: position}"
VELOCITY = "velocity: {joint: rail, field: velocity}"


def wired(tmp_path, *states):
    file, fields = tmp_path / "drivers.yaml", ", ".join(states)
    file.write_text(
        "format: 1\n"
        f"sensors: {{joints: {{type: sensor_msgs/msg/JointState, states: {{{fields}}}}}}}\n"
        "commands: {out: {type: std_msgs/msg/Float64, fields: {data: force}}}\n"
    )
    return load_drivers(file, sled())


@pytest.mark.parametrize("states", [[POSITION], [POSITION, VELOCITY]])
def test_an_encoder_alone_gives_a_sample_with_its_age(tmp_path, states):
    drivers = wired(tmp_path, *states)
    message = JointState(name=["rail"], position=[2.0], velocity=[math.nan])
    message.header.stamp.sec = 5
    instant = count(message.header.stamp) + 7 * MS
    drivers.sensor.on_message("joints", message, instant)
    sample = drivers.sensor.sample(instant, 10 * MS)
    np.testing.assert_array_equal([sample.state, sample.ages], [[2, math.nan], [0.007, 0]])
    assert ["is not read" in it for it in drivers.warnings] == [True] * (VELOCITY in states)


def test_a_measured_state_still_needs_its_field(tmp_path):
    with pytest.raises(ProblemError, match="no field gives the state position"):
        wired(tmp_path, VELOCITY)


@pytest.mark.parametrize(("rate", "scales"), [("4 * velocity", [0.5]), ("velocity + position", [])])
def test_a_trajectory_sets_a_speed_that_the_model_shows_to_be_the_joints(rate, scales):
    position = SignalField("position", "position", "rail", zero=1, scale=2)
    problem = sled(f"derivative.position={rate}")
    speeds = [SignalField("velocity", "velocity", "rail", scale=it) for it in scales]
    assert list(unmeasured_speeds(problem, [position])) == speeds


def test_the_plain_topic_may_hold_nan_only_for_what_is_not_measured():
    sensor = StateSensor(sled(), simulated_time=False)
    sensor.on_message("state", State(values=[2.0, math.nan]), 100 * MS)
    sample = sensor.sample(107 * MS, 10 * MS)
    np.testing.assert_array_equal([sample.state, sample.ages], [[2, math.nan], [0.007, 0]])
    sensor.on_message("state", State(values=[math.nan, 1.0]), 106 * MS)
    with pytest.raises(SampleError, match="position on 'state' is nan"):
        sensor.sample(107 * MS, 10 * MS)
