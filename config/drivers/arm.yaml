# The arm problem on joint_state_broadcaster and forward_command_controller.
# That controller keeps its last command for ever. docs/wiring.md says what that means.
format: 1

sensors:
  joint_states:
    type: sensor_msgs/msg/JointState
    states:  # the speeds are not measured
      shoulder: {joint: shoulder, field: position}
      elbow: {joint: elbow, field: position}

commands:
  forward_command_controller/commands:
    type: std_msgs/msg/Float64MultiArray
    # node: forward_command_controller  # so that no other subscriber counts as the driver
    fields:  # one entry for each of the controller's `joints`, in their order
      data[0]: shoulder_torque
      data[1]: elbow_torque

references:
  joint_trajectory: {type: trajectory_msgs/msg/JointTrajectory}

resend_rate: 20  # Hz
