"""Where the true state may be at a sample.

A sample that is within its noise of a limit allows states on both sides of it. No input can change
the present, so a plan may count on the limit being kept there, and start from the rest.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi
import numpy as np

from stampc_core.arrays import Array, Matrix, Vector
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.open_loop import sample_errors
from stampc_core.problem.online import constraint_rows
from stampc_core.problem.problem import Problem, ranges
from stampc_core.sets.enclosure import linear_enclosure
from stampc_core.sets.zonotope import Zonotope


@dataclass(frozen=True, eq=False)
class Present:
    """A box of true states.

    Attributes:
        limits: Those that it counts on, in words.
        constraints: The indices of the constraints among them.
        zonotope: Also holds the plant's own states, if earlier samples tell of them.
    """

    lower: Array
    upper: Array
    limits: tuple[str, ...] = ()
    constraints: tuple[int, ...] = ()
    zonotope: Zonotope | None = None


class PossibleStates:
    """Finds the `Present` for samples of one model.

    Args:
        own: The number of the plant's own states, which come before the remembered inputs.
    """

    _noise: Vector
    _limits: Matrix

    def __init__(self, model: Problem, own: int) -> None:
        self._model, self._noise = model, sample_errors(model)
        self._limits = np.array(ranges(model.states))
        self._rows: list[int] = []
        if model.constraints is None:
            return
        x, u, d = model.constraints.function.sx_in()
        online = casadi.SX.sym("online", len(model.online))
        rows, others = constraint_rows(model, x, u, d, online), casadi.vertcat(x[own:, 0], u, d)
        self._rows = [i for i in range(rows.numel()) if not casadi.depends_on(rows[i], others)]
        if self._rows:
            arguments = [x, *[online] * bool(model.online)]
            function = casadi.Function("present", arguments, [casadi.densify(rows[self._rows])])
            self._enclosure = Kernel(linear_enclosure(function))

    def around(self, lower: Array, upper: Array) -> Present:
        """Return all states that the sensor may read as a sample between these bounds."""
        return Present(*self._around(lower, upper))

    @translated
    def _around(self, lower: Vector, upper: Vector) -> tuple[Vector, Vector]:
        size = self._noise + np.abs(lower) + np.abs(upper)
        noise = self._noise + RELATIVE * size * (self._noise > 0)
        return lower - noise, upper + noise

    @translated
    def _is_clear(self, lower: Vector, upper: Vector) -> bool:
        return bool(((self._limits[0] <= lower) & (upper <= self._limits[1])).all())

    def within_limits(self, whole: Present, *online: Array) -> Present:
        """Return the states that keep the limits, or all if a state's limit rules out all."""
        lo, hi, limits = whole.lower, whole.upper, []
        if not self._is_clear(lo, hi):
            (least, most), states = self._limits, self._model.states
            lo, hi = np.maximum(lo, least), np.minimum(hi, most)
            if (lo > hi).any():
                return whole
            limits += [
                f"{states[i].name} >= {least[i]:g}" for i in np.flatnonzero(lo > whole.lower)
            ]
            limits += [f"{states[i].name} <= {most[i]:g}" for i in np.flatnonzero(hi < whole.upper)]
        if not self._rows:
            return Present(lo, hi, tuple(limits), (), whole.zonotope)

        assert self._model.constraints is not None
        centre, values, slopes, errors, smallest, largest = self._enclosure(lo, hi, *online)
        slopes, counted_on = slopes.reshape(len(lo), -1).T, []
        for i in ((smallest <= 0) & (largest > 0)).nonzero()[0]:
            a, b = _contracted(lo, hi, centre, slopes[i], errors[i] - values[i], errors[i])
            if (a <= b).all():
                lo, hi = a, b
                counted_on.append(self._rows[i])
        limits += [self._model.constraints.labels[row] for row in counted_on]
        return Present(lo, hi, tuple(limits), tuple(counted_on), whole.zonotope)


def _contracted(
    lower: Array, upper: Array, centre: Array, slope: Array, bound: float, error: float
) -> tuple[Array, Array]:
    """Return a box around the part of this one in which `slope @ (x - centre) <= bound`."""
    least = np.minimum(slope * (lower - centre), slope * (upper - centre))
    size = abs(bound) + error + np.abs(slope) @ (np.abs(lower) + np.abs(upper) + np.abs(centre))
    room = bound - (least.sum() - least) + RELATIVE * size + ABSOLUTE
    ends = centre + np.divide(room, slope, out=np.zeros_like(room), where=slope != 0)
    return (
        np.where(slope < 0, np.maximum(lower, ends), lower),
        np.where(slope > 0, np.minimum(upper, ends), upper),
    )
