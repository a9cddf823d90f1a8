"""How a node's process ends."""

import signal
import sys

import pytest

pytestmark = pytest.mark.ros

STUCK_NODE = """
import ctypes
from rclpy.node import Node
from stampc_ros.nodes import process

class Stuck(Node):
    exit_status = 0

    def __init__(self):
        super().__init__("stuck")

    def begin(self):
        pass

    def finish(self):
        ctypes.PyDLL(None).sleep(600)  # native code, which keeps the interpreter's lock

process._SECONDS_TO_END = 1
process.run_node("__main__", "Stuck")
"""


def test_a_node_that_is_stuck_as_it_ends_does_not_stay(processes):
    assert processes.start(sys.executable, "-c", STUCK_NODE).wait() == -signal.SIGALRM
