"""The fixed-gain observer through which a plan's feedback sees the plant.

It works on offsets from the path. With p its prediction of the plant's own states, y the readings
and q the remembered inputs,

    e = (p + L (y - p), q),        u = K e,        p+ = A e + B u.
"""

from __future__ import annotations

import contextlib
import functools
import itertools

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import TerminalError
from stampc_core.numerics.matrices import lqr_gain
from stampc_core.problem.observability import names_in, unobservable_space
from stampc_core.problem.problem import Problem, is_measured, noise_bounds, ranges
from stampc_core.tightening.regulator import Regulator

_SHAKEN = 0.2  # of an input's size: noise that moves it further through the gain is filtered
_SHARES = 10.0 ** np.arange(-2, 4.1, 0.5)  # by which the disturbances may be raised in the design
_MODEL_ERROR, _LEAST_NOISE = 1e-3, 1e-7  # of the inputs' and of the states' sizes
_LOOSE = 0.3  # of the pushes on a state, which come apart from the others', as remainders do
_PACE = 0.1  # of its size, by which a state typically moves over the horizon
_MOST_VERTICES, _POWERS = 8, 8


def needs_observer(problem: Problem, regulator: Regulator | None) -> bool:
    """Return whether a state is not measured, or the target's gain would feed back much noise."""
    if not is_measured(problem).all():
        return True
    if regulator is None or regulator.design.ending.rest is not None:
        return False
    shaking = np.abs(regulator.gain) @ noise_bounds(regulator.design.model)
    return bool((shaking > _SHAKEN * regulator.sizes[-len(shaking) :]).any())


def through_observer(gains: Array, slopes: Array, corrections: Array) -> Array:
    """Return the gains from (y, q, p) to (u, p+), given K, [A, B] and L for each stage.

    L is square, with zero columns for the states that are not measured.
    """
    (stages, _, states), own = gains.shape, corrections.shape[-1]
    estimate = np.zeros((stages, 1, 1)) + np.eye(states, states + own)
    estimate[:, :own, :own], estimate[:, :own, states:] = corrections, np.eye(own) - corrections
    closed = slopes[:, :own, :states] + slopes[:, :own, states:] @ gains
    return np.asarray(np.concatenate([gains, closed], axis=1) @ estimate)


