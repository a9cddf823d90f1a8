"""Finds the steady input that holds a target, or the reason why there is none."""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import ProblemError
from stampc_core.problem.problem import Faces, Problem, Setpoint, Variable, ranges
from stampc_core.problem.wording import point_text

_TOLERANCE = 1e-7  # of a state's motion in one step; the terminal proof covers what is left


def nominal_uncertainty(problem: Problem) -> tuple[Array, Array]:
    """Return the centre of V and the nominal disturbance: zero if D holds it, else its centre."""
    faces = problem.disturbance_faces
    lower, upper = ranges(problem.disturbances)
    nominal_disturbance = np.where((lower <= 0) & (upper >= 0), 0.0, (lower + upper) / 2)
    if faces is not None and np.any(faces.normals @ nominal_disturbance > faces.offsets):
        nominal_disturbance = inner_point(problem.disturbances, faces, "disturbance_constraints")
    centre = inner_point(problem.parameters, problem.parameter_faces, "parameter_constraints")
    return centre, nominal_disturbance


def inner_point(variables: Sequence[Variable], faces: Faces | None, key: str) -> Array:
    """Return the centre of a box, or the mean of a polytope's extreme points along each normal."""
    lower, upper = ranges(variables)
    if faces is None:
        return (lower + upper) / 2
    from scipy.optimize import linprog

    axes = np.vstack([np.eye(len(lower)), faces.normals])
    bounds = np.column_stack([lower, upper])
    results = [
        linprog(direction, faces.normals, faces.offsets, bounds=bounds)
        for direction in (*axes, *-axes)
    ]
    if not all(result.success for result in results):
        raise ProblemError("no point within the ranges meets these inequalities", key)
    extremes = np.array([result.x for result in results])
    _, distinct = np.unique(extremes.round(12), axis=0, return_index=True)
    return np.asarray(extremes[distinct].mean(axis=0))


