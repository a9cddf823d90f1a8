"""The proof that a plan's last law keeps the plant near a steady state for ever.

On a guessed box for z = (x, u, w) the model is linear but for a remainder r. Under the law, the
offset e of the state from the linear model's own steady state then obeys

    e+ = A e + E t + r,      t in a unit box.

If |r| and |e| have kept within guessed bounds so far, a sum of powers of A bounds e in any
direction. That bounds z, and with it the next remainder. If all of these are within their guesses,
then by induction they always are. Otherwise the guesses are enlarged.

A constant parameter is no part of t. It moves the steady state instead, which is far tighter.

A state on which no limit and no other state depends is left out, and gets no bound.
"""

from __future__ import annotations

import math
import sys
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Marks, Matrix, Places, Vector, frozen
from stampc_core.budget import UNLIMITED, Deadline
from stampc_core.numerics.dense import radii, solved, supports
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.image import Enclosed, Image
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import LinearLaw
from stampc_core.prediction.tube import Tube, TubeEnclosure
from stampc_core.problem.cruising import unwatched
from stampc_core.problem.problem import Problem, is_noisy
from stampc_core.sets.switches import has_switches
from stampc_core.verification.limits import StageLimits
from stampc_core.verification.reach import FEW_POWERS, powers_of, reach_of

_ROUGH_BOXES, _BOXES, _GUESSES = 2, 6, 12
_SLACK = 3e-3  # of each size, by which a rough proof's first box is larger
_WIDER_BOXES = 0.03, 0.1, 0.3  # of each size
_GROWTH = 1.1  # a failed guess is enlarged by so much beyond what was found
_SHORT = 3e-4  # of the set's width

_HINTED = 16  # proofs
_NO_BOX = np.empty((0, 2))

NO_BOUND = frozen([-sys.float_info.max, sys.float_info.max])
"""Stands for the range of a state that need not stay bounded."""


def require_unwatched(model: Problem, unbounded: Marks) -> None:
    """Raise ValueError unless the marked states can be left out of a proof."""
    if (unwatched(model, unbounded) != unbounded).any():
        raise ValueError("a state that matters to a limit would get no bound")


class EndingHint:
    """The box on which a close proof last held, where a rough one did not. Any box would be sound.

    One proof leaves it for the next, which then seldom needs a second try.
    """

    def __init__(self) -> None:
        self._box, self._uses = _NO_BOX, 0

    def offsets(self) -> Matrix:
        """Return [min, max] offsets of (x, u), or at times none, in case a rough proof will do."""
        return self._box if (self._uses + 1) % _HINTED else _NO_BOX

    def leave(self, box: Matrix) -> None:
        """Keep what a finished proof has found."""
        self._box, self._uses = box, self._uses + 1


class _Handover(NamedTuple):
    """The states `centre + lead @ t + rest @ s`, and what acts on them from then on."""

    centre: Vector
    lead: Matrix
    rest: Matrix
    law: LinearLaw
    forecast: Forecast
    deadline: Deadline


class _Guess(NamedTuple):
    """What one box gave.

    Attributes:
        lower: With `upper`, the (x, u) that was reached. They are empty if there is no hope.
        rows: The bounds of a stage's rows. There are none unless the box held.
    """

    lower: Vector
    upper: Vector
    rows: Matrix


def _enlarged(guess: _Guess) -> Matrix:
    """Return [min, max] of a box that is a little larger than what a try reached."""
    middle, sides = 0.5 * (guess.lower + guess.upper), 0.6 * (guess.upper - guess.lower)
    return np.column_stack([middle - sides, middle + sides])


