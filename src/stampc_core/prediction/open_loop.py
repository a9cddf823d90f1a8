"""The states that the plant can reach from a sample under given inputs."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector, frozen
from stampc_core.numerics.dense import radii
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.state_set import StateSet
from stampc_core.prediction.tube import BLOCK, Tube, TubeEnclosure
from stampc_core.problem.augmentation import (
    remembered_state,
    remembered_steps,
    remembers_acted,
    with_remembered_inputs,
)
from stampc_core.problem.online import online_vector
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.problem.problem import Problem, noise_bounds
from stampc_core.sets.polytope import Polytope, stacked_boxes
from stampc_core.sets.zonotope import Zonotope, reduced

_CURVED = 0.04  # the share of a state's width that remainders make up in a clearly nonlinear model
_MINOR = 0.5
_UNTIED = frozen([np.inf])  # as the rates of the parameters
_MOST_BOXES = 64  # into which one step is split


@dataclass(frozen=True, eq=False)
class Reachable:
    """The last state of an interval, as a function of the uncertainty that acted.

    It equals `constant + slopes @ w` plus a point of the zonotope `remainder`, where w stacks
    (v, d) of every step and lies between `w_lower` and `w_upper`. An interval of more than `BLOCK`
    steps is condensed, so that its linear programs stay small: w is just the last step's v.

    Attributes:
        bounds: A [min, max] for each state. They are not finite if the enclosure is undefined.
        is_curved: Whether narrower parameters would make the enclosure much tighter.
    """

    constant: Vector
    slopes: Matrix
    remainder: Matrix
    w_lower: Vector
    w_upper: Vector
    bounds: Matrix
    is_curved: bool
    is_condensed: bool

    def seen_along(self, rows: Matrix) -> Reachable:
        """Return the same for `rows @ x`, with the bounds of x."""
        constant, slopes, remainder = self._along(rows)
        rest = self.w_lower, self.w_upper, self.bounds, self.is_curved, self.is_condensed
        return Reachable(constant, slopes, remainder, *rest)

    @translated
    def _along(self, rows: Matrix) -> tuple[Vector, Matrix, Matrix]:
        if (rows == np.eye(len(rows))).all():
            return self.constant, self.slopes, self.remainder
        extent = np.abs(self.slopes) @ np.maximum(-self.w_lower, self.w_upper)
        extent += np.abs(self.constant) + radii(self.remainder)
        rounding = np.diag(RELATIVE * np.abs(rows) @ extent)
        remainder = np.column_stack([rows @ self.remainder, rounding])
        return rows @ self.constant, rows @ self.slopes, remainder


def sample_errors(problem: Problem) -> Array:
    """Return each state's noise, and for an angle the rounding of its shift by whole turns too."""
    return noise_bounds(problem) + [RELATIVE * math.tau * state.angle for state in problem.states]


