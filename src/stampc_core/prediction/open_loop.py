"""The states that the plant can reach from a sample under given inputs."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import OFFSET
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.problem.problem import Problem
from stampc_core.sets.polytope import Polytope

_CURVED = 0.04  # the share of a state's width that remainders make up in a clearly nonlinear model
_MOST_BOXES = 64  # into which one step is split


@dataclass(frozen=True, eq=False)
class Reachable:
    """The last state of an interval, as a function of the uncertainty that acted.

    It equals `constant + slopes @ w` plus a point of the zonotope `remainder`, where w stacks
    (v, d) of every step and lies between `w_lower` and `w_upper`.

    Attributes:
        bounds: A [min, max] for each state. They are not finite if the enclosure is undefined.
        generators: Those of the whole zonotope, a row for each state.
    """

    constant: Array
    slopes: Array
    remainder: Array
    w_lower: Array
    w_upper: Array
    bounds: Array
    generators: Array

    @property
    def is_curved(self) -> bool:
        """Whether the model's nonlinearity makes up a fair part of the set."""
        remainders = np.abs(self.remainder[:, len(self.remainder) :]).sum(axis=1)
        return bool((remainders > _CURVED * np.abs(self.generators).sum(axis=1)).any())


class OpenLoop:
    """Encloses the true state of a plant, for up to its horizon.

    Args:
        tube: The problem's `tube_function`, compiled or not.
    """

    def __init__(self, problem: Problem, tube: casadi.Function) -> None:
        self.layout = layout = Layout.of(problem)
        self._noise = np.array([state.noise for state in problem.states]) * (1 + RELATIVE)
        # With no reference given, a policy's offsets are the inputs themselves.
        inputs = ("state_lo", "state_hi", "w_lo", "w_hi", "policy")
        self._tube = Kernel(tube, inputs=inputs)
        self._tubes = Kernel(tube, inputs[:4], inputs=inputs, outputs=("lo", "hi"), capacity=8)
        disturbances = disturbance_set(problem)
        self._no_parameters = np.zeros((2, layout.horizon, layout.uncertain))
        self._no_parameters[0, :, layout.parameters :] = disturbances.lower
        self._no_parameters[1, :, layout.parameters :] = disturbances.upper
        self._uncertain = np.array(layout.uncertain_columns(), dtype=int).ravel()
        self._others = np.setdiff1d(np.arange(layout.columns(layout.horizon)), self._uncertain)

    def around(self, sample: Array) -> tuple[Array, Array]:
        """Return the lower and the upper bounds on the true state at a sample."""
        noise = self._noise + RELATIVE * np.abs(sample)
        return sample - noise, sample + noise

    def bounds(self, sample: Array, inputs: Array, parameters: Sequence[Polytope]) -> Array:
        """Bound the state at the sample and after each input: (len(inputs) + 1, states, 2).

        A bound is infinite if the enclosure is undefined even on small boxes.
        """
        layout, steps = self.layout, len(inputs)
        lower, upper, w_lower, w_upper, _ = arguments = self._arguments(sample, inputs, parameters)
        _, _, lo, hi, _, _ = self._tube(*arguments, copy=False)
        bounds = np.empty((steps + 1, layout.states, 2))
        bounds[0, :, 0], bounds[0, :, 1] = lower, upper
        bounds[1:, :, 0] = lo.reshape(layout.horizon, -1)[:steps, -layout.states :]
        bounds[1:, :, 1] = hi.reshape(layout.horizon, -1)[:steps, -layout.states :]
        if np.isfinite(bounds).all():
            return bounds
        w = np.stack([w_lower, w_upper], axis=1).reshape(layout.horizon, -1, 2)
        for step in range(int(np.isfinite(bounds).all(axis=(1, 2)).argmin()) - 1, steps):
            bounds[step + 1] = self._split_step(np.vstack([bounds[step], w[step]]), inputs[step])
        return bounds

    def reachable(self, sample: Array, inputs: Array, parameters: Sequence[Polytope]) -> Reachable:
        """Enclose the state after the last input."""
        layout, steps = self.layout, len(inputs)
        arguments = self._arguments(sample, inputs, parameters)
        centre, generators, lo, hi, w_centre, w_radius = self._tube(*arguments, copy=False)
        rows, count = layout.state_rows(steps), steps * layout.uncertain
        lower, upper = arguments[2][:count], arguments[3][:count]
        generators = generators.reshape(len(centre), -1)[rows].copy()
        slopes = generators.take(self._uncertain[:count], 1) / w_radius[:count]
        constant = centre[rows] - slopes.dot(w_centre[:count])
        remainder = generators.take(self._others[: layout.columns(steps) - count], 1)
        bounds = np.array([lo[rows], hi[rows]]).T
        return Reachable(constant, slopes, remainder, lower, upper, bounds, generators)

    def _arguments(
        self, sample: Array, inputs: Array, parameters: Sequence[Polytope]
    ) -> tuple[Array, Array, Array, Array, Array]:
        steps = len(inputs)
        w = self._no_parameters.copy()
        w[0, :steps, : self.layout.parameters] = [each.lower for each in parameters[:steps]]
        w[1, :steps, : self.layout.parameters] = [each.upper for each in parameters[:steps]]
        return *self.around(sample), w[0].ravel(), w[1].ravel(), self._policy(inputs)

    def _policy(self, inputs: Array) -> Array:
        coefficients = np.zeros(self.layout.policy_shape)
        coefficients[: len(inputs), OFFSET] = inputs
        return coefficients.ravel()

    def _split_step(self, box: Array, applied: Array) -> Array:
        """Bound the next state from a box of (x, w), on which one enclosure may be undefined.

        A divisor's enclosure can hold zero although the divisor does not. The box is cut into a
        grid along each side that, if shrunk to a point, would make the enclosure defined.
        """
        whole: Array = self._next_states(box[None], applied)[0]
        if np.isfinite(whole).all() or not np.isfinite(box).all():
            return whole
        sides = np.arange(len(box))
        shrunk = np.tile(box, (len(box), 1, 1))
        shrunk[sides, sides] = box.mean(axis=1, keepdims=True)
        helps = np.isfinite(self._next_states(shrunk, applied)).all(axis=(1, 2))
        chosen = sides[helps if helps.any() else box[:, 0] < box[:, 1]]
        pieces = int(_MOST_BOXES ** (1 / max(len(chosen), 1)) + 1e-9)
        grid = box[None]
        for side in chosen:
            edges = np.linspace(box[side, 0], box[side, 1], pieces + 1)
            grid = np.repeat(grid, pieces, axis=0)
            grid[:, side] = np.tile(np.array([edges[:-1], edges[1:]]).T, (len(grid) // pieces, 1))
        states = self._next_states(grid, applied)
        return np.array([states[..., 0].min(axis=0), states[..., 1].max(axis=0)]).T

    def _next_states(self, boxes: Array, applied: Array) -> Array:
        """Map boxes (count, states + uncertain, 2) to bounds on the next state, never NaN."""
        layout = self.layout
        x, w = boxes[:, : layout.states], np.tile(boxes[:, layout.states :], (layout.horizon, 1))
        lo, hi = self._tubes(
            x[..., 0], x[..., 1], w[..., 0], w[..., 1], self._policy(applied[None])
        )
        rows = layout.state_rows(1)
        return np.stack([np.fmax(lo[:, rows], -np.inf), np.fmin(hi[:, rows], np.inf)], axis=-1)
