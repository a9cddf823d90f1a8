# The circuit problem on diff_drive_controller: a robot that follows paths and takes RViz's goals.
# That problem allows for no delay, and odometry cannot see its slip. For hardware, start from rover.
# On Humble, set the driver's use_stamped_vel, or send geometry_msgs/msg/Twist to cmd_vel_unstamped.
format: 1

sensors:
  diff_drive_controller/odom:
    type: nav_msgs/msg/Odometry
    states:
      x: pose.pose.position.x
      y: pose.pose.position.y
      heading: pose.pose.orientation.yaw

commands:
  diff_drive_controller/cmd_vel:
    type: geometry_msgs/msg/TwistStamped
    # node: diff_drive_controller  # so that no other subscriber counts as the driver
    fields:
      twist.linear.x: speed
      twist.angular.z: turn_rate

references:  # both in the odometry's frame
  path:
    type: nav_msgs/msg/Path
    speed: 0.4  # m/s, for a path with no times
  goal_pose:
    type: geometry_msgs/msg/PoseStamped

# For a problem with `online: {post_x: ..., post_y: ...}`:
# online:
#   post:
#     type: geometry_msgs/msg/PointStamped
#     values: {post_x: point.x, post_y: point.y}

resend_rate: 20  # Hz; the driver brakes 0.5 s after a command's stamp
