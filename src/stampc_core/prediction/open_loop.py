"""The states that the plant can reach from a sample, under inputs that are plain numbers."""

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
from stampc_core.prediction.tube import box_radius
from stampc_core.sets.polytope import Polytope

_CURVED = 0.04


@dataclass(frozen=True, eq=False)
class Reachable:
    """The last state of an interval, as a function of the uncertainty that acted.

    It equals `constant + slopes @ w` plus a point of the zonotope `remainder`, where w stacks
    (v, d) of every step and lies between `w_lower` and `w_upper`.
    """

    constant: Array
    slopes: Array
    remainder: Array
    w_lower: Array
    w_upper: Array


class OpenLoop:
    """Encloses the open loop, for up to `layout.horizon` steps."""

    def __init__(
        self, tube: casadi.Function, layout: Layout, noise: Array, disturbances: Polytope
    ) -> None:
        self.layout, self._noise = layout, noise * (1 + RELATIVE)
        self._tube = kernel = Kernel(tube, {})
        self._inputs = kernel["law"].reshape(layout.horizon, layout.terms, -1)[:, OFFSET]
        self._w_lower = kernel["w_lo"].reshape(layout.horizon, -1)
        self._w_upper = kernel["w_hi"].reshape(layout.horizon, -1)
        self._w_lower[:, layout.parameters :] = disturbances.lower
        self._w_upper[:, layout.parameters :] = disturbances.upper
        self._lo = kernel["lo"].reshape(layout.horizon, -1)[:, -layout.states :]
        self._hi = kernel["hi"].reshape(layout.horizon, -1)[:, -layout.states :]
        self._generators = kernel["generators"].reshape(kernel["lo"].size, -1)
        self._uncertain = np.array(layout.uncertain_columns(), dtype=int).ravel()
        self._others = np.setdiff1d(np.arange(self._generators.shape[1]), self._uncertain)

    def enclose(self, sample: Array, inputs: Array, parameters: Sequence[Polytope]) -> Array:
        """Bound the true state from the sample on: (len(inputs) + 1, states, 2)."""
        self._steps = steps = len(inputs)
        bounds = np.empty((steps + 1, len(sample), 2))
        noise = self._noise + RELATIVE * np.abs(sample)
        bounds[0, :, 0] = self._tube["state_lo"][0] = sample - noise
        bounds[0, :, 1] = self._tube["state_hi"][0] = sample + noise
        self._inputs[:steps] = inputs
        self._w_lower[:steps, : self.layout.parameters] = [s.lower for s in parameters[:steps]]
        self._w_upper[:steps, : self.layout.parameters] = [s.upper for s in parameters[:steps]]
        self._tube.run()
        bounds[1:, :, 0], bounds[1:, :, 1] = self._lo[:steps], self._hi[:steps]
        return bounds

    def last(self) -> Reachable:
        """Return the end of the interval that was enclosed last."""
        layout, steps = self.layout, self._steps
        rows, count = layout.state_rows(steps), steps * layout.uncertain
        lower, upper = self._w_lower[:steps].ravel(), self._w_upper[:steps].ravel()
        generators = self._generators[rows]
        slopes = generators.take(self._uncertain[:count], 1) / box_radius(lower, upper)
        constant = self._tube["centre"][0, rows] - slopes.dot(0.5 * (lower + upper))
        remainder = generators.take(self._others[: layout.columns(steps) - count], 1)
        return Reachable(constant, slopes, remainder, lower, upper)

    def is_curved(self) -> bool:
        """Say whether the model's nonlinearity makes up a fair part of that end."""
        lengths = np.abs(self._generators[self.layout.state_rows(self._steps)])
        remainders = lengths[:, self._others[self.layout.states :]].sum(axis=1)
        return bool((remainders > _CURVED * lengths.sum(axis=1)).any())
