# One joint on ros2_control: joint_state_broadcaster in, forward_command_controller out.
# It has the names of the cart problem, which fits no real cart. For hardware, start from cartpole.
# That controller keeps its last command for ever. docs/wiring.md says what that means.
format: 1

sensors:
  joint_states:
    type: sensor_msgs/msg/JointState
    states:
      position: {joint: slider, field: position}
      velocity: {joint: slider, field: velocity}

commands:
  forward_command_controller/commands:
    type: std_msgs/msg/Float64MultiArray
    # node: forward_command_controller  # so that no other subscriber counts as the driver
    fields:  # one entry for each of the controller's `joints`, in their order
      data[0]: force

# To follow joint trajectories:
# references:
#   joint_trajectory: {type: trajectory_msgs/msg/JointTrajectory}

resend_rate: 20  # Hz
