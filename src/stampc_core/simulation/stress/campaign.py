"""Running many trials on all cores, and summing them up."""

from __future__ import annotations

import functools
import multiprocessing
import os
import signal
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from stampc_core.control.controller import Controller
from stampc_core.problem import parse_problem
from stampc_core.simulation.stress.adversary import Arena
from stampc_core.simulation.stress.trial import Trial, Verdict, run_trial


@dataclass(frozen=True, eq=False)
class Campaign:
    """The verdicts of all trials, in order."""

    verdicts: tuple[Verdict, ...]

    @property
    def failures(self) -> list[Verdict]:
        """The runs in which something went wrong."""
        return [verdict for verdict in self.verdicts if verdict.failure]

    def figures(self) -> dict[str, Any]:
        """Return the total of each count, and the spread of each figure over the runs."""
        verdicts = self.verdicts
        figures: dict[str, Any] = {"runs": len(verdicts), "failed_runs": len(self.failures)}
        figures |= {name: sum(v.counts[name] for v in verdicts) for name in verdicts[0].counts}
        for name in ("cost", "mean_interval", "settled"):
            values = np.array([getattr(verdict, name) for verdict in verdicts])
            spread = np.percentile(values, [0, 50, 95, 100], axis=0)
            figures[name] = dict(zip(("min", "median", "p95", "max"), spread.tolist(), strict=True))
        return figures


def run_campaign(
    controller: Controller,
    trials: Sequence[Trial],
    jobs: int = 1,
    heard: Callable[[Verdict], object] | None = None,
) -> Campaign:
    """Run the trials in `jobs` processes. The result does not depend on their number.

    A problem that was built in Python runs in this process.
    """
    verdicts = []
    for verdict in _verdicts(controller, trials, min(jobs, len(trials))):
        verdicts.append(verdict)
        if heard:
            heard(verdict)
    return Campaign(tuple(verdicts))


def _verdicts(controller: Controller, trials: Sequence[Trial], jobs: int) -> Iterator[Verdict]:
    source = controller.problem.source
    if jobs == 1 or source is None:
        yield from map(functools.partial(run_trial, controller, Arena(controller.problem)), trials)
        return
    os.environ.setdefault("OMP_NUM_THREADS", "1")  # the workers already fill the cores
    ignore_ctrl_c = signal.signal, (signal.SIGINT, signal.SIG_IGN)
    pool = ProcessPoolExecutor(jobs, multiprocessing.get_context("spawn"), *ignore_ctrl_c)
    try:
        yield from pool.map(functools.partial(_work, source), trials)
    finally:
        pool.shutdown(cancel_futures=True)


def _work(source: str, trial: Trial) -> Verdict:
    return run_trial(*_worker(source), trial)


@functools.cache
def _worker(source: str) -> tuple[Controller, Arena]:
    problem = parse_problem(source)
    return Controller(problem), Arena(problem)
