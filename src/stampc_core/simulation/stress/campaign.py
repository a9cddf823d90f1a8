"""Running many trials on all cores, and summing them up."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Generator, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from stampc_core.control.controller import Controller
from stampc_core.simulation.stress.dispatch import dispatch
from stampc_core.simulation.stress.pool import ProcessPool
from stampc_core.simulation.stress.tally import Tally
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
        tally = Tally()
        for result in self.results:
            tally.add(result)
        return tally.figures()


def run_campaign(
    controller: Controller,
    trials: Sequence[Trial],
    jobs: int = 1,
    on_result: Callable[[TrialResult], object] | None = None,
) -> Campaign:
    """Run the trials in `jobs` processes. The result does not depend on their number.

    A problem that was built in Python runs in this process.
    """
    results = {}
    with contextlib.closing(run_locally(controller, trials, min(jobs, len(trials)))) as finished:
        for result in finished:
            results[result.trial] = result
            if on_result:
                on_result(result)
    return Campaign(tuple(results[trial] for trial in trials))


def run_locally(
    controller: Controller, trials: Iterable[Trial], jobs: int
) -> Generator[TrialResult, None, None]:
    """Yield the results of `run_campaign` as they finish, and keep none."""
    source = controller.problem.source
    if jobs <= 1 or source is None:
        model = UncertaintyModel(controller.problem)
        yield from (run_trial(controller, model, trial) for trial in trials)
        return
    with contextlib.closing(ProcessPool(jobs)) as pool:
        yield from (result for _, result in dispatch(pool, ((source, it) for it in trials)))
