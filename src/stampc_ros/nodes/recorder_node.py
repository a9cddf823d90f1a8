"""Records a run as a standard bag, for installations that have no rosbag2."""

from __future__ import annotations

import contextlib
import os
import sys
import time
from collections.abc import Callable
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.node import Node
from rclpy.qos import QoSProfile

import stampc_ros.msg as msg
from stampc_core.errors import InputError, StampcError
from stampc_ros import topics
from stampc_ros.bags.bag_recorder import FLUSH_PERIOD, BagRecorder
from stampc_ros.nodes import qos
from stampc_ros.nodes.command_line import command_line_first

_DEPTH = 5000  # messages queued for each topic, in case the disk is slow
# Fast DDS sends a lost message again after up to 3 s. Launch gives a process 5 s to end.
_LONGEST_WAIT = 4.0  # s
_POLL_PERIOD = 0.1  # s
_REMINDER_PERIOD = 10.0  # s


class RecorderNode(Node):
    """Writes the recorded topics of its namespace to the folder in the parameter `bag`."""

    def __init__(self) -> None:
        super().__init__("recorder", cli_args=command_line_first(sys.argv))
        self.exit_status: int | None = None
        bag = self._declare("bag", "The folder to record in. It must not exist.")
        if isinstance(bag, bool) or not isinstance(bag, (str, int)) or bag == "":
            raise InputError("recorder needs the parameter 'bag': the name of a new folder")
        self._path = os.path.expanduser(str(bag))
        prefix = self._declare_text("strip_prefix", "A namespace to leave out of the bag's names.")
        self._progress_file = self._declare_text(
            "progress_file", "An existing file to touch at each step of cart_sim."
        )
        start = f"/{prefix.strip('/')}/"
        full = {name: self.resolve_topic_name(name) for name in topics.RECORDED}
        names = {name: "/" + it.removeprefix(start).lstrip("/") for name, it in full.items()}
        self._recorder = BagRecorder(self._path, names, on_failure=self._log_failure)

    def _declare(self, name: str, description: str) -> Any:
        descriptor = ParameterDescriptor(
            description=description,
            read_only=True,
            dynamic_typing=True,  # ROS reads a name such as 7 as a number
        )
        return self.declare_parameter(name, "", descriptor).value

    def _declare_text(self, name: str, description: str) -> str:
        value = self._declare(name, description)
        if not isinstance(value, str):
            raise InputError(f"parameter '{name}': expected text, not {value!r}")
        return value

    def begin(self) -> None:
        """Subscribe. Nodes with `wait_for_recorder` start once they discover this."""
        for name, kind in topics.RECORDED.items():
            # Anyone may publish a target, and a transient-local reader would not match them.
            profile = QoSProfile(depth=_DEPTH) if name == topics.TARGET else qos.latched(_DEPTH)
            message_type = getattr(msg, kind.rpartition("/")[2])
            self.create_subscription(
                message_type, name, self._callback_for(name), profile, raw=True
            )
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(FLUSH_PERIOD, self._recorder.flush, clock=steady)
        self.create_timer(1.0, self._diagnose, clock=steady)

    def keep_time(self) -> None:
        """Do nothing, since the recorder is not on the time grid."""

    def finish(self) -> None:
        """Take what is still on its way, and close the bag.

        Silence does not show that all has arrived, so listen for as long as a publisher is left
        that could send a lost message again.
        """
        deadline = time.monotonic() + _LONGEST_WAIT
        waiting = True
        while waiting:
            waiting = self._has_publisher() and time.monotonic() < deadline
            time.sleep(_POLL_PERIOD)
            self._take_queued()
        self._recorder.close()
        if self._recorder.failure:
            raise StampcError(f"the bag {self._path} is incomplete, since writing it failed")

    def _has_publisher(self) -> bool:
        """Count only our own types: Nav2's `plan` has nothing to send us."""
        return any(
            publisher.topic_type == kind
            for name, kind in topics.RECORDED.items()
            for publisher in self.get_publishers_info_by_topic(name)  # which remaps the name
        )

    def _take_queued(self) -> None:
        """Record all that has arrived. An executor does not tell when its queues are empty."""
        for _ in range(_DEPTH):
            count = self._recorder.count
            for each in self.subscriptions:  # with simulated time, /clock is among them
                with each.handle:
                    taken = each.handle.take_message(each.msg_type, each.raw)
                if taken is not None:
                    each.callback(taken[0])
            if self._recorder.count == count:
                break
        self._recorder.flush()

    def _callback_for(self, name: str) -> Callable[[bytes], None]:
        def record(data: bytes) -> None:
            self._recorder.on_message(name, self.get_clock().now().nanoseconds, data)
            if name == topics.TRUTH and self._progress_file:
                with contextlib.suppress(OSError):  # the recording matters more
                    os.utime(self._progress_file)

        return record

    def _log_failure(self, failure: str) -> None:
        self.get_logger().error(failure, throttle_duration_sec=_REMINDER_PERIOD)

    def _diagnose(self) -> None:
        if failure := self._recorder.failure:
            self._log_failure(failure)
        status = DiagnosticStatus(
            level=DiagnosticStatus.ERROR if failure else DiagnosticStatus.OK,
            name=self.get_fully_qualified_name(),
            message=failure or f"{self._recorder.count} messages in {self._path}",
        )
        message = DiagnosticArray(status=[status])
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)
