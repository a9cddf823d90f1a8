"""The set of parameters that agree with every sample so far, and its prediction."""

from __future__ import annotations

import itertools
from dataclasses import replace

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.estimation.cut import Evidence, cut, furthest, shortfall
from stampc_core.estimation.drift import motion_of
from stampc_core.estimation.reach import Reach
from stampc_core.problem.problem import Problem
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.tube import Layout
from stampc_core.sets.uncertainty import disturbance_set, parameter_set

_FACES_PER_PARAMETER = 3
# A plant computes in floating point too, and a state that no disturbance moves is otherwise exact.
_INFLATION = 1e-10
_SLICES = 4
_LONGEST_GAP = 1000


class Estimator:
    """Set-membership estimation from samples that lie several steps apart.

    Attributes:
        sets: Where the parameters are at the last sample's step and at each one after it.
    """

    def __init__(self, problem: Problem, tube: casadi.Function) -> None:
        self._problem = problem
        self.whole, self.disturbances = parameter_set(problem), disturbance_set(problem)
        self._noise = np.array([state.noise for state in problem.states], dtype=np.float64)
        self._motion = motion_of(problem)
        self._most_faces = _FACES_PER_PARAMETER * len(problem.parameters) + len(self.whole.offsets)
        self._learns = problem.settings.adapt and bool(problem.parameters)
        self.reach = Reach(tube, Layout.of(problem), self._noise, self.disturbances)
        self.reset()

    def reset(self) -> None:
        """Forget everything that was learnt."""
        self.deltas = self._motion.deltas
        self.sets = [self.whole] * self.reach.layout.horizon

    def drift_box(self, bounds: object) -> Polytope:
        """Check a user's bounds on the drift's variables. None stands for the problem's own."""
        if bounds is None:
            return self._motion.deltas
        shape = (len(self._motion.deltas.lower), 2)
        try:
            ends = np.array(bounds, dtype=np.float64)
        except (TypeError, ValueError):
            ends = np.empty(0)
        if ends.shape != shape or not (ends[:, 0] <= ends[:, 1]).all():
            raise InputError(f"drift_bounds must be {shape[0]} pairs of (min, max), not {bounds!r}")
        return Polytope.box(ends[:, 0], ends[:, 1])

    def update(self, previous: Array, applied: Array, sample: Array, deltas: Polytope) -> str:
        """Learn from the interval between two samples, and predict with the box `deltas`.

        Returns "", or how the sample contradicts the model. The set then restarts from V.
        """
        steps, sets = len(applied), self.sets
        if steps > len(sets) + _LONGEST_GAP:
            return self._restart(deltas, "")
        while len(sets) < steps:
            sets = [*sets, self._drifted(sets[-1])]
        last = sets[steps - 1]
        if steps <= len(self.sets) and np.isfinite(applied).all():
            explained = self._explain(previous, applied, sample)
            if isinstance(explained, str):
                return self._restart(deltas, explained)
            last = explained
        # The sample speaks of the step before it, so the cut comes first and the drift second.
        present = self._drifted(last, *sets[steps:][:1]) if self._learns else self.whole
        earlier = sets[steps + 1 :] if deltas.within(self.deltas) else []
        self.deltas, self.sets = deltas, [present]
        for step in range(self.reach.layout.horizon - 1):
            self.sets.append(self._drifted(self.sets[-1], *earlier[step:][:1]))
        if self.sets[-1].is_empty:
            return self._restart(
                deltas, "the drift takes every possible parameter out of its range"
            )
        return ""

    def _restart(self, deltas: Polytope, reason: str) -> str:
        self.reset()
        self.deltas = deltas
        return reason

    def _drifted(self, parameters: Polytope, earlier: Polytope | None = None) -> Polytope:
        """Move a set on by a step. The last plan's prediction of that step keeps it from growing."""
        if not self._learns or parameters.is_empty:
            return parameters
        return (self._motion.image(parameters, self.deltas) & (earlier or self.whole)).pruned(
            self._most_faces
        )

    def _explain(self, previous: Array, applied: Array, sample: Array) -> Polytope | str:
        """Return the parameters of the last step that explain the sample, or why none do."""
        sets = self.sets[: len(applied)]
        bounds = self.reach.enclose(previous, applied, sets)[-1]
        if not np.isfinite(bounds).all():
            return sets[-1]
        tolerance = self._noise + _INFLATION * (1 + np.abs(sample))
        gaps = np.maximum(bounds[:, 0] - sample, sample - bounds[:, 1]) - tolerance
        if (gaps > 0).any():
            return self._outside(sample, bounds, gaps)
        relations = []
        if self._problem.settings.estimator == "whole_interval" and self._learns:
            relations = [self._motion.relation(step, self.deltas) for step in sets[:-1]]
        evidence = Evidence(
            self.reach.last(), sample, tolerance, sets, self.disturbances, relations
        )
        if self._learns and self._problem.settings.estimator == "last_step":
            evidence = evidence.of_last_step()
        explained = cut(evidence)
        if explained and relations and evidence.reachable.is_curved:
            explained = self._shaved(explained, evidence, previous, applied)
        explained = explained and explained.simplified(self._most_faces)
        if explained is None or explained.is_empty:
            return self._unexplained(evidence)
        return explained

    def _shaved(
        self, last: Polytope, evidence: Evidence, previous: Array, applied: Array
    ) -> Polytope:
        """Try a thin slice at each end of each parameter, where the model is nearly linear."""
        for index, sign in itertools.product(range(len(last.lower)), (1, -1)):
            thickness = (last.upper[index] - last.lower[index]) / _SLICES
            for _ in range(_SLICES - 1):
                end = last.upper[index] if sign > 0 else -last.lower[index]
                sets = [last.clipped(index, -sign, thickness - end)]
                for earlier in evidence.parameters[-2::-1]:
                    origins = self._motion.origins(sets[0], self.deltas)
                    sets.insert(0, earlier & origins if origins else earlier)
                self.reach.enclose(previous, applied, sets)
                sliced = replace(evidence, reachable=self.reach.last(), parameters=sets)
                bound = furthest(sliced, index, sign)
                last = last.clipped(index, sign, max(bound, end - thickness))
                if bound > end - thickness:
                    break
        return last

    def _outside(self, sample: Array, bounds: Array, gaps: Array) -> str:
        index = int((gaps / (bounds[:, 1] - bounds[:, 0] + _INFLATION)).argmax())
        state, (lower, upper) = self._problem.states[index], bounds[index]
        amount = f"{gaps[index]:.4g} {state.unit}".strip()
        return (
            f"{state.name} = {sample[index]:.6g} is {amount} outside its enclosure "
            f"[{lower:.6g}, {upper:.6g}]: {self._suspects()}"
        )

    def _unexplained(self, evidence: Evidence) -> str:
        misses = ", ".join(
            f"{gap:.2g} {state.unit} in {state.name}".replace("  ", " ")
            for state, gap in zip(self._problem.states, shortfall(evidence), strict=True)
        )
        subject = (
            "the parameter set is empty" if self._problem.parameters else "no disturbance fits"
        )
        return f"{subject}, and the sample is missed by {misses}: {self._suspects()}"

    def _suspects(self) -> str:
        problem = self._problem
        names = [entry.name for entry in (*problem.disturbances, *problem.parameters)]
        names += [f"the noise of {state.name}" for state in problem.states if state.noise]
        return "the model is wrong" + (f", or a bound on {' or '.join(names)}" if names else "")
