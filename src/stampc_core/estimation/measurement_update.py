"""The measurement update: which parameters explain an interval between two samples, if any do."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector
from stampc_core.estimation.carrying import Carrying, Readings, Strips
from stampc_core.estimation.consistency import Observation, cut, furthest
from stampc_core.estimation.diagnosis import UNEXPLAINED, Way, diagnosis
from stampc_core.estimation.state_estimator import Prior
from stampc_core.estimation.time_update import UNRELATED, TimeUpdate
from stampc_core.numerics.translation import translated
from stampc_core.prediction.open_loop import OpenLoop, Reachable
from stampc_core.prediction.state_set import StateSet
from stampc_core.problem.problem import Problem, is_exact, ranges
from stampc_core.problem.scales import sizes_of
from stampc_core.sets.polytope import Polytope

# A simulated plant rounds too. Without this, a state that no disturbance moves could not match.
_INFLATION = 1e-10
_SLICES, _CUTS = 4, 2
_SHRUNK = 0.5  # a cut that leaves less of a range than this is worth repeating
_KNOWN = 1e-3  # of its declared range: a parameter that is known so well is not worth slicing
_Narrowed = Callable[[Polytope], Observation]
NO_STATE = "no state that the plant could reach fits the sample"
_NOTHING = Polytope.box(np.empty(0), np.empty(0))


@dataclass(frozen=True)
class SampleCheck:
    """How a sample compares with the model. Both texts are empty if it agrees.

    Attributes:
        violation: How the sample contradicts the model.
        unchecked: Why the two could not be compared.
    """

    violation: str = ""
    unchecked: str = ""

    @staticmethod
    def skipped(reason: str) -> SampleCheck:
        """Return the check of a sample that could not be compared."""
        return SampleCheck(unchecked=f"the sample was not checked against the model: {reason}")


@dataclass(frozen=True, eq=False)
class Passage:
    """The way from one sample to the next.

    Attributes:
        predicted: Bounds on the state that are already known for its end, (states, 2).
        sets: Where the parameters were at each step.
        nearby: Where they were at the instants of the readings.
        drift: The box for the drift's variables that held.
        is_first: Whether it begins at the first sample of a run.
    """

    start: Array | StateSet
    applied: Array
    readings: Readings
    predicted: Array | None
    sets: Sequence[Polytope]
    nearby: Polytope
    drift: Polytope
    is_first: bool


class MeasurementUpdate:
    """Checks samples against the model, and cuts the parameter set with them."""

    _carrying: Carrying
    _sizes: Vector

    def __init__(
        self, problem: Problem, open_loop: OpenLoop, time_update: TimeUpdate, carrying: Carrying
    ) -> None:
        self._problem, self._open_loop, self._time_update = problem, open_loop, time_update
        self._carrying, self._sizes = carrying, sizes_of(problem)
        is_uncertain = problem.parameters or open_loop.layout.disturbances
        self._is_certain = not is_uncertain and is_exact(problem).all()
        lower, upper = ranges(problem.parameters)
        self._known = _KNOWN * (upper - lower)
        learns = problem.settings.adapt and problem.parameters
        self._method = problem.settings.estimator if learns else None

    def apply(self, passage: Passage) -> tuple[Polytope, SampleCheck, Prior | None]:
        """Return the part of the last step's set that explains the sample, its check and prior.

        If nothing explains it, or nothing can be learnt, the set is returned whole.
        """
        sets, predicted = passage.sets, passage.predicted
        if predicted is not None and self._is_certain:  # the plan's own tube is all but a point
            prior = self._prior(passage, predicted, None)
            if not prior.is_outside:
                return sets[-1], SampleCheck(), prior
        is_tied = self._method == "whole_interval" and self._problem.drift is None
        rates = passage.drift.extent if is_tied else None
        enclose = partial(self._open_loop.reachable, passage.start, passage.applied, rates=rates)
        reachable = enclose(sets)
        bounds, is_defined = reachable.bounds, math.isfinite(reachable.bounds.sum())
        if not is_defined:
            bounds = self._open_loop.bounds(passage.start, passage.applied, sets)[-1]
        prior = self._prior(passage, bounds, reachable if is_defined else None)
        if prior.is_outside:
            return sets[-1], self.violation(self._outside(passage, prior), passage, prior), prior
        if not prior.is_finite:
            return (
                sets[-1],
                SampleCheck.skipped("the enclosure since the last one is undefined"),
                None,
            )
        if not is_defined:  # splitting gives bounds, but not the slopes that a cut needs
            return sets[-1], SampleCheck(), prior

        observation = self._observation(passage, prior, reachable)
        shaves = self._method == "whole_interval" and len(sets) > 1 and reachable.is_curved
        shaves = shaves and bool((sets[-1].upper - sets[-1].lower > self._known).any())
        # With one parameter, shaving finds all that a cut of the whole set would.
        last = sets[-1] if shaves and len(sets[-1].lower) == 1 else cut(observation)
        if last and shaves:
            narrowed = partial(self._narrowed, observation, passage, enclose, prior.strips.slopes)
            last = _tightened(sets[-1], last, narrowed)
        last = last and last.simplified()
        if last is None or last.is_empty:
            empty = "the parameter set is empty" if self._problem.parameters else NO_STATE
            return sets[-1], self.violation(empty, passage, prior), prior
        return last, SampleCheck(), prior

    def violation(self, finding: str, passage: Passage, prior: Prior) -> SampleCheck:
        """Return the check of a sample that contradicts the model, with the likeliest cause."""
        cause = UNEXPLAINED
        if prior.reachable and np.isfinite(prior.strips.values).all():
            start, box = self._open_loop.around(passage.start), (prior.lower, prior.upper)
            slant, last = prior.strips.slopes, passage.sets[-1]
            way = Way(start, passage.applied, last, passage.is_first, slant, *box)
            observation = self._observation(passage, prior, prior.reachable)
            cause = diagnosis(self._problem, self._sizes, observation, way)
        return SampleCheck(violation=f"{finding}: {cause}")

    def _prior(self, passage: Passage, bounds: Array, reachable: Reachable | None) -> Prior:
        known = bounds if passage.predicted is None else passage.predicted
        found = self._compared(bounds, known, passage.readings, passage.nearby)
        return Prior(*found, reachable, len(passage.applied))

    @translated
    def _compared(
        self, bounds: Matrix, known: Matrix, readings: Readings, nearby: Polytope
    ) -> tuple[Vector, Vector, Strips, bool, bool]:
        """Return the first fields of a `Prior`, from two boxes that hold the state."""
        inflation = _INFLATION * (self._sizes[: len(bounds)] + np.abs(readings.values))
        lower = np.maximum(bounds[:, 0], known[:, 0]) - inflation
        upper = np.minimum(bounds[:, 1], known[:, 1]) + inflation
        slopes, values, tolerance, sample, errors = self._carrying.strips(
            readings, lower, upper, nearby
        )
        is_outside = bool((np.maximum(lower - sample, sample - upper) - errors > 0).any())
        is_finite = bool(np.isfinite(np.append(upper - lower, values)).all())
        strips = Strips(slopes, values, tolerance + inflation, sample, errors)
        return lower, upper, strips, is_outside, is_finite

    def _observation(self, passage: Passage, prior: Prior, reachable: Reachable) -> Observation:
        strips, sets, disturbances = prior.strips, passage.sets, self._open_loop.disturbances
        seen = reachable.seen_along(strips.slopes)
        relations = UNRELATED
        if reachable.is_condensed:
            sets, disturbances = sets[-1:], _NOTHING
        elif self._method == "whole_interval":
            relations = self._time_update.relations(sets[:-1], passage.drift)
        observation = Observation(
            seen, strips.values, strips.tolerance, sets, disturbances, relations
        )
        return observation.of_last_step() if self._method == "last_step" else observation

    def _narrowed(
        self,
        observation: Observation,
        passage: Passage,
        enclose: Callable[[Sequence[Polytope]], Reachable],
        slant: Array,
        last: Polytope,
    ) -> Observation:
        """Return the observation, enclosed afresh for a part of the last step's set."""
        narrowed = [*passage.sets[:-1], last]
        for step in reversed(range(len(observation.parameters) - 1)):
            later = narrowed[step + 1]
            narrowed[step] = self._time_update.origins(later, passage.drift, narrowed[step])
        seen = enclose(narrowed).seen_along(slant)
        return observation.on(narrowed[-len(observation.parameters) :], seen)

    def _outside(self, passage: Passage, prior: Prior) -> str:
        """Say which state is furthest outside its bounds."""
        sample, lower, upper = prior.strips.carried, prior.lower, prior.upper
        gaps = np.maximum(lower - sample, sample - upper) - prior.strips.errors
        index = int(np.where(gaps > 0, gaps / np.abs(upper - lower), -1).argmax())
        state = self._problem.states[index]
        amount = f"{gaps[index]:.4g} {state.unit}".strip()
        carried = ", carried to its step," * (passage.readings.ages is not None)
        return (
            f"{state.name} = {sample[index]:.6g}{carried} is {amount} outside its enclosure "
            f"[{lower[index]:.6g}, {upper[index]:.6g}]"
        )


