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
_LONGEST_STEP, _UNSTABLE_STEP = 2.0, 2.78
# The period times |lambda| from which a plant counts as stiff, by format.
_STIFF = {1: _ACCURATE_STEP * limits.SUBSTEPS, 2: 4.0}
_EXPONENTIAL_STEPS, _REFERENCE_STEPS = (2, 3, 4, 6, 8, 12, 16), 64
_ACCURATE, _ROUGH = 1e-6, 1e-3  # errors in one period, as shares of each state's size
# The error at the worst point or corner that may be traded for speed, by format.
_ANYWHERE = {1: 10 * _ACCURATE, 2: _ROUGH}
_POINTS, _CORNERS = 48, 16
_OFF_SWITCHES = 0.75  # the share of the points that must be accurate, in a model with switches
_MOST_REFERENCE_STEPS = 2000  # of RK4
_MOST_SQUARED = 1e3 * limits.STIFFNESS  # beyond which squaring loses the slow modes to rounding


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
    is_stiff = _STIFF[problem.format] < plant.stiffness <= limits.STIFFNESS
    if substeps is None and is_stiff:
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
    result = replace(plant.with_method(plain), substeps=plain.substeps)
    if (is_stiff or plant.switches_in_states) and (
        plant.trial.stiffness / plain.substeps > _UNSTABLE_STEP
    ):
        note = (
            "away from the target the plant has a time constant of "
            f"{problem.period / plant.trial.stiffness:.3g} s, at which RK4 with {plain.substeps} "
            "sub-step(s) a period is unstable, so the model is wrong there; raise substeps, or "
            "shorten the period"
        )
        return replace(result, notes=(*problem.notes, note))
    return result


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

    @functools.cached_property
    def trial(self) -> _TrialPoints:
        return _TrialPoints(self)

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
    trial = plant.trial
    if plant.is_linear_in_states and (exact := _zero_order_hold(plant, trial.stiffness, most)):
        return exact
    if not methods:
        return None
    tolerated = _ROUGH
    if plain:
        steps = 2 * max(plant.stiffness / _ACCURATE_STEP, trial.stiffness / _DAMPED_STEP)
        reference = trial.run(plant.runge_kutta(math.ceil(min(steps, _MOST_REFERENCE_STEPS))))
        at_worst = trial.errors(plain, reference).worst.max()
        tolerated = max(_ANYWHERE[plant.problem.format], min(2 * at_worst, _ROUGH))
    else:
        reference = trial.run(plant.exponential(_REFERENCE_STEPS))
    rough = []
    for method in methods:
        errors = trial.errors(method, reference)
        if errors.usual.max() <= _ACCURATE and errors.worst.max() <= tolerated:
            return plant.with_method(method)
        if errors.usual.max() <= _ROUGH:
            rough.append((method, np.where(errors.worst > _ROUGH, errors.worst, errors.usual)))
    if plain or not rough:
        return None
    least = min(error.max() for _, error in rough)
    method, error = next(pair for pair in rough if pair[1].max() <= 2 * least)
    state = plant.problem.states[int(error.argmax())]
    amount = f"{(error * trial.sizes).take(error.argmax()):.1g} {state.unit}".strip()
    note = (
        f"the plant is stiff, and on a sample of points its integration errs by about {amount} in "
        f"{state.name} in one period; let a disturbance or the state's noise cover that"
    )
    return replace(plant.with_method(method), notes=(*plant.problem.notes, note))


def _zero_order_hold(plant: _ContinuousModel, stiffness: float, most: int) -> Problem | None:
    """Return the exact step of a plant that is linear in its states, unless that is too large."""
    count, slope = integrators.squarings(min(stiffness, _MOST_SQUARED)), plant.slope
    if slope.is_constant():
        slope = casadi.evalf(slope)
    elif 4 * (count + 4) * slope.size1() ** 3 > most:
        return None
    transition, gain = integrators.zero_order_hold(slope, plant.problem.period, count)
    if transition.is_constant() and not (transition + gain).is_regular():
        return None
    forcing = plant.derivative(SX.zeros(plant.x.numel()), *plant.symbols[1:])
    return plant.with_step(transition @ plant.x + gain @ forcing)


