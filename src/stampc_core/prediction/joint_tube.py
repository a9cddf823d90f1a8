"""The tube of a whole horizon, with a generator kept for every stage's uncertainty.

Branch and bound over those generators needs it, for a problem with a terminal set of its own.

Stage i has the rows `(u_i, g_i, x_{i+1})`, where g are the problem's constraint functions. Every
row equals `centre + generators @ t` for one t in the unit box, and also lies within `[lo, hi]`. The
entries of t stand for the first state's box and then, stage by stage, for the policy's remainder,
for the uncertainty `w_i = (v_i, d_i)`, and for the model's remainder. The uncertainty equals the
centre of its box plus `box_radius` times its own entries of t.
"""

from __future__ import annotations

from collections.abc import Sequence

import casadi
import numpy as np

from stampc_core.arrays import Array, Matrix, Vector
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.image import BoxedZonotope, Image, Mapped
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import policy_function
from stampc_core.sets.enclosure import quadratic_enclosure


class JointTube:
    """Encloses a plan over boxes of first states and of uncertainty.

    Args:
        enclosure: The model's `stage_enclosure`.

    Attributes:
        functions: The graphs that it evaluates. `use` takes them compiled.
    """

    layout: Layout
    _policy: Image
    _stage: Image

    def __init__(self, layout: Layout, enclosure: casadi.Function) -> None:
        law = policy_function(layout.states, layout.inputs, layout.is_enumerable)
        self.layout = layout
        self._policy, self._stage = Image(quadratic_enclosure(law)), Image(enclosure)
        self.functions = [*self._policy.functions, *self._stage.functions]

    def use(self, functions: Sequence[casadi.Function]) -> None:
        """Evaluate these in place of `functions`."""
        count = len(self._policy.functions)
        self._policy.use(functions[:count])
        self._stage.use(functions[count:])

    def of(
        self, lower: Vector, upper: Vector, w_lower: Vector, w_upper: Vector, policy: Matrix
    ) -> BoxedZonotope:
        """Return the set of all rows, for boxes of states and sequences, and `Policy.packed`."""
        layout, count = self.layout, self.layout.horizon * self.layout.stage_rows
        states, inputs, size = layout.states, layout.inputs, layout.uncertain
        # The first state comes before the rows, so each stage begins with the rows before it.
        generators = np.zeros((states + count, layout.columns(layout.horizon)))
        np.fill_diagonal(generators[:states], box_radius(lower, upper))
        ends = np.zeros((3, states + count))
        ends[:, :states] = np.array([0.5 * (lower + upper), lower, upper])
        w = np.array([0.5 * (w_lower + w_upper), w_lower, w_upper])
        for stage in range(layout.horizon):
            row, used = stage * layout.stage_rows, layout.columns(stage)
            x = ends[:, row : row + states]
            state = BoxedZonotope(x[0], generators[row : row + states, :used], x[1], x[2])
            _record(self._policy.of(state, policy[stage]), generators, ends, row + states)

            own, width = w[:, stage * size : (stage + 1) * size], states + inputs
            z = np.column_stack([ends[:, row : row + width], own])
            spanned = np.zeros((width + size, used + inputs + size))
            spanned[:width] = generators[row : row + width, : used + inputs + size]
            np.fill_diagonal(spanned[width:, used + inputs :], box_radius(own[1], own[2]))
            following = self._stage.of(BoxedZonotope(z[0], spanned, z[1], z[2]), np.zeros(0))
            _record(following, generators, ends, row + width)
        return BoxedZonotope(
            ends[0, states:], generators[states:], ends[1, states:], ends[2, states:]
        )


def box_radius(lo: Array, hi: Array) -> Array:
    """Return the radius of a box about its computed centre."""
    radius: Array = 0.5 * (hi - lo) + RELATIVE * (np.abs(lo) + np.abs(hi)) + ABSOLUTE
    return radius


def _record(image: Mapped, generators: Matrix, ends: Matrix, first: int) -> None:
    """Make an image the rows from `first` on. Its remainder gets the next generators."""
    count, used = image.generators.shape
    generators[first : first + count, :used] = image.generators
    np.fill_diagonal(generators[first : first + count, used:], image.error)
    ends[:, first : first + count] = np.array([image.centre, image.lo, image.hi])
