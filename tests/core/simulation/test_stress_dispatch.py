"""Batches, lost workers and the tally, with stand-ins for the runs."""

import contextlib
import itertools
import multiprocessing
import random
from concurrent.futures import Future

import numpy as np
import pytest

from stampc_core import StampcError
from stampc_core.simulation.stress import Trial, TrialResult
from stampc_core.simulation.stress.dispatch import NoWorkersError, WorkerDied, dispatch
from stampc_core.simulation.stress.margins import Approach
from stampc_core.simulation.stress.pool import ProcessPool
from stampc_core.simulation.stress.tally import Tally
from stampc_core.simulation.stress.trial import COUNTS, crashed


def result_of(trial, failure=""):
    counts, closest = dict.fromkeys(COUNTS, 0) | {"triggers": 2}, Approach(0.0, "x <= 1", 0)
    figures = float(trial.index), 1.0, counts, np.array([1.0, -trial.index])
    return TrialResult(trial, "random", *figures, failure, failure or None, closest, None)


def jobs(count=None):
    return (("problem", Trial(0, index, 1)) for index in itertools.islice(itertools.count(), count))


class Instant:
    """Three workers that take no time. A fatal batch takes every other one with it."""

    def __init__(self, is_fatal=lambda indices: False, lives=np.inf):
        self.is_fatal, self.lives = is_fatal, lives
        self.held, self.lost, self.most_held, self.batches = {}, set(), 0, 0

    def count(self):
        if self.lives <= 0:
            raise NoWorkersError("none is left")
        return 3

    def submit(self, problems, jobs):
        (future := Future()).set_result(None)
        self.held[future] = [trial for _, trial in jobs]
        self.most_held = max(self.most_held, sum(map(len, self.held.values())))
        self.batches += 1
        if self.is_fatal([trial.index for _, trial in jobs]):
            self.lost |= set(self.held)
            self.lives -= 1
        return future

    def result(self, future):
        trials = self.held.pop(future)
        if future in self.lost:
            raise WorkerDied(1)
        return [result_of(trial) for trial in trials], 0.0


def test_endless_runs_are_read_only_as_needed_and_sent_in_batches():
    workers = Instant()
    results = list(itertools.islice(dispatch(workers, jobs()), 10_000))
    assert len({result.trial.index for _, result in results}) == 10_000
    assert workers.most_held <= 1200 and workers.batches < 150


def test_only_the_run_that_kills_workers_is_blamed_and_none_is_lost():
    results = [result for _, result in dispatch(Instant(lambda held: 40 in held), jobs(200))]
    assert sorted(result.trial.index for result in results) == list(range(200))
    assert [result.trial.index for result in results if result.failure] == [40]


def test_no_run_is_blamed_if_the_workers_die_without_one():
    with pytest.raises(StampcError, match="before they have built the controller"):
        list(dispatch(Instant(lambda _: True), jobs(5)))


def test_the_runs_under_way_are_named_if_no_worker_is_left():
    with pytest.raises(NoWorkersError, match=r"none is left\. These runs were under way: 0, 1, 2$"):
        list(dispatch(Instant(lambda held: 2 in held, lives=1), jobs(3)))


def test_a_process_that_is_killed_is_replaced():
    others = set(multiprocessing.active_children())
    with contextlib.closing(ProcessPool(1)) as pool:
        future = pool.submit([], [])
        (process,) = set(multiprocessing.active_children()) - others
        process.kill()  # long before it has imported what it needs
        with pytest.raises(WorkerDied):
            pool.result(future)
        assert pool.result(pool.submit([], []))[0] == []


def test_the_tally_does_not_depend_on_the_order_and_keeps_the_first_cases():
    results = [result_of(trial, "broke" * (trial.index % 2)) for _, trial in jobs(101)]
    results.append(crashed(Trial(0, 101, 1), "died"))
    random.Random(0).shuffle(results)
    tally = Tally()
    for result in results:
        tally.add(result)
    figures = tally.figures()
    assert (figures["runs"], figures["triggers"], figures["failed_runs"]) == (102, 202, 51)
    assert figures["cost"] == {"min": 0, "median": 50, "p95": 95, "max": 100}
    assert figures["settled"]["min"] == [1, -100] and figures["closest_approach"]["run"] == 0
    assert [index for index, _, _ in tally.failures] == list(range(1, 102, 2))
    assert sorted(tally.cases) == list(range(1, 40, 2))
