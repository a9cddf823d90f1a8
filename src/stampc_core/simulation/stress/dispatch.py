"""Handing runs to workers in batches, and finding the run that is to blame when workers die."""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from typing import Any, Protocol

from stampc_core.errors import StampcError
from stampc_core.simulation.stress.batch import BatchResult, Job
from stampc_core.simulation.stress.trial import TrialResult, crashed

_BATCH_SECONDS = 1.0  # long enough to hide the cost of a task, and little to lose with a worker
_LARGEST_BATCH = 200
_BATCHES_A_WORKER = 2  # so that the next one is there when a worker finishes
_DEATHS = 3  # of workers that had only one run to make, before that run is blamed


class WorkerDied(Exception):
    """A batch has no result, because `deaths` workers ended while they held it."""

    def __init__(self, deaths: int) -> None:
        super().__init__(deaths)
        self.deaths = deaths


class NoWorkersError(StampcError):
    """No worker is there, and none came."""


class Workers(Protocol):
    """Processes that call `run_batch`."""

    def count(self) -> int:
        """Return how many there are, which is at least one, or raise NoWorkersError."""

    def submit(self, problems: Sequence[str], jobs: Sequence[Job]) -> Future[Any]:
        """Start a batch."""

    def result(self, future: Future[Any]) -> BatchResult:
        """Return what a finished batch gave, or raise its error or WorkerDied."""


def dispatch(workers: Workers, jobs: Iterable[Job]) -> Iterator[tuple[str, TrialResult]]:
    """Yield each job's problem and its result, once, as they finish.

    Jobs are read only as workers need them, so there may be any number.
    """
    waiting, size = iter(jobs), 1
    running: dict[Future[Any], list[Job]] = {}
    suspects: list[Job] = []
    try:
        while True:
            room = _BATCHES_A_WORKER * workers.count() - len(running)
            for _ in range(0 if suspects else room):
                if batch := list(itertools.islice(waiting, size)):
                    running[workers.submit(list(dict(batch)), batch)] = batch
            if not running and not suspects:
                return
            if not running:
                # All that a worker holds is lost with it, so only a run on its own can be blamed.
                yield suspects[0][0], _run_alone(workers, suspects[0])
                del suspects[0]
                continue
            for future in wait(running, 1, FIRST_COMPLETED).done:
                batch = running.pop(future)
                try:
                    results, seconds = workers.result(future)
                except WorkerDied:
                    suspects += batch
                    continue
                yield from zip((source for source, _ in batch), results, strict=True)
                fitting = int(len(batch) * _BATCH_SECONDS / max(seconds, 1e-6))
                size = max(min(fitting, 2 * len(batch), _LARGEST_BATCH), 1)
    except NoWorkersError as error:
        held = sorted({trial.index for _, trial in itertools.chain(suspects, *running.values())})
        if not held:
            raise
        listed = ", ".join(map(str, held[:10])) + (f" and {len(held) - 10} more" * (len(held) > 10))
        raise NoWorkersError(f"{error}. These runs were under way: {listed}") from None


def _run_alone(workers: Workers, job: Job) -> TrialResult:
    source, trial = job
    if done := _despite_deaths(workers, source, [job]):
        return done[0][0]
    if not _despite_deaths(workers, source, []):
        raise StampcError("the workers keep dying before they have built the controller")
    return crashed(trial, f"its worker died at least {_DEATHS} times, with no other run to make")


def _despite_deaths(workers: Workers, source: str, jobs: list[Job]) -> BatchResult | None:
    deaths = 0
    while deaths < _DEATHS:
        future = workers.submit([source], jobs)
        while not wait([future], 1).done:
            workers.count()  # which gives up if none is left
        try:
            return workers.result(future)
        except WorkerDied as error:
            deaths += error.deaths
    return None
