"""Runs a demo's nodes as child processes, for installations that have no ROS launch."""

from __future__ import annotations

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import time
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

from stampc_ros.system.description import MODULES, RECORDER, NodeProcess

_EXIT_TIMEOUT = 10.0
_PR_SET_PDEATHSIG = 1


@dataclass(frozen=True)
class Ending:
    """Why the processes were stopped.

    Attributes:
        first: The node that ended by itself, or None if the user interrupted the run.
        statuses: Each node's exit status; minus the signal's number if one killed it.
    """

    first: str | None
    statuses: Mapping[str, int]


def supervise(nodes: Sequence[NodeProcess], environment: Mapping[str, str]) -> Ending:
    """Run the nodes until one ends or a signal comes. No process outlives the call."""
    children: dict[str, subprocess.Popen[bytes]] = {}
    first = None
    with _noting_signals() as signals:
        try:
            for node in nodes:
                children[node.name] = _start(node, environment)
            while first is None and not signals:
                time.sleep(0.05)
                first = next((name for name, c in children.items() if c.poll() is not None), None)
        finally:
            # The recorder goes last, so that it records the others' last messages.
            _stop([child for name, child in children.items() if name != RECORDER])
            _stop([child for name, child in children.items() if name == RECORDER])
    return Ending(first, {name: child.returncode for name, child in children.items()})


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
    return subprocess.Popen(
        [sys.executable, "-c", program, *arguments],
        stdin=subprocess.DEVNULL,
        stdout=2,
        env={"RCUTILS_CONSOLE_OUTPUT_FORMAT": "[{name}] {message}", **environment},
        preexec_fn=detach,
    )


def _stop(children: Sequence[subprocess.Popen[bytes]]) -> None:
    for child in children:
        child.terminate()
    deadline = time.monotonic() + _EXIT_TIMEOUT
    for child in children:
        try:
            child.wait(max(0.0, deadline - time.monotonic()))
        except subprocess.TimeoutExpired:
            child.kill()
            child.wait()
