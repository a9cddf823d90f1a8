"""Finds the steady state that holds a target, or the reason why there is none."""

from __future__ import annotations

import functools
import math
from collections.abc import Iterator, Mapping, Sequence
from functools import partial
from itertools import islice

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import ProblemError, TargetError
from stampc_core.problem.angles import LARGEST, TURN, Angles
from stampc_core.problem.least_norm import least_norm_inputs
from stampc_core.problem.online import without_online_constraints
from stampc_core.problem.problem import Faces, Problem, Setpoint, Variable, noise_bounds, ranges
from stampc_core.problem.steady_choice import distance_from, least_cost, middle, well_inside
from stampc_core.problem.steady_equations import Bounds, Criterion, Solution, SteadyEquations
from stampc_core.problem.wording import point_text, quoted, suggestion

# How far a target may lie from a steady state, and still count as rounded.
_ROUNDED = 0.05  # of its value, which covers two digits, and at most of its range
_ROUNDED_TO_ZERO = 0.01  # of its size
_SCATTERED_STARTS, _FINER_STARTS = 12, 6
_QUICK_STEPS, _QUICK_ACCURACY = 10, 1e-8  # for the search that is made at every trigger
_MOST_ENTRIES = 2_000  # in the normals of a polytope
_COMPARED = 3  # steady states, in a search for the nearest
_TURNS = 9  # the most choices of turns in which a target's angles are tried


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
    return _mean_of_extremes(tuple(variables), faces, key).copy()


