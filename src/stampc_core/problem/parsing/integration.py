"""The choice of an integrator for a `derivative` model.

RK4 needs sub-steps in proportion to the plant's fastest mode, and every one of them costs time in
each proof. So a stiff plant gets the cheapest method that is accurate on a sample of points.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import casadi
import numpy as np
from casadi import DM, SX

from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_core.problem import integrators
from stampc_core.problem.parsing import limits
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.scales import sizes_of
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.sets.switches import SWITCHES

# Limits on h * |lambda|: the length of an RK4 sub-step times the plant's fastest eigenvalue.
_ACCURATE_STEP = 0.2  # a relative error of about 3e-6 in each sub-step
_DAMPED_STEP = 1.6  # where RK4 makes a fast mode decay fastest
_LONGEST_STEP = 2.0  # RK4 turns unstable at 2.8
# The period times |lambda| from which a plant counts as stiff, by format.
_STIFF = {1: _ACCURATE_STEP * limits.SUBSTEPS, 2: 4.0}
_EXPONENTIAL_STEPS, _REFERENCE_STEPS = (2, 3, 4, 6, 8, 12, 16), 64
_ACCURATE, _ROUGH = 1e-6, 1e-3  # errors in one period, as shares of each state's size
_POINTS = 48
_OFF_SWITCHES = 0.75  # the share of the points that counts, in a model with switches


@dataclass(frozen=True)
class _Method:
    """An integrator with its number of sub-steps, and about how many operations they take."""

    scheme: Callable[..., Any]
    substeps: int
    operations: int


def integrated(problem: Problem, substeps: int | None) -> Problem:
    """Return a problem that has a `derivative` with one period of that as its `dynamics`."""
    plant = _ContinuousModel(problem)
    needed = math.ceil(min(plant.stiffness / _ACCURATE_STEP, 1e9))
    plain = plant.runge_kutta(substeps or min(max(2, needed), limits.SUBSTEPS))
    is_stable = plant.stiffness / plain.substeps <= _LONGEST_STEP
    if substeps is None and _STIFF[problem.format] < plant.stiffness <= limits.STIFFNESS:
        usable = is_stable and plain.operations <= limits.OPERATIONS
        if stiff := _as_stiff(plant, plain if usable else None):
            return stiff
    if not is_stable:
        remedy = "leave out substeps, which lets a stiff plant get a method of its own"
        if substeps is None:
            remedy = (
                "the methods for stiff plants were not accurate enough either. Shorten the period, "
                "or replace the fast state by the value that it settles to, as a definition"
            )
        raise ProblemError(
            f"the plant has a time constant of {problem.period / plant.stiffness:.3g} s, too fast "
            f"for RK4 with {plain.substeps} sub-step(s) a period; about {needed} are needed (the "
            f"limit is {limits.SUBSTEPS}); {remedy}",
            "substeps",
        )
    if plain.operations > limits.OPERATIONS:
        raise ProblemError(
            f"the integrated model passes the limit of {limits.OPERATIONS} operations", "substeps"
        )
    return plant.with_method(plain)


class _ContinuousModel:
    """The continuous model, and its linearisation at the target."""

    def __init__(self, problem: Problem) -> None:
        assert problem.derivative is not None
        self.problem, self.derivative = problem, problem.derivative
        self.symbols = self.derivative.sx_in()
        self.x, self.rate = self.symbols[0], self.derivative(*self.symbols)
        self.slope = casadi.jacobian(self.rate, self.x)
        self.slope_at = casadi.Function("slope", self.symbols, [self.slope])
        target = problem.setpoint.state, problem.setpoint.input, *nominal_uncertainty(problem)
        self.linear = _finite(self.slope_at(*target))
        self.stiffness = problem.period * _fastest(self.linear)

    def runge_kutta(self, substeps: int) -> _Method:
        operations = 4 * substeps * self.derivative.n_instructions()
        return _Method(integrators.runge_kutta, substeps, operations)

    def exponential(self, substeps: int) -> _Method:
        states, curved = len(self.linear), int((~self._is_linear).sum())
        matrices = 2 * states * (2 * states + 7 * curved)
        operations = self.runge_kutta(substeps).operations + substeps * matrices
        scheme = integrators.ExponentialRungeKutta(self.linear, self.stiffness, self._is_linear)
        return _Method(scheme, substeps, operations)

    @functools.cached_property
    def _is_linear(self) -> np.ndarray:
        rows = range(len(self.linear))
        return np.array([self.slope[i, :].is_constant() and self.rate[i].is_smooth() for i in rows])

    @property
    def is_linear_in_states(self) -> bool:
        """Whether the rate is `A x + b`, where both may depend on all that is held in a period."""
        return not (self.switches_in_states or casadi.depends_on(self.slope, self.x))

    @functools.cached_property
    def switches_in_states(self) -> bool:
        """Whether the rate has a jump or a kink in some state."""
        nodes = casadi.vertsplit(self.derivative.instructions_sx())
        switches = casadi.vertcat(SX(0, 1), *(node for node in nodes if node.op() in SWITCHES))
        return bool(casadi.depends_on(switches, self.x))

    def with_method(self, method: _Method) -> Problem:
        def rate(state: SX) -> SX:
            return self.derivative(state, *self.symbols[1:])

        return self.with_step(method.scheme(rate, self.x, self.problem.period, method.substeps))

    def with_step(self, following: SX) -> Problem:
        names = self.derivative.name_in(), ["next"]
        step = casadi.cse(casadi.densify(following))
        return replace(
            self.problem, dynamics=casadi.Function("dynamics", self.symbols, [step], *names)
        )


def _as_stiff(plant: _ContinuousModel, plain: _Method | None) -> Problem | None:
    """Return the problem with a method that is cheaper than `plain`, if one is accurate."""
    methods = [plant.exponential(count) for count in _EXPONENTIAL_STEPS]
    fewest = math.ceil(plant.stiffness / _DAMPED_STEP)
    methods += [plant.runge_kutta(count) for count in (fewest, 2 * fewest, 4 * fewest) if plain]
    most = plain.operations - 1 if plain else limits.OPERATIONS
    methods = sorted((m for m in methods if m.operations <= most), key=lambda m: m.operations)
    trial = _TrialPoints(plant)
    if plant.is_linear_in_states and (exact := _zero_order_hold(plant, trial.stiffness(), most)):
        return exact
    if not methods:
        return None
    fine = plant.runge_kutta(2 * math.ceil(plant.stiffness / _ACCURATE_STEP))
    reference = trial.run(fine if plain else plant.exponential(_REFERENCE_STEPS))
    errors = []
    for method in methods:
        errors.append(trial.errors(method, reference))
        if errors[-1].max() <= _ACCURATE:
            return plant.with_method(method)
    least = min(each.max() for each in errors)
    if plain or not least <= _ROUGH:
        return None
    method, error = next(p for p in zip(methods, errors, strict=True) if p[1].max() <= 2 * least)
    state = plant.problem.states[int(error.argmax())]
    amount = f"{(error * trial.sizes).take(error.argmax()):.1g} {state.unit}".strip()
    note = (
        f"the plant is stiff, and on a sample of points its integration errs by about {amount} in "
        f"{state.name} in one period; let a disturbance or the state's noise cover that"
    )
    return replace(plant.with_method(method), notes=(*plant.problem.notes, note))


def _zero_order_hold(plant: _ContinuousModel, stiffness: float, most: int) -> Problem | None:
    """Return the exact step of a plant that is linear in its states, unless that is too large."""
    count, slope = integrators.squarings(min(stiffness, limits.STIFFNESS)), plant.slope
    if slope.is_constant():
        slope = casadi.evalf(slope)
    elif 4 * (count + 4) * slope.size1() ** 3 > most:
        return None
    transition, gain = integrators.zero_order_hold(slope, plant.problem.period, count)
    if transition.is_constant() and not (transition + gain).is_regular():
        return None
    forcing = plant.derivative(SX.zeros(plant.x.numel()), *plant.symbols[1:])
    return plant.with_step(transition @ plant.x + gain @ forcing)


class _TrialPoints:
    """Points at which methods are compared: within the limits, and from near the target to far."""

    def __init__(self, plant: _ContinuousModel) -> None:
        self._plant, problem = plant, plant.problem
        count = integrators.squarings(plant.stiffness)
        _, gain = integrators.zero_order_hold(DM(plant.linear), problem.period, count)
        sizes = sizes_of(plant.with_step(plant.x + DM(_finite(gain)) @ plant.rate))
        states, random = len(problem.states), np.random.default_rng(0)
        self.sizes = sizes[:states]
        target = np.concatenate([problem.setpoint.state, problem.setpoint.input])
        # No method keeps its order across a switch, and the target may be on one.
        self._share = _OFF_SWITCHES if plant.switches_in_states else 1.0
        scales = np.resize([1, 1, 1, 0.1, 0.01, 0.001] if self._share == 1 else 1, (_POINTS, 1))
        points = target + scales * sizes * random.uniform(-1, 1, (_POINTS, len(sizes)))
        points = points.clip(*ranges(problem.states + problem.inputs))
        uncertain = (
            random.uniform(*ranges(each), (_POINTS, len(each)))
            for each in (problem.parameters, problem.disturbances)
        )
        self._points = [DM(each.T) for each in (*np.split(points, [states], axis=1), *uncertain)]

    def stiffness(self) -> float:
        """Return the largest product of the period and an |eigenvalue| at any of the points."""
        slopes = _finite(self._plant.slope_at.map(_POINTS)(*self._points))
        fastest = max(map(_fastest, np.split(slopes, _POINTS, axis=1)))
        return max(self._plant.stiffness, self._plant.problem.period * fastest)

    def run(self, method: _Method) -> Array:
        """Return the states one period later, one in each column."""
        rate, (state, *held) = self._plant.derivative.map(_POINTS), self._points
        period = self._plant.problem.period
        return np.array(method.scheme(lambda x: rate(x, *held), state, period, method.substeps))

    def errors(self, method: _Method, reference: Array) -> Array:
        """Return each state's largest error as a share of its size, where there is a reference."""
        is_defined = np.isfinite(reference).all(axis=0)
        if 2 * is_defined.sum() < _POINTS:
            return np.full(len(reference), np.inf)
        with np.errstate(all="ignore"):
            errors = np.abs(self.run(method) - reference)[:, is_defined] / self.sizes[:, None]
        return np.asarray(np.quantile(np.fmin(errors, 1e100), self._share, axis=1))


def _finite(matrix: DM) -> Array:
    return np.asarray(np.nan_to_num(matrix.full(), posinf=0, neginf=0))


def _fastest(slope: Array) -> float:
    return float(np.abs(np.linalg.eigvals(slope)).max())
