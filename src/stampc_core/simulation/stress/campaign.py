"""Running many trials on all cores, and summing them up."""

from __future__ import annotations

import functools
import multiprocessing
import os
import signal
import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from stampc_core.control.controller import Controller
from stampc_core.problem import parse_problem
from stampc_core.simulation.stress.margins import NEAR
from stampc_core.simulation.stress.trial import Trial, TrialResult, run_trial
from stampc_core.simulation.stress.uncertainty import UncertaintyModel


@dataclass(frozen=True, eq=False)
class Campaign:
    """The results of all trials, in order."""

    results: tuple[TrialResult, ...]

    @property
    def failures(self) -> list[TrialResult]:
        """The runs in which something went wrong."""
        return [result for result in self.results if result.failure]

    def figures(self) -> dict[str, Any]:
        """Return the total of each count, how near limits runs came, and each figure's spread."""
        results = self.results
        figures: dict[str, Any] = {"runs": len(results), "failed_runs": len(self.failures)}
        figures |= {name: sum(r.counts[name] for r in results) for name in results[0].counts}
        approaches = [(r.closest, r.trial.index) for r in results if r.closest]
        figures["runs_near_limit"] = sum(each.margin <= NEAR for each, _ in approaches)
        figures["runs_near_input_limit"] = sum(
            r.closest_input.margin <= NEAR for r in results if r.closest_input
        )
        figures["closest_approach"] = None
        if approaches:
            closest, index = min(approaches, key=lambda pair: pair[0].margin)
            figures["closest_approach"] = {**asdict(closest), "run": index}
        for name in ("cost", "mean_interval", "settled"):
            values = np.array([getattr(result, name) for result in results])
            spread = np.percentile(values, [0, 50, 95, 100], axis=0)
            figures[name] = dict(zip(("min", "median", "p95", "max"), spread.tolist(), strict=True))
        return figures


def run_campaign(
    controller: Controller,
    trials: Sequence[Trial],
    jobs: int = 1,
    on_result: Callable[[TrialResult], object] | None = None,
) -> Campaign:
    """Run the trials in `jobs` processes. The result does not depend on their number.

    A problem that was built in Python runs in this process.
    """
    results = []
    for result in _results(controller, trials, min(jobs, len(trials))):
        results.append(result)
        if on_result:
            on_result(result)
    return Campaign(tuple(results))


def _results(controller: Controller, trials: Sequence[Trial], jobs: int) -> Iterator[TrialResult]:
    source = controller.problem.source
    if jobs == 1 or source is None:
        yield from map(
            functools.partial(run_trial, controller, UncertaintyModel(controller.problem)), trials
        )
        return
    if sys.platform == "win32":
        jobs = min(jobs, 61)  # ProcessPoolExecutor refuses more there
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores
    ignore_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), *ignore_ctrl_c)
    try:
        yield from pool.map(functools.partial(_work, source), trials)
    finally:
        pool.shutdown(cancel_futures=True)


def _work(source: str, trial: Trial) -> TrialResult:
    return run_trial(*_worker(source), trial)


@functools.cache
def _worker(source: str) -> tuple[Controller, UncertaintyModel]:
    problem = parse_problem(source)
    return Controller(problem), UncertaintyModel(problem)
