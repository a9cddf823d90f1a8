"""Shows, on standard error, that long work is still going on.

A command or a starting node runs inside `heartbeat`. Whenever nothing has been shown for a moment,
another thread repeats the present piece of work with the seconds passed.
"""

from __future__ import annotations

import contextlib
import os
import sys
import threading
import time
from collections.abc import Iterator
from typing import TextIO

PERIOD = 1.5
"""The longest silence, in seconds."""

_LINES_AT_FIRST, _BEATS_IN_A_LINE = 40, 20  # after a minute, a log gets two lines a minute


class Display:
    """Writes beats and messages to one stream.

    On a terminal, each beat replaces the last. Elsewhere it is a line, or in long work a dot.

    Attributes:
        work: What is being done.
        shared: Other processes write to the stream too, so no beat replaces another.
    """

    def __init__(self, stream: TextIO, work: str, prefix: str = "") -> None:
        self.work, self.shared = work, False
        self._stream, self._prefix = stream, prefix
        self._began = self.shown_at = time.monotonic()
        self._beats = 0
        self._ending = ""  # what finishes the line that the last beat left open
        self._lock = threading.RLock()

    def beat(self) -> None:
        """Show the present work."""
        with self._lock:
            self._beats += 1
            seconds = time.monotonic() - self._began
            text = f"{self._prefix}[{seconds:.0f} s] {' '.join(printable(self.work).split())}"
            if self._stream.isatty() and not self.shared:
                text = text[: self._columns() - 1]
                self._write(self._ending + text, ending=f"\r{' ' * len(text)}\r")
            elif self._beats <= _LINES_AT_FIRST or self._beats % _BEATS_IN_A_LINE == 0:
                self._write(f"{self._ending}{text}\n", ending="")
            else:
                self._write(".", ending="\n")

    @contextlib.contextmanager
    def aside(self) -> Iterator[None]:
        """Make room for a message, and hold back the beats while it is written."""
        with self._lock:
            if self._ending:
                self._write(self._ending, ending="")
            yield
            self.shown_at = time.monotonic()

    def _columns(self) -> int:
        with contextlib.suppress(OSError, ValueError):
            return os.get_terminal_size(self._stream.fileno()).columns or 80
        return 80

    def _write(self, text: str, ending: str) -> None:
        self._ending, self.shown_at = ending, time.monotonic()
        with contextlib.suppress(OSError, ValueError):  # the terminal may have gone
            print(text, end="", file=self._stream, flush=True)


_displays: list[Display] = []


@contextlib.contextmanager
def heartbeat(work: str, prefix: str = "") -> Iterator[None]:
    """Show progress until the block ends. `work` stands until `working` names something else."""
    display, ended = Display(sys.stderr, work, prefix), threading.Event()

    def keep_beating() -> None:
        while not ended.wait(min(max(display.shown_at + PERIOD - time.monotonic(), 0), 1)):
            if time.monotonic() - display.shown_at >= PERIOD:
                display.beat()

    thread = threading.Thread(target=keep_beating, daemon=True)
    thread.start()
    _displays.append(display)
    try:
        yield
    finally:
        ended.set()
        _displays.pop()
        thread.join()
        with display.aside():
            pass


def working(work: str) -> None:
    """Name the present piece of work. It is shown only if a beat falls within it."""
    if _displays:
        _displays[-1].work = work


def began(work: str) -> None:
    """Name a piece of work whose end will not be told."""
    working(f"still working; last begun: {work}")


def share_stream() -> None:
    """Leave each beat standing from now on, because other processes write to standard error too."""
    if _displays:
        with _displays[-1].aside():
            _displays[-1].shared = True


def aside() -> contextlib.AbstractContextManager[None]:
    """Return a context in which to print, so that the text does not run into a beat."""
    return _displays[-1].aside() if _displays else contextlib.nullcontext()


def printable(text: str) -> str:
    """Replace control characters: text from files and bags must not drive the terminal."""
    return "".join(c if c.isprintable() or c in "\n\t" else "\ufffd" for c in text)