class OpenLoop:
    """Encloses the true state of a plant, from a sample or from a set.

    Args:
        tubes: Those of the problem `with_remembered_inputs`.

    Attributes:
        steps: The longest interval that is enclosed: the horizon and the delay.
        model: The problem `with_remembered_inputs`.
        disturbances: The model's, which a latency is one of.
        most_generators: How many a `JointSet` may have.
    """

    layout: Layout
    disturbances: Polytope
    _tubes: TubeEnclosure
    _noise: Vector

    def __init__(self, problem: Problem, tubes: TubeEnclosure) -> None:
        self.model, self._tubes = with_remembered_inputs(problem), tubes
        self.layout = replace(Layout.of(problem), disturbances=len(self.model.disturbances))
        self._queued, self._remembers_acted = remembered_steps(problem), remembers_acted(problem)
        self._unsent = problem.settings.delay_steps + self._remembers_acted
        self._problem, self._steady = problem, problem.setpoint.input
        self.most_generators = tubes.most_generators - self.layout.states - self.layout.parameters
        self.steps = problem.settings.horizon + problem.settings.delay_steps
        self._noise = sample_errors(problem) * (1 + RELATIVE)
        self.disturbances = disturbance_set(self.model)
        self._online = online_vector(problem.online)  # any will do, since no state depends on them

    def around(self, start: Array | StateSet) -> StateSet:
        """Return a set as it is, and for a sample all that is within its noise."""
        if isinstance(start, StateSet):
            return start
        return StateSet(*self._around(start))

    @translated
    def _around(self, sample: Vector) -> tuple[Vector, Vector]:
        noise = self._noise + RELATIVE * np.abs(sample)
        return sample - noise, sample + noise

    def bounds(
        self, sample: Array | StateSet, inputs: Array, parameters: Sequence[Polytope]
    ) -> Array:
        """Bound the state at the sample and after each input: (len(inputs) + 1, states, 2).

        A bound is infinite if the enclosure is undefined even on small boxes.
        """
        steps, start = len(inputs), self.around(sample)
        forecast = self._forecast(parameters[:steps])
        first = parameters[0]
        zonotope = start.joint.over(first.lower, first.upper) if start.joint else None
        ends = self._tube(start, inputs, forecast, zonotope).bounds
        bounds = np.concatenate([start.bounds[None], ends])
        if np.isfinite(bounds).all():
            return bounds
        w = np.stack([forecast.lower, forecast.upper], axis=-1)
        for step in range(int(np.isfinite(bounds).all(axis=(1, 2)).argmin()) - 1, steps):
            there = replace(start, acted=inputs[step - 1]) if step else start
            box = np.vstack([bounds[step], w[step]])
            bounds[step + 1] = self._split_step(there, box, inputs[step])
        return bounds

    def reachable(
        self,
        sample: Array | StateSet,
        inputs: Array,
        parameters: Sequence[Polytope],
        rates: Array | None,
    ) -> Reachable:
        """Enclose the state after the last input.

        `rates` bound each parameter's change in a step. With None, the steps are independent.
        """
        steps, count = len(inputs), self.layout.parameters
        is_condensed = steps > BLOCK
        forecast = self._forecast(parameters[:steps], rates if is_condensed else None, is_condensed)
        start, zonotope = self.around(sample), None
        if start.joint and is_condensed:
            zonotope = start.joint.over(parameters[0].lower, parameters[0].upper)
        elif start.joint:
            w = forecast.zonotopes
            zonotope = start.joint.on(w.centre[0, :count], w.own[0, :count])
        tube = self._tube(start, inputs, forecast, zonotope)
        parts = self._in_uncertainty(tube.last, forecast, zonotope is not None)
        ends = forecast.anchor if is_condensed else forecast
        ranges = ends.lower.ravel(), ends.upper.ravel()
        return Reachable(*parts[:3], *ranges, tube.box, parts[3], is_condensed)

    @translated
    def _in_uncertainty(
        self, last: Zonotope, forecast: Forecast, shares_parameters: bool
    ) -> tuple[Vector, Matrix, Matrix, bool]:
        """Return `constant`, `slopes`, `remainder` and `is_curved` of a `Reachable`."""
        generators, w, count = last.generators, forecast.zonotopes, self.layout.parameters
        steps = len(w.centre)
        last_block = (steps - 1) % BLOCK + 1
        own, remainders = self._tubes.columns(generators.shape[1], last_block)
        widths = radii(generators)
        curvature = radii(generators[:, remainders]) * (steps / last_block)
        is_curved = bool((curvature > _CURVED * widths).any())
        if steps > BLOCK:
            # A long interval is dear to enclose again, which helps only where the parameters
            # outweigh the disturbances.
            others = widths - curvature - radii(generators[:, :count])
            is_curved &= bool((others < _MINOR * widths).all())
            slopes, middle = generators[:, :count] / w.shared[-1], w.centre[-1, :count]
            remainder = reduced(generators[:, count:], 4 * len(generators))
        else:
            slopes, middle = generators[:, own] / w.own.ravel(), w.centre.ravel()
            if shares_parameters:
                slopes[:, :count] += generators[:, :count] / w.own[0, :count]
            started = generators.shape[1] - steps * self._tubes.added
            remainder = np.column_stack([generators[:, count:started], generators[:, remainders]])
        return last.centre - slopes @ middle, slopes, remainder, is_curved

    def _forecast(
        self, parameters: Sequence[Polytope], rates: Array | None = None, is_anchored: bool = False
    ) -> Forecast:
        """Anchor the forecast at the last step, or leave the steps independent."""
        boxes = stacked_boxes(parameters, self.layout.parameters)
        lower, upper, drift = self._by_step(
            *boxes, _UNTIED if rates is None else rates, is_anchored
        )
        return Forecast(lower, upper, parameters[-1], drift, self._online)

    @translated
    def _by_step(
        self, least: Matrix, most: Matrix, rates: Vector, is_anchored: bool
    ) -> tuple[Matrix, Matrix, Matrix]:
        steps, rows, drift = len(least), np.zeros((len(least), 1)), np.full(least.shape, np.inf)
        drift[:-1] = (steps - 1 - np.arange(steps - 1))[:, None] * rates
        if is_anchored:
            drift[-1] = 0
        lower = np.column_stack([least, rows + self.disturbances.lower])
        return lower, np.column_stack([most, rows + self.disturbances.upper]), drift

    def _tube(
        self, start: StateSet, inputs: Array, forecast: Forecast, zonotope: Zonotope | None = None
    ) -> Tube:
        """Return the tube of the plant's own states, with no other rows, as these inputs act."""
        own, states, width = self.layout.states, self._tubes.layout.states, self.layout.inputs
        lower, upper, sent = start.lower, start.upper, inputs
        if states > own:
            # Under a delay the first inputs are already in the queue. Otherwise it has no effect.
            acted = [[self._steady if start.acted is None else start.acted]] * self._remembers_acted
            filled = np.concatenate([*acted, inputs, *[inputs[-1:]] * self._queued])
            others = remembered_state(self._problem, filled[: self._queued])
            unused = np.zeros(states - own - len(others))
            lower, upper = (np.concatenate([end, others, unused]) for end in (lower, upper))
            sent = filled[self._unsent :][: len(inputs)]
        policy = np.zeros((len(inputs), states + self._tubes.layout.inputs * (1 + states)))
        policy[:, states : states + width] = sent
        if len(start.model_error):
            forecast = replace(forecast, model_error=start.model_error)
        tube = self._tubes(lower, upper, policy, forecast, zonotope, checks=False)
        if states == own:
            return Tube(tube.bounds[:, -states:], tube.last, tube.box)
        last = Zonotope(tube.last.centre[:own], tube.last.generators[:own])
        return Tube(tube.bounds[:, -states:][:, :own], last, tube.box[:own])

    def _split_step(self, start: StateSet, box: Array, applied: Array) -> Array:
        """Bound the next state from a box of (x, w), on which one enclosure may be undefined.

        A divisor's enclosure can hold zero although the divisor does not. The box is cut into a
        grid along each side that, if shrunk to a point, would make the enclosure defined.
        """
        whole: Array = self._next_states(start, box[None], applied)[0]
        if np.isfinite(whole).all() or not np.isfinite(box).all():
            return whole
        sides = np.arange(len(box))
        shrunk = np.tile(box, (len(box), 1, 1))
        shrunk[sides, sides] = box.mean(axis=1, keepdims=True)
        helps = np.isfinite(self._next_states(start, shrunk, applied)).all(axis=(1, 2))
        chosen = sides[helps if helps.any() else box[:, 0] < box[:, 1]]
        pieces = int(_MOST_BOXES ** (1 / max(len(chosen), 1)) + 1e-9)
        grid = box[None]
        for side in chosen:
            edges = np.linspace(box[side, 0], box[side, 1], pieces + 1)
            grid = np.repeat(grid, pieces, axis=0)
            grid[:, side] = np.tile(np.array([edges[:-1], edges[1:]]).T, (len(grid) // pieces, 1))
        states = self._next_states(start, grid, applied)
        return np.array([states[..., 0].min(axis=0), states[..., 1].max(axis=0)]).T

    def _next_states(self, start: StateSet, boxes: Array, applied: Array) -> Array:
        """Map boxes (count, states + uncertain, 2) to bounds on the next state, never NaN."""
        states, count = self.layout.states, self.layout.parameters
        ends = []
        for lower, upper in boxes.transpose(0, 2, 1):
            anchor = Polytope.box(lower[states:][:count], upper[states:][:count])
            w = lower[None, states:], upper[None, states:]
            forecast = Forecast(*w, anchor, np.full((1, count), np.inf), self._online)
            part = replace(start, lower=lower[:states], upper=upper[:states])
            ends.append(self._tube(part, applied[None], forecast).box)
        lo, hi = np.array(ends).transpose(2, 0, 1)
        return np.stack([np.fmax(lo, -np.inf), np.fmin(hi, np.inf)], axis=-1)
