"""What the plant was given, and what the controller is told of it at a sample."""

from __future__ import annotations

import math
from dataclasses import dataclass, field, replace

import numpy as np

from stampc_core.arrays import Array, ArrayLike, frozen
from stampc_core.errors import InputError
from stampc_core.estimation.carrying import Readings
from stampc_core.estimation.state_estimator import Estimate
from stampc_core.problem.augmentation import has_rate_limit, remembered_state, remembered_steps
from stampc_core.problem.problem import Problem, is_measured
from stampc_core.problem.timing import has_timed_readings
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.gate import Feed
from stampc_core.verification.present import Present


@dataclass(frozen=True, eq=False)
class Sample:
    """One measurement and the inputs around it.

    Attributes:
        state: The readings, with an estimate for each state that is not measured.
        applied: What acted since the previous sample. A NaN row is unknown.
        committed: What will act before a plan made now can start.
        remembered: What the augmented state holds of earlier inputs.
        predicted: The previous decision's tube at this step, if its inputs were the ones applied.
        augmented_state: What feedback acts on: the readings as carried to the step, and then the
            remembered inputs.
        known: Where the true state is, if that is not just within the noise of the readings.
    """

    step: int
    state: Array
    applied: Array
    committed: Array
    remembered: Array
    predicted: Array | None
    augmented_state: Array
    readings: Readings
    known: Present | None = None
    feed: Feed = field(default_factory=Feed)

    @property
    def start(self) -> Polytope:
        """The augmented state, as the set from which a plan starts."""
        return Polytope.box(self.augmented_state, self.augmented_state)

    def shifted(self, shift: Array) -> Sample:
        """Return the sample with whole turns added to its angles."""
        state = frozen(self.state + shift)
        augmented = np.append(state, self.remembered)
        readings = replace(self.readings, values=state)
        return replace(self, state=state, augmented_state=augmented, readings=readings)

    def estimated(self, estimate: Estimate, measured: np.ndarray) -> Sample:
        """Return the sample with what the estimator has made of it."""
        state, remembered = estimate.state, self.remembered
        seen = np.append(np.where(measured, estimate.carried, state.centre), remembered)
        lower, upper = np.append(state.lower, remembered), np.append(state.upper, remembered)
        return replace(
            self,
            state=frozen(np.where(measured, self.state, state.centre)),
            augmented_state=seen,
            known=Present(lower, upper, zonotope=estimate.zonotope),
            feed=Feed(np.maximum(upper - seen, seen - lower), estimate.carry_errors),
        )


