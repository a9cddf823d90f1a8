"""Runs a demo's nodes as child processes, for installations that have no ROS launch."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence, Set
from dataclasses import dataclass

from stampc_ros.system.description import MODULES, RECORDER
from stampc_ros.system.node_process import NodeProcess
from stampc_ros.system.watchdog import FROZEN_AFTER, POLL_PERIOD, Freeze, Watchdog

_EXIT_TIMEOUT = FROZEN_AFTER + 2.0  # s; long enough to tell whether a node is frozen
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Shutdown:
    """Why the processes were stopped.

    Attributes:
        first: The node that ended by itself, or None if the user or a freeze ended the run.
        statuses: Each node's exit status; minus the signal's number if one killed it.
        freeze: The first that was found, during the run or while the nodes were ending.
    """

    first: str | None
    statuses: Mapping[str, int]
    freeze: Freeze | None = None


def supervise(
    nodes: Sequence[NodeProcess], environment: Mapping[str, str], watchdog: Watchdog | None = None
) -> Shutdown:
    """Run the nodes until one ends or freezes, or a signal comes. No process outlives the call."""
    children = _Children(watchdog or Watchdog())
    first = None
    with _noting_signals() as signals:
        try:
            for node in nodes:
                children.all[node.name] = _start(node, environment)
            while first is None and not signals and not children.freeze:
                first = next((name for name in children.all if name not in children.pids()), None)
                children.watch()
        finally:
            # The recorder goes last, so that it records the others' last messages.
            children.stop(children.all.keys() - {RECORDER})
            children.stop(children.all.keys() & {RECORDER})
    statuses = {name: child.returncode for name, child in children.all.items()}
    return Shutdown(first, statuses, children.freeze)


class _Children:
    """The nodes' processes, and the first freeze among them."""

    def __init__(self, watchdog: Watchdog) -> None:
        self.all: dict[str, subprocess.Popen[bytes]] = {}
        self.freeze: Freeze | None = None
        self._watchdog = watchdog
        self._next_check = 0.0

    def pids(self) -> dict[str, int]:
        """Return the process id of each node that has not ended."""
        return {name: child.pid for name, child in self.all.items() if child.poll() is None}

    def watch(self) -> None:
        """Wait a moment. Kill a frozen node, which would heed no other signal."""
        time.sleep(0.02)
        if time.monotonic() < self._next_check:
            return
        self._next_check = time.monotonic() + POLL_PERIOD
        if freeze := self._watchdog.check(self.pids()):
            self.freeze = self.freeze or freeze
            if freeze.node:
                self._kill(freeze.node)

    def stop(self, names: Set[str]) -> None:
        """Ask these nodes to end, and kill those that do not."""
        for name in names:
            self.all[name].terminate()
        deadline = time.monotonic() + _EXIT_TIMEOUT
        while self.pids().keys() & names and time.monotonic() < deadline:
            self.watch()
        for name in self.pids().keys() & names:
            self._kill(name)

    def _kill(self, name: str) -> None:
        with contextlib.suppress(ProcessLookupError):
            os.killpg(self.all[name].pid, signal.SIGKILL)  # with any compiler that it started
        self.all[name].wait()


@contextlib.contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Collect signals in a list, so that a second Ctrl-C cannot cut the clean-up short."""
    noted: list[int] = []
    ending = [signal.SIGINT, signal.SIGTERM]
    if signal.getsignal(signal.SIGHUP) != signal.SIG_IGN:  # as under nohup
        ending.append(signal.SIGHUP)
    before = {number: signal.signal(number, lambda got, _: noted.append(got)) for number in ending}
    try:
        yield noted
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _start(node: NodeProcess, environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else None

    def detach() -> None:
        # A terminal's Ctrl-C would reach all nodes at once, and some while they still import.
        os.setpgid(0, 0)
        if prctl:  # even if this process is killed outright
            prctl(_PR_SET_PDEATHSIG, int(signal.SIGTERM))

    # Not `-m`, which would let a file in the working directory hide a library.
    program = (
        "import sys; sys.path = [folder for folder in sys.path if folder]; "
        f"from {MODULES[node.name]} import main; sys.exit(main())"
    )
    arguments = ["--ros-args", "--disable-external-lib-logs", *node.ros_arguments()]
    line = f"[{node.name}] {{message}}"  # the logger's own name would include a private prefix
    return subprocess.Popen(
        [sys.executable, "-c", program, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=2,
        env={"RCUTILS_CONSOLE_OUTPUT_FORMAT": line, **environment},
        preexec_fn=detach,
    )
