"""How far each state and output is from what is wanted of it, and how much of that is no fault."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.link.settling import Settling, settling_at
from stampc_core.link.triggering import Trigger
from stampc_core.numerics.kernel import Kernel
from stampc_core.problem.angles import shift_towards
from stampc_core.problem.cruising import is_cruising
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.scales import sizes_of
from stampc_core.problem.tracking import signal_angles, signal_names

if TYPE_CHECKING:
    from numpy.typing import NDArray

_LEAST_PATIENCE = 25  # steps


@dataclass(frozen=True, eq=False)
class Deviation:
    """The signals at one sample: the states, and then the outputs.

    Attributes:
        wanted: The reference, or else the value at the target. An angle's is in the sample's turn.
    """

    values: Array
    wanted: Array

    @property
    def errors(self) -> Array:
        """The values less what is wanted."""
        return self.values - self.wanted


@dataclass(frozen=True, eq=False)
class Allowance:
    """What to expect of each signal once the plant has settled. These are estimates.

    Attributes:
        sizes: A typical size.
        negligible: The error that is too small to matter.
        explained: That, and the lasting error that the uncertainty can cause.
        patience: The steps in which a plant that is on its way shows progress.
    """

    sizes: Array
    negligible: Array
    explained: Array
    patience: float


class Gauge:
    """Reads the signals of one problem from its triggers.

    Args:
        is_strict: Take no state to be larger than the inputs can make it in a horizon. Otherwise
            one that costs next to nothing has a negligible error that is very large.

    Attributes:
        names: Of the signals.
        is_weighted: Marks the signals whose error has a cost.
    """

    def __init__(self, problem: Problem, is_strict: bool = False) -> None:
        self._largest = sizes_of(problem)[: len(problem.states)] if is_strict else np.inf
        self.problem, self.names = problem, signal_names(problem)
        weights = problem.outputs.weights if problem.outputs else np.empty(0)
        has_cost = (problem.Q.diagonal() > 0) | (problem.terminal is not None)
        self.is_weighted = np.append(has_cost, weights > 0)
        has_target = np.array([not state.free for state in problem.states]) & ~is_cruising(problem)
        self._has_target = np.append(has_target, np.ones(len(weights), dtype=bool))
        self._angles = signal_angles(problem)
        lower, upper = ranges(problem.parameters)
        self._middle, self._spread = (lower + upper) / 2, (upper - lower) / 2
        self._outputs = _with_slopes(problem.outputs.function) if problem.outputs else None
        self._settled: tuple[Array, Settling] | None = None  # for the last target's state

    def watched(self, trigger: Trigger) -> NDArray[np.bool_]:
        """Mark the signals that the controller is to bring to a value, and has a reason to."""
        if trigger.reference:
            return np.asarray(self.is_weighted & np.isin(self.names, list(trigger.reference)))
        return np.asarray(self.is_weighted & self._has_target)

    def deviation(self, trigger: Trigger) -> Deviation:
        """Return the signals at a trigger. Outputs take the middle of the parameters' ranges."""
        values, wanted = trigger.decision.state, trigger.decision.target
        if self._outputs:
            values = np.append(values, self._outputs(values, _input(trigger), self._middle)[0])
            wanted = np.append(wanted, self._outputs(wanted, trigger.target.input, self._middle)[0])
        if trigger.reference:
            listed = np.array([trigger.reference.get(name, np.nan) for name in self.names])
            listed += shift_towards(listed, values, self._angles)
            wanted = np.where(np.isfinite(listed), listed, wanted)
        return Deviation(values, wanted)

    def allowance(self, trigger: Trigger) -> Allowance:
        """Return what to expect near a trigger's target. A new target takes milliseconds."""
        decision, target = trigger.decision, trigger.target
        if self._settled is None or not np.array_equal(self._settled[0], target.state):
            self._settled = target.state, settling_at(self.problem, target)
        settling = self._settled[1]
        # The tube adds what the linearised plant lacks: nonlinear effects, and the open loop.
        widths = np.diff(decision.tube).max(axis=0, initial=0).ravel()
        uncertain = settling.tolerance(decision.parameter_bounds) + np.nan_to_num(widths, posinf=0)
        sizes = np.minimum(settling.sizes, self._largest)
        rows = np.array([sizes, settling.shares * sizes, settling.shares * sizes + uncertain])
        if self._outputs:
            rows = np.hstack([rows, self._through_outputs(self._outputs, trigger, rows)])
        patience = max(2 * self.problem.settings.horizon, settling.steps, _LEAST_PATIENCE)
        return Allowance(rows[0], rows[1], rows[2], patience)

    def _through_outputs(self, outputs: Kernel, trigger: Trigger, rows: Array) -> Array:
        """Return the outputs' rows of an allowance, from those of the states."""
        # An output may be flat at either point, as the reach of a stretched arm is.
        points = (
            (trigger.decision.state, _input(trigger)),
            (trigger.decision.target, trigger.target.input),
        )
        here, there = (outputs(*point, self._middle) for point in points)
        slopes = np.nan_to_num(np.fmax(np.abs(here[1]), np.abs(there[1])), posinf=0)
        ends = np.cumsum([len(each) for each in points[0]])
        by_state, by_input, by_parameter = np.vsplit(slopes.reshape(-1, len(here[0])), ends)
        # An input is taken to be off by the same share of its range as the worst state is.
        widths = np.nan_to_num(np.diff(ranges(self.problem.inputs), axis=0) / 2, posinf=0)
        shares = (rows / rows[0]).max(axis=1, keepdims=True)
        found = rows @ by_state + shares * widths @ by_input
        found[2] += self._spread @ by_parameter
        found[0, found[0] == 0] = 1.0
        return np.asarray(found)


def _input(trigger: Trigger) -> Array:
    """Return the input that acts in the step of the sample, or else the steady one."""
    rows = [*trigger.decision.committed, *trigger.decision.inputs]
    return np.asarray(rows[0]) if rows and np.isfinite(rows[0]).all() else trigger.target.input


def _with_slopes(function: casadi.Function) -> Kernel:
    symbols = function.sx_in()
    value = function(*symbols)
    slope = casadi.jacobian(value, casadi.vertcat(*symbols))
    return Kernel(casadi.Function("outputs", symbols, [*map(casadi.densify, (value, slope))]))
