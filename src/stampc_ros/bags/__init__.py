"""Reads and writes runs as rosbag2 bags. This package imports no ROS."""

from stampc_ros.bags.files import BagError
from stampc_ros.bags.loop_recorder import LoopRecorder
from stampc_ros.bags.reader import Recording, read_bag
from stampc_ros.bags.simulated import write_bag
from stampc_ros.bags.writer import check_new

__all__ = ["BagError", "LoopRecorder", "Recording", "check_new", "read_bag", "write_bag"]
