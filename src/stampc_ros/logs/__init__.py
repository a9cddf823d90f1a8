"""Reads a robot's logs for a fit: CSV files and any ROS 2 bag. This package imports no ROS."""

from stampc_ros.logs.reading import read_logs

__all__ = ["read_logs"]
