"""How a node's process starts and ends."""

import signal
import subprocess
import sys

import pytest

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


def test_the_executables_handle_signals_before_any_slow_import():
    modules = "stampc_ros.nodes.controller, stampc_ros.nodes.actuator, cart_sim.node"
    code = f"import sys, {modules}; print(sorted({{'numpy', 'rclpy'}} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "[]\n"


@pytest.mark.ros
def test_a_node_that_is_stuck_as_it_ends_does_not_stay(processes):
    assert processes.start(sys.executable, "-c", STUCK_NODE).wait() == -signal.SIGALRM
