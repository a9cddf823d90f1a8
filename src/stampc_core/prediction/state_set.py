"""Where the plant's true state is at a sample."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector
from stampc_core.numerics.dense import radii
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.sets.zonotope import Zonotope


class JointSet(NamedTuple):
    """The states `centre + slopes @ (v - about) + generators @ t`, with t in the unit box.

    Here v is the parameters at the sample's step. So what is learnt of them narrows the states too.
    """

    centre: Vector
    slopes: Matrix
    about: Vector
    generators: Matrix

    def on(self, middle: Array, radius: Array, is_shared: bool = True) -> Zonotope:
        """Return the states for a box of parameters, which get the first generators.

        If those are not to be `is_shared` with anything, they are zero, and others come last.
        """
        return Zonotope(*self._on(middle, radius, is_shared))

    def over(self, lower: Array, upper: Array) -> Zonotope:
        """Return the states for all parameters in a box, with no generator shared."""
        return self.on(0.5 * (lower + upper), 0.5 * (upper - lower), is_shared=False)

    @translated
    def hull(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        """Return a box around the states for all parameters in a box."""
        centre, generators = self._on(0.5 * (lower + upper), 0.5 * (upper - lower), True)
        sides = radii(generators)
        sides += RELATIVE * (sides + np.abs(centre))
        return centre - sides, centre + sides

    @translated
    def _on(self, middle: Vector, radius: Vector, is_shared: bool) -> tuple[Vector, Matrix]:
        moves = np.abs(self.slopes) @ (np.abs(middle) + np.abs(self.about) + radius)
        rounding = np.diag(RELATIVE * (moves + np.abs(self.centre)) + ABSOLUTE)
        lead = self.slopes * radius
        last = lead[:, :0] if is_shared else lead
        generators = np.column_stack([lead * is_shared, self.generators, rounding, last])
        return self.centre + self.slopes @ (middle - self.about), generators


@dataclass(frozen=True, eq=False)
class StateSet:
    """A box around the true state, and what else a prediction from there rests on.

    Attributes:
        joint: Also holds the state, if earlier samples tell more than this one does.
        acted: The input of the step before, if it is known.
        model_error: By how much the plant may miss each of the model's next states, if at all.
    """

    lower: Array
    upper: Array
    joint: JointSet | None = None
    acted: Array | None = None
    model_error: Array = field(default_factory=lambda: np.empty(0))

    @property
    def centre(self) -> Array:
        """The middle of the box: the estimate."""
        return 0.5 * (self.lower + self.upper)

    @property
    def bounds(self) -> Array:
        """A [min, max] for each state."""
        return np.array([self.lower, self.upper]).T
