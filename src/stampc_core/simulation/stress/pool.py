"""Workers that are processes on this machine."""

from __future__ import annotations

import functools
import multiprocessing
import os
import signal
import sys
import threading
from collections.abc import Sequence
from concurrent.futures import Future, ProcessPoolExecutor
from concurrent.futures.process import BrokenProcessPool

from stampc_core.simulation.stress.batch import BatchResult, Job, run_batch
from stampc_core.simulation.stress.dispatch import WorkerDied


class ProcessPool:
    """`Workers` in new processes, which are all replaced if one dies."""

    def __init__(self, count: int) -> None:
        os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores
        self._count = min(count, 61) if sys.platform == "win32" else count  # the most it allows
        self._executor = self._start()

    def count(self) -> int:
        """Return how many processes there are."""
        return self._count

    def submit(self, problems: Sequence[str], jobs: Sequence[Job]) -> Future[BatchResult]:
        """Start a batch."""
        try:
            return self._executor.submit(_work, problems, jobs)
        except BrokenProcessPool:
            self.close()
            self._executor = self._start()
            return self._executor.submit(_work, problems, jobs)

    def result(self, future: Future[BatchResult]) -> BatchResult:
        """Return what a finished batch gave."""
        try:
            return future.result()
        except BrokenProcessPool:
            raise WorkerDied(1) from None

    def close(self) -> None:
        """End the processes, once they have finished the batches that they hold."""
        self._executor.shutdown(cancel_futures=True)

    def _start(self) -> ProcessPoolExecutor:
        ignore_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)
        context = multiprocessing.get_context("spawn")
        return ProcessPoolExecutor(self._count, context, *ignore_ctrl_c)


def _work(problems: Sequence[str], jobs: Sequence[Job]) -> BatchResult:
    _end_with_parent()
    return run_batch(problems, jobs)


@functools.cache
def _end_with_parent() -> None:
    """See that this process ends if its parent is killed. It would wait for work for ever."""

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()
