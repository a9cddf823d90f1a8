"""The proof that a plant which has all but stopped stays where it is, as a wheeled robot does.

Let e be the offset of the settling states from rest, and p the parked states. The graph shows that
with e = 0 and the input of rest nothing moves, whatever p and the uncertainty are. So under the law
`u = rest + K e`, by the mean-value theorem on a box that holds all steps so far,

    e+ = A e + r,   |r| <= D |e|,        |p+ - p| <= L |e|.

With G the sum of all |A^k|, the sum S of |e| over those steps obeys `S <= G (|e_0| + D S)`. That
bounds every e, and by `L S` all the way that p can still go. If both are within the box, then by
induction they always are. With no settling states, p does not move at all.
"""

from __future__ import annotations

import math

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Marks, Matrices, Matrix, Vector
from stampc_core.budget import UNLIMITED, Deadline
from stampc_core.numerics.dense import solved
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import LinearLaw
from stampc_core.prediction.tube import Tube
from stampc_core.problem.problem import Problem, is_exact
from stampc_core.problem.rest import Ending, is_at_rest
from stampc_core.sets.enclosure import slope_enclosure
from stampc_core.verification.ending import NO_BOUND, EndingHint, EndingProver, require_unwatched
from stampc_core.verification.reach import MOST_POWERS, doubled

_BOXES, _GROWTH = 6, 1.5
_FORGOTTEN = 1e-3


def parking_function(model: Problem) -> casadi.Function:
    """Return `(lo, hi) -> (middle, radius)`, the range of the model's Jacobian on a box of z."""
    x, u, v, d = (SX.sym(name, model.dynamics.numel_in(i)) for i, name in enumerate("xuvd"))
    z = casadi.vertcat(x, u, v, d)
    return slope_enclosure(casadi.Function("step", [z], [model.dynamics(x, u, v, d)]))


