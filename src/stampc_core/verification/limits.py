"""The limits that every stage of every plan must keep."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array, Matrices, Matrix, Vector, frozen
from stampc_core.numerics.translation import translated
from stampc_core.problem.problem import Problem, Variable, constraint_labels, ranges

_OUTWARDS = frozen([-1, 1])


class StageLimits:
    """Bounds on a stage's rows (u, g, x+), where g are the constraint functions.

    Attributes:
        lower: With `upper`, the bounds. They are infinite where there is no limit.
        floors: With `ceilings`, the same with the largest float for infinity.
    """

    lower: Vector
    upper: Vector
    _furthest: Matrix

    def __init__(self, model: Problem) -> None:
        labels = constraint_labels(model)
        constraints = (Variable(label, max=0) for label in labels)
        self._rows = (*model.inputs, *constraints, *model.states)
        self._inputs, self._first_state = len(model.inputs), len(model.inputs) + len(labels)
        self.lower, self.upper = map(frozen, ranges(self._rows))
        self.floors, self.ceilings = np.nan_to_num(self.lower), np.nan_to_num(self.upper)
        self._furthest = np.array([self.floors, self.ceilings]).T * _OUTWARDS

    @translated
    def are_kept(self, bounds: Matrices) -> bool:
        """Say whether [min, max] bounds, (stages, rows, 2), are finite and within the limits."""
        return bool((bounds * _OUTWARDS <= self._furthest).all())

    def excess(self, bounds: Array) -> Array:
        """Return by how much each end of [min, max] bounds passes its limit."""
        return np.asarray((bounds - np.array([self.lower, self.upper]).T) * _OUTWARDS)

    def describe(self, row: int, is_upper: bool, amount: float, stage: int | None) -> str:
        """Say by how much a limit fails at a stage, or with None in the plan's ending."""
        variable = self._rows[row]
        limit = f"{variable.name} {'<=' if is_upper else '>='} "
        limit += f"{variable.max if is_upper else variable.min:g}"
        label = variable.name if self._inputs <= row < self._first_state else limit
        failure = f"{label} fails by {amount:.4g} {variable.unit}".strip()
        if stage is None:
            return f"{failure} at the steady state where it ends"
        steps = stage + int(row >= self._first_state)
        if not steps:
            return f"{failure} in this step"
        return f"{failure} {steps} step{'s' * (steps != 1)} ahead"