@functools.lru_cache(maxsize=8)
def _mean_of_extremes(variables: tuple[Variable, ...], faces: Faces, key: str) -> Array:
    from scipy.optimize import linprog

    lower, upper = ranges(variables)
    # Each direction costs two linear programs, so for a large polytope the axes must do.
    normals = faces.normals if faces.normals.size <= _MOST_ENTRIES else faces.normals[:0]
    axes = np.vstack([np.eye(len(lower)), normals])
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
    """Solves `F(x, u) = x` for the inputs and the free states. Several threads may use it.

    A constraint with an online value refuses no target, since it may be out of the way later.
    """

    def __init__(self, problem: Problem) -> None:
        problem = without_online_constraints(problem)
        self._problem, self._angles = problem, Angles(problem)
        self._equations = equations = SteadyEquations(problem, *nominal_uncertainty(problem))
        self._limits = equations.limits
        states = len(problem.states)
        self._inputs = slice(states, states + len(problem.inputs))
        entries = np.arange(len(self._limits.lower))
        self._is_state = entries < states
        self._is_target = np.isin(entries, [i for i, x in enumerate(problem.states) if not x.free])
        self._has_free_states = any(state.free for state in problem.states)
        self._sizes = equations.sizes(np.zeros(len(entries)))
        self._unlimited = Bounds(np.full(len(entries), -np.inf), np.full(len(entries), np.inf))
        # Inputs that are independent at one point are so at almost every other.
        point = equations.point(problem.setpoint.state, problem.setpoint.input)
        tangents = equations.tangents(point, self._limits.fixing(self._is_state, point))
        self._may_be_redundant = len(problem.inputs) > 1 and tangents.size > 0

    def for_target(self, target: Mapping[str, float], present: Setpoint) -> tuple[Setpoint, str]:
        """Return the steady state for new targets, and a note if they had to be moved, or "".

        A state that is not named keeps its target from `present`.

        Raises:
            TargetError: If no steady state within the limits is found at or near the target.
        """
        state, angles = self._target_state(target, present), self._angles
        # A model that is not periodic, such as a linearised one, is for the turn of its own target.
        near = np.where(angles.periodic, state, self._problem.setpoint.state)
        try:
            return self._in_first_turn(Setpoint(state, present.input), near)
        except ProblemError as error:
            raise TargetError(error.cause) from None

    def settle(self, guess: Setpoint, *, search_widely: bool = False) -> tuple[Setpoint, str]:
        """Like `for_target`, for the targets in `guess`, but raise a ProblemError with the key.

        Args:
            search_widely: Compare the free states' values from many starts, not only the first.
        """
        return self._in_first_turn(guess, guess.state, search_widely)

    def following(self, setpoint: Setpoint, parameters: Array) -> Setpoint | None:
        """Return a nearby steady state with the same targets, for other values of the parameters.

        Returns None if none is found within the limits.
        """
        start = self._equations.point(setpoint.state, setpoint.input)
        bounds = self._limits.fixing(self._is_target, start)
        found = self._equations.solve(
            start, bounds, parameters, steps=_QUICK_STEPS, accuracy=_QUICK_ACCURACY
        )
        if not found.at_rest:
            return None
        if (found.point == start).all():
            return setpoint
        return self._setpoint(self._allocated(found.point, parameters))

    def nearest(self, state: Array, guess: Array) -> Setpoint | None:
        """Return a steady state near `state` and within the limits, if one is found."""
        state = state + self._angles.of_first_sample(state)
        point = self._near(self._equations.point(state, guess))
        return None if point is None else self._setpoint(point)

    def holding(self, guess: Setpoint) -> Setpoint | None:
        """Return the steady state of these very targets, if a short search finds it."""
        states = self._is_state
        lower, upper = (end[states] for end in self._limits)
        if (self._is_target[states] & ((guess.state < lower) | (guess.state > upper))).any():
            return None
        return self.following(guess, nominal_uncertainty(self._problem)[0])

    def beside(self, state: Array, guess: Array) -> Setpoint | None:
        """Return the steady state that Newton's method reaches from a state, in the same turn."""
        point = self._equations.point(state, guess)
        mobility = np.where(self._is_state, 1.0, 1e3) * self._equations.sizes(point)
        found = self._equations.solve(point, self._limits, mobility=mobility)
        return self._setpoint(self._allocated(found.point)) if found.at_rest else None

    def _in_first_turn(
        self, guess: Setpoint, near: Array, search_widely: bool = False
    ) -> tuple[Setpoint, str]:
        """Settle the target with its angles in the turn nearest `near` that can be held."""
        angles, refusals = self._angles, []
        which = angles.which & self._is_target[self._is_state]
        for each, value in zip(self._problem.states, guess.state, strict=True):
            if each.angle and abs(value) > LARGEST:
                cause = f"the target {each.name} = {value:g} is too large for an angle in radians"
                raise ProblemError(cause, f"states.{each.name}.target")
        margin = -noise_bounds(self._problem)
        for shift in angles.shifts(guess.state, near, which, angles.counted, margin)[:_TURNS]:
            state = guess.state + shift
            # Rounding must not put a target that is a whole turn from a limit beyond it.
            inside = state.clip(*(end[self._is_state] for end in self._limits))
            state = np.where((shift != 0) & (np.abs(inside - state) < 1e-11), inside, state)
            asked = self._equations.point(state, guess.input)
            try:
                point = self._accepted(asked, search_widely)
            except ProblemError as error:
                refusals.append((error, asked))
            else:
                return self._setpoint(point), self._note(asked, point)
        refusal, asked = refusals[0]
        raise ProblemError(refusal.cause + self._advice(asked), refusal.key)

    def _target_state(self, target: Mapping[str, float], present: Setpoint) -> Array:
        states = self._problem.states
        names = [state.name for state in states]
        targeted = [state.name for state in states if not state.free]
        if not isinstance(target, Mapping):
            example = (targeted or names)[0]
            raise TargetError(f"a target maps state names to values, as in {{'{example}': 1.0}}")
        state = present.state.copy()
        for name, value in target.items():
            if name not in names:
                raise TargetError(f"unknown state {quoted(name)}; {suggestion(str(name), names)}")
            if name not in targeted:
                raise TargetError(
                    f"{name} has 'target: free', so its steady value is solved for; leave it out"
                    + (f", and give targets only for {', '.join(targeted)}" if targeted else "")
                )
            try:
                number = float(value)
            except (TypeError, ValueError, OverflowError):
                number = math.nan
            if not math.isfinite(number):
                raise TargetError(
                    f"the target of {name} must be a finite number, not {quoted(value)}"
                )
            state[names.index(name)] = number
        return state

    def _accepted(self, asked: Array, search_widely: bool = False) -> Array:
        """Return the steady state at the target, or next to a rounded one. Raises ProblemError."""
        self._check_targets(asked)
        bounds = self._limits.fixing(self._is_target, asked)
        found = self._search(asked, bounds)
        if not found.at_rest:
            # Rounding is no excuse for a target that is steady, but only beyond a limit.
            beyond = self._search(asked, self._unlimited.fixing(self._is_target, asked))
            if beyond.at_rest:
                self._check_limits(beyond.point)
            point = beyond.point if beyond.at_rest else self._unrounded(found.point)
            if point is None:
                raise self._no_equilibrium(found)
            bounds = self._limits.fixing(self._is_target, point)
        else:
            point = found.point
        return self._allocated(self._centred(point, bounds, search_widely))

    def _starts(self, guess: Array, finer: bool = False) -> Iterator[Array]:
        """Yield several starts, since an input such as a rotor's speed has no slope at zero."""
        yield guess
        lower, upper = self._limits
        ranged, centre = np.isfinite(upper - lower), middle(self._limits)
        away = np.where(np.isfinite(upper) & ~ranged, -1.0, 1.0) * self._sizes
        offsets = [np.where(ranged, a, b) for a, b in ((0.0, 1.0), (0.5, 10.0), (-0.5, -1.0))]
        if self._has_free_states:
            random = np.random.default_rng(0)
            for index in range(_SCATTERED_STARTS):
                shares = random.uniform(-0.9, 0.9, len(guess))
                offsets.append(np.where(ranged, shares, (1 + shares) * 5.0 ** (index - 1)))
        if self._has_free_states and finer:
            # A step can land where the model is flat, and stay. Starts at all scales get round it.
            scales = 0.3 ** np.arange(_FINER_STARTS)
            offsets += [np.full(len(guess), sign * each) for each in scales for sign in (1, -1)]
        for offset in offsets:
            start = np.where(self._is_target, guess, np.clip(centre + offset * away, lower, upper))
            yield self._equations.point(start[self._is_state], start[self._inputs])

    def _search(self, guess: Array, bounds: Bounds) -> Solution:
        """Return the first steady state that a start leads to, or else the best attempt."""
        attempts = []
        for start in self._starts(guess, finer=True):
            attempts.append(self._equations.solve(start, bounds))
            if attempts[-1].at_rest:
                return attempts[-1]
        least = min(attempt.error for attempt in attempts)
        return next(attempt for attempt in attempts if attempt.error <= 1.001 * least)

    def _centred(self, point: Array, bounds: Bounds, search_widely: bool) -> Array:
        """Where the free states can take several values, choose those far from every limit."""
        if not self._has_free_states:
            return point
        equations, points = self._equations, [point]
        if search_widely:
            attempts = (equations.solve(start, bounds) for start in self._starts(point))
            points += [attempt.point for attempt in attempts if attempt.at_rest]
        objective = well_inside(self._limits, self._sizes, self._inputs.stop)
        return _first_best([equations.minimise(objective, x, bounds) for x in points], objective)

    def _allocated(self, point: Array, parameters: Array | None = None) -> Array:
        """Where several inputs hold the same state, choose as `controller.allocation` says."""
        equations, problem = self._equations, self._problem
        if not self._may_be_redundant:
            return point
        bounds = self._limits.fixing(self._is_state, point)
        if not equations.tangents(point, bounds, parameters).size:
            return point
        if problem.settings.allocation == "least_cost":
            objective = least_cost(problem.R, self._inputs, self._sizes)
            return equations.minimise(objective, point, bounds, parameters)
        state = point[self._is_state]
        motion = partial(equations.motion, state, parameters=parameters)
        for input in least_norm_inputs(motion, *ranges(problem.inputs)):
            found = equations.solve(equations.point(state, input), bounds, parameters, steps=0)
            if found.at_rest:
                return found.point
        return point

    def _unrounded(self, point: Array) -> Array | None:
        """Return a steady state that may have been rounded to the targets. Zeros move last."""
        (lower, upper), sizes = self._limits, self._equations.sizes(point)
        values, angles = (
            np.abs(point),
            np.flatnonzero(self._angles.which & (point[self._is_state] != 0)),
        )
        values[angles] = values[angles].clip(0.1, TURN / 2)  # it may be written in any turn
        rounding = _ROUNDED * np.minimum(values, upper - lower)
        for reach in (rounding, np.where(point == 0, _ROUNDED_TO_ZERO * sizes, rounding)):
            mobility = np.where(self._is_target, reach, 1e2 * sizes)
            reach = np.where(self._is_target, reach, np.inf)
            bounds = Bounds(np.maximum(lower, point - reach), np.minimum(upper, point + reach))
            if (found := self._equations.solve(point, bounds, mobility=mobility)).at_rest:
                return found.point
        return None

    def _near(self, point: Array) -> Array | None:
        """Return the steady state within the limits whose targets lie nearest, of those found."""
        equations, limits = self._equations, self._limits
        sizes = equations.sizes(point)
        distance = distance_from(point, self._is_target / sizes**2)
        # All else is cheap to move, so that the targets change only where they must.
        ease = np.where(self._is_target, 1.0, 1e3)
        attempts = (
            equations.solve(start, limits, mobility=ease * equations.sizes(start))
            for start in self._starts(np.clip(point, *limits))
        )
        found = islice((attempt.point for attempt in attempts if attempt.at_rest), _COMPARED)
        if not (points := [equations.minimise(distance, each, limits) for each in found]):
            return None
        nearest = _first_best(points, distance)
        return np.where(np.abs(nearest) < 1e-9 * self._sizes, np.clip(0.0, *limits), nearest)

    def _setpoint(self, point: Array) -> Setpoint:
        return Setpoint(frozen(point[self._is_state]), frozen(point[self._inputs]))

    def _targets_text(self, point: Array, digits: int = 4) -> str:
        targeted = [state for state in self._problem.states if not state.free]
        return point_text(targeted, point[self._is_target], digits)

    def _note(self, asked: Array, point: Array) -> str:
        moves = [
            f"{state.name} by {after - before:.2g} to {after:.7g}"
            for state, before, after in zip(self._problem.states, asked, point, strict=False)
            if not state.free and abs(after - before) > 1e-12 * abs(before)
        ]
        if not moves:
            return ""
        return (
            f"the target ({self._targets_text(asked, 7)}) is not quite a steady state, so the "
            f"nearest one is used, which moves {', '.join(moves)}"
        )

    def _advice(self, asked: Array) -> str:
        """Name a steady state, with as many digits as it takes for it to be accepted."""
        if (point := self._near(asked)) is None or not self._is_target.any():
            return ""
        for digits in (4, 7, 17):
            written = np.array([float(f"{value:.{digits}g}") for value in point])
            try:
                self._accepted(np.where(self._is_target, written, asked))
            except ProblemError:
                continue
            return f"; the plant can rest at {self._targets_text(point, digits)}"
        return ""

    def _check_targets(self, point: Array) -> None:
        for state, value in zip(self._problem.states, point, strict=False):
            rounding = 1e-12 * state.noise
            if not state.free and not (
                state.min + state.noise - rounding <= value <= state.max - state.noise + rounding
            ):
                noise = f" by at least the noise of {state.noise:g}" if state.noise else ""
                raise ProblemError(
                    f"the target {state.name} = {value:g} must lie inside the limits "
                    f"[{state.min:g}, {state.max:g}]{noise}" + ", in some turn" * state.angle,
                    f"states.{state.name}.target",
                )

    def _check_limits(self, point: Array) -> None:
        problem, target = self._problem, self._targets_text(point)
        variables = problem.states + problem.inputs
        outside = ~self._is_target & ((point < self._limits.lower) | (point > self._limits.upper))
        for index in np.flatnonzero(outside).tolist():
            if index >= len(variables):
                assert problem.constraints is not None
                label = problem.constraints.labels[index - len(variables)]
                cause = f"the target ({target}) breaks '{label}' by {-point[index]:.4g}"
                raise ProblemError(cause, "constraints")
            name, (lower, upper) = variables[index].name, (end[index] for end in self._limits)
            holding = f"holding the target ({target})"
            if self._equations.tangents(point, self._unlimited.fixing(self._is_target, point)).size:
                holding = f"no way of {holding} was found within the limits: one way"
            raise ProblemError(
                f"{holding} takes {name} = {point[index]:.4g}, outside its "
                f"limits [{lower:g}, {upper:g}]",
                f"{'states' if self._is_state[index] else 'inputs'}.{name}",
            )

    def _no_equilibrium(self, best: Solution) -> ProblemError:
        states, point = self._problem.states, best.point
        motion, sizes = best.residual[: len(states)], self._equations.sizes(point)
        worst = int(np.nan_to_num(np.abs(motion) / sizes[: len(states)], nan=np.inf).argmax())
        name = states[worst].name
        cause = f"no equilibrium was found at the target ({self._targets_text(point)}): "
        if not np.isfinite(motion[worst]):
            return ProblemError(f"{cause}the model gives no finite {name} there", f"states.{name}")
        cause += f"with the best input found, {name} still moves by {motion[worst]:.4g} a step"
        if self._is_target.sum() > 1 and (other := self._near(point)) is not None:
            name = states[int((self._is_target * np.abs(other - point) / sizes).argmax())].name
            cause += f" (if {name} needs no target of its own, give it 'target: free')"
        return ProblemError(cause, f"states.{name}.target")


def _first_best(points: Sequence[Array], objective: Criterion) -> Array:
    """Return the point of least value. Rounding errors do not decide between equally good ones."""
    values = [objective(point)[0] for point in points]
    return next(p for p, value in zip(points, values, strict=True) if value <= min(values) + 1e-6)
