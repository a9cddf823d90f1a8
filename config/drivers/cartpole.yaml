# The cartpole problem on joint_state_broadcaster and forward_command_controller.
# That controller keeps its last command for ever. docs/wiring.md says what that means.
format: 1

sensors:
  joint_states:
    type: sensor_msgs/msg/JointState
    states:  # the speeds are not measured
      position: {joint: slider, field: position}
      angle: {joint: hinge, field: position}

commands:
  forward_command_controller/commands:
    type: std_msgs/msg/Float64MultiArray
    # node: forward_command_controller  # so that no other subscriber counts as the driver
    fields:
      data[0]: force

resend_rate: 20  # Hz
