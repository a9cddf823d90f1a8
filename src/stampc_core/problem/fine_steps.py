"""Steps of the continuous plant, finely integrated from many points within its limits.

The errors of integration are estimated against these. That is evidence, and no proof.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi
import numpy as np
from casadi import DM

from stampc_core.arrays import Array
from stampc_core.problem.flow import displacement, fastest_rate
from stampc_core.problem.integrators import ExponentialRungeKutta
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.scales import sizes_of

SAFETY = 2.0
"""An estimate is so many times the largest error that was found."""

_POINTS, _FINER, _LEAST_SUBSTEPS = 256, 4, 32
_NEWTON_STEPS = 5
_REACHES = 1, 1 / 3, 1 / 10, 1 / 30  # of the inputs' ranges
_STIFF = 30.0  # time constants in a period, beyond which RK4 would take too long


@dataclass(frozen=True, eq=False)
class FineSteps:
    """One step from each of many points. Arrays have a column for each point.

    Attributes:
        before: The input that stays on for `latency` seconds.
        d: The mean of two disturbances, each of which acts for half of the step.
        states: At each of the `times`, (times, states, points).
    """

    before: Array
    u: Array
    v: Array
    d: Array
    latency: Array
    times: Array
    states: Array

    @property
    def given(self) -> tuple[Array, ...]:
        """What the steps start from: (x, before, u, v, d, latency)."""
        return self.states[0], self.before, self.u, self.v, self.d, self.latency[None]


def trial_points(problem: Problem, seed: int = 0) -> list[Array]:
    """Return (x, u, v, d) with a column for each point: some at corners, and others inside."""
    sizes, random = sizes_of(problem), np.random.default_rng(seed)
    target = np.concatenate([problem.setpoint.state, problem.setpoint.input])
    limits = np.array(ranges(problem.states + problem.inputs))
    limits = np.where(np.isfinite(limits), limits, target + np.outer([-1, 1], sizes))
    lower, upper = np.hstack([limits, ranges(problem.parameters + problem.disturbances)])
    shares = random.random((_POINTS, len(lower)))
    is_end = random.random(shares.shape) < np.linspace(0, 1, _POINTS)[:, None]
    points = lower + np.where(is_end, shares.round(), shares) * (upper - lower)
    groups = problem.states, problem.inputs, problem.parameters
    return np.split(points.T, np.cumsum([len(group) for group in groups]))


def keeps_limits(problem: Problem, states: Array) -> np.ndarray:
    """Mark the columns that are within the limits. No proof leads through any other."""
    lower, upper = (each[:, None] for each in ranges(problem.states))
    return np.asarray((np.isfinite(states) & (lower <= states) & (states <= upper)).all(axis=0))


def estimate(errors: Array) -> Array:
    """Return a bound for each row of errors. Where the model is undefined, no proof passes."""
    return np.asarray(SAFETY * np.abs(errors).max(axis=1, initial=0, where=np.isfinite(errors)))


def fine_steps(problem: Problem, parts: int, pace: float = 1) -> FineSteps:
    """Return the steps that end within the limits, each seen at an even number of instants.

    The trial points are first moved to where the state has about `pace` times its rate.
    """
    x, u, v, first = trial_points(problem)
    _, before, _, second = trial_points(problem, seed=1)
    if pace < 1:
        x, u = _slowed(problem, [x, u, v, 0.5 * (first + second)], pace)
    rates = np.array([[math.inf if each.rate is None else each.rate] for each in problem.inputs])
    before, steady = before.clip(u - rates, u + rates), problem.setpoint.input[:, None]
    # Where nearly every input takes the plant out of its limits in one step, milder ones join in.
    found: dict[str, list[Array]] = defaultdict(list)
    for reach in _REACHES:
        earlier, later = (steady + reach * (each - steady) for each in (before, u))
        steps = _integrated(problem, parts, x, earlier, later, v, (first, second))
        kept = keeps_limits(problem, steps.states[-1])
        for key in vars(steps).keys() - {"times"}:
            found[key].append(getattr(steps, key)[..., kept])
        if sum(map(len, found["latency"])) >= _POINTS // 8:
            return replace(steps, **{key: np.concatenate(it, axis=-1) for key, it in found.items()})
    return steps


def _integrated(
    problem: Problem, parts: int, x: Array, before: Array, u: Array, v: Array, d: Sequence[Array]
) -> FineSteps:
    latency = problem.settings.latency * np.resize([1, 0.5, 1, 0.25, 0.75], _POINTS)
    times, states = np.linspace(0, problem.period, parts + 1), [x]
    advance = _Integrator(problem, problem.period / parts, math.ceil(_LEAST_SUBSTEPS / parts))
    for part in range(parts):
        push, state = d[part >= parts // 2], states[-1]
        if (early := (latency - times[part]).clip(0, times[1])).any():
            state = advance(state, before, v, push, early)
        states.append(advance(state, u, v, push, times[1] - early))
    return FineSteps(before, u, v, 0.5 * (d[0] + d[1]), latency, times, np.array(states))


def _slowed(problem: Problem, points: list[Array], pace: float) -> list[Array]:
    """Take damped Gauss-Newton steps within the limits, each as short as can be."""
    derivative, sizes, states = problem.derivative, sizes_of(problem), len(problem.states)
    assert derivative is not None
    arguments, held = derivative.sx_in(), points[2:]
    rate = derivative(*arguments) * problem.period / sizes[:states]
    jacobian = casadi.jacobian(rate, casadi.vertcat(*arguments[:2])) @ casadi.diag(sizes)
    linear = casadi.Function("linear", arguments, [rate, casadi.densify(jacobian.T)]).map(_POINTS)
    z, wanted = np.vstack(points[:2]), None
    lower, upper = (each[:, None] for each in ranges(problem.states + problem.inputs))
    for _ in range(_NEWTON_STEPS):
        rates, slopes = (each.full() for each in linear(z[:states], z[states:], *held))
        wanted = pace * rates if wanted is None else wanted
        slopes = np.nan_to_num(slopes.T, posinf=0, neginf=0).reshape(_POINTS, states, -1)
        misses = np.nan_to_num(wanted - rates, posinf=0, neginf=0).T[..., None]
        moves = (np.linalg.pinv(slopes, 1e-6) @ misses)[..., 0].T
        z = (z + sizes[:, None] * moves / np.abs(moves).max(axis=0).clip(min=1)).clip(lower, upper)
    return np.split(z, [states])


class _Integrator:
    """Takes columns of states on by up to `span` seconds. A stiff plant has no latency."""

    def __init__(self, problem: Problem, span: float, least: int) -> None:
        self._problem, self._span, self._stiffness = problem, span, span * fastest_rate(problem)
        self._repeats = max(least, math.ceil(2 * _FINER * self._stiffness))
        self._step = displacement(problem, 0).map(_POINTS)

    def __call__(self, x: Array, u: Array, v: Array, d: Array, times: Array) -> Array:
        if self._stiffness > _STIFF:
            return self._exponential(x, u, v, d)
        state, held = DM(x), [*map(DM, (u, v, d, times[None] / self._repeats))]
        for _ in range(self._repeats):
            state += self._step(state, *held)
        return np.asarray(state.full())

    def _exponential(self, x: Array, u: Array, v: Array, d: Array) -> Array:
        derivative, setpoint = self._problem.derivative, self._problem.setpoint
        assert derivative is not None
        arguments, rate = derivative.sx_in(), derivative.map(_POINTS)
        jacobian = casadi.jacobian(derivative(*arguments), arguments[0])
        point = setpoint.state, setpoint.input, v.mean(axis=1), d.mean(axis=1)
        slope = np.nan_to_num(casadi.Function("slope", arguments, [jacobian])(*point).full())
        method = ExponentialRungeKutta(slope, self._stiffness, np.zeros(len(x)))
        return np.array(method(lambda it: rate(it, u, v, d), DM(x), self._span, _LEAST_SUBSTEPS))


def displacement_error(problem: Problem, span: float) -> Array:
    """Estimate each state's error in `displacement` at `span`. It falls as the cube of the time."""
    x, *held = trial_points(problem)
    shares = np.resize([1, -1, 1, -1, 0.5, -0.5, 0.25], _POINTS)
    rough, fine = (
        displacement(problem, span, each).map(_POINTS)(x, *held, span * shares[None]).full()
        for each in (1, _FINER)
    )
    return estimate(((rough - fine) / shares**3)[:, keeps_limits(problem, x + fine)])
