"""Bags of a robot that does not run stampc, written by rosbags."""

import numpy as np
from rosbags.rosbag2 import CompressionFormat, CompressionMode, StoragePlugin, Writer
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

MS = 10**6
START = 1_700_000_000 * 10**9
STORE = get_typestore(Stores.ROS2_JAZZY)
STORE.register(
    get_types_from_msg(
        "uint8 IDLE=0\nbuiltin_interfaces/Time stamp\nint32[2] counts\nfloat32 speed",
        "acme/msg/Axis",
    )
)


def make(kind, *fields):
    return STORE.types[kind.replace("/", "/msg/")](*fields)


def stamp(instant):
    return make("builtin_interfaces/Time", *divmod(instant, 10**9))


def header(instant):
    return make("std_msgs/Header", stamp(instant), "odom")


def joints(instant, **positions):
    values = np.array(list(positions.values()), dtype=float)
    return make("sensor_msgs/JointState", header(instant), list(positions), values, -values, values)


def efforts(*values):
    layout = make("std_msgs/MultiArrayLayout", [], 0)
    return make("std_msgs/Float64MultiArray", layout, np.array(values, dtype=float))


def twist(speed, turn_rate):
    parts = (make("geometry_msgs/Vector3", *it) for it in ((speed, 0, 0), (0, 0, turn_rate)))
    return make("geometry_msgs/Twist", *parts)


def odometry(instant, y, yaw):
    turn = make("geometry_msgs/Quaternion", 0, 0, np.sin(yaw / 2), np.cos(yaw / 2))
    pose = make("geometry_msgs/Pose", make("geometry_msgs/Point", 0, y, 0), turn)
    return make(
        "nav_msgs/Odometry",
        header(instant),
        "base",
        make("geometry_msgs/PoseWithCovariance", pose, np.zeros(36)),
        make("geometry_msgs/TwistWithCovariance", twist(0, 0), np.zeros(36)),
    )


def record(path, messages, storage="mcap", compression="none"):
    """Write triples of the arrival, the topic and the message, in the order given."""
    writer = Writer(path, version=9, storage_plugin=StoragePlugin[storage.upper()])
    writer.set_compression(CompressionMode[compression.upper()], CompressionFormat.ZSTD)
    connections = {}
    with writer:
        for arrival, topic, message in messages:
            kind = message.__msgtype__
            if topic not in connections:
                connections[topic] = writer.add_connection(topic, kind, typestore=STORE)
            writer.write(connections[topic], arrival, STORE.serialize_cdr(message, kind))
    return str(path)
