"""Puts the error that ends a node on `/rosout`, where a robot's logs are collected."""

from __future__ import annotations

import time
from collections.abc import Callable

import rclpy
from rcl_interfaces.msg import Log
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.parameter import Parameter
from rclpy.signals import SignalHandlerOptions

from stampc_ros.nodes import qos

_LONGEST_DISCOVERY = 4.0  # s; Fast DDS announces a process every 3 s
_OTHER_LISTENERS = 0.5  # s to wait after the first is found
_DELIVERY = 2.0  # s


def publish_fatal(name: str, text: str, hurry: Callable[[], bool]) -> None:
    """Publish an error in the name of a node that may never have come to be.

    A node's own logger cannot wait for delivery, and its message would end with the process.

    Args:
        hurry: Says whether to stop waiting for a listener.
    """
    if not rclpy.ok():  # ROS has refused the arguments
        rclpy.init(args=[], signal_handler_options=SignalHandlerOptions.NO)
    wall = [Parameter("use_sim_time", value=False)]
    node = Node(name, enable_rosout=False, start_parameter_services=False, parameter_overrides=wall)
    publisher = node.create_publisher(Log, "/rosout", qos.latched(1))
    now = node.get_clock().now().to_msg()
    level = int(rclpy.logging.LoggingSeverity.FATAL)
    publisher.publish(Log(stamp=now, level=level, name=node.get_logger().name, msg=text))
    deadline = time.monotonic() + _LONGEST_DISCOVERY
    while not publisher.get_subscription_count():
        if hurry() or time.monotonic() > deadline:
            return
        time.sleep(0.02)
    time.sleep(_OTHER_LISTENERS)
    publisher.wait_for_all_acked(Duration(seconds=_DELIVERY))
