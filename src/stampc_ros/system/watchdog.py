"""Tells a frozen node, or a run that is stuck, from a long build or proof."""

from __future__ import annotations

import contextlib
import tempfile
import time
from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from stampc_ros.system.activity import Activity, activity_of
from stampc_ros.system.description import CONTROLLER

POLL_PERIOD = 0.25
"""Seconds between calls of `Watchdog.check`."""

FROZEN_AFTER = 10.0  # s; a node that has nothing to do still wakes several times a second
_STUCK_AFTER = 20.0  # s; discovery can take 3 s
_STUCK_PERIODS = 4  # a run is announced up to three periods before its first step
_LONGEST_GAP = 1.0  # s that count between two checks, since all may have been suspended together


@dataclass(frozen=True)
class Freeze:
    """Why a run cannot go on. `node` is the frozen one, or None if none can be named."""

    node: str | None
    message: str


@contextlib.contextmanager
def new_progress_file() -> Iterator[Path]:
    """Give a temporary file for the recorder to touch and a `Watchdog` to look at."""
    with tempfile.NamedTemporaryFile(prefix="stampc-progress-") as file:
        yield Path(file.name)


class Watchdog:
    """Watches the nodes' processes from outside. It names frozen nodes only on Linux.

    A node is frozen if it is stopped, or its main thread neither runs nor waits for a program that
    it started. A run is stuck if it takes no step while the controller is not computing, which
    covers a node that hangs in a loop and nodes that never find each other.

    Args:
        progress_file: What the recorder touches at each step. Without it, no run counts as stuck.
        period: The seconds of a step.
    """

    def __init__(self, progress_file: Path | None = None, period: float = 0.0) -> None:
        self._progress_file = progress_file
        self._stuck_after = _STUCK_AFTER + _STUCK_PERIODS * period
        self._checked_at = time.monotonic()
        self._seen: dict[str, Activity] = {}
        self._silent: dict[str, float] = defaultdict(float)
        self._touched = self._first_touched = self._last_touch()
        self._idle = 0.0

    def check(self, pids: Mapping[str, int], may_sleep: Collection[str] = ()) -> Freeze | None:
        """Look at the nodes that still run, and return what is wrong, if anything.

        Args:
            may_sleep: The nodes whose main thread has no regular work. Only a stop freezes them.
        """
        now = time.monotonic()
        passed, self._checked_at = min(now - self._checked_at, _LONGEST_GAP), now
        before = self._seen
        self._seen = {name: it for name, pid in pids.items() if (it := activity_of(pid))}
        for name, it in self._seen.items():
            ran = name not in before or it.counters != before[name].counters
            alive = not it.stopped and (ran or it.has_child or name in may_sleep)
            self._silent[name] = 0.0 if alive else self._silent[name] + passed
        return self._frozen_node() or self._stuck_run(passed)

    def _frozen_node(self) -> Freeze | None:
        if not any(self._silent[name] >= FROZEN_AFTER for name in self._seen):
            return None
        # A stopped node can hold a lock that the others wait for, so it is named before them.
        stopped = [name for name, it in self._seen.items() if it.stopped]
        name = max(stopped or self._seen, key=self._silent.__getitem__)
        if self._silent[name] < FROZEN_AFTER:
            return None
        how = "a signal or a debugger has held it" if stopped else "it has not run"
        return Freeze(name, f"the {name} node is frozen: {how} for {FROZEN_AFTER:g} s")

    def _stuck_run(self, passed: float) -> Freeze | None:
        controller = self._seen.get(CONTROLLER)
        if self._progress_file is None or controller is None:
            return None
        if (touched := self._last_touch()) != self._touched or touched is None:
            self._touched, self._idle = touched, 0.0
        elif not (controller.working or controller.has_child):
            self._idle += passed
        if self._idle < self._stuck_after:
            return None
        step = "first" if self._touched == self._first_touched else "further"
        return Freeze(
            None,
            f"the run is stuck: the recorder has heard no {step} step in {self._stuck_after:.0f} s "
            "in which the controller was not computing",
        )

    def _last_touch(self) -> int | None:
        with contextlib.suppress(OSError):
            return self._progress_file.stat().st_mtime_ns if self._progress_file else None
        return None
