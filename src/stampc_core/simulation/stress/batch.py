"""What a worker does: a batch of runs, on controllers that it builds once."""

from __future__ import annotations

import functools
import threading
import time
from collections.abc import Sequence

from stampc_core.control.controller import Controller
from stampc_core.errors import StampcError
from stampc_core.problem import parse_problem
from stampc_core.simulation.stress.trial import Trial, TrialResult, run_trial
from stampc_core.simulation.stress.uncertainty import UncertaintyModel

Job = tuple[str, Trial]
"""The text of a problem file, and the run to make of it."""

BatchResult = tuple[list[TrialResult], float]
"""The result of each job, and the seconds that the runs took."""

# A controller for each thread would not do: CasADi's graphs and our caches are shared by all.
_ONE_THREAD = threading.Lock()


def run_batch(problems: Sequence[str], jobs: Sequence[Job]) -> BatchResult:
    """Build the controllers of these problems if need be, and then do the jobs."""
    with _ONE_THREAD:
        built = {source: _built(source) for source in problems}
        began, results = time.monotonic(), []
        for source, trial in jobs:
            try:
                results.append(run_trial(*built[source], trial))
            except StampcError:
                raise
            except Exception as error:
                name = built[source][0].problem.name
                raise RuntimeError(f"{error!r} in {trial} of {name}") from error
        return results, time.monotonic() - began


@functools.lru_cache(maxsize=64)  # a cluster's worker outlives a campaign
def _built(source: str) -> tuple[Controller, UncertaintyModel]:
    problem = parse_problem(source)
    return Controller(problem), UncertaintyModel(problem)
