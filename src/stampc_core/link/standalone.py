"""A controller with no actuator, which follows recorded states as if its plans were played."""

from __future__ import annotations

from collections.abc import Iterator

from stampc_core.link.actuation import Receipt
from stampc_core.link.playback import HISTORY, Playback
from stampc_core.link.sampler import Sampler
from stampc_core.link.sampling import SampleError, Sampling
from stampc_core.link.triggering import Trigger
from stampc_core.problem.problem import Problem


class StandaloneLoop:
    """Triggers by the measurements' own stamps, and plays each plan in an imagined actuator.

    The clock of a bag player cannot be used. It follows the times of recording, which differ from
    the stamps in a run on simulated time. It also runs ahead and jumps back as playing starts.
    """

    def __init__(
        self, problem: Problem, sampling: Sampling, sampler: Sampler, stamped: bool = False
    ) -> None:
        self._sampling, self._sampler, self._stamped = sampling, sampler, stamped
        self._samples, self._tolerance = sampler.source, sampler.tolerance
        self._playback = Playback(problem, problem.setpoint.input)
        self._latest = 0
        self._step = sampling.triggering.due  # the first that the measurements had not reached

    def triggers(self) -> Iterator[Trigger]:
        """Decide at each due step that the measurements have reached."""
        sampling, grid, latest = self._sampling, self._sampling.timing.grid, self._samples.latest
        if latest is None:
            return
        before, self._latest = self._latest, latest
        if grid.jumped_back(before, latest):
            self._samples.clear()
            sampling.start_afresh(latest + self._tolerance + 1)
            self._step = sampling.triggering.due
        elif latest - sampling.instant > grid.instant(HISTORY):
            sampling.restart(latest - self._tolerance)
            self._step = sampling.triggering.due
        self._step = min(self._step, sampling.triggering.due)
        while grid.instant(self._step) <= latest:
            sampling.triggering.check_target(soonest=self._step)
            if self._step == sampling.triggering.due and (trigger := self._trigger()):
                yield trigger
            self._step += 1

    def _trigger(self) -> Trigger | None:
        sampling, triggering = self._sampling, self._sampling.triggering
        try:
            sample = self._sampler.take(sampling.instant, self._stamped)
        except SampleError as error:
            sampling.miss(str(error))
            return None
        self._playback.play_until(triggering.due)
        report = self._playback.report(triggering.due, triggering.steps_to_report)
        sampling.on_report(report, sample.state, sample.ages)
        sampling.wait_for_known_input()
        if not sampling.ready:
            return None
        trigger = sampling.trigger()
        sampling.on_receipt(Receipt(trigger.plan.id, not self._playback.offer(trigger.plan)))
        if trigger.halts:  # go on: the recorded states did not follow these plans
            triggering.restart(trigger.step + 1)
        return trigger
