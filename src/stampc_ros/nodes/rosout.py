"""Puts the error that ends a node on `/rosout`, where a robot's logs are collected."""

from __future__ import annotations

import time

import rclpy
from rcl_interfaces.msg import Log
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from stampc_ros.nodes import qos

_DISCOVERY = 1.0  # s in which to find the listeners
_DELIVERY = 2.0  # s


def publish_fatal(name: str, text: str) -> None:
    """Publish an error in the name of a node that may never have come to be.

    A node's own logger cannot wait for delivery, and its message would end with the process.
    """
    if not rclpy.ok():  # ROS has refused the arguments
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    wall = [Parameter("use_sim_time", value=False)]
    node = Node(name, enable_rosout=False, start_parameter_services=False, parameter_overrides=wall)
    publisher = node.create_publisher(Log, "/rosout", qos.latched(1))
    time.sleep(_DISCOVERY)
    now = node.get_clock().now().to_msg()
    level = int(rclpy.logging.LoggingSeverity.FATAL)
    publisher.publish(Log(stamp=now, level=level, name=node.get_logger().name, msg=text))
    publisher.wait_for_all_acked(Duration(seconds=_DELIVERY))
