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

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import LinearLaw
from stampc_core.prediction.tube import Tube
from stampc_core.problem.problem import Problem, is_exact
from stampc_core.problem.rest import Ending, is_at_rest
from stampc_core.sets.enclosure import slope_enclosure
from stampc_core.verification.ending import NO_BOUND, EndingProver, require_unwatched

_BOXES, _GROWTH = 6, 1.5
_MOST_POWERS, _FORGOTTEN = 2**13, 1e-3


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

    def __init__(
        self, model: Problem, ending: Ending, slopes: casadi.Function, stage: EndingProver
    ) -> None:
        require_unwatched(model, ending.unbounded)
        if ending.rest is None or not is_at_rest(model, ending):
            raise ValueError("the model's graph does not show that it stays at rest")
        self._layout, self._ending, self._rest = Layout.of(model), ending, ending.rest
        self._slopes, self._stage = Kernel(slopes), stage
        self._is_fed_back = ending.settling & is_exact(model)

    def bounds(self, tube: Tube, law: LinearLaw, forecast: Forecast) -> Array:
        """Bound the rows (u, g, x) at every step from the tube's end on, (rows, 2), or give NaN."""
        states, ending, rest = self._layout.states, self._ending, self._rest
        failure = np.full((self._layout.stage_rows, 2), np.nan)
        setpoint = np.concatenate([law.setpoint.state, law.setpoint.input])
        is_pinned = np.append(ending.settling, np.ones(self._layout.inputs, dtype=bool))
        if (
            (setpoint != rest)[is_pinned].any()
            or law.gain[:, ~self._is_fed_back | (forecast.errors(states)[2] > 0)].any()
            or not np.isfinite(tube.box.sum() + tube.last.centre.sum() + law.gain.sum())
        ):
            return failure
        # Rounding in the law is a share of e if the input of rest is zero, or gets no feedback.
        if (rest[states:] * law.gain.any(axis=1)).any():
            return failure
        offsets = tube.box[ending.settling] - rest[:states][ending.settling, None]
        first = np.abs(offsets).max(axis=1, initial=0) * (1 + RELATIVE) + ABSOLUTE
        largest, travel = first, np.zeros(states)
        for _ in range(_BOXES):
            largest, travel = _GROWTH * largest, _GROWTH * travel
            box = self._box(tube, law.gain, largest, travel)
            if (found := self._reach(box, law.gain, first, forecast)) is None:
                break
            reached, moved, keeps_sign = found
            if (reached <= largest).all() and (moved <= travel).all():
                box = self._box(tube, law.gain, reached, moved)
                ends, at_rest = box[:states][ending.settling], rest[:states][ending.settling]
                for side, sign in enumerate((1, -1)):
                    is_kept = keeps_sign & (sign * offsets[:, side] >= 0)
                    ends[is_kept, side] = at_rest[is_kept]
                box[:states][ending.settling] = ends
                return self._rows(tube, box, moved, forecast)
            largest, travel = np.maximum(largest, reached), np.maximum(travel, moved)
        return failure

    def _box(self, tube: Tube, gain: Array, largest: Array, travel: Array) -> Array:
        """Return [min, max] for (x, u), given bounds on |e| and on how far p goes."""
        states, settling = self._layout.states, self._ending.settling
        box = np.concatenate([tube.box, np.tile(self._rest[states:, None], 2)])
        box[:states][settling] = self._rest[:states][settling, None]
        sides = np.concatenate([travel, np.abs(gain[:, settling]) @ largest])
        sides[:states][settling] = largest
        sides = np.where(sides > 0, sides + RELATIVE * (sides + np.abs(box).max(axis=1)), 0)
        return np.asarray(box + sides[:, None] * [-1, 1])

    def _reach(
        self, box: Array, gain: Array, first: Array, forecast: Forecast
    ) -> tuple[Array, Array, np.ndarray] | None:
        """Bound every |e|, and the travel of each state. Mark the e that never change sign."""
        states, (settling, parked) = (
            self._layout.states,
            (self._ending.settling, self._ending.parked),
        )
        if not settling.any():
            return first, np.zeros(states), settling[:0]
        ends = np.append(box[:, 0], forecast.lower[-1]), np.append(box[:, 1], forecast.upper[-1])
        middle, radius = (each.reshape(states, -1) for each in self._slopes(*ends))
        if not np.isfinite((middle + radius)[settling | parked]).all():
            return None
        closing = np.concatenate([np.eye(states), gain])[:, settling]
        middle, radius = middle[:, : len(closing)], radius[:, : len(closing)]
        closed = middle @ closing
        spread = (radius + 4 * RELATIVE * (radius + np.abs(middle))) @ np.abs(closing)
        step, doubt = closed[settling], spread[settling]
        if (sums := _summed_powers(step, first)) is None:
            return None
        total, most, misses = sums
        # What a computed power misses acts as r does. Any S with `G (|e_0| + D S) < S` is a bound.
        feedback = total @ doubt + misses
        try:
            bound = np.linalg.solve(np.eye(len(step)) - feedback, 1.001 * total @ first)
        except np.linalg.LinAlgError:
            return None
        if not ((bound > 0) & ((total @ first + feedback @ bound) * (1 + RELATIVE) < bound)).all():
            return None
        reached = np.minimum(most @ (first + doubt @ bound) + misses @ bound, bound) * (
            1 + RELATIVE
        )
        travel = np.where(parked, (np.abs(closed) + spread) @ bound * (1 + RELATIVE), 0)
        is_alone = np.count_nonzero((np.abs(step) + doubt) * (1 - np.eye(len(step))), axis=1) == 0
        return reached, travel, is_alone & (step.diagonal() >= doubt.diagonal())

    def _rows(self, tube: Tube, box: Array, travel: Array, forecast: Forecast) -> Array:
        states, parked = self._layout.states, self._ending.parked
        # The parked states keep their zonotope, which is far smaller than its box beside a curve.
        centre, sides = box.mean(axis=1), 0.5 * np.diff(box).ravel()
        centre[:states][parked], sides[:states][parked] = tube.last.centre[parked], travel[parked]
        generators = np.zeros((len(box), tube.last.generators.shape[1]))
        generators[:states][parked] = tube.last.generators[parked]
        limited = self._stage.constraint_bounds(box, centre, generators, sides, forecast)
        box[:states][self._ending.unbounded] = NO_BOUND
        return np.concatenate([box[states:], limited, box[:states]])


def _summed_powers(step: Array, sizes: Array) -> tuple[Array, Array, Array] | None:
    """Return the sum and the largest of the computed |A^k| up to some power, and their misses.

    With P_k those powers, `e_n = sum_k P_k r_{n-1-k} + sum_k M_k e_{n-1-k}` exactly, where r begins
    with e_0 and `M_k = P_k A - P_{k+1}`, with no P after the last. The misses are the sum of |M_k|.
    """
    powers = np.array([np.eye(len(step)), step])
    while np.isfinite(powers[-1]).all() and len(powers) <= _MOST_POWERS:
        total = np.abs(powers).sum(axis=0)
        if (np.abs(powers[-1] @ step) @ total @ sizes <= _FORGOTTEN * total @ sizes).all():
            later = np.concatenate([powers[1:], 0 * powers[:1]])
            misses = np.abs(powers @ step - later).sum(axis=0) + RELATIVE * total @ np.abs(step)
            return total * (1 + RELATIVE), np.abs(powers).max(axis=0), misses
        powers = np.concatenate([powers, powers[1:] @ powers[-1]])
    return None
