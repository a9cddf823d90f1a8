"""Which parameters explain one interval between two samples, or why none do."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import replace

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.estimation.consistency import Observation, cut, furthest, shortfall
from stampc_core.estimation.time_update import TimeUpdate
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.open_loop import OpenLoop
from stampc_core.problem.problem import Problem
from stampc_core.problem.uncertainty import disturbance_set
from stampc_core.sets.polytope import Polytope

# A plant computes in floating point too, and a state that no disturbance moves is otherwise exact.
_INFLATION = 1e-10
_SLICES = 4


class MeasurementUpdate:
    """Confronts the model with what was measured."""

    def __init__(self, problem: Problem, tube: casadi.Function, time_update: TimeUpdate) -> None:
        self._problem, self._time_update = problem, time_update
        self._disturbances = disturbance_set(problem)
        self._noise = np.array([state.noise for state in problem.states], dtype=np.float64)
        learns = problem.settings.adapt and problem.parameters
        self._method = problem.settings.estimator if learns else None
        self.open_loop = OpenLoop(tube, Layout.of(problem), self._noise, self._disturbances)

    def explain(
        self,
        previous: Array,
        applied: Array,
        sample: Array,
        sets: Sequence[Polytope],
        deltas: Polytope,
    ) -> Polytope | str:
        """Return the part of the last set that explains the sample, or a message if none does."""
        bounds = self.open_loop.enclose(previous, applied, sets)[-1]
        if not np.isfinite(bounds).all():
            return sets[-1]
        tolerance = self._noise + _INFLATION * (1 + np.abs(sample))
        gaps = np.maximum(bounds[:, 0] - sample, sample - bounds[:, 1]) - tolerance
        if gaps.max() > 0:
            return self._outside(sample, bounds, gaps)

        relations = []
        if self._method == "whole_interval":
            relations = [self._time_update.relation(step, deltas) for step in sets[:-1]]
        observation = Observation(
            self.open_loop.last(), sample, tolerance, sets, self._disturbances, relations
        )
        if self._method == "last_step":
            observation = observation.of_last_step()
        shaves = bool(relations) and self.open_loop.is_curved()
        # With one parameter, the slices do all that the cut of the whole set would.
        last = sets[-1] if shaves and len(sets[-1].lower) == 1 else cut(observation)
        if last and shaves:
            last = self._shaved(last, observation, previous, applied, deltas)
        last = last and last.simplified()
        return self._unexplained(observation) if last is None or last.is_empty else last

    def _shaved(
        self,
        last: Polytope,
        observation: Observation,
        previous: Array,
        applied: Array,
        deltas: Polytope,
    ) -> Polytope | None:
        """Work inward from each end of each parameter in slices, on which the model is nearly
        linear, until one may explain the sample."""
        for index, sign in itertools.product(range(len(last.lower)), (1, -1)):
            far, near = sorted([sign * last.lower[index], sign * last.upper[index]])
            for left in reversed(range(_SLICES)):
                inner = far + (near - far) * left / _SLICES
                sets = [last.clipped(index, -sign, -inner)]
                for earlier in observation.parameters[-2::-1]:
                    origins = self._time_update.origins(sets[-1], deltas)
                    sets.append(earlier & origins if origins else earlier)
                self.open_loop.enclose(previous, applied, sets[::-1])
                sliced = replace(
                    observation, reachable=self.open_loop.last(), parameters=sets[::-1]
                )
                bound = furthest(sliced, index, sign)
                if not bound < inner:
                    last = last.clipped(index, sign, bound)
                    break
                last = last.clipped(index, sign, inner)
            else:
                return None
        return last

    def _outside(self, sample: Array, bounds: Array, gaps: Array) -> str:
        index = int((gaps / (bounds[:, 1] - bounds[:, 0] + _INFLATION)).argmax())
        state, (lower, upper) = self._problem.states[index], bounds[index]
        amount = f"{gaps[index]:.4g} {state.unit}".strip()
        return (
            f"{state.name} = {sample[index]:.6g} is {amount} outside its enclosure "
            f"[{lower:.6g}, {upper:.6g}]: {self._suspects()}"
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
