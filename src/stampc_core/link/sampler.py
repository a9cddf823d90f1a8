"""Which readings make the sample of a step, and how old they are."""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stampc_core.arrays import Array
from stampc_core.link.grid import nanoseconds
from stampc_core.problem.problem import Problem
from stampc_core.problem.timing import can_carry

WHO_CARRIES = (
    "only a 'derivative' model that is not stiff and has no 'terminal' can carry a reading"
)

_NEGLIGIBLE_AGE = 0.05  # of the period


@dataclass(frozen=True, eq=False)
class Measurement:
    """One reading for each state.

    Attributes:
        state: NaN for a state that is not measured.
        ages: The seconds by which each reading was measured before the step, or None if the
            readings are taken as the step's own.
    """

    state: Array
    ages: Array | None = None


class SampleSource(Protocol):
    """Holds the readings received. Instants are in nanoseconds."""

    @property
    def latest(self) -> int | None:
        """The instant up to which every measured state was read, or None if one never was."""

    @property
    def spacing(self) -> int | None:
        """The longest wait between two readings of a state, or None if one has fewer than two."""

    def sample(self, at_ns: int, tolerance_ns: int, skew_ns: int | None = None) -> Measurement:
        """Return the readings nearest to an instant, with their ages, or raise SampleError.

        `skew_ns` is how long after its arrival a message may be stamped: by default, the tolerance.
        """

    def clear(self) -> None:
        """Forget all readings."""


def longest_gap(instants: Iterable[int]) -> int | None:
    """Return the longest time from one instant to the next, or None if there are not two."""
    return max((later - it for it, later in itertools.pairwise(instants)), default=None)


class Sampler:
    """Takes samples from a source, with or without their ages.

    Args:
        tolerance: How far from its step a reading may be, in nanoseconds. 0 is the default: less
            than a period for a stamped sample, and a quarter of one for any other.
        simulated_time: Such a clock moves in jumps, so a message may arrive well before its stamp.
        lockstep: The clock stands still until the sample is taken, so nothing can be waited for.
        warn: Is told once of a reading that counts as nearer to its step than it is.

    Attributes:
        tolerance: That of a sample that is not stamped.
        patience: How long after its step a stamped sample waits for a fresher reading, in place
            of one that is over half a period old. The next may be about to come, or be queued
            behind it after a long solve.
    """

    def __init__(
        self,
        problem: Problem,
        source: SampleSource,
        tolerance: int = 0,
        simulated_time: bool = False,
        lockstep: bool = False,
        warn: Callable[[str], object] = lambda _: None,
    ) -> None:
        period = nanoseconds(problem.period)
        self.source, self.tolerance = source, tolerance or period // 4
        self.patience = 0 if lockstep else period // 8
        # A reading of exactly a period ago is the last step's, and this step's is about to come.
        self._oldest = tolerance or period - 1
        self._fresh = min(self._oldest, period // 2)
        self._skew = self._oldest if simulated_time else self.tolerance
        self._problem, self._warn, self._has_warned = problem, warn, False

    def take(self, instant: int, stamped: bool, now: int | None = None) -> Measurement:
        """Return the sample of the step at an instant, or raise SampleError.

        With `now`, the caller must try again after an error, once `patience` is over at the latest.
        """
        if not stamped:
            found = self.source.sample(instant, self.tolerance)
            self._warn_if_off(found, stamped)
            return Measurement(found.state)
        can_wait = now is not None and now < instant + self.patience
        found = self.source.sample(instant, self._fresh if can_wait else self._oldest, self._skew)
        assert found.ages is not None
        self._warn_if_off(found, stamped)
        period = self._problem.period
        return Measurement(found.state, found.ages.clip(-period, period))

    def _warn_if_off(self, found: Measurement, stamped: bool) -> None:
        """Warn of a reading whose age is neither carried nor within `sample_offset`."""
        problem = self._problem
        if self._has_warned or found.ages is None:
            return
        worst = int(np.abs(found.ages).argmax())
        age, covered = float(found.ages[worst]), problem.settings.sample_offset
        if stamped:
            covered += problem.period
        if abs(age) <= (covered or _NEGLIGIBLE_AGE * problem.period):
            return
        self._has_warned = True
        if stamped:
            cause = "is carried for only one period"
        elif can_carry(problem):
            cause = "is taken as the step's own, since the controller is not stamped"
        else:
            cause = f"is taken as the step's own, since {WHO_CARRIES}"
        self._warn(
            f"{problem.states[worst].name} was measured {abs(age) * 1e3:.3g} ms "
            f"{'before' if age > 0 else 'after'} its step, and {cause}. Each state's noise must "
            "cover how far it moves in the time that is left out, or a sample may contradict the "
            f"model; sample_tolerance is {self.tolerance / 1e6:.3g} ms"
        )
