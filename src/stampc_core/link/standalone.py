"""A controller with no actuator, which follows recorded states as if its plans were played."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Protocol

from stampc_core.arrays import Array
from stampc_core.link.actuation import Receipt
from stampc_core.link.playback import HISTORY, Playback
from stampc_core.link.sampling import SampleError, Sampling
from stampc_core.link.triggering import Trigger
from stampc_core.problem.problem import Problem


class SampleSource(Protocol):
    """Holds the measurements received. Instants are in nanoseconds."""

    @property
    def latest(self) -> int | None:
        """The instant up to which every state was measured, or None if one never was."""

    def sample(self, at_ns: int, tolerance_ns: int) -> Array:
        """Return the state nearest to an instant, or raise SampleError."""

    def clear(self) -> None:
        """Forget all measurements."""


class StandaloneLoop:
    """Triggers by the measurements' own stamps, and plays each plan in an imagined actuator.

    The clock of a bag player cannot be used. It follows the times of recording, which differ from
    the stamps in a run on simulated time. It also runs ahead and jumps back as playing starts.
    """

    def __init__(
        self, problem: Problem, sampling: Sampling, samples: SampleSource, tolerance: int
    ) -> None:
        self._sampling, self._samples, self._tolerance = sampling, samples, tolerance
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
            state = self._samples.sample(sampling.instant, self._tolerance)
        except SampleError as error:
            sampling.miss(str(error))
            return None
        self._playback.play_until(triggering.due)
        sampling.state = state
        sampling.on_report(self._playback.report(triggering.due, triggering.steps_to_report))
        if not sampling.ready:
            return None
        trigger = sampling.trigger()
        sampling.on_receipt(Receipt(trigger.plan.id, not self._playback.offer(trigger.plan)))
        if trigger.halts:  # go on: the recorded states did not follow these plans
            triggering.restart(trigger.step + 1)
        return trigger