@dataclass(frozen=True, eq=False)
class _StepErrors:
    """A method's errors in one period, as a share of each state's size.

    Attributes:
        usual: The largest at the points, or with switches at most of them.
        worst: The largest at any point or corner.
    """

    usual: Array
    worst: Array


class _TrialPoints:
    """Where methods are compared: points from near the target to far, and corners of the ranges.

    Attributes:
        stiffness: The largest product of the period and an |eigenvalue| that was found.
    """

    def __init__(self, plant: _ContinuousModel) -> None:
        self._plant, problem = plant, plant.problem
        count = integrators.squarings(plant.stiffness)
        _, gain = integrators.zero_order_hold(DM(plant.linear), problem.period, count)
        sizes = sizes_of(plant.with_step(plant.x + DM(_finite(gain)) @ plant.rate))
        self.sizes, random = sizes[: len(problem.states)], np.random.default_rng(0)
        self._splits = np.cumsum([symbol.numel() for symbol in plant.symbols[:-1]])
        target = np.concatenate([problem.setpoint.state, problem.setpoint.input])
        # No method keeps its order across a switch, and the target may be on one.
        self._share = _OFF_SWITCHES if plant.switches_in_states else 1.0
        scales = np.resize([1, 1, 1, 0.1, 0.01, 0.001] if self._share == 1 else 1, (_POINTS, 1))
        near = target + scales * sizes * random.uniform(-1, 1, (_POINTS, len(sizes)))
        limited = np.array(ranges(problem.states + problem.inputs))
        uncertain = (
            random.uniform(*ranges(each), (_POINTS, len(each)))
            for each in (problem.parameters, problem.disturbances)
        )
        points = np.hstack([near.clip(*limited), *uncertain])

        limited = np.where(np.isfinite(limited), limited, target + np.outer([-1, 1], sizes))
        ends = np.hstack([limited, ranges(problem.parameters + problem.disturbances)])
        sides = random.random((_CORNERS // 2, ends.shape[1])) < 0.5
        points = np.vstack([points, np.where(sides, *ends), np.where(~sides, *ends)])
        stiffest = self._stiffest(max(points, key=self._stiffness_at), ends)
        self.stiffness = max(plant.stiffness, self._stiffness_at(stiffest))
        self._points = np.vstack([points, stiffest])

    def _stiffness_at(self, point: Array) -> float:
        slope = _finite(self._plant.slope_at(*np.split(point, self._splits)))
        return self._plant.problem.period * _fastest(slope)

    def _stiffest(self, point: Array, ends: Array) -> Array:
        """Move each variable in turn to an end of its range, if the plant is faster there."""
        slope = self._plant.slope
        for index, symbol in enumerate(casadi.vertsplit(casadi.vertcat(*self._plant.symbols))):
            if casadi.depends_on(slope, symbol):
                moved = np.where(np.arange(len(point)) == index, ends, point)
                point = max([point, *moved], key=self._stiffness_at)
        return point

    def run(self, method: _Method) -> Array:
        """Return the states one period later, one in each column."""
        rate = self._plant.derivative.map(len(self._points))
        state, *held = map(DM, np.split(self._points.T, self._splits))
        period = self._plant.problem.period
        return np.array(method.scheme(lambda x: rate(x, *held), state, period, method.substeps))

    def errors(self, method: _Method, reference: Array) -> _StepErrors:
        """Compare a method with the reference, where that is defined."""
        is_defined = np.asarray(np.isfinite(reference).all(axis=0))
        if 2 * (usable := is_defined[:_POINTS].sum()) < _POINTS:
            return _StepErrors(*np.full((2, len(reference)), np.inf))
        with np.errstate(all="ignore"):
            errors = np.abs(self.run(method) - reference)[:, is_defined] / self.sizes[:, None]
        errors = np.fmin(errors, 1e100)
        return _StepErrors(np.quantile(errors[:, :usable], self._share, axis=1), errors.max(axis=1))


def _finite(matrix: DM) -> Array:
    return np.asarray(np.nan_to_num(matrix.full(), posinf=0, neginf=0))


def _fastest(slope: Array) -> float:
    return float(np.abs(np.linalg.eigvals(slope)).max())
