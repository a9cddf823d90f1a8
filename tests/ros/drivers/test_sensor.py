import math

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

pytest.importorskip("rclpy")

from geometry_msgs.msg import Quaternion
from nav_msgs.msg import Odometry
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64, Float64MultiArray

from stampc_core.link.sampling import SampleError
from stampc_ros.drivers.fields import euler_angle

MS = 10**6
STEP = 5000 * MS
TOLERANCE = 10 * MS
ODOMETRY = """
  odom:
    type: nav_msgs/Odometry
    states:
      position: {field: pose.pose.orientation.yaw, zero: pi}
      velocity: twist.twist.linear.x
"""


def stamped(message, instant):
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(instant, 10**9)
    return message


def joints(instant=STEP, name=("slider",), position=(1.0,), velocity=(2.0,)):
    message = JointState(name=list(name), position=list(position), velocity=list(velocity))
    return stamped(message, instant)


def sample(sensor):
    return sensor.sample(STEP, TOLERANCE).state.tolist()


def test_joints_are_matched_by_name_in_every_message(wire):
    sensor = wire().sensor
    sensor.on_message(
        "joints", joints(STEP - MS, ["slider", "elbow"], [1.0, 8.0], [2.0, 9.0]), STEP
    )
    assert sample(sensor) == [1, 2]
    sensor.on_message(
        "joints", joints(STEP, ["elbow", "slider"], [math.nan, 3.0], [9.0, 4.0]), STEP
    )
    assert sample(sensor) == [3, 4]


def test_the_message_nearest_the_step_wins_and_other_joints_do_not_displace_it(wire):
    sensor = wire().sensor
    for offset in (-8, 2, 7):
        sensor.on_message("joints", joints(STEP + offset * MS, position=[float(offset)]), STEP)
    for _ in range(2000):
        sensor.on_message("joints", joints(name=["gripper"], velocity=[]), STEP)
    assert sample(sensor) == [2, 2]


def test_joints_from_two_publishers_on_one_topic_make_one_sample(wire):
    sensor = wire(
        "{joints: {type: sensor_msgs/JointState, states: {"
        "velocity: {joint: b, field: velocity}, position: {joint: a, field: position}}}}"
    ).sensor
    sensor.on_message("joints", joints(name=["a"], position=[5.0], velocity=[]), STEP)
    sensor.on_message("joints", joints(name=["b"], position=[], velocity=[6.0]), STEP)
    assert sample(sensor) == [5, 6]


@pytest.mark.parametrize(
    ("message", "complaint"),
    [
        (joints(velocity=[math.nan]), "velocity of joint 'slider' on joints is NaN"),
        (joints(position=[math.inf]), "position of joint 'slider' on joints is infinite"),
        (joints(velocity=[]), "velocity of joint 'slider' on joints is missing: 0 entries"),
        (joints(name=["slider", "elbow"]), "1 entries for 2 names"),
        (joints(name=["slider"] * 2, position=[1.0, 2.0]), "names the joint twice"),
        (joints(name=["elbow"]), "no message names that joint"),
    ],
)
def test_a_bad_field_gives_no_sample_and_is_named(wire, message, complaint):
    sensor = wire().sensor
    sensor.on_message("joints", message, STEP)
    with pytest.raises(SampleError, match=complaint):
        sample(sensor)


def test_nothing_is_taken_from_a_message_with_one_bad_field(wire):
    sensor = wire().sensor
    sensor.on_message("joints", joints(STEP, position=[9.0], velocity=[math.nan]), STEP)
    sensor.on_message("joints", joints(STEP + MS), STEP)
    assert sample(sensor) == [1, 2]


def test_a_sensor_that_fell_silent_does_not_give_its_last_value(wire):
    sensor = wire().sensor
    sensor.on_message("joints", joints(STEP - 300 * MS), STEP - 280 * MS)
    with pytest.raises(SampleError, match=r"silent or too slow: .* 0.3 s from the step"):
        sample(sensor)
    sensor.clear()
    with pytest.raises(SampleError, match=r"position of joint 'slider' on joints is silent$"):
        sample(sensor)