class ParkingProver:
    """Proves the endings at rest for one model.

    Args:
        slopes: The model's `parking_function`, compiled or not.
        stage: Encloses the constraints.
    """

    _layout: Layout
    _ending: Ending
    _rest: Vector
    _slopes: Kernel
    _stage: EndingProver
    _is_fed_back: Marks

    def __init__(
        self, model: Problem, ending: Ending, slopes: casadi.Function, stage: EndingProver
    ) -> None:
        require_unwatched(model, ending.unbounded)
        if ending.rest is None or not is_at_rest(model, ending):
            raise ValueError("the model's graph does not show that it stays at rest")
        self._layout, self._ending, self._rest = Layout.of(model), ending, ending.rest
        self._slopes, self._stage = Kernel(slopes), stage
        self._is_fed_back = ending.settling & is_exact(model)

    def bounds(
        self,
        tube: Tube,
        law: LinearLaw,
        forecast: Forecast,
        hint: EndingHint | None = None,
        deadline: Deadline = UNLIMITED,
    ) -> Matrix:
        """Do as `EndingProver.bounds` does. This is so quick that it needs no hint, nor a clock."""
        return self._bounds(tube, law, forecast)

    @translated
    def _bounds(self, tube: Tube, law: LinearLaw, forecast: Forecast) -> Matrix:
        states, settling, rest = self._layout.states, self._ending.settling, self._rest
        failure, at_rest = np.full((self._layout.stage_rows, 2), np.nan), rest[:states][settling]
        if (
            (law.setpoint.state[settling] != at_rest).any()
            or (law.setpoint.input != rest[states:]).any()
            or law.gain[:, ~self._is_fed_back | (forecast.errors(states)[2] > 0)].any()
            or not math.isfinite(tube.box.sum() + tube.last.centre.sum() + law.gain.sum())
        ):
            return failure
        # Rounding in the law is a share of e if the input of rest is zero, or gets no feedback.
        if (rest[states:] * law.gain.any(axis=1)).any():
            return failure
        offsets = tube.box[settling] - at_rest[:, None]
        first = np.abs(offsets).max(axis=1, initial=0) * (1 + RELATIVE) + ABSOLUTE
        largest, travel = first, np.zeros(states)
        for _ in range(_BOXES):
            largest, travel = _GROWTH * largest, _GROWTH * travel
            box = self._box(tube, law.gain, largest, travel)
            reached, moved, keeps_sign = self._reach(box, law.gain, first, forecast)
            if not len(moved):
                break
            if (reached <= largest).all() and (moved <= travel).all():
                box = self._box(tube, law.gain, reached, moved)
                is_kept = keeps_sign[:, None] & (offsets * [1, -1] >= 0)
                box[:states][settling] = np.where(is_kept, at_rest[:, None], box[:states][settling])
                return self._rows(tube, box, moved, forecast)
            largest, travel = np.maximum(largest, reached), np.maximum(travel, moved)
        return failure

    def _box(self, tube: Tube, gain: Matrix, largest: Vector, travel: Vector) -> Matrix:
        """Return [min, max] for (x, u), given bounds on |e| and on how far p goes."""
        states, settling = self._layout.states, self._ending.settling
        box = np.column_stack([self._rest, self._rest])
        box[:states][~settling] = tube.box[~settling]
        sides = np.concatenate([travel, np.abs(gain[:, settling]) @ largest])
        sides[:states][settling] = largest
        sides = np.where(sides > 0, sides + RELATIVE * (sides + np.abs(box).max(axis=1)), 0)
        return np.asarray(box + sides[:, None] * [-1, 1])

    def _reach(
        self, box: Matrix, gain: Matrix, first: Vector, forecast: Forecast
    ) -> tuple[Vector, Vector, Marks]:
        """Bound every |e|, and the travel of each state. Mark the e that never change sign.

        All three are empty if there is no bound.
        """
        states, settling, parked = self._layout.states, self._ending.settling, self._ending.parked
        failure = first[:0], first[:0], settling[:0]
        if not settling.any():
            return first, np.zeros(states), settling[:0]
        middle, radius = self._slopes(
            np.append(box[:, 0], forecast.lower[-1]), np.append(box[:, 1], forecast.upper[-1])
        )
        middle, radius = middle.reshape(states, -1), radius.reshape(states, -1)
        if not np.isfinite((middle + radius)[settling | parked]).all():
            return failure
        closing = np.concatenate([np.eye(states), gain])[:, settling]
        middle, radius = middle[:, : len(closing)], radius[:, : len(closing)]
        closed = middle @ closing
        spread = (radius + 4 * RELATIVE * (radius + np.abs(middle))) @ np.abs(closing)
        step, doubt, identity = closed[settling], spread[settling], np.eye(len(first))
        powers = _powers(step, first)
        if not len(powers):
            return failure
        total, most, misses = _sums(powers)
        # What a computed power misses acts as r does. Any S with `G (|e_0| + D S) < S` is a bound.
        feedback = total @ doubt + misses
        bound = solved(identity - feedback, 1.001 * total @ first[:, None])[:, 0]
        if not ((bound > 0) & ((total @ first + feedback @ bound) * (1 + RELATIVE) < bound)).all():
            return failure
        reached = np.minimum(most @ (first + doubt @ bound) + misses @ bound, bound)
        travel = np.where(parked, (np.abs(closed) + spread) @ bound * (1 + RELATIVE), 0)
        is_alone = ~((np.abs(step) + doubt) * (1 - identity)).any(axis=1)
        return reached * (1 + RELATIVE), travel, is_alone & (step.diagonal() >= doubt.diagonal())

    def _rows(self, tube: Tube, box: Matrix, travel: Vector, forecast: Forecast) -> Matrix:
        states, parked = self._layout.states, self._ending.parked
        # The parked states keep their zonotope, which is far smaller than its box beside a curve.
        centre, sides = 0.5 * (box[:, 0] + box[:, 1]), 0.5 * (box[:, 1] - box[:, 0])
        centre[:states][parked], sides[:states][parked] = tube.last.centre[parked], travel[parked]
        generators = np.zeros((len(box), tube.last.generators.shape[1]))
        generators[:states][parked] = tube.last.generators[parked]
        limited = self._stage.constraint_bounds(box, centre, generators, sides, forecast)
        box[:states][self._ending.unbounded] = NO_BOUND
        return np.concatenate([box[states:], limited, box[:states]])


def _powers(step: Matrix, sizes: Vector) -> Matrices:
    """Return I, A, A^2, ... until the later ones add little to their sum, or none if they do."""
    powers = np.array([np.eye(len(step)), step])
    while np.isfinite(powers[-1]).all() and len(powers) <= MOST_POWERS:
        total = np.abs(powers).sum(axis=0) @ sizes
        if (np.abs(powers[-1] @ step) @ total <= _FORGOTTEN * total).all():
            return powers
        powers = doubled(powers)
    return powers[:0]


def _sums(powers: Matrices) -> tuple[Matrix, Matrix, Matrix]:
    """Return the sum and the largest of the computed |A^k| up to some power, and their misses.

    With P_k those powers, `e_n = sum_k P_k r_{n-1-k} + sum_k M_k e_{n-1-k}` exactly, where r begins
    with e_0 and `M_k = P_k A - P_{k+1}`, with no P after the last. The misses are the sum of |M_k|.
    """
    step, total = powers[1], np.abs(powers).sum(axis=0)
    later = np.concatenate([powers[1:], 0 * powers[:1]])
    misses = np.abs(powers @ step - later).sum(axis=0) + RELATIVE * total @ np.abs(step)
    return total * (1 + RELATIVE), np.abs(powers).max(axis=0), misses