def _tightened(prior: Polytope, last: Polytope, narrowed: _Narrowed) -> Polytope | None:
    """Shave one parameter after another, until the set is so small that cutting again will do."""
    for index in range(len(last.lower)):
        if _has_shrunk(prior, last):
            return _contracted(last, narrowed)
        for sign in (1, -1):
            if (shaved := _shaved(last, index, sign, narrowed)) is None:
                return None
            last = shaved
    return last


def _has_shrunk(before: Polytope, after: Polytope) -> bool:
    return bool((after.upper - after.lower < _SHRUNK * (before.upper - before.lower)).any())


def _contracted(last: Polytope, narrowed: _Narrowed) -> Polytope | None:
    """Cut again with an enclosure over what the last cut left, while its curvature matters."""
    for _ in range(_CUTS):
        observation = narrowed(box := Polytope.box(last.lower, last.upper))
        if (found := cut(observation)) is None:
            return None
        last &= found
        if last.is_empty or not (observation.reachable.is_curved and _has_shrunk(box, last)):
            break
    return last


def _shaved(last: Polytope, index: int, sign: int, narrowed: _Narrowed) -> Polytope | None:
    """Remove slices from one end of a parameter's range, until one may explain the sample.

    The model is nearly linear on a thin slice, so its enclosure there is tight.
    """
    far, near = sorted([sign * last.lower[index], sign * last.upper[index]])
    for left in reversed(range(_SLICES)):
        inner = far + (near - far) * left / _SLICES
        bound = furthest(narrowed(last.clipped(index, -sign, -inner)), index, sign)
        if not bound < inner:
            return last.clipped(index, sign, bound)
        last = last.clipped(index, sign, inner)
    return None
