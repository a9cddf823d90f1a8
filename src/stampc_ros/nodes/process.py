"""Runs a node as a process: signals, spinning and the exit status.

ROS and NumPy are imported only after the signals are handled, so that an early Ctrl-C is quiet too.
"""

from __future__ import annotations

import gc
import importlib
import signal
import sys
from types import FrameType
from typing import Any

from stampc_ros.threads import use_one_blas_thread

OK, FAILED, BAD_INPUT = 0, 1, 2
_SECONDS_TO_END = 20


class _Signals:
    """Notes SIGINT and SIGTERM. rclpy's own handler would end the context before a last publish."""

    def __init__(self) -> None:
        self.received = False
        self.interrupting = True
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, self._handle)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        first, self.received = not self.received, True
        if first and self.interrupting:  # safe during start-up, and a build can be slow
            raise KeyboardInterrupt


def run_node(module: str, class_name: str) -> int:
    """Run a subclass of `base.TimedNode` until it ends or a signal comes. Return the status."""
    signals = _Signals()
    use_one_blas_thread()
    try:
        return _run(module, class_name, signals)
    except BaseException as error:
        if signals.received and signals.interrupting:  # C modules may raise another error for it
            return OK
        from stampc_core.errors import InputError, StampcError

        if not isinstance(error, StampcError):
            raise
        print(f"stampc: {error}", file=sys.stderr, flush=True)
        return BAD_INPUT if isinstance(error, InputError) else FAILED


def _run(module: str, class_name: str, signals: _Signals) -> int:
    import rclpy
    from rclpy.signals import SignalHandlerOptions

    from stampc_core.errors import InputError

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        hint = "; write every number of a list as a float" if "same type" in str(error) else ""
        raise InputError(f"bad ROS arguments: {error}{hint}") from None
    try:
        node = getattr(importlib.import_module(module), class_name)()
        signals.interrupting = False
        try:
            return _spin(node, signals)
        finally:
            # Only the kernel can end a process that is stuck inside the middleware.
            if sys.platform != "win32":
                signal.alarm(_SECONDS_TO_END)
            node.finish()
    finally:
        rclpy.try_shutdown()


def _spin(node: Any, signals: _Signals) -> int:
    from rclpy.executors import SingleThreadedExecutor

    executor = SingleThreadedExecutor()
    executor.add_node(node)
    # A full collection over everything imported would stall a step for tens of milliseconds.
    gc.collect()
    gc.freeze()
    node.begin()
    while node.exit_status is None and not signals.received:
        node.keep_time()
        try:
            executor.spin_once()
        except RuntimeError as error:
            # rclpy lets a request for an impossible lifecycle transition escape from the spin.
            if "transition" not in str(error).lower():
                raise
            node.get_logger().error("refused a lifecycle transition that is not possible now")
    return int(node.exit_status or OK)
