# The lane problem on diff_drive_controller. The lane runs along the x axis of the odometry frame.
# That problem allows for no delay, and odometry cannot see its slip. For hardware, start from rover.
# On Humble, set the driver's use_stamped_vel, or send geometry_msgs/msg/Twist to cmd_vel_unstamped.
format: 1

sensors:
  diff_drive_controller/odom:
    type: nav_msgs/msg/Odometry
    states:
      offset: pose.pose.position.y
      heading: pose.pose.orientation.yaw

commands:
  diff_drive_controller/cmd_vel:
    type: geometry_msgs/msg/TwistStamped
    # node: diff_drive_controller  # so that no other subscriber counts as the driver
    fields:
      twist.angular.z: turn_rate
      twist.linear.x: {value: 0.5, stop: 0}  # the problem's speed; with no plan the robot halts

# To take the y of RViz's goal as the lane:
# references:
#   goal_pose: {type: geometry_msgs/msg/PoseStamped, signals: {offset: y}}

resend_rate: 20  # Hz; the driver brakes 0.5 s after a command's stamp
