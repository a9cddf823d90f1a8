"""Workers that belong to a Dask cluster. Only this module imports Dask."""

from __future__ import annotations

import logging
import math
import pickle
import time
from collections.abc import Callable, Sequence
from concurrent.futures import CancelledError, Future
from typing import Any

from stampc_core.errors import InputError, StampcError
from stampc_core.simulation.stress.batch import BatchResult, Job
from stampc_core.simulation.stress.dispatch import NoWorkersError, WorkerDied
from stampc_core.simulation.stress.version import code_version

_log = logging.getLogger(__name__)

_RECOUNT = 1.0  # seconds for which the number of workers is believed


class Cluster:
    """`Workers` behind a Dask scheduler, which gives a lost worker's batches to the others.

    Args:
        patience: The seconds to wait for the scheduler, and for a worker whenever there is none.
    """

    def __init__(self, address: str, patience: float = 30.0) -> None:
        try:
            import distributed
        except ImportError:
            raise StampcError(
                "Dask is not installed: install stampc with its 'dask' extra, as in "
                'pip install ".[dask]", or in a workspace run pip install distributed'
            ) from None
        self._address, self._patience, self._version = address, patience, code_version()
        self._killed = distributed.KilledWorker
        self._count, self._counted_at, self._has_warned = 0, -math.inf, False
        try:
            if not address.strip():  # Dask would look for a cluster elsewhere, or start one
                raise ValueError("it is empty")
            self._client: Any = distributed.Client(address, timeout=patience, set_as_default=False)
        except OSError:
            raise StampcError(
                f"no Dask scheduler answered at {address} within {patience:g} s"
            ) from None
        except (ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"cannot use {address!r} as a Dask scheduler's address, such as "
                f"tcp://HOST:8786: {error}"
            ) from None
        self._executor = self._client.get_executor(pure=False)

    def count(self) -> int:
        """Return how many workers there are, waiting for one if there is none."""
        began = time.monotonic()
        if began - self._counted_at < _RECOUNT:
            return self._count
        while not (threads := self._ask(self._client.nthreads)):
            if time.monotonic() - began > self._patience:
                raise NoWorkersError(
                    f"the Dask cluster at {self._address} has had no worker for "
                    f"{self._patience:g} s; start some with `dask worker {self._address}`"
                )
            time.sleep(0.1)
        if max(threads.values()) > 1 and not self._has_warned:
            self._has_warned = True
            _log.warning(
                "A Dask worker makes one run at a time, however many threads it has. "
                "To use all cores, start one worker for each, with --nworkers N --nthreads 1."
            )
        self._count, self._counted_at = len(threads), time.monotonic()
        return self._count

    def submit(self, problems: Sequence[str], jobs: Sequence[Job]) -> Future[Any]:
        """Start a batch."""
        task = _task(), self._version, pickle.dumps((problems, jobs))
        future: Future[Any] = self._ask(self._executor.submit, *task)
        return future

    def result(self, future: Future[Any]) -> BatchResult:
        """Return what a finished batch gave."""
        try:
            worker, version, content = future.result()
        except self._killed as error:
            raise WorkerDied(error.allowed_failures + 1) from None
        except CancelledError:
            raise self._lost() from None
        if version != self._version:
            raise StampcError(
                f"the Dask worker at {worker} has {version}, but this is {self._version}; "
                "install the same there, and start the worker again"
            )
        result: BatchResult = pickle.loads(content)
        return result

    def close(self) -> None:
        """Withdraw the batches that are left. The cluster goes on."""
        self._client.close()

    def _ask(self, request: Callable[..., Any], *arguments: Any) -> Any:
        try:
            if self._client.status == "running":
                return request(*arguments)
        except Exception as error:  # Dask has no one type for a connection that has closed
            if not isinstance(error, OSError) and self._client.status == "running":
                raise
        raise self._lost()

    def _lost(self) -> StampcError:
        return StampcError(f"the Dask scheduler at {self._address} has gone, or has been restarted")


def _task() -> Callable[[str, bytes], tuple[str, str, bytes]]:
    """Return what a worker runs. It gives the worker's address, its version and the result.

    A nested function is sent as code, and the batch is sent as bytes. So the scheduler needs no
    stampc, and a worker with another stampc, or with none, can still say so.
    """

    def stampc_stress(wanted: str, batch: bytes) -> tuple[str, str, bytes]:
        from distributed import get_worker

        address = get_worker().address
        try:
            from stampc_core.simulation.stress.batch import run_batch
            from stampc_core.simulation.stress.version import code_version
        except ImportError as error:
            return address, f"no stampc that can run on a cluster ({error})", b""
        if code_version() != wanted:
            return address, code_version(), b""
        return address, wanted, pickle.dumps(run_batch(*pickle.loads(batch)))

    return stampc_stress