class History:
    """Checks each sample, and fills in what the caller leaves out from the last decision."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._delay, self._depth = problem.settings.delay_steps, remembered_steps(problem)
        self._has_rate_limit = has_rate_limit(problem)
        self._measured, self._names = is_measured(problem), [each.name for each in problem.states]
        self._has_hidden = not self._measured.all()
        self.last: Sample | None = None
        self._sent = self._with_spares = np.empty((0, len(problem.inputs)))
        self._tube: Array | None = None

    def read(
        self,
        state: ArrayLike,
        applied: ArrayLike | None,
        committed: ArrayLike | None,
        ages: ArrayLike | None = None,
    ) -> Sample:
        """Make the next sample from a caller's arguments, or raise InputError. Changes nothing."""
        steady, last = self._problem.setpoint.input, self.last
        measured = _numbers("state", state)
        if measured.size != len(names := self._names):
            raise InputError(f"the state needs {len(names)} values {names}, not {measured.size}")
        if self._has_hidden:
            guess = self._problem.setpoint.state if last is None else last.state
            measured = frozen(np.where(self._measured, measured.ravel(), guess))
        if not _are_finite(measured):
            raise InputError(f"the state {names} must be finite, not {measured.ravel().tolist()}")

        if last is None:
            expected = np.tile(steady, (1 + self._delay, 1))
        else:  # after a stop the actuator plays an input of its own, which is not known here
            sent = self._sent if len(self._sent) else np.full((1, len(steady)), np.nan)
            expected = np.concatenate([last.committed, sent])
        played = expected[: len(expected) - self._delay]
        if applied is not None:
            played = self._inputs("applied", applied)
            if not len(played) and last is not None:
                raise InputError("applied needs a row for each step since the previous sample")
        if committed is not None:
            coming = self._inputs("committed", committed)
        elif last is None or not len(self._sent):
            coming = np.tile(steady, (self._delay, 1)) if last is None else expected[1:]
        else:
            coming = expected[len(played) :][: self._delay]
        if len(coming) != self._delay or not _are_finite(coming):
            raise InputError(
                f"committed must give the {self._delay} inputs (delay_steps) that act from this "
                "sample until the new plan starts"
            )
        known = np.concatenate([expected[:1], played, coming])
        step = 0 if last is None else last.step + len(played)
        remembered = known[len(known) - self._depth :]
        if self._depth and not self._has_rate_limit:  # the last input then bears only on the cost
            remembered = np.where(np.isnan(remembered), steady, remembered)
        remembered = remembered_state(self._problem, remembered)
        measured, predicted = measured.ravel(), self._predicted(played)
        augmented = np.concatenate([measured, remembered])
        readings = self._readings(measured, self._ages(ages), played, coming)
        return Sample(step, measured, played, coming, remembered, predicted, augmented, readings)

    def _ages(self, given: ArrayLike | None) -> Array | None:
        if given is None:
            return None
        ages, problem = _numbers("ages", given).ravel(), self._problem
        if len(ages) not in (1, len(problem.states)):
            raise InputError(f"ages needs one value, or one for each state, not {len(ages)}")
        ages = np.where(self._measured, ages, 0.0)
        if not (np.abs(ages) <= problem.period * (1 + 1e-6)).all():
            raise InputError(
                f"ages must be within a period ({problem.period:g} s) of 0, not {ages.tolist()}"
            )
        if ages.any() and not has_timed_readings(problem):
            raise InputError("ages need a controller that was made with stamped=True")
        return ages if ages.any() else None

    def _readings(
        self, values: Array, ages: Array | None, played: Array, coming: Array
    ) -> Readings:
        """Gather the inputs that may have acted between the readings and their step."""
        problem, last = self._problem, self.last
        steady, settings = problem.setpoint.input, problem.settings
        past = np.concatenate([steady[None] if last is None else last.applied[-1:], played])
        acted = np.where(np.isnan(past[-1]), steady, past[-1])
        if ages is None and not settings.sample_offset:
            return Readings(values, acted=acted)
        oldest, newest = (
            (0, 0) if ages is None else (ages[self._measured].max(), ages[self._measured].min())
        )
        reaches_back = oldest + settings.sample_offset + settings.latency > problem.period
        inputs = past[-1 - reaches_back :]
        if newest < settings.sample_offset:  # with no delay, the last plan may have gone on
            following = coming if self._delay else self._with_spares[len(played) :]
            inputs = np.concatenate([inputs, following[:1]])
        return Readings(values, ages, inputs, acted)

    def record(self, sample: Sample, inputs: Array, interval: int, tube: Array | None) -> None:
        """Remember a sample, the inputs sent for it with their spares, and their tube if any."""
        self.last, self._tube = sample, tube
        self._sent, self._with_spares = inputs[:interval], inputs

    def _predicted(self, played: Array) -> Array | None:
        if self.last is None or self._tube is None or len(played) >= len(self._tube):
            return None
        planned = np.concatenate([self.last.committed, self._with_spares])[: len(played)]
        return self._tube[len(played)] if not np.count_nonzero(planned != played) else None

    def _inputs(self, name: str, rows: ArrayLike) -> Array:
        inputs, width = _numbers(name, rows), len(self._problem.inputs)
        if inputs.size and inputs.shape[1:] != (width,) and (inputs.ndim, width) != (1, 1):
            raise InputError(f"{name} needs rows of {width} inputs, not the shape {inputs.shape}")
        return inputs.reshape(-1, width)


def _are_finite(values: Array) -> bool:
    return all(map(math.isfinite, values.flat))


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return frozen(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {values!r}") from None