class ObserverDesign:
    """Kalman gains from the squared bounds, for one problem.

    A worst case is no standard deviation, and the parameters disturb an observer too. So the
    disturbances are raised by the share that gives the narrowest tube at the problem's target.

    Raises:
        TerminalError: If the feedback at that target would have to act on what it cannot see.
    """

    def __init__(self, problem: Problem, home: Regulator) -> None:
        design = home.design
        model, self._own = design.model, len(problem.states)
        self._design, self._measured = design, is_measured(problem)
        self._sizes = sizes = design.sizes[: self._own]
        pace = _PACE * sizes / (problem.settings.horizon * problem.period)
        noise = noise_bounds(problem) + problem.settings.sample_offset * pace + _LEAST_NOISE * sizes
        self._noise = noise * self._measured
        self._drifts = np.array([each.rate != 0 for each in problem.parameters], dtype=bool)
        x, u, v, d = arguments = model.dynamics.sx_in()
        jacobian = casadi.jacobian(model.dynamics(*arguments)[: self._own], casadi.vertcat(v, d))
        self._effects = casadi.Function("effects", [casadi.vertcat(x, u), v, d], [jacobian])
        self._require_detectable(problem, home)
        self._share = min(_SHARES.tolist(), key=functools.partial(self._width, home))
        self.gains = functools.lru_cache(maxsize=2)(self._gains)

    def _gains(self, regulator: Regulator) -> tuple[Array, Array]:
        """Return L for the stages, and for the last law, which sees only the states that settle."""
        settling = self._design.ending.settling[: self._own]
        last = self._kalman(regulator, self._share, settling)
        return last if settling.all() else self._kalman(
            regulator, self._share, settling | True
        ), last

    def _slope(self, regulator: Regulator) -> Array:
        return regulator.filled(self._design.slope(regulator.steady, self._design.parameters))

    def _pushes(self, regulator: Regulator) -> tuple[Array, Array]:
        """Return what the parameters do in a step, and what the rest of the uncertainty does."""
        design, own = self._design, self._own
        lower, upper = ranges(design.model.parameters + design.model.disturbances)
        effects = self._effects(regulator.steady, design.parameters, design.disturbances).full()
        effects = np.nan_to_num(effects, posinf=0, neginf=0) * 0.5 * (upper - lower)
        of_inputs = _MODEL_ERROR * self._slope(regulator)[:own, own:] * design.sizes[own:]
        parts = [
            effects[:, len(design.parameters) :],
            of_inputs,
            np.diag(_LEAST_NOISE * self._sizes),
        ]
        parts.append(np.diag(_LOOSE * np.abs(np.hstack(parts)).sum(axis=1)))
        return effects[:, : len(design.parameters)], np.hstack(parts)

    def _kalman(self, regulator: Regulator, share: float, states: np.ndarray) -> Array:
        from scipy.linalg import solve_discrete_are

        own, sizes, gain = self._own, self._sizes[states], np.zeros((self._own, self._own))
        if not (rows := self._measured[states]).any():
            return gain
        step = self._slope(regulator)[:own, :own][np.ix_(states, states)] * sizes / sizes[:, None]
        noise = self._noise[states][rows] / sizes[rows]
        pushes = np.hstack(self._pushes(regulator))
        pushes = np.hstack([pushes, np.diag(_LOOSE * np.abs(pushes).sum(axis=1))])
        pushes = pushes[states] / sizes[:, None]
        level = np.abs(pushes).max()
        seen = np.eye(len(step))[rows] * (level / noise)[:, None]
        # What shows only while the plant moves has no steady gain, unless it is taken to decay.
        for decay in (1, 0.99, 0.9):
            with contextlib.suppress(ValueError, np.linalg.LinAlgError):
                spread = share * (pushes / level) @ (pushes / level).T
                spread = solve_discrete_are(decay * step.T, seen.T, spread, np.eye(len(seen)))
                found = np.linalg.solve(seen @ spread @ seen.T + np.eye(len(seen)), seen @ spread)
                gain[np.ix_(states, states)] = found.T @ seen * sizes[:, None] / sizes
                break
        return gain

    def _width(self, regulator: Regulator, share: float) -> float:
        """Return the widest that the tube at the target gets, against the sizes."""
        design, own, slope = self._design, self._own, self._slope(regulator)
        settling, states = design.ending.settling, len(slope)
        if design.ending.rest is not None:
            return float(abs(np.log(share / 30)))
        gain = lqr_gain(slope, regulator.own.weight, regulator.own.cost_to_go, states) * settling
        correction = self._kalman(regulator, share, settling[:own])
        (gains,) = through_observer(gain[None], slope[None], correction)
        kept, inputs = np.append(settling, settling[:own]), len(gain)
        of_parameters, others = self._pushes(regulator)
        pushes = np.pad(np.hstack([of_parameters * self._drifts, others]), ((0, states), (0, 0)))
        seen = np.vstack([np.eye(states, states + own), gains[:inputs]]) / design.sizes[:, None]
        widest = 0.0
        vertices = regulator.slopes_within(*ranges(design.model.parameters))
        for vertex in itertools.islice(vertices, _MOST_VERTICES):
            pushed = np.vstack([vertex[:, states:] @ gains[:inputs], gains[inputs:]])
            closed = (np.pad(vertex[:, :states], (0, own)) + pushed) * np.outer(kept, kept)
            reach = np.hstack([pushes, pushed[:, :own] * self._noise]) * kept[:, None]
            for _ in range(_POWERS):  # each doubles the steps
                reach, closed = np.hstack([reach, closed @ reach]), closed @ closed
            widest = max(widest, float(np.fmin(np.abs(seen @ reach).sum(axis=1).max(), np.inf)))
        return widest

    def _require_detectable(self, problem: Problem, regulator: Regulator) -> None:
        settling, sizes = self._design.ending.settling[: self._own], self._sizes
        step = self._slope(regulator)[: self._own, : self._own] * sizes / sizes[:, None]
        step = step * np.outer(settling, settling)
        space = unobservable_space(step, self._measured | ~settling)
        if space.size and np.abs(np.linalg.eigvals(space.T @ step @ space)).max() > 1 - 1e-9:
            raise TerminalError(
                f"the model is unobservable where a plan ends: {names_in(problem, space)} would "
                "not settle there without feedback, and no measured state that settles shows it. "
                "Measure it, or choose another target"
            )
