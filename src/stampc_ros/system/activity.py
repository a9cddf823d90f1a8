"""What Linux shows of a process from outside: whether it runs, waits or is stopped."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass
from pathlib import Path

_STOPPED, _WORKING, _ENDED = "Tt", "RD", "ZX"


@dataclass(frozen=True)
class Activity:
    """A process at one instant.

    Attributes:
        counters: The main thread's processor time and context switches, which change whenever it
            runs. The middleware's own threads go on while a node hangs, so they do not count.
        stopped: A signal or a debugger holds the process, or a program that it started.
        working: The main thread runs, or waits for a processor or the disk.
        has_child: It has started a program, such as the compiler, that has not ended.
    """

    counters: tuple[str, ...]
    stopped: bool
    working: bool
    has_child: bool


def activity_of(pid: int) -> Activity | None:
    """Return None if the process has ended, or the system does not tell."""
    thread = Path(f"/proc/{pid}/task/{pid}")
    try:
        state, *stat = _fields(thread)
        status = (thread / "status").read_text(errors="replace").splitlines()
    except OSError:
        return None
    if state in _ENDED:
        return None
    below = _states_below(pid)
    return Activity(
        counters=(*stat[10:12], *(line for line in status if "ctxt_switches" in line)),
        stopped=any(each in _STOPPED for each in (state, *below)),
        working=state in _WORKING,
        has_child=any(each not in _ENDED for each in below),
    )


def _fields(folder: Path) -> list[str]:
    """Return the fields of `stat` from the state on. The name before them may hold anything."""
    return (folder / "stat").read_text(errors="replace").rpartition(")")[2].split()


def _states_below(pid: int) -> list[str]:
    """Return the state of each descendant of the main thread."""
    states = []
    for child in _children(pid):
        with contextlib.suppress(OSError):
            states += [_fields(Path(f"/proc/{child}"))[0], *_states_below(child)]
    return states


def _children(pid: int) -> list[int]:
    with contextlib.suppress(OSError):
        return list(map(int, Path(f"/proc/{pid}/task/{pid}/children").read_text().split()))
    children = []  # some kernels are built without that file
    for folder in Path("/proc").glob("[0-9]*"):
        with contextlib.suppress(OSError):
            if int(_fields(folder)[1]) == pid:
                children.append(int(folder.name))
    return children