def test_several_topics_without_stamps_are_timed_by_arrival(wire):
    sensor = wire("""
      encoder:
        type: std_msgs/msg/Float64
        latency: 0.02
        states: {position: {field: data, zero: 100, scale: 0.5}}
      tacho:
        type: std_msgs/msg/Float64MultiArray
        states:
          velocity: data[1]
    """).sensor
    sensor.on_message("encoder", Float64(data=0.0), STEP)
    sensor.on_message("encoder", Float64(data=106.0), STEP + 21 * MS)
    with pytest.raises(SampleError, match=r"data\[1\] on tacho is silent"):
        sample(sensor)
    sensor.on_message("tacho", Float64MultiArray(data=[9.0]), STEP)
    with pytest.raises(SampleError, match="data has 1 entries"):
        sample(sensor)
    sensor.on_message("tacho", Float64MultiArray(data=[9.0, 4.0]), STEP + MS)
    assert sample(sensor) == [3, 4]


def test_a_header_that_was_never_stamped_counts_from_arrival(wire):
    sensor = wire().sensor
    sensor.on_message("joints", joints(0), STEP + MS)
    assert sample(sensor) == [1, 2]


@pytest.mark.parametrize(("skew", "words"), [(700, "0.7 s after"), (-700, "0.7 s before")])
def test_a_skewed_clock_is_named_and_can_be_ignored(wire, skew, words):
    message = stamped(Odometry(), STEP + skew * MS)
    message.twist.twist.linear.x = 2.0
    sensor = wire(ODOMETRY).sensor
    sensor.on_message("odom", message, STEP)
    with pytest.raises(SampleError, match=f"stamped {words} it arrives"):
        sample(sensor)
    sensor = wire(ODOMETRY + "    stamp: arrival").sensor
    sensor.on_message("odom", message, STEP)
    assert sample(sensor)[1] == 2


def test_a_clock_that_is_ahead_cannot_pass_off_an_old_state_as_the_steps(wire):
    sensor = wire().sensor
    for arrival in range(STEP - 900 * MS, STEP, 10 * MS):
        sensor.on_message("joints", joints(arrival + 700 * MS), arrival)
    with pytest.raises(SampleError, match=r"stamped 0\.7 s after it arrives"):
        sample(sensor)


@pytest.mark.parametrize("error", [0.1, -0.1])
def test_a_heading_of_half_a_turn_does_not_jump(wire, error):
    sensor, message = wire(ODOMETRY).sensor, stamped(Odometry(), STEP)
    half = (math.pi + error) / 2
    message.pose.pose.orientation = Quaternion(z=math.sin(half), w=math.cos(half))
    sensor.on_message("odom", message, STEP)
    assert sample(sensor)[0] == pytest.approx(error)


def test_an_empty_quaternion_is_no_heading(wire):
    sensor, message = wire(ODOMETRY).sensor, stamped(Odometry(), STEP)
    message.pose.pose.orientation.w = 0.0
    sensor.on_message("odom", message, STEP)
    with pytest.raises(SampleError, match=r"orientation\.yaw on odom has no value"):
        sample(sensor)


@settings(deadline=None, derandomize=True)
@given(st.floats(-3, 3), st.floats(-1.5, 1.5), st.floats(-3, 3), st.sampled_from([1, -1, 0.3]))
def test_euler_angles_agree_with_scipy(roll, pitch, yaw, length):
    x, y, z, w = (length * Rotation.from_euler("xyz", [roll, pitch, yaw]).as_quat()).tolist()
    found = [euler_angle(Quaternion(x=x, y=y, z=z, w=w), a) for a in ("roll", "pitch", "yaw")]
    assert found == pytest.approx([roll, pitch, yaw], abs=1e-9)
