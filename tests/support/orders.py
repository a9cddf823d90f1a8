"""The messages that bring references and online values, and a drivers file for the rover."""

import math

from builtin_interfaces.msg import Duration
from geometry_msgs.msg import PointStamped, PoseStamped
from nav_msgs.msg import Path
from trajectory_msgs.msg import JointTrajectory, JointTrajectoryPoint

from stampc_ros.nodes.conversion import stamp
from stampc_ros.shipped import config_dir

POST = """
online:
  post: {type: geometry_msgs/msg/PointStamped, values: {post_x: point.x, post_y: point.y}}
"""


def rover_drivers(folder):
    """Write the shipped drivers file with a topic for the post, and return its path."""
    file = folder / "rover_drivers.yaml"
    file.write_text((config_dir() / "drivers" / "wheeled.yaml").read_text() + POST)
    return file


def headed(message, frame, at):
    message.header.frame_id, message.header.stamp = frame, stamp(round(at * 1e9))
    return message


def pose(x, y, yaw=0.0, frame="odom", at=0.0):
    message = headed(PoseStamped(), frame, at)
    message.pose.position.x, message.pose.position.y = float(x), float(y)
    message.pose.orientation.z, message.pose.orientation.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def path(points, times=None, frame="odom", at=0.0):
    """Return a path whose poses name no frame, as a planner's often do not."""
    pairs = zip(points, times or [0] * len(points), strict=True)
    return headed(Path(poses=[pose(*point, frame="", at=t) for point, t in pairs]), frame, at)


def post(x, y, frame="odom", at=0.0):
    message = headed(PointStamped(), frame, at)
    message.point.x, message.point.y = float(x), float(y)
    return message


def joint_trajectory(names, *points, at=0.0):
    """Each point is its time, its positions, and perhaps its velocities."""
    message = headed(JointTrajectory(joint_names=names), "", at)
    for seconds, *rows in points:
        sec, nanosec = divmod(round(seconds * 1e9), 10**9)
        point = JointTrajectoryPoint(time_from_start=Duration(sec=sec, nanosec=nanosec))
        point.positions, point.velocities = (list(map(float, row)) for row in [*rows, []][:2])
        message.points.append(point)
    return message
