"""The functions whose worst case matters to a plan: its cost, and each limit at each step."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.prediction.layout import Layout
from stampc_core.problem.problem import Problem, Variable
from stampc_core.problem.uncertainty import disturbance_set

COST = 0
"""The index of the cost among the `Limits`."""


@dataclass(frozen=True)
class Constraint:
    """`sign * outcome[row] <= bound`, where the outcome is (cost, rows of the tube, x'Px).

    `scale` is the room that the limit leaves at the setpoint, so that excesses can be compared.
    """

    label: str
    step: int
    row: int
    sign: float
    bound: float
    scale: float
    unit: str = ""

    def describe(self, violation: float) -> str:
        """Say by how much the limit is passed, given the scaled excess."""
        amount = f"by {violation * self.scale:.4g} {self.unit}".strip()
        if not math.isfinite(violation):
            amount = "without bound"
        return f"{self.label} fails {amount} {self.step} step{'s' * (self.step != 1)} ahead"


class ConstraintTable:
    """A problem's limits as a table. The scaled excess of each is `selector @ outcome - offset`."""

    def __init__(self, problem: Problem, level: float) -> None:
        layout = Layout.of(problem)
        outcomes = 2 + layout.horizon * layout.stage_rows
        stage = _stage_limits(problem, layout)
        self.entries = [
            Constraint("the cost", 0, 0, 1, 0, 1),
            *(
                Constraint(
                    limit.label,
                    limit.step + step,
                    1 + limit.row + step * layout.stage_rows,
                    *(limit.sign, limit.bound, limit.scale, limit.unit),
                )
                for step in range(layout.horizon)
                for limit in stage
            ),
            Constraint(
                f"the terminal set x'Px <= {level:g}", layout.horizon, outcomes - 1, 1, level, level
            ),
        ]
        self.terminal = len(self.entries) - 1
        self.signs = np.array([limit.sign for limit in self.entries], dtype=np.float64)
        self.bounds = np.array([limit.bound for limit in self.entries], dtype=np.float64)
        self.scales = np.array([limit.scale for limit in self.entries], dtype=np.float64)
        self.offsets = self.bounds / self.scales
        rows = np.array([limit.row for limit in self.entries])
        self.selectors = np.zeros((len(rows), outcomes))
        self.selectors[np.arange(len(rows)), rows] = self.signs / self.scales
        self._ends = np.where(self.signs > 0, rows, rows + outcomes)

    def __len__(self) -> int:
        return len(self.entries)

    def violation(self, ends: Array) -> Array:
        """Return each limit's scaled excess, from bounds on the outcome and then on its negative.

        The subtraction comes first, so that the sign is exact.
        """
        return np.asarray((ends.take(self._ends, -1) - self.bounds) / self.scales)


def _stage_limits(problem: Problem, layout: Layout) -> list[Constraint]:
    setpoint, limits = problem.setpoint, []
    for row, (entry, steady) in enumerate(zip(problem.inputs, setpoint.input, strict=True)):
        limits += _range_limits(entry, steady, row, 0)
    if problem.constraints:
        nominal_disturbance = disturbance_set(problem).centre
        room = np.ravel(
            problem.constraints.function(setpoint.state, setpoint.input, nominal_disturbance).full()
        )
        for index, label in enumerate(problem.constraints.labels):
            limits.append(Constraint(label, 0, layout.inputs + index, 1, 0, abs(room[index]) or 1))
    for index, (state, target) in enumerate(zip(problem.states, setpoint.state, strict=True)):
        limits += _range_limits(state, target, layout.inputs + layout.constraints + index, 1)
    return limits


def _range_limits(variable: Variable, rest: float, row: int, step: int) -> list[Constraint]:
    return [
        Constraint(
            f"{variable.name} {relation} {end:g}",
            *(step, row, sign, sign * end, abs(end - rest) or 1, variable.unit),
        )
        for relation, sign, end in (("<=", 1, variable.max), (">=", -1, variable.min))
        if math.isfinite(end)
    ]
