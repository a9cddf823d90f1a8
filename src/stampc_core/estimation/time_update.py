"""The time update: how a set of parameters moves in one step."""

from __future__ import annotations

import functools
import operator
from collections.abc import Sequence
from typing import NamedTuple, Protocol

import casadi
import numpy as np

from stampc_core.arrays import Array, Matrices, Matrix
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.problem.problem import Drift, Problem, ranges
from stampc_core.sets.enclosure import mean_value_enclosure
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.zonotope import zonotopes_of

_Linear = tuple[Array, Array, Array, Array]
"""(about, value, slope, error): within `error` of `value + slope @ (v - about)`."""


class Relations(NamedTuple):
    """For the parameters of successive steps, `lower[i] <= v_{i+1} - slopes[i] v_i <= upper[i]`."""

    slopes: Matrices
    lower: Matrix
    upper: Matrix


UNRELATED = Relations(np.empty((0, 0, 0)), np.empty((0, 0)), np.empty((0, 0)))


class TimeUpdate(Protocol):
    """The law `v+ = eta(v, delta)`, applied to sets.

    Attributes:
        deltas: The problem's own box M.
        is_monotone: Whether a smaller set always has a smaller `image`.
    """

    deltas: Polytope
    is_monotone: bool

    def image(self, parameters: Polytope, deltas: Polytope, whole: Polytope) -> Polytope:
        """Enclose every v+ that is in the set `whole`."""

    def origins(self, parameters: Polytope, deltas: Polytope, whole: Polytope) -> Polytope:
        """Enclose every v of the set `whole` whose v+ is among the parameters."""

    def relations(self, sets: Sequence[Polytope], deltas: Polytope) -> Relations:
        """Return what ties each set's parameters to those of the step after it."""


def time_update_of(problem: Problem) -> TimeUpdate:
    """Return the problem's drift, or else what its parameters' rates allow."""
    if problem.drift:
        return _GeneralTimeUpdate(problem.drift)
    rates = [np.inf if entry.rate is None else entry.rate for entry in problem.parameters]
    return _RateTimeUpdate(np.array(rates, dtype=np.float64))


class _RateTimeUpdate:
    """`v+ = v + delta`, which moves each face exactly."""

    is_monotone = True

    def __init__(self, rates: Array) -> None:
        self.deltas = Polytope.box(-rates, rates)
        self._identity = np.eye(len(rates))

    def image(self, parameters: Polytope, deltas: Polytope, whole: Polytope) -> Polytope:
        return parameters.moved(deltas, whole)

    def origins(self, parameters: Polytope, deltas: Polytope, whole: Polytope) -> Polytope:
        return parameters.moved(deltas.negated, whole)

    def relations(self, sets: Sequence[Polytope], deltas: Polytope) -> Relations:
        parts = self._identity, deltas.lower, deltas.upper
        return Relations(*(each[None].repeat(len(sets), axis=0) for each in parts))


class _GeneralTimeUpdate:
    """Any eta: the set is an intersection of zonotopes, each mapped by the mean-value form."""

    is_monotone = False

    def __init__(self, drift: Drift) -> None:
        self.deltas = Polytope.box(*ranges(drift.variables))
        v, delta = (casadi.SX.sym("z", drift.function.numel_in(index)) for index in range(2))
        joined = casadi.Function("drift", [casadi.vertcat(v, delta)], [drift.function(v, delta)])
        self._enclosure = Kernel(mean_value_enclosure(joined))

    def _enclose(self, parameters: Polytope, deltas: Polytope) -> tuple[_Linear, Polytope]:
        """Return a linear enclosure in v alone, whose error covers delta, and a box around v+."""
        size = len(parameters.lower)
        centre, value, slope, error, lower, upper = self._enclosure(
            np.concatenate([parameters.lower, deltas.lower]),
            np.concatenate([parameters.upper, deltas.upper]),
        )
        slope = slope.reshape(-1, size).T
        reach = np.maximum(deltas.upper - centre[size:], centre[size:] - deltas.lower)
        error = (error + np.abs(slope[:, size:]) @ reach) * (1 + RELATIVE)
        return (centre[:size], value, slope[:, :size], error), Polytope.box(lower, upper)

    def image(self, parameters: Polytope, deltas: Polytope, whole: Polytope) -> Polytope:
        linear, box = self._enclose(parameters, deltas)
        if not all(np.isfinite(part).all() for part in linear):
            return whole
        images = (zonotope.image(*linear).polytope() for zonotope in zonotopes_of(parameters))
        return functools.reduce(operator.and_, images, box) & whole

    def origins(self, parameters: Polytope, deltas: Polytope, whole: Polytope) -> Polytope:
        return whole

    def relations(self, sets: Sequence[Polytope], deltas: Polytope) -> Relations:
        each_step = [self._relation(parameters, deltas) for parameters in sets]
        return Relations(*map(np.array, zip(*each_step, strict=True))) if sets else UNRELATED

    def _relation(self, parameters: Polytope, deltas: Polytope) -> tuple[Array, Array, Array]:
        (about, value, slope, error), _ = self._enclose(parameters, deltas)
        middle = value - slope @ about
        error = error + RELATIVE * (np.abs(value) + np.abs(slope) @ np.abs(about) + error)
        return slope, middle - error, middle + error
