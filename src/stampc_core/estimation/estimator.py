"""The parameters and the states that agree with every sample so far, and their prediction."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector, frozen
from stampc_core.errors import InputError
from stampc_core.estimation.carrying import Carrying, Readings
from stampc_core.estimation.measurement_update import (
    NO_STATE,
    MeasurementUpdate,
    Passage,
    SampleCheck,
)
from stampc_core.estimation.state_estimator import Prior, StateEstimator
from stampc_core.estimation.time_update import time_update_of
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.open_loop import OpenLoop
from stampc_core.problem.polytopes import parameter_set
from stampc_core.problem.problem import Problem
from stampc_core.sets.polytope import Polytope, stacked_boxes

_FACES_PER_PARAMETER = 3
_LONGEST_GAP = 1000  # after so many steps without a sample, nothing that was learnt is kept
_DRIFTED_OUT = "the drift takes every possible value of the parameters out of their bounds"
_NOT_CARRIED = "the model cannot carry the readings to their step, since its enclosure is undefined"

_NO_VALUES, _NOT_TIMED = frozen([]), frozen([[], []])


class Estimator:
    """Set-membership estimation from samples that lie several steps apart.

    With each sample comes a box for the drift's variables, which holds until the next sample. That
    may come after any number of steps, and bring the problem's own box back. So a prediction uses
    the given box for its first step only, and for later steps the hull of the two. Looking back,
    the given box is known to have held throughout.

    Args:
        filters: Whether earlier samples may narrow the noise of the present one.

    Attributes:
        states: Estimates the state at each sample.
        whole: The parameters' declared set V.
        sets: Where the parameters are at the last sample's step, and at each later one of the
            open loop's horizon.
    """

    def __init__(self, problem: Problem, open_loop: OpenLoop, filters: bool = False) -> None:
        self.whole, self._horizon = parameter_set(problem), open_loop.steps
        self._open_loop, self._time_update = open_loop, time_update_of(problem)
        self._most_faces = _FACES_PER_PARAMETER * len(problem.parameters) + len(self.whole.offsets)
        self._learns = problem.settings.adapt and bool(problem.parameters)
        self._has_rates = problem.drift is None
        own = self._time_update.deltas
        self._no_drift = own if self._has_rates and not own.extent.any() else None
        self._given, carrying = own, Carrying(problem)
        self._measurement_update = MeasurementUpdate(
            problem, open_loop, self._time_update, carrying
        )
        self.states = StateEstimator(problem, open_loop, carrying, filters)
        self.restart(self._time_update.deltas)

    def restart(self, drift: Polytope) -> None:
        """Forget everything that was learnt."""
        self._unlearn(drift)
        self.states.reset()
        self._is_first = True

    def begin(self, readings: Readings, drift: Polytope) -> SampleCheck:
        """Take the first sample of a run."""
        self._unlearn(drift)
        is_carried = not self.states.is_active or self.states.start(readings, self.whole)
        return SampleCheck() if is_carried else SampleCheck(violation=_NOT_CARRIED)

    def _unlearn(self, drift: Polytope) -> None:
        self._adopt(drift)
        self.sets = [self.whole] * self._horizon

    def drift_box(self, bounds: object = None) -> Polytope:
        """Check a user's bounds on the drift's variables. None stands for the problem's own."""
        if bounds is None:
            return self._time_update.deltas
        shape = (len(self._time_update.deltas.lower), 2)
        try:
            ends = np.array(bounds, dtype=np.float64)
        except (TypeError, ValueError):
            ends = np.empty(0)
        if ends.shape != shape or not all(-np.inf < hi >= lo < np.inf for lo, hi in ends):
            raise InputError(f"drift_bounds must be {shape[0]} pairs of (min, max), not {bounds!r}")
        return Polytope.box(ends[:, 0], ends[:, 1])

    def allowed_for(self, drift: Polytope) -> bool:
        """Say whether the present prediction stays valid if the next sample brings this box."""
        return drift.within(self._later)

    def forecast(self, stages: int, disturbances: Polytope, declared: bool = False) -> Forecast:
        """Return the uncertainty at so many stages from the last sample on, and for ever after.

        With `declared`, return what it is before anything has been learnt.
        """
        if declared:
            sets, later, carried = [self.whole], self._time_update.deltas, _NOT_TIMED
        else:
            sets = self.sets[: max(stages, 1)]
            later = self._later
            carried = self.states.carry_errors
        known = stacked_boxes(sets[:stages] if self._learns else (), len(self.whole.lower))
        lower, upper, drift = _by_stage(
            stages, *known, self.whole, disturbances, self._rates(later)
        )
        return Forecast(lower, upper, sets[0], drift, _NO_VALUES, self.states.model_error, carried)

    def reachable_box(self, previous: Array, applied: Array) -> Array | None:
        """Bound the state after the inputs since the last sample, (states, 2), if possible."""
        if len(applied) > self._longest or not np.isfinite(applied).all():
            return None
        sets = self._elapsed(len(applied))
        if sets[-1].is_empty:
            return None
        bounds: Array = self._open_loop.bounds(self.states.since(previous), applied, sets)[-1]
        return bounds if np.isfinite(bounds).all() else None

    def update(
        self,
        previous: Array,
        applied: Array,
        sample: Array | Readings,
        drift: Polytope,
        predicted: Array | None = None,
        doubt: SampleCheck | None = None,
    ) -> SampleCheck:
        """Learn from the interval between two samples, and predict with the box `drift`.

        After a violation the set restarts from V.

        Args:
            predicted: Bounds on the state that are already known for this sample, (states, 2).
            doubt: Why the sample cannot be compared with the one before, if that is known already.
        """
        readings = sample if isinstance(sample, Readings) else Readings(sample)
        steps, states, prior = len(applied), self.states, None
        sets, rates = self._elapsed(min(steps, _LONGEST_GAP)), self._rates(self._given)
        last = sets[-1] if steps <= _LONGEST_GAP else self.whole
        if last.is_empty:
            check = SampleCheck(violation=_DRIFTED_OUT)
        elif doubt:
            check = doubt
        elif steps > self._longest:
            check = SampleCheck.skipped(f"it came after {steps} steps, more than the horizon")
        elif not np.isfinite(applied).all():
            check = SampleCheck.skipped("an input before it is not known")
        else:
            nearby = self._nearby(last, rates) if states.is_active else last
            way = states.since(previous), applied, readings, predicted
            passage = Passage(*way, sets, nearby, self._given, self._is_first)
            last, check, prior = self._measurement_update.apply(passage)
            if prior and states.is_active and not check.violation:
                nearby = self._nearby(last, rates)
                if not states.correct(readings, prior, last, rates, nearby):
                    check = self._measurement_update.violation(NO_STATE, passage, prior)
        self._is_first = False
        if states.is_active and (check.violation or prior is None):
            check = self._recover(readings, prior, check)
        if check.violation or not self._learns:
            self._unlearn(drift)
            return check

        # The sample speaks of the step before it, so the cut comes first and the drift second.
        earlier = self.sets[steps:] if self.allowed_for(drift) else self.sets[steps:][:1]
        self.sets = [self._drifted(last.pruned(self._most_faces), self._given, *earlier[:1])]
        self._adopt(drift)
        if self._later is self._no_drift and drift is self._no_drift:
            self.sets *= self._horizon
        for step in range(len(self.sets), self._horizon):
            box = self._given if step == 1 else self._later
            self.sets.append(self._drifted(self.sets[-1], box, *earlier[step:][:1]))
        if self.sets[-1].is_empty:
            self._unlearn(drift)
            return SampleCheck(violation=_DRIFTED_OUT)
        return check

    @property
    def _longest(self) -> int:
        """The longest interval that is enclosed. Only an enclosure finds what is not measured."""
        return _LONGEST_GAP if self.states.hidden else self._horizon

    def _recover(self, readings: Readings, prior: Prior | None, check: SampleCheck) -> SampleCheck:
        """Start the states afresh, which is a violation if that takes a guess."""
        if not self.states.recover(readings, prior, self.whole) and not check.violation:
            return SampleCheck(violation=_NOT_CARRIED)
        if self.states.hidden and not check.violation:
            names = " and ".join(self.states.hidden)
            return SampleCheck(violation=f"the estimate of {names} is lost, as {check.unchecked}")
        return check

    def _rates(self, drift: Polytope) -> Array:
        """Return the most by which each parameter changes in a step, as far as that is known."""
        return drift.extent if self._has_rates else np.full(len(self.whole.lower), np.inf)

    def _nearby(self, parameters: Polytope, rates: Array) -> Polytope:
        """Return a box that holds the parameters of a step, and of those before and after it."""
        if not (rates := np.maximum(rates, self._rates(self._before))).any():
            return parameters
        rates = rates + RELATIVE * (rates + np.maximum(-parameters.lower, parameters.upper))
        lower = np.maximum(parameters.lower - rates, self.whole.lower)
        return Polytope.box(lower, np.minimum(parameters.upper + rates, self.whole.upper))

    def _adopt(self, drift: Polytope) -> None:
        self._before, self._given = self._given, drift
        self._later = drift.hull(self._time_update.deltas)

    def _elapsed(self, steps: int) -> list[Polytope]:
        """Return the set of each step since the last sample, all under the given box."""
        sets = self.sets[: steps if self._later is self._given else 1]
        for step in range(len(sets), steps):
            sets.append(self._drifted(sets[-1], self._given, *self.sets[step:][:1]))
        return sets

    def _drifted(
        self, parameters: Polytope, drift: Polytope, earlier: Polytope | None = None
    ) -> Polytope:
        """Move a set on by a step, and keep it within an earlier prediction of that step."""
        if not self._learns or drift is self._no_drift or parameters.is_empty:
            return parameters
        moved = self._time_update.image(parameters, drift, self.whole)
        if earlier and not self._time_update.is_monotone:
            moved &= earlier
        if len(moved.offsets) > len(parameters.offsets):
            return moved.pruned(self._most_faces)
        return moved


@translated
def _by_stage(
    stages: int, least: Matrix, most: Matrix, whole: Polytope, others: Polytope, rates: Vector
) -> tuple[Matrix, Matrix, Matrix]:
    """Return a forecast's `lower`, `upper` and `drift`, given the first stages' parameters."""
    rows, count = np.zeros((stages + 1, 1)), len(rates)
    lower = rows + np.append(whole.lower, others.lower)
    upper = rows + np.append(whole.upper, others.upper)
    lower[: len(least), :count], upper[: len(most), :count] = least, most
    drift = np.zeros((stages + 1, count))
    drift[1:] = (1 + np.arange(stages))[:, None] * rates
    drift[-1, rates > 0] = np.inf
    return lower, upper, drift