class EndingProver:
    """Proves the endings for one model.

    Args:
        stage: The image that `tubes` repeat.
        unbounded: Marks the states to leave out.
        sizes: Typical of each state and input.
    """

    _layout: Layout
    _stage: Image
    _tubes: TubeEnclosure
    _limits: StageLimits
    _unbounded: Places
    _noisy: Places
    _is_between: Marks
    _frame: Matrix
    _slack: Vector
    _wider_boxes: Vector

    def __init__(
        self, model: Problem, stage: Image, tubes: TubeEnclosure, unbounded: Marks, sizes: Vector
    ) -> None:
        require_unwatched(model, unbounded)
        self._layout, self._stage, self._tubes = tubes.layout, stage, tubes
        self._unbounded, self._noisy = np.flatnonzero(unbounded), np.flatnonzero(is_noisy(model))
        # Each entry of a remainder pushes the state along one of these columns.
        limited = self._layout.constraints
        self._frame = np.hstack([np.eye(self._layout.states), stage.matched[limited:]])
        first = len(model.constraints.labels) if model.constraints else 0
        self._is_between = np.arange(limited) >= first
        self._limits, self._slack = StageLimits(model), _SLACK * sizes
        # Within a dead zone the law has no effect. Only a box that reaches beyond it can hold.
        self._wider_boxes = frozen(_WIDER_BOXES if has_switches(model.dynamics) else ())

    def bounds(
        self,
        tube: Tube,
        law: LinearLaw,
        forecast: Forecast,
        hint: EndingHint | None = None,
        deadline: Deadline = UNLIMITED,
    ) -> Matrix:
        """Bound the rows (u, g, x) at every step from the tube's end on, (rows, 2), or give NaN.

        The forecast is the tube's own, and its last row holds for all those steps.
        """
        hint = hint or EndingHint()
        rows, box = self._bounds(tube, law, forecast, hint.offsets(), deadline)
        hint.leave(box)
        return rows

    @translated
    def _bounds(
        self, tube: Tube, law: LinearLaw, forecast: Forecast, hint: Matrix, deadline: Deadline
    ) -> tuple[Matrix, Matrix]:
        layout, centre, generators = self._layout, tube.last.centre, tube.last.generators.copy()
        failure = np.full((layout.stage_rows, 2), np.nan), hint[:0]
        if not math.isfinite((radii(generators) + centre).sum()):
            return failure
        if law.gain[:, self._unbounded].any():
            return failure
        generators[self._unbounded] = 0
        lead, rest = generators[:, : layout.parameters], generators[:, layout.parameters :]
        # Generators that are too short to matter are boxed, which saves time.
        is_short = (np.abs(rest) <= _SHORT * radii(rest)[:, None]).all(axis=0)
        rest = np.column_stack([rest[:, ~is_short], np.diag(radii(rest[:, is_short]))])
        middle = np.concatenate([centre, law.input(centre)])
        noise = self._reading_errors(tube.box[:, 0], tube.box[:, 1], law, forecast)
        applied = supports(law.gain, generators) + np.abs(law.gain) @ noise
        sides = np.concatenate([radii(generators), applied]) + 1e3 * RELATIVE * np.abs(middle)
        sides[self._unbounded] += self._slack[self._unbounded]
        start = _Handover(centre, lead, rest, law, forecast, deadline)
        if len(hint):
            ends = np.minimum(hint[:, 0], -1.05 * sides), np.maximum(hint[:, 1], 1.05 * sides)
            hinted = self._on_box(start, middle + ends[0], middle + ends[1], is_rough=False)
            if self._is_kept(hinted):
                return hinted.rows, _enlarged(hinted) - middle[:, None]
        # Far from the limits a rough proof will do, on a box so large that it seldom needs another.
        rough = self._search(start, middle, 2 * sides + self._slack, is_rough=True)
        if self._is_kept(rough):
            return rough.rows, hint[:0]
        found = self._search(start, middle, 1.5 * sides, is_rough=False)
        for share in self._wider_boxes:
            if len(found.rows) or len(rough.rows):
                break
            wider = np.maximum(1.5 * sides, share * self._slack / _SLACK)
            found = self._search(start, middle, wider, is_rough=False)
        if len(found.rows):
            return found.rows, _enlarged(found) - middle[:, None]
        return (rough.rows, hint[:0]) if len(rough.rows) else failure

    def _is_kept(self, guess: _Guess) -> bool:
        return len(guess.rows) > 0 and self._limits.are_kept(guess.rows[None])

    def constraint_bounds(
        self, box: Matrix, centre: Vector, generators: Matrix, sides: Vector, forecast: Forecast
    ) -> Matrix:
        """Bound the constraints on a zonotope of (x, u), widened by `sides` and cut by a box."""
        limited, w = self._layout.constraints, forecast.zonotopes
        if not limited:
            return np.empty((0, 2))
        lower, upper = np.append(box[:, 0], w.lower[-1]), np.append(box[:, 1], w.upper[-1])
        about, value, slope, curvature, error, out_lo, out_hi = self._stage.expansion(
            lower, upper, forecast.online
        )
        slope, extents = slope[:limited], np.maximum(upper - about, about - lower) * (1 + RELATIVE)
        no_lead = np.zeros((len(about), self._layout.parameters))
        along = (
            np.abs(self._stage.quadratic.directions(curvature, no_lead)) @ extents * (1 + RELATIVE)
        )
        least, most = self._stage.quadratic.bounds(curvature, no_lead, extents, along, extents)
        moving, sides = slope[:, : len(box)], np.append(sides, extents[len(box) :])
        level = value[:limited] + moving @ (centre - about[: len(box)])
        swing = supports(moving, generators) + np.abs(slope) @ sides + error[:limited]
        size = np.abs(about) + extents
        size[: len(box)] += radii(generators)
        swing += 8 * RELATIVE * (np.abs(value[:limited]) + np.abs(slope) @ size + swing) + ABSOLUTE
        return np.column_stack(
            [
                np.fmax(out_lo[:limited], level - swing + least[:limited]),
                np.fmin(out_hi[:limited], level + swing + most[:limited]),
            ]
        )

    def _search(self, start: _Handover, middle: Vector, sides: Vector, is_rough: bool) -> _Guess:
        """Try this box, and then each time one a little larger than what the last try reached."""
        guess = self._on_box(start, middle - sides, middle + sides, is_rough)
        for _ in range((_ROUGH_BOXES if is_rough else _BOXES) - 1):
            if len(guess.rows) or not len(guess.lower):
                break
            box = _enlarged(guess)
            guess = self._on_box(start, box[:, 0], box[:, 1], is_rough)
        return guess

    def _reading_errors(
        self, lower: Vector, upper: Vector, law: LinearLaw, forecast: Forecast
    ) -> Vector:
        """Return the error of each reading that the law uses, on a box of x."""
        noise = self._tubes.reading_errors(lower, upper) + forecast.errors(self._layout.states)[2]
        return np.where(law.gain.any(axis=0), noise, 0)

    def _expansion(self, start: _Handover, lower: Vector, upper: Vector) -> Enclosed:
        """Enclose the plant on a box of z, with its error of integration."""
        found = self._stage.expansion(lower, upper, start.forecast.online)
        first, own = self._layout.constraints, len(start.forecast.model_error)
        if own:
            error = found.error[first : first + own]
            sides = np.maximum(upper - found.about, found.about - lower)
            moves = np.abs(found.value[first : first + own] - found.about[:own]) + error
            moves += np.abs(found.slope[first : first + own] - np.eye(own, len(sides))) @ sides
            error += self._tubes.integration_errors(moves, start.forecast.model_error)
        # No other row depends on an unbounded state, so it may as well stay where it is.
        ignored = first + self._unbounded
        found.value[ignored] = start.centre[self._unbounded]
        found.slope[ignored] = found.error[ignored] = 0
        return found

    def _on_box(self, given: _Handover, lower: Vector, upper: Vector, is_rough: bool) -> _Guess:
        """Try a box of (x, u). A rough try bounds the remainder on the reachable set's own box."""
        centre, lead, rest, law, forecast, deadline = given
        deadline.interrupt()
        layout, w, none = self._layout, forecast.zonotopes, np.empty((0, 2))
        states, count, limited = layout.states, layout.parameters, layout.constraints
        moving, hopeless = states + layout.inputs, _Guess(np.empty(0), np.empty(0), none)
        lower, upper = np.append(lower, w.lower[-1]), np.append(upper, w.upper[-1])
        about, value, slope, curvature, error, out_lo, out_hi = self._expansion(given, lower, upper)
        noise = self._reading_errors(lower[:states], upper[:states], law, forecast)
        if not math.isfinite(error.sum() + slope.sum() + curvature.sum() + noise.sum()):
            return hopeless

        # z = steady + shift @ t + closing @ e + own @ t', where t is the constant parameters and t'
        # the sensor's errors and the rest of w, which are new at each step.
        closing = np.concatenate([np.eye(states), law.gain, np.zeros((layout.uncertain, states))])
        own = np.zeros((len(about), layout.noisy + layout.uncertain))
        own[states:moving, : layout.noisy] = (law.gain * noise)[:, self._noisy]
        np.fill_diagonal(own[moving:, layout.noisy :], w.own[-1])
        shift = np.zeros((len(about), count))
        np.fill_diagonal(shift[moving : moving + count], w.shared[-1])
        steady = np.concatenate([centre, law.input(centre), w.centre[-1]])
        step, following = slope[limited:], value[limited:]
        closed = step @ closing
        motion = np.column_stack([following + step @ (steady - about) - centre, step @ shift])
        moved = closing @ solved(np.eye(states) - closed, motion)
        if not math.isfinite(moved.sum()):
            return hopeless
        steady, shift = steady + moved[:, 0], shift + moved[:, 1:]
        offset, shifted = steady - about, radii(shift)
        if (np.abs(offset) > upper - about)[:moving].any():  # not worth a try on this box
            ends = np.abs(moved[:moving, 0]) + shifted[:moving] + (upper - about)[:moving]
            return _Guess(steady[:moving] - 2 * ends, steady[:moving] + 2 * ends, none)
        # The solve need not be exact, since what it misses is added to the remainder.
        missed = np.abs(following + step @ offset - steady[:states])
        missed += radii(step @ shift - shift[:states])

        # Every rounding error in z is small against these magnitudes.
        sides = np.maximum(upper - about, about - lower) * (1 + RELATIVE)
        extent = np.abs(about) + sides + np.abs(offset) + shifted
        start = np.column_stack([centre - steady[:states], lead - shift[:states], rest])
        seen = extent[:states] + np.abs(centre) + np.abs(law.setpoint.state) + radii(start) + noise
        rounding = 8 * RELATIVE * (extent + np.abs(closing) @ seen) + ABSOLUTE
        error = error + np.abs(slope) @ rounding + 8 * RELATIVE * np.abs(value)
        missed += rounding[:states]
        start = np.column_stack([start, np.diag(rounding[:states])])

        powers, rows = powers_of(closed, sides[:states], is_rough), slope[:limited]
        if not len(powers):
            return hopeless
        directions = np.concatenate(
            [np.eye(len(about)), rows, self._stage.quadratic.directions(curvature, shift)]
        )
        # The box will do for the curvature of a rough proof, and for a row between steps it keeps.
        is_kept = np.zeros(limited + self._frame.shape[1], dtype=bool)
        is_kept[:limited] = (out_hi[:limited] < 0) & self._is_between
        is_own = np.append(~is_kept[:limited], ~(is_kept[self._stage.quadratic.served] | is_rough))
        chosen = np.append(np.arange(moving), len(about) + np.flatnonzero(is_own))
        reach = reach_of(
            powers, start, step @ own, self._frame, directions[chosen] @ closing, deadline
        )
        boxing = np.abs(directions[:, :moving])
        direct = supports(directions, own) + np.abs(directions) @ rounding
        off_centre = np.abs(directions @ offset)

        matched = np.zeros(self._frame.shape[1] - states)
        error, missed = np.append(error, matched), np.append(missed, matched)
        remainder, bound, fed_back = error[limited:].copy(), np.zeros(states), np.abs(powers[-1])
        # Headroom in the bound on e saves a guess, but widens a slow loop's result by as much.
        headroom = 1.01 if len(powers) > FEW_POWERS else 1.2
        repeated = headroom * solved(np.eye(states) - fed_back, np.eye(states))
        for _ in range(_GUESSES):
            deadline.interrupt()
            exact = reach.supports(remainder + missed, bound)
            along = boxing @ exact[:moving]
            along[chosen] = exact
            along += direct
            spread = along + off_centre
            least, most = self._stage.quadratic.bounds(
                curvature, shift, spread[: len(about)], spread[len(about) + limited :], sides
            )
            found = (np.maximum(-least, most) + error) * (1 + RELATIVE)
            found[limited + self._unbounded] = 0
            if (found[limited:] <= remainder).all() and (along[:states] <= bound).all():
                widths = along[:moving] + shifted[:moving]
                least, most = steady[:moving] - widths, steady[:moving] + widths
                if not ((lower[:moving] <= least) & (most <= upper[:moving])).all():
                    return _Guess(least, most, none)
                level = value[:limited] + rows @ offset
                swing = along[len(about) :][:limited] + supports(rows, shift) + found[:limited]
                lo = np.fmax(out_lo[:limited], level - swing)
                hi = np.fmin(out_hi[:limited], level + swing)
                return _Guess(least, most, self._rows(least, most, lo, hi))
            remainder[:] = np.maximum(remainder, _GROWTH * found[limited:])
            # The bound on e comes back through the last power, so guess the fixed point of that.
            bound[:] = np.maximum(bound, repeated @ (along[:states] - fed_back @ bound))
        return hopeless

    def _rows(self, lower: Vector, upper: Vector, least: Vector, most: Vector) -> Matrix:
        """Return the bounds of (u, g, x), given those of (x, u) and of g."""
        states, box = self._layout.states, np.column_stack([lower, upper])
        box[self._unbounded] = NO_BOUND
        return np.concatenate([box[states:], np.column_stack([least, most]), box[:states]])
