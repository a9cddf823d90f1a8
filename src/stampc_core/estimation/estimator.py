"""The set of parameters that agree with every sample so far, and its prediction."""

from __future__ import annotations

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.estimation.measurement_update import MeasurementUpdate
from stampc_core.estimation.time_update import time_update_of
from stampc_core.problem.problem import Problem
from stampc_core.problem.uncertainty import parameter_set
from stampc_core.sets.polytope import Polytope

_FACES_PER_PARAMETER = 3
_LONGEST_GAP = 1000  # after so many steps without a sample, nothing that was learnt is kept


class Estimator:
    """Set-membership estimation from samples that lie several steps apart.

    Attributes:
        whole: The parameters' declared set V.
        sets: Where the parameters are at the last sample's step, and at each one of the horizon.
        deltas: The box M with which `sets` were predicted.
    """

    def __init__(self, problem: Problem, tube: casadi.Function) -> None:
        self.whole, self._horizon = parameter_set(problem), problem.settings.horizon
        self._time_update = time_update_of(problem)
        self._most_faces = _FACES_PER_PARAMETER * len(problem.parameters) + len(self.whole.offsets)
        self._learns = problem.settings.adapt and bool(problem.parameters)
        self._measurement_update = MeasurementUpdate(problem, tube, self._time_update)
        self.open_loop = self._measurement_update.open_loop
        self.restart(self._time_update.deltas)

    def restart(self, deltas: Polytope) -> None:
        """Forget everything that was learnt."""
        self.deltas, self.sets = deltas, [self.whole] * self._horizon

    def drift_box(self, bounds: object = None) -> Polytope:
        """Check a user's bounds on the drift's variables. None stands for the problem's own."""
        if bounds is None:
            return self._time_update.deltas
        shape = (len(self._time_update.deltas.lower), 2)
        try:
            ends = np.array(bounds, dtype=np.float64)
        except (TypeError, ValueError):
            ends = np.empty(0)
        if ends.shape != shape or not (ends[:, 0] <= ends[:, 1]).all():
            raise InputError(f"drift_bounds must be {shape[0]} pairs of (min, max), not {bounds!r}")
        return Polytope.box(ends[:, 0], ends[:, 1])

    def update(self, previous: Array, applied: Array, sample: Array, deltas: Polytope) -> str:
        """Learn from the interval between two samples, and predict with the box `deltas`.

        An interval that is longer than the horizon, or has an unknown input, teaches nothing.

        Returns:
            "", or how the sample contradicts the model. The set then restarts from V.
        """
        steps, sets = len(applied), list(self.sets)
        while len(sets) < min(steps, _LONGEST_GAP):
            sets.append(self._drifted(sets[-1]))
        last: Polytope | str = sets[steps - 1] if steps <= len(sets) else self.whole
        if steps <= self._horizon and np.isfinite(applied).all():
            last = self._measurement_update.explain(
                previous, applied, sample, sets[:steps], self.deltas
            )
        if isinstance(last, str) or not self._learns:
            self.restart(deltas)
            return last if isinstance(last, str) else ""

        # The sample speaks of the step before it, so the cut comes first and the drift second.
        present = self._drifted(last.pruned(self._most_faces), *sets[steps:][:1])
        earlier = sets[steps + 1 :] if deltas.within(self.deltas) else []
        self.deltas, self.sets = deltas, [present]
        for step in range(self._horizon - 1):
            self.sets.append(self._drifted(self.sets[-1], *earlier[step:][:1]))
        if self.sets[-1].is_empty:
            self.restart(deltas)
            return "the drift takes every possible value of the parameters out of their bounds"
        return ""

    def _drifted(self, parameters: Polytope, earlier: Polytope | None = None) -> Polytope:
        """Move a set on by a step. An earlier prediction of that step keeps it from growing."""
        if not self._learns or parameters.is_empty:
            return parameters
        moved = self._time_update.image(parameters, self.deltas) & self.whole
        if earlier and not self._time_update.is_monotone:
            moved &= earlier
        if len(moved.offsets) > len(parameters.offsets):
            return moved.pruned(self._most_faces)
        return moved
