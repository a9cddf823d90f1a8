"""Every inequality of a problem with its own terminal set: the limits at each step, and that set.

All are bounds on one vector, the outcome: the cost, the rows of the tube, and the final e'Pe.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector, frozen
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.prediction.layout import Layout
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.problem.problem import Problem, Setpoint, Variable
from stampc_core.verification.enclosures import Enclosures
from stampc_core.verification.terminal_set import TerminalIngredients

COST = 0
"""The first entry of a `ConstraintTable` stands for the cost, which the solver treats alike."""

_ENDS = frozen([-1, 1])


@dataclass(frozen=True)
class Constraint:
    """`sign * outcome[row] <= bound`.

    Attributes:
        step: How many steps ahead it applies.
        scale: Its slack at the setpoint. Violations are divided by it, to make them comparable.
    """

    label: str
    step: int
    row: int
    sign: float
    bound: float
    scale: float
    unit: str = ""

    def describe(self, violation: float) -> str:
        """Say by how much the constraint fails, given the scaled violation."""
        amount = f"by {violation * self.scale:.4g} {self.unit}".strip()
        if not math.isfinite(violation):
            amount = "without bound"
        return f"{self.label} fails {amount} {self.step} step{'s' * (self.step != 1)} ahead"


class ConstraintTable:
    """A plant's own limits over the horizon, and one terminal set.

    The scaled violation of entry i is `selectors[i] @ outcome - offsets[i]`.

    Attributes:
        terminal_set: The set's centre and a Cholesky factor of P, for `BoxBounds`.
        places: Where each entry's upper bound is among the bounds on (outcome, -outcome).
    """

    selectors: Matrix
    offsets: Vector

    def __init__(self, enclosures: Enclosures, ending: TerminalIngredients) -> None:
        if enclosures.box_bounds is None or ending.plant != enclosures.box_bounds.plant:
            raise ValueError(
                "the terminal set was proved for other equations, limits or uncertainty"
            )
        self.enclosures, self.ending, self.box_bounds = enclosures, ending, enclosures.box_bounds
        self.model, self.layout = self.box_bounds.model, self.box_bounds.layout
        layout, weight, level = self.layout, ending.terminal.P, ending.terminal.level
        factor = np.linalg.cholesky(0.5 * (weight + weight.T))
        self.terminal_set = frozen(np.vstack([ending.setpoint.state, factor.T]))

        stage = _stage_constraints(self.model, ending.setpoint, layout)
        terminal = f"the terminal set x'Px <= {level:g}"
        self.entries = [
            Constraint("the cost", 0, 0, 1, 0, 1),
            *(
                replace(each, step=each.step + step, row=1 + each.row + step * layout.stage_rows)
                for step in range(layout.horizon)
                for each in stage
            ),
            Constraint(terminal, layout.horizon, layout.outcomes - 1, 1, level, level),
        ]
        signs = np.array([each.sign for each in self.entries], dtype=np.float64)
        rows = np.array([each.row for each in self.entries])
        self.bounds = np.array([each.bound for each in self.entries], dtype=np.float64)
        self.scales = np.array([each.scale for each in self.entries], dtype=np.float64)
        self.offsets = self.bounds / self.scales
        self.selectors = np.zeros((len(rows), layout.outcomes))
        self.selectors[np.arange(len(rows)), rows] = signs / self.scales
        self.places = np.where(signs > 0, rows, rows + layout.outcomes)
        self._ceilings = np.full(2 * layout.outcomes, np.finfo(np.float64).max)
        self._ceilings[self.places] = self.bounds
        # Of inputs and constraints, the terminal proof says just that they keep their limits.
        limits = enclosures.limits
        self._rows = np.empty((layout.horizon + 1, layout.stage_rows, 2))
        self._rows[-1] = np.array([limits.floors, limits.ceilings]).T
        self._rows[-1, -layout.states :] = ending.bounds
        places = np.arange(1, layout.outcomes - 1).reshape(layout.horizon, -1)
        self._row_places = np.stack([places + layout.outcomes, places], axis=-1)
        self.is_noisy = bool(enclosures.noise.any())

    def __len__(self) -> int:
        return len(self.entries)

    def are_kept(self, outcome: Array) -> bool:
        """Say whether upper bounds on (outcome, -outcome) prove every constraint.

        What has no limit must have a finite bound too, or a plan would have no tube.
        """
        return bool(np.count_nonzero(outcome <= self._ceilings) == len(self._ceilings))

    def rows(self, outcome: Array | None) -> Array:
        """Return `CertifiedPlan.rows` for a proved outcome, or for a plan with no stages."""
        rows = self._rows[0 if outcome is not None else -1 :].copy()
        if outcome is not None:
            np.multiply(outcome.take(self._row_places), _ENDS, out=rows[:-1])
        if self.is_noisy:
            noise = self.enclosures.noise[:, None]
            # The proof kept the measured state inside limits that are narrowed by the noise, so
            # the true state keeps its own.
            states = rows[:, -len(noise) :]
            states += (noise + RELATIVE * (noise + np.abs(states))) * [-1, 1]
            limits = self.enclosures.limits
            states.clip(
                limits.lower[-len(noise) :, None], limits.upper[-len(noise) :, None], states
            )
        return rows

    def violations(self, outcome: Array) -> Array:
        """Bound each entry's scaled violation, given upper bounds on (outcome, -outcome).

        At most 0 is a proof. The subtraction comes first, so that the sign is exact.
        """
        violations = (outcome.take(self.places, -1) - self.bounds) / self.scales
        return np.asarray(np.fmin(violations, np.inf))  # an undefined bound proves nothing


def _stage_constraints(model: Problem, setpoint: Setpoint, layout: Layout) -> list[Constraint]:
    """Return the first stage's entries: input limits, user's constraints, next state's limits."""
    constraints = []
    for row, (entry, steady) in enumerate(zip(model.inputs, setpoint.input, strict=True)):
        constraints += _range_constraints(entry, steady, row, 0)
    if model.constraints:
        nominal = disturbance_set(model).centre
        slack = np.ravel(model.constraints.function(setpoint.state, setpoint.input, nominal).full())
        for index, label in enumerate(model.constraints.labels):
            row = layout.inputs + index
            constraints.append(Constraint(label, 0, row, 1, 0, abs(slack[index]) or 1))
    for index, (state, target) in enumerate(zip(model.states, setpoint.state, strict=True)):
        row = layout.inputs + layout.constraints + index
        constraints += _range_constraints(state, target, row, 1)
    return constraints


def _range_constraints(variable: Variable, steady: float, row: int, step: int) -> list[Constraint]:
    return [
        Constraint(
            f"{variable.name} {relation} {end:g}",
            *(step, row, sign, sign * end, abs(end - steady) or 1, variable.unit),
        )
        for relation, sign, end in (("<=", 1, variable.max), (">=", -1, variable.min))
        if math.isfinite(end)
    ]
