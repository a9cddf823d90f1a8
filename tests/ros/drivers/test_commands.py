import numpy as np
import pytest

pytest.importorskip("rclpy")

from rclpy.serialization import deserialize_message, serialize_message

NOW = 12_500_000_000


def sent(drivers, force=1.5, stopping=False):
    """Return the messages by topic, as a subscriber would get them."""
    messages = drivers.commands.messages(np.array([force]), NOW, stopping=stopping)
    types = drivers.commands.topics
    return {t: deserialize_message(serialize_message(m), types[t]) for t, m in messages}


def test_one_input_goes_to_several_drivers_in_their_own_units(wire):
    drivers = wire(
        commands="""
      single: {type: std_msgs/msg/Float64, fields: {data: force}}
      twist: {type: geometry_msgs/msg/Twist, fields: {angular.z: force}}
      /array:
        type: std_msgs/msg/Float64MultiArray
        fields:
          data[2]: {input: force, scale: -2, zero: 10}
          data[0]: force
          data[1]: {value: 0}
    """
    )
    messages = sent(drivers)
    assert messages["single"].data == messages["twist"].angular.z == 1.5
    assert list(messages["/array"].data) == [1.5, 0, 7]


def test_a_constant_speed_ends_when_the_robot_must_stop(wire):
    drivers = wire(
        commands="""
      cmd_vel:
        type: geometry_msgs/msg/TwistStamped
        fields:
          header.frame_id: {value: base_link}
          twist.linear.x: {value: 0.5, stop: 0}
          twist.angular.z: force
    """
    )
    driving, stopping = sent(drivers)["cmd_vel"], sent(drivers, 0.0, stopping=True)["cmd_vel"]
    assert (driving.twist.linear.x, driving.twist.angular.z) == (0.5, 1.5)
    assert (stopping.twist.linear.x, stopping.header.frame_id) == (0, "base_link")
    assert drivers.commands.stop_leaves_model
    assert not wire().commands.stop_leaves_model
    assert (driving.header.stamp.sec, driving.header.stamp.nanosec) == (12, 500_000_000)


def test_any_other_type_is_filled_by_field_path(wire):
    drivers = wire(
        commands="""
      wrenches:
        type: sensor_msgs/msg/MultiDOFJointState
        fields:
          joint_names[0]: {value: slider}
          wrench[0].force.x: force
      joy:
        type: sensor_msgs/msg/Joy
        fields:
          axes[0]: force
          buttons[0]: {value: 1, stop: 0}
      enable: {type: std_msgs/msg/Bool, fields: {data: {value: true, stop: false}}}
    """
    )
    messages = sent(drivers)
    assert (messages["wrenches"].joint_names, messages["wrenches"].wrench[0].force.x) == (
        ["slider"],
        1.5,
    )
    assert (list(messages["joy"].axes), list(messages["joy"].buttons)) == ([1.5], [1])
    assert messages["enable"].data
    assert not sent(drivers, stopping=True)["enable"].data


@pytest.mark.parametrize(
    ("line", "period"), [("", 0.05), ("resend_rate: 4", 0.25), ("resend_rate: 0", None)]
)
def test_the_resend_rate_is_set_in_the_file(wire, line, period):
    assert wire(more=f"format: 1\n{line}").commands.resend_period == period
