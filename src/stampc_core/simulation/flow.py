"""The solution of a `derivative` model, by SciPy's integrators.

Nothing here shares code with the controller's discretisation, so a run on this plant tests that.
"""

from __future__ import annotations

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.numerics.kernel import Kernel
from stampc_core.problem.problem import Problem, ranges

_RELATIVE, _ABSOLUTE = 1e-12, 1e-14  # the latter as a share of a state's range
_STIFF = 20.0  # the duration times the largest |eigenvalue|, from which an implicit method pays
_MOST_EVALUATIONS = 4000
_FIXED_STEPS, _MOST_FIXED_STEPS = 2048, 65_536


@dataclass(frozen=True, eq=False)
class Arc:
    """The plant's way under one input, from `begin` to `end` seconds after a step.

    Attributes:
        states: Gives the state at some of those times, (states, times).
        last: The state at `end`.
    """

    begin: float
    end: float
    input: Array
    states: Callable[[Array], Array]
    last: Array


class _Chatters(Exception):
    """An adaptive method takes ever shorter steps, as where dry friction holds the plant."""


def check_flows(problem: Problem) -> None:
    """Raise InputError unless the problem has a model that can be integrated finely."""
    if problem.derivative is None:
        raise InputError(
            "a finely integrated plant needs the model as 'derivative', since 'next' says nothing "
            "of the time in a step"
        )


class Flow:
    """Integrates one problem's `derivative` to about 12 digits, and less across a switch."""

    def __init__(self, problem: Problem) -> None:
        from scipy.integrate import solve_ivp  # slow to import, so not in the first step

        check_flows(problem)
        assert problem.derivative is not None
        symbols = problem.derivative.sx_in()
        rate = casadi.densify(problem.derivative(*symbols))
        slope = casadi.densify(casadi.jacobian(rate, symbols[0]))
        self._rate = Kernel(casadi.Function("rate", symbols, [rate]))
        self._slope = Kernel(casadi.Function("slope", symbols, [slope.T]))
        lower, upper = ranges(problem.states)
        spans = upper - lower
        self._absolute = _ABSOLUTE * np.where(np.isfinite(spans) & (spans > 0), spans, 1)
        self._solve = solve_ivp

    def arc(
        self,
        state: Array,
        input: Array,
        uncertainty: tuple[Array, Array],
        begin: float,
        end: float,
    ) -> Arc:
        """Follow the model from a state at `begin` to `end`, which may be earlier."""
        held = input, *uncertainty
        with np.errstate(all="ignore"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # a method that gives up is replaced
            fastest = np.abs(np.linalg.eigvals(self._jacobian(state, held))).max()
            stiffness = float(fastest) * abs(end - begin)
            found = self._adaptive(state, held, begin, end, stiffness > _STIFF)
            states, last = found or self._fixed(state, held, begin, end, stiffness)
        return Arc(begin, end, input, states, last)

    def _jacobian(self, state: Array, held: tuple[Array, ...]) -> Array:
        slope = self._slope(state, *held)[0].reshape(len(state), -1)
        return np.asarray(np.nan_to_num(slope, posinf=0, neginf=0))

    def _adaptive(
        self, state: Array, held: tuple[Array, ...], begin: float, end: float, is_stiff: bool
    ) -> tuple[Callable[[Array], Array], Array] | None:
        """Use an explicit method of order 8, or else LSODA. Return None if neither gets through."""
        left = 0

        def rate(_: float, at: Array) -> Array:
            nonlocal left
            if (left := left - 1) < 0:
                raise _Chatters
            return self._rate(at, *held)[0]

        if not np.isfinite([state, *self._rate(state, *held)]).all():
            return None
        methods: list[dict[str, Any]] = [
            {"method": "DOP853", "first_step": abs(end - begin)},
            {"method": "LSODA", "jac": lambda _, at: self._jacobian(at, held)},
        ]
        tolerances = {"rtol": _RELATIVE, "atol": self._absolute}
        for method in methods[is_stiff:]:
            left = _MOST_EVALUATIONS
            try:
                found = self._solve(
                    rate, (begin, end), state, dense_output=True, **tolerances, **method
                )
            except _Chatters:
                continue
            if found.success and np.isfinite(found.y).all():
                return found.sol, found.y[:, -1]
        return None

    def _fixed(
        self, state: Array, held: tuple[Array, ...], begin: float, end: float, stiffness: float
    ) -> tuple[Callable[[Array], Array], Array]:
        """Take many equal steps of Heun's method, which slides along a switch."""
        count = math.ceil(min(max(_FIXED_STEPS, 4 * stiffness), _MOST_FIXED_STEPS))
        step, rows = (end - begin) / count, [state]
        for _ in range(count):
            (first,) = self._rate(rows[-1], *held)
            (second,) = self._rate(rows[-1] + step * first, *held)
            rows.append(rows[-1] + step / 2 * (first + second))
        columns, places = np.transpose(rows), np.arange(count + 1)

        def states(times: Array) -> Array:
            return np.array([np.interp((times - begin) / step, places, it) for it in columns])

        return states, rows[-1]
