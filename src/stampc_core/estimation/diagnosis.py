"""Which one bound, if it were wider, would explain a sample that contradicts the model.

A wider bound gives the linear program of the interval further columns, whose slopes are taken
along the nominal run. So the values that are found are estimates, for this one sample.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.estimation.consistency import Observation, explanations
from stampc_core.numerics.linear_program import LinearProgram
from stampc_core.prediction.state_set import StateSet
from stampc_core.problem.problem import Problem, Variable, is_measured, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.sets.polytope import Polytope

# What a widening is measured against where the problem declares next to nothing:
_OF_SIZE, _OF_RANGE, _OF_PERIOD = 1e-3, 0.05, 0.1
_NEW_KIND = 5.0
_DEAREST, _MARGIN, _NUDGE = 1e4, 1.03, 1e-6
_RESOLVED = 1e-9  # of a unit: any bound would seem to explain less
_TINY = "so small a miss may be an error of integration, which a little more noise would cover"
UNEXPLAINED = "no one bound explains that, so the model may be wrong"


@dataclass(frozen=True, eq=False)
class Way:
    """How the plant came to a sample.

    Attributes:
        is_first: Whether the start is that of the run, which rests on `initial`.
        slant: The slopes of the readings in the state.
        lower: With `upper`, bounds that the model has for the state, and the program has not.
    """

    start: StateSet
    inputs: Array
    parameters: Polytope
    is_first: bool
    slant: Array
    lower: Array
    upper: Array


@dataclass(frozen=True, eq=False)
class _Suspect:
    """A bound, and what each unit by which it is widened can add to the readings.

    Attributes:
        sign: The way in which the bound moves as it widens.
        unit: The widening that costs 1.
        effects: Each column may be added with a weight from 0 to the widening.
    """

    key: str
    value: float
    sign: int
    unit: float
    effects: Array
    most: float = math.inf

    @property
    def price(self) -> float:
        """The cost of any widening at all. One sample is weak evidence for a new kind of error."""
        is_left_out = not self.value and self.key.endswith(("noise", "sample_offset", "latency"))
        return _NEW_KIND * is_left_out

    def widened(self, extra: float) -> float:
        """Return the wider bound, rounded outwards."""
        step = 10.0 ** (math.floor(math.log10(max(extra, self.unit))) - 1)
        if not self.value:
            step = 10.0 ** (math.floor(math.log10(extra)) - 1)
        return self.sign * step * math.ceil((self.sign * self.value + _MARGIN * extra) / step)


def diagnosis(problem: Problem, sizes: Array, observation: Observation, way: Way) -> str:
    """Name the bound that needs the least widening, for its size, and the value that would do."""
    program = _within_box(observation, way)
    best, cost, needed = None, _DEAREST, 0.0
    for suspect in _suspects(problem, sizes, way):
        if np.isfinite(suspect.effects).all() and suspect.effects.any():
            most = min((cost - suspect.price) * suspect.unit, suspect.most)
            if most > 0 and (extra := _least(program, suspect.effects, most)):
                best, cost, needed = suspect, suspect.price + extra / suspect.unit, extra
    if best is None:
        return UNEXPLAINED
    if needed < _RESOLVED * best.unit:
        return _TINY
    value = best.widened(needed)
    return (
        f"unless the model is wrong, the cheapest explanation is {best.key}, where "
        f"{value:.6g} in place of {best.value:.6g} would do for this sample"
    )


def _within_box(observation: Observation, way: Way) -> LinearProgram:
    """Return the program of the interval, with rows that keep what is read within the box too."""
    program, size, slant = explanations(observation), len(way.lower), way.slant
    middle = slant @ (0.5 * (way.lower + way.upper)) - observation.reachable.constant
    sides = np.abs(slant) @ (0.5 * (way.upper - way.lower)) + observation.tolerance * 1e-3
    return LinearProgram(
        program.lower,
        program.upper,
        np.vstack([program.rows, program.rows[:size]]),
        np.append(program.row_lower, middle - sides),
        np.append(program.row_upper, middle + sides),
    )


def _least(program: LinearProgram, effects: Array, most: float) -> float | None:
    """Return the least widening that makes the program feasible, if up to `most` does."""
    (rows, size), count, found = program.rows.shape, effects.shape[1], None
    matrix = np.zeros((rows + count, size + count + 1))
    matrix[:rows, :size], matrix[: len(effects), size:-1] = program.rows, effects
    matrix[rows:, size:-1], matrix[rows:, -1] = np.eye(count), -1
    lower, objective = (
        np.append(program.lower, np.zeros(count + 1)),
        -np.eye(1, size + count + 1, size + count),
    )
    ends = (
        np.append(program.row_lower, [-np.inf] * count),
        np.append(program.row_upper, [0] * count),
    )
    for _ in range(5):  # the solver is accurate to a share of the range that it is given
        wider = LinearProgram(lower, np.append(program.upper, [most] * (count + 1)), matrix, *ends)
        extra = -float(wider.maxima(objective)[0])
        if not extra <= most:
            break
        found = max(extra, 1e-3 * most)
        if extra > 0.1 * most:
            break
        most = 5 * found
    return found


def _suspects(problem: Problem, sizes: Array, way: Way) -> Iterator[_Suspect]:
    states, steps = len(problem.states), len(way.inputs)
    settings = problem.settings
    ends, of_start, slopes = _sensitivities(problem, way, sizes)
    of_start, slopes = way.slant @ of_start, way.slant @ slopes
    counts = np.cumsum([len(problem.inputs), len(problem.parameters)])
    of_inputs, of_parameters, of_disturbances = np.split(slopes, counts, axis=2)

    for index, entry in enumerate(problem.disturbances):
        yield from _ends(f"disturbances.{entry.name}", entry, of_disturbances[..., index].T)
    for index, parameter in enumerate(problem.parameters):
        key, effects = f"parameters.{parameter.name}", of_parameters[..., index].T
        room = (
            way.parameters.lower[index] - parameter.min,
            parameter.max - way.parameters.upper[index],
        )
        span = parameter.max - parameter.min
        # An end that earlier samples have ruled out can be reached only by a faster change.
        for end, gap in zip(_ends(key, parameter, effects.sum(axis=1)[:, None]), room, strict=True):
            if gap <= 1e-3 * span:
                yield end
        if parameter.rate is not None and problem.drift is None:
            unit, ramp = max(parameter.rate, _OF_RANGE * span), effects * np.arange(1, steps + 1)
            for sign, gap in zip((-1, 1), room, strict=True):
                yield _Suspect(f"{key}.rate", parameter.rate, 1, unit, sign * ramp, gap)
    for index, state in enumerate(problem.states):
        before, least = of_start[:, [index]], _OF_SIZE * sizes[index]
        if state.measured:
            effects = _either_way(np.hstack([before, np.eye(states)[:, [index]]]))
            yield _Suspect(
                f"states.{state.name}.noise", state.noise, 1, state.noise or least, effects
            )
        elif way.is_first and state.initial:
            unit = max(0.5 * (state.initial[1] - state.initial[0]), least)
            for name, edge, sign in zip(("min", "max"), state.initial, (-1, 1), strict=True):
                yield _Suspect(
                    f"the {name} of states.{state.name}.initial", edge, sign, unit, sign * before
                )
    if problem.derivative is None or problem.terminal is not None:
        return

    period, measured = problem.period, is_measured(problem)
    room_left = period - settings.sample_offset - settings.latency
    acted = way.inputs[0] if way.start.acted is None else way.start.acted
    held = way.parameters.centre, nominal_uncertainty(problem)[1]
    first, last = (
        problem.derivative(x, u, *held).full().ravel()
        for x, u in zip(ends, (acted, way.inputs[-1]), strict=True)
    )
    offsets = _either_way(np.hstack([of_start * first * measured, np.diag(last)]))
    changes = -np.diff(np.vstack([acted, way.inputs]), axis=0) / period
    for key, effects in (
        ("sample_offset", offsets),
        ("latency", (of_inputs @ changes[..., None])[..., 0].T),
    ):
        value = getattr(settings, key)
        yield _Suspect(
            f"controller.{key}", value, 1, value or _OF_PERIOD * period, effects, room_left
        )


def _ends(key: str, entry: Variable, effects: Array) -> Iterator[_Suspect]:
    unit = 0.5 * (entry.max - entry.min) or _OF_RANGE * (abs(entry.max) or 1)
    yield _Suspect(f"{key}.min", entry.min, -1, unit, -effects)
    yield _Suspect(f"{key}.max", entry.max, 1, unit, effects)


def _either_way(effects: Array) -> Array:
    return np.hstack([effects, -effects])


def _sensitivities(problem: Problem, way: Way, sizes: Array) -> tuple[list[Array], Array, Array]:
    """Follow the nominal run, and take the slopes of its last state by finite differences.

    Returns its first and last state, the slopes in the first, and those in each step's (u, v, d).
    """
    state, count = way.start.centre, len(problem.states)
    lower, upper = ranges(problem.parameters + problem.disturbances)
    nudges = _NUDGE * np.append(sizes, np.maximum(upper - lower, np.abs(upper)) + (upper == lower))
    w = np.append(way.parameters.centre, nominal_uncertainty(problem)[1])
    cuts = np.cumsum([count, len(problem.inputs), len(problem.parameters)])
    step, moves = problem.dynamics.map(len(nudges) + 1), np.diag(nudges, 1)[:-1]
    jacobians = []
    for applied in way.inputs:
        following = step(
            *np.split(np.concatenate([state, applied, w])[:, None] + moves, cuts)
        ).full()
        state = following[:, 0]
        jacobians.append((following[:, 1:] - state[:, None]) / nudges)
    onwards, slopes = np.eye(count), []
    for jacobian in reversed(jacobians):
        slopes.append(onwards @ jacobian[:, count:])
        onwards = onwards @ jacobian[:, :count]
    return [way.start.centre, state], onwards, np.array(slopes[::-1])
