"""Runs a node as a process: signals, spinning and the exit status.

ROS and NumPy are imported only after the signals are handled, so that an early Ctrl-C is quiet too.
"""

from __future__ import annotations

import contextlib
import gc
import importlib
import signal
import sys
import traceback
from types import FrameType
from typing import Any

from stampc_ros.dependencies import require_dependencies
from stampc_ros.heartbeat import heartbeat, share_stream
from stampc_ros.threads import use_one_blas_thread

OK, FAILED, BAD_INPUT = 0, 1, 2
_SECONDS_TO_END = 20


class _Signals:
    """Notes the signals that end a node.

    rclpy's own handler would end the context before a last publish.
    """

    def __init__(self) -> None:
        self.received = False
        self.interrupting = True
        self._numbers = [signal.SIGINT, signal.SIGTERM]
        # A closed terminal or a dropped ssh session sends SIGHUP, unless nohup has turned it off.
        if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:
            self._numbers.append(signal.SIGHUP)
        for number in self._numbers:
            signal.signal(number, self._handle)

    def ignore(self) -> None:
        """Keep the exit status as it is. Python drops its handlers while it shuts down."""
        for number in self._numbers:
            signal.signal(number, signal.SIG_IGN)

    def _handle(self, number: int, frame: FrameType | None) -> None:
        first, self.received = not self.received, True
        if first and self.interrupting:  # safe during start-up, and a build can be slow
            raise KeyboardInterrupt


def run_node(module: str, class_name: str, name: str = "stampc") -> int:
    """Run a subclass of `base.TimedNode` until it ends or a signal comes. Return the status.

    Args:
        name: The node's default name, under which an error that ends it is logged.
    """
    signals = _Signals()
    use_one_blas_thread()
    try:
        require_dependencies(for_nodes=True)
        with heartbeat("starting", prefix=f"[{name}] "):
            share_stream()  # with the logger
            node = _make_node(module, class_name)
        return _run(node, signals)
    except BaseException as error:
        if signals.received and signals.interrupting:  # C modules may raise another error for it
            return OK
        signals.interrupting = False
        return _fail(name, error, signals)
    finally:
        signals.ignore()
        if shut_down := getattr(sys.modules.get("rclpy"), "try_shutdown", None):
            shut_down()


def _fail(name: str, error: BaseException, signals: _Signals) -> int:
    """Print the error that ends the node, publish it, and return the exit status."""
    from stampc_core.errors import InputError, StampcError

    expected = isinstance(error, StampcError)
    text = str(error) if expected else "".join(traceback.format_exception(error)).rstrip()
    with contextlib.suppress(OSError):  # the terminal may have gone
        print(f"stampc: {text}", file=sys.stderr, flush=True)
    _limit_time_to_end()
    with contextlib.suppress(Exception):  # ROS itself may be what has failed
        from stampc_ros.nodes.rosout import publish_fatal

        publish_fatal(name, text, hurry=lambda: signals.received)
    return BAD_INPUT if isinstance(error, InputError) else FAILED


def _limit_time_to_end() -> None:
    """Only the kernel can end a process that is stuck inside the middleware."""
    if sys.platform != "win32":
        signal.alarm(_SECONDS_TO_END)


def _make_node(module: str, class_name: str) -> Any:
    import rclpy
    from rclpy.exceptions import ParameterException
    from rclpy.signals import SignalHandlerOptions

    from stampc_core.errors import InputError

    try:
        rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        hint = "; write every number of a list as a float" if "same type" in str(error) else ""
        raise InputError(f"bad ROS arguments: {error}{hint}") from None
    try:
        return getattr(importlib.import_module(module), class_name)()
    except ParameterException as error:  # about a parameter of ROS's own, such as use_sim_time
        raise InputError(str(error)) from None


def _run(node: Any, signals: _Signals) -> int:
    signals.interrupting = False
    try:
        return _spin(node, signals)
    finally:
        _limit_time_to_end()
        node.finish()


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