class Equilibria:
    """Solves `F(x, u) = x` at the nominal uncertainty."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._size = size = len(problem.states)
        self._parameters, self._nominal_disturbance = nominal_uncertainty(problem)
        point = casadi.SX.sym("point", size + len(problem.inputs))
        x, u = point[:size], point[size:]
        motion = problem.dynamics(x, u, self._parameters, self._nominal_disturbance) - x
        self._motion = casadi.Function("motion", [point], [motion, casadi.jacobian(motion, point)])

    def holding(self, state: Array, guess: Array | None = None) -> Setpoint:
        """Return the setpoint at `state`, or raise a ProblemError that says what is in the way."""
        self._check_state(state)
        lower, upper = ranges(self._problem.inputs)
        first = np.clip(0.0 if guess is None else guess, lower, upper)
        low, high = np.maximum(lower, first - 1e3), np.minimum(upper, first + 1e3)
        free = np.concatenate([np.zeros(self._size), np.ones(len(first))])
        tried = []
        # Try several starts, since an input such as a rotor's speed has zero slope at zero.
        for start in (first, *(low + share * (high - low) for share in (0.5, 0.75, 0.25))):
            for bounded in (True, False):
                point, motion = self._solve(np.concatenate([state, start]), free, bounded)
                held = point[self._size :]
                if self._at_rest(point, motion) and np.all((lower <= held) & (held <= upper)):
                    return self._checked(Setpoint(frozen(state), frozen(held)))
                tried.append((point, motion))
        for point, motion in tried:
            if self._at_rest(point, motion):
                self._checked(Setpoint(state, point[self._size :]))
        raise self._no_equilibrium(*min(tried, key=lambda each: _norm(each[1])))

    def nearest(self, state: Array, guess: Array) -> Setpoint | None:
        """Return an equilibrium near `state`, within the limits or not, if one is found."""
        start = np.concatenate([state, guess])
        # Inputs are cheap to move, so that the state changes only where it must.
        mobility = np.where(np.arange(len(start)) < self._size, 1.0, 1e3)
        point, motion = self._solve(start, mobility, bounded=False)
        if not self._at_rest(point, motion):
            return None
        point = np.where(np.abs(point) < 1e-12, 0.0, point)
        return Setpoint(frozen(point[: self._size]), frozen(point[self._size :]))

    def _solve(self, point: Array, mobility: Array, bounded: bool) -> tuple[Array, Array]:
        """Damped Gauss-Newton with least-norm steps. An entry with `mobility` 0 stays fixed."""
        lower, upper = ranges(self._problem.states + self._problem.inputs)
        motion, slope = self._evaluate(point)
        for _ in range(50):
            if not np.isfinite(slope).all() or not 1e-15 < _norm(motion) < np.inf:
                break
            step = mobility * np.linalg.lstsq(slope * mobility, -motion, rcond=1e-12)[0]
            if bounded:  # let the other inputs make up for one that is at its limit
                moving = mobility * ~((point <= lower) & (step < 0) | (point >= upper) & (step > 0))
                step = moving * np.linalg.lstsq(slope * moving, -motion, rcond=1e-12)[0]
            for length in 0.5 ** np.arange(12):
                trial = point + length * step
                trial = np.clip(trial, lower, upper) if bounded else trial
                trial_motion, trial_slope = self._evaluate(trial)
                if _norm(trial_motion) < _norm(motion):
                    point, motion, slope = trial, trial_motion, trial_slope
                    break
            else:
                break
        return point, motion

    def _evaluate(self, point: Array) -> tuple[Array, Array]:
        motion, slope = self._motion(point)
        return motion.full().ravel(), slope.full()

    def _at_rest(self, point: Array, motion: Array) -> bool:
        return bool(np.all(np.abs(motion) <= _TOLERANCE * (1 + np.abs(point[: self._size]))))

    def _check_state(self, target: Array) -> None:
        for state, value in zip(self._problem.states, target, strict=True):
            if not state.min + state.noise < value < state.max - state.noise:
                noise = f" by more than the noise of {state.noise:g}" if state.noise else ""
                raise ProblemError(
                    f"the target {state.name} = {value:g} must lie strictly inside the limits "
                    f"[{state.min:g}, {state.max:g}]{noise}",
                    f"states.{state.name}.target",
                )

    def _checked(self, setpoint: Setpoint) -> Setpoint:
        problem = self._problem
        target = point_text(problem.states, setpoint.state)
        for variable, value in zip(problem.inputs, setpoint.input, strict=True):
            if not variable.min <= value <= variable.max:
                raise ProblemError(
                    f"holding the target ({target}) takes {variable.name} = {value:.4g}, outside "
                    f"its limits [{variable.min:g}, {variable.max:g}]",
                    f"inputs.{variable.name}",
                )
        if problem.constraints is not None:
            rows = problem.constraints.function(
                setpoint.state, setpoint.input, self._nominal_disturbance
            )
            for label, violation in zip(
                problem.constraints.labels, rows.full().ravel(), strict=True
            ):
                if not violation <= 0:
                    raise ProblemError(
                        f"the target ({target}) breaks '{label}' by {violation:.4g}", "constraints"
                    )
        return setpoint

    def _no_equilibrium(self, point: Array, motion: Array) -> ProblemError:
        states, target = self._problem.states, point[: self._size]
        worst = int(np.argmax(np.nan_to_num(np.abs(motion), nan=np.inf)))
        name = states[worst].name
        cause = f"the target ({point_text(states, target)}) is no equilibrium: "
        if not np.isfinite(motion[worst]):
            return ProblemError(f"{cause}the model gives no finite {name} there", f"states.{name}")
        cause += f"with the best input found, {name} still moves by {motion[worst]:.4g} a step"
        if (other := self.nearest(target, point[self._size :])) is not None:
            cause += f"; the plant can rest at {point_text(states, other.state.round(5))}"
            name = states[int(np.abs(other.state - target).argmax())].name
        return ProblemError(cause, f"states.{name}.target")


def _norm(motion: Array) -> float:
    return float(np.hypot.reduce(np.nan_to_num(np.abs(motion), nan=np.inf, posinf=np.inf)))
