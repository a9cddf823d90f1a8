"""How far a plant is from each of its limits, as a share of that limit's own scale."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.online import constraint_rows, online_vector
from stampc_core.problem.problem import Problem, Variable

NEAR = 1e-3
"""The margin at which a run counts as having reached a limit."""

_Row = tuple[str, casadi.SX, float]  # a label, the slack, and the range if there is one


@dataclass(frozen=True)
class Approach:
    """The least margin of a run, and the limit and the step that it belongs to."""

    margin: float
    limit: str
    step: int


class Margins:
    """The slack of some limits, each divided by its scale. A margin is negative beyond its limit.

    The scale is the variable's range. With no range it is the slack at the target, or at the
    simulation's start if the target is on the limit. A limit with none of these is left out.
    """

    def __init__(self, problem: Problem, on_states: bool) -> None:
        """Take the limits that involve a state, or else those on the inputs alone."""
        x = casadi.SX.sym("x", len(problem.states))
        u, before = (casadi.SX.sym(name, len(problem.inputs)) for name in ("u", "before"))
        target, steady = problem.setpoint.state, problem.setpoint.input
        start = problem.simulation.initial_state if problem.simulation else target
        self._on_states, self._online = on_states, online_vector(problem.online)
        arguments = [x, u, before, casadi.SX.sym("online", len(self._online))]
        self.labels: list[str] = []
        margins = []
        for label, slack, span in _rows(problem, *arguments):
            if casadi.depends_on(slack, x) != on_states:
                continue
            function = casadi.Function("slack", arguments, [slack])
            at_target, at_start = (
                float(function(at, steady, steady, self._online)) for at in (target, start)
            )
            # A target that was solved for lies on its limit only to within a tolerance.
            scales = span, at_target * (at_target > 1e-6 * at_start), at_start
            if scale := next((each for each in scales if 0 < each < np.inf), 0.0):
                self.labels.append(label)
                margins.append(slack / scale)
        column = casadi.densify(casadi.vertcat(casadi.SX(0, 1), *margins))
        self._kernel = row_by_row(casadi.Function("margins", arguments, [column]))

    def at(self, states: Array, input: Array) -> Array:
        """Return the margins of any array of states under one input, with limits as last axis."""
        rows = states.reshape(-1, states.shape[-1])
        inputs = np.tile(input, (len(rows), 1))
        return self._kernel(rows, inputs, inputs, np.tile(self._online, (len(rows), 1)))[0].reshape(
            *states.shape[:-1], len(self.labels)
        )

    def closest(
        self, states: Array, inputs: Array, online: Array | None = None, peaks: Array | None = None
    ) -> Approach | None:
        """Return a run's closest approach over the steps that have an input, if it has any.

        A run that starts near a state's limit was not driven there. It counts once it is left.
        `peaks` are further states and inputs from within each step, as in `Peaks.points`.
        """
        if not self.labels or not len(inputs):
            return None
        online = (
            np.tile(self._online, (len(inputs), 1)) if online is None else online[: len(inputs)]
        )
        before = np.vstack([inputs[0], inputs[:-1]])
        (margins,) = self._kernel(states[: len(inputs)], inputs, before, online)
        counted = ~np.isnan(margins)
        if self._on_states:
            counted &= np.logical_or.accumulate(np.abs(margins) > NEAR)
        for points in () if peaks is None else peaks.swapaxes(0, 1):
            within, held = np.hsplit(points, [states.shape[1]])
            margins = np.fmin(margins, self._kernel(within, held, before, online)[0])
        if not counted.any():
            return None
        step, row = divmod(int(np.where(counted, margins, np.inf).argmin()), len(self.labels))
        return Approach(float(margins[step, row]), self.labels[row], step)


def _rows(
    problem: Problem, x: casadi.SX, u: casadi.SX, before: casadi.SX, online: casadi.SX
) -> Iterator[_Row]:
    for index, state in enumerate(problem.states):
        yield from _ends(state, x[index])
    for index, entry in enumerate(problem.inputs):
        yield from _ends(entry, u[index])
        if entry.rate is not None:
            change = Variable(f"the change of {entry.name}", -entry.rate, entry.rate)
            yield from _ends(change, u[index] - before[index])
    if problem.constraints:
        violations = constraint_rows(
            problem, x, u, casadi.SX.zeros(len(problem.disturbances)), online
        )
        for index, label in enumerate(problem.constraints.labels):
            yield label, -violations[index], np.inf


def _ends(variable: Variable, value: casadi.SX) -> Iterator[_Row]:
    span = variable.max - variable.min
    if np.isfinite(variable.min):
        yield f"{variable.name} >= {variable.min:g}", value - variable.min, span
    if np.isfinite(variable.max):
        yield f"{variable.name} <= {variable.max:g}", variable.max - value, span
