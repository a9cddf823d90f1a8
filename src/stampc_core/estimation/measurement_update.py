"""The measurement update: which parameters explain an interval between two samples, if any do."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from stampc_core.arrays import Array
from stampc_core.estimation.consistency import Observation, cut, furthest, shortfall
from stampc_core.estimation.time_update import TimeUpdate, rates_of
from stampc_core.prediction.open_loop import OpenLoop, Reachable
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.problem.problem import Problem, noise_bounds, ranges
from stampc_core.problem.scales import sizes_of
from stampc_core.sets.polytope import Polytope

# A simulated plant rounds too. Without this, a state that no disturbance moves could not match.
_INFLATION = 1e-10
_SLICES, _CUTS = 4, 2
_SHRUNK = 0.5  # a cut that leaves less of a range than this is worth repeating
_KNOWN = 1e-3  # of its declared range: a parameter that is known so well is not worth slicing
_Narrowed = Callable[[Polytope], Observation]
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


class MeasurementUpdate:
    """Checks samples against the model, and cuts the parameter set with them."""

    def __init__(self, problem: Problem, open_loop: OpenLoop, time_update: TimeUpdate) -> None:
        self._problem, self._open_loop, self._time_update = problem, open_loop, time_update
        self._disturbances = disturbance_set(problem)
        self._noise = noise_bounds(problem)
        self._sizes = sizes_of(problem)[: len(problem.states)]
        self._is_certain = not (problem.parameters or problem.disturbances or self._noise.any())
        lower, upper = ranges(problem.parameters)
        self._known = _KNOWN * (upper - lower)
        learns = problem.settings.adapt and problem.parameters
        self._method = problem.settings.estimator if learns else None

    def apply(
        self,
        previous: Array,
        applied: Array,
        sample: Array,
        predicted: Array | None,
        sets: Sequence[Polytope],
        drift: Polytope,
    ) -> tuple[Polytope, SampleCheck]:
        """Return the part of the last step's set that explains the sample, and the check.

        If nothing explains it, or nothing can be learnt, the set is returned whole.
        """
        tolerance = self._noise + _INFLATION * (self._sizes + np.abs(sample))
        if predicted is not None and self._is_certain:  # the plan's own tube is all but a point
            lower, upper = predicted.T
            return sets[-1], SampleCheck(violation=self._outside(sample, lower, upper, tolerance))
        is_tied = self._method == "whole_interval" and self._problem.drift is None
        rates = rates_of(drift) if is_tied else None
        reachable = self._open_loop.reachable(previous, applied, sets, rates)
        bounds, is_defined = reachable.bounds, np.isfinite(reachable.bounds).all()
        if not is_defined:
            bounds = self._open_loop.bounds(previous, applied, sets)[-1]
        lower, upper = bounds.T
        if predicted is not None:
            lower, upper = np.maximum(lower, predicted[:, 0]), np.minimum(upper, predicted[:, 1])
        if violation := self._outside(sample, lower, upper, tolerance):
            return sets[-1], SampleCheck(violation=violation)
        if not is_defined:  # splitting gives bounds, but not the slopes that a cut needs
            if not np.isfinite(upper - lower).all():
                return sets[-1], SampleCheck.skipped(
                    "the enclosure since the last one is undefined"
                )
            return sets[-1], SampleCheck()

        observation = Observation(reachable, sample, tolerance, sets, self._disturbances, [])
        if reachable.is_condensed:
            observation = replace(observation, parameters=sets[-1:], disturbances=_NOTHING)
        elif self._method == "whole_interval":
            relations = [self._time_update.relation(step, drift) for step in sets[:-1]]
            observation = replace(observation, relations=relations)
        if self._method == "last_step":
            observation = observation.of_last_step()
        shaves = self._method == "whole_interval" and len(sets) > 1 and reachable.is_curved
        shaves = shaves and bool((sets[-1].upper - sets[-1].lower > self._known).any())
        # With one parameter, shaving finds all that a cut of the whole set would.
        last = sets[-1] if shaves and len(sets[-1].lower) == 1 else cut(observation)
        if last and shaves:
            enclose = partial(self._open_loop.reachable, previous, applied, rates=rates)
            narrowed = partial(self._narrowed, observation, sets, enclose, drift)
            last = _tightened(sets[-1], last, narrowed)
        last = last and last.simplified()
        if last is None or last.is_empty:
            return sets[-1], SampleCheck(violation=self._unexplained(observation))
        return last, SampleCheck()

    def _narrowed(
        self,
        observation: Observation,
        sets: Sequence[Polytope],
        enclose: Callable[[Sequence[Polytope]], Reachable],
        drift: Polytope,
        last: Polytope,
    ) -> Observation:
        """Return the observation, enclosed afresh for a part of the last step's set."""
        narrowed = [*sets[:-1], last]
        for step in reversed(range(len(observation.parameters) - 1)):
            if origins := self._time_update.origins(narrowed[step + 1], drift):
                narrowed[step] &= origins
        return observation.on(narrowed[-len(observation.parameters) :], enclose(narrowed))

    def _outside(self, sample: Array, lower: Array, upper: Array, tolerance: Array) -> str:
        """Say which state is furthest outside its bounds, or return "" if none is."""
        gaps = np.maximum(lower - sample, sample - upper) - tolerance
        if not gaps.max() > 0:
            return ""
        shares = np.where(gaps > 0, gaps / (upper - lower + _INFLATION * self._sizes), -1)
        index = int(shares.argmax())
        state = self._problem.states[index]
        amount = f"{gaps[index]:.4g} {state.unit}".strip()
        return (
            f"{state.name} = {sample[index]:.6g} is {amount} outside its enclosure "
            f"[{lower[index]:.6g}, {upper[index]:.6g}]: {self._suspects()}"
        )

    def _unexplained(self, observation: Observation) -> str:
        misses = " and ".join(
            " ".join(filter(None, [f"{gap:.2g}", state.unit, "in", state.name]))
            for state, gap in zip(self._problem.states, shortfall(observation), strict=True)
        )
        subject = (
            "the parameter set is empty" if self._problem.parameters else "no disturbance fits"
        )
        return f"{subject}, since the sample is missed by about {misses}: {self._suspects()}"

    def _suspects(self) -> str:
        problem = self._problem
        names = [entry.name for entry in (*problem.disturbances, *problem.parameters)]
        names += [f"the noise of {state.name}" for state in problem.states if state.noise]
        return "the model is wrong" + (f", or a bound on {' or '.join(names)}" if names else "")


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
