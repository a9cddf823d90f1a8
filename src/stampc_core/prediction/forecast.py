"""Where the parameters and the disturbances may be at each stage of a plan, and for ever after."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.sets.polytope import Polytope


@dataclass(frozen=True, eq=False)
class Forecast:
    """Boxes for w = (v, d), and what ties the parameters of all stages together.

    In a plan's forecast, the last row holds for every step after the policy's stages.

    Attributes:
        lower: With `upper`, a box for each stage, (stages, uncertain).
        anchor: Where the parameters are at one step, such as that of the sample.
        drift: The most by which each stage's parameters differ from those at the anchor,
            (stages, parameters). It is infinite for a parameter that may jump.
        online: The values in the constraints, which hold at every stage.
        model_error: The most by which the plant may miss each of its own next states in a step.
        carry_errors: What carrying a reading to its step may add to its error: a row for the
            stages and one for ever after, with a column for each of the plant's own states.
    """

    lower: Matrix
    upper: Matrix
    anchor: Polytope
    drift: Matrix
    online: Vector = field(default_factory=lambda: np.empty(0))
    model_error: Vector = field(default_factory=lambda: np.empty(0))
    carry_errors: Matrix = field(default_factory=lambda: np.empty((2, 0)))

    def errors(self, states: int) -> Matrix:
        """Return `model_error` and the two rows of `carry_errors`, for a model of this size."""
        rows = np.zeros((3, states))
        rows[0, : len(self.model_error)] = self.model_error
        rows[1:, : self.carry_errors.shape[1]] = self.carry_errors
        return rows

    @property
    def constants(self) -> tuple[Array, ...]:
        """The further arguments of a `stage_function` and its enclosures."""
        return (self.online,) if len(self.online) else ()

    def within(self, lower: Array, upper: Array) -> Forecast:
        """Return the forecast for a cell of the anchor's box."""
        return replace(self, anchor=Polytope.box(lower, upper))

    @cached_property
    @translated
    def zonotopes(self) -> StageZonotopes:
        """Each stage's w as a zonotope. Where the drift is small, the stages share generators."""
        count, anchor = self.drift.shape[1], self.anchor
        if not (self.drift < np.inf).any():
            centre, own = _centre_and_radius(self.lower, self.upper)
            return StageZonotopes(centre, own, self.lower, self.upper, np.zeros(self.drift.shape))
        middle, shared = _centre_and_radius(anchor.lower, anchor.upper)
        drift = self.drift * (1 + RELATIVE) + RELATIVE * (np.abs(middle) + shared)
        lower, upper = self.lower.copy(), self.upper.copy()
        lower[:, :count] = np.maximum(lower[:, :count], anchor.lower - drift)
        upper[:, :count] = np.minimum(upper[:, :count], anchor.upper + drift)
        upper = np.maximum(upper, lower)  # no parameter of this cell gets so far
        centre, own = _centre_and_radius(lower, upper)
        shares = (self.drift == 0) | (shared + drift <= 1.25 * own[:, :count])
        centre[:, :count] = np.where(shares, middle, centre[:, :count])
        own[:, :count] = np.where(shares, drift, own[:, :count])
        return StageZonotopes(centre, own, lower, upper, shared * shares)


class StageZonotopes(NamedTuple):
    """At stage i, `w = centre[i] + own[i] * t_i`, plus `shared[i] * t` for the parameters.

    Each t lies in a unit box, and w also lies between `lower[i]` and `upper[i]`.
    """

    centre: Matrix
    own: Matrix
    lower: Matrix
    upper: Matrix
    shared: Matrix


def _centre_and_radius(lower: Array, upper: Array) -> tuple[Array, Array]:
    rounding = RELATIVE * np.maximum(-lower, upper) + ABSOLUTE
    return 0.5 * (lower + upper), 0.5 * (upper - lower) + rounding
