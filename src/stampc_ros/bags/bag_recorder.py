"""What a recorder decides: when to flush, and what to do when the disk fails."""

from __future__ import annotations

import contextlib
from collections import Counter
from collections.abc import Callable, Iterator, Mapping

from stampc_ros import topics
from stampc_ros.bags.writer import FLUSHES_PER_FILE, BagWriter

FLUSH_PERIOD = 0.25
"""Seconds between calls of `BagRecorder.flush`."""

_MOST_UNFLUSHED = 5  # steps
_ONE_A_STEP = (topics.APPLIED, topics.TRUTH, topics.TRIGGER)


class BagRecorder:
    """Writes messages to a new bag. If writing fails, it reports that and drops the rest.

    It never raises once it is built. A launcher may end all nodes when one exits, and a full disk
    must not stop the control.

    Attributes:
        failure: Why the recording has stopped, or "".
        count: The number of messages written.
    """

    def __init__(
        self,
        path: str,
        names: Mapping[str, str] | None,
        on_failure: Callable[[str], None],
        flushes_per_file: int = FLUSHES_PER_FILE,
    ) -> None:
        self.failure, self.count = "", 0
        self._path, self._on_failure = path, on_failure
        self._unflushed: Counter[str] = Counter()
        self._writer: BagWriter | None = None
        with self._guarded():
            self._writer = BagWriter(path, names, flushes_per_file)

    def on_message(self, topic: str, nanoseconds: int, data: bytes) -> None:
        """Record a serialised message of the topic with this relative name."""
        if self._writer is None:
            return
        with self._guarded():
            self._writer.write(topic, nanoseconds, data)
            self.count += 1
        self._unflushed[topic] += 1
        if topic == topics.RUN or any(self._unflushed[t] >= _MOST_UNFLUSHED for t in _ONE_A_STEP):
            self.flush()

    def flush(self) -> None:
        """Write out what is buffered, so that it survives a crash of this process."""
        if self._writer is not None and self._unflushed:
            self._unflushed.clear()
            with self._guarded():
                self._writer.flush()

    def close(self) -> None:
        """Finish the bag."""
        if self._writer is not None:
            with self._guarded():
                self._writer.close()
            self._writer = None

    @contextlib.contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            if self._writer is not None:
                self._writer.abandon()
            self._writer = None
            self.failure = (
                f"RECORDING STOPPED: cannot write {self._path}: {error.strerror}. "
                "Control goes on, and what was written so far can be read"
            )
            self._on_failure(self.failure)
