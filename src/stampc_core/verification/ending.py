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

import functools
import sys
from collections.abc import Callable
from dataclasses import dataclass

import casadi
import numpy as np
from casadi import MX
from numpy.typing import NDArray

from stampc_core.arrays import Array, frozen
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.image import Image
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import LinearLaw
from stampc_core.prediction.tube import Tube
from stampc_core.problem.cruising import unwatched
from stampc_core.problem.online import online_vector
from stampc_core.problem.problem import Problem, is_noisy, noise_bounds
from stampc_core.sets.switches import has_switches
from stampc_core.verification.limits import StageLimits

_ROUGH_BOXES, _BOXES, _GUESSES = 2, 6, 12
_SLACK = 3e-3  # of each size, by which a rough proof's first box is larger
_WIDER_BOXES = 0.03, 0.1, 0.3  # of each size
_GROWTH = 1.1  # a failed guess is enlarged by so much beyond what was found
_SHORT = 3e-4  # of the set's width
_FEW_POWERS, _MOST_POWERS = 2**7, 2**13
_SHRUNK = 0.95
_BATCH = 1024
_FORGOTTEN = 0.03  # powers of A are summed until so little is left of the first state

NO_BOUND = frozen([-sys.float_info.max, sys.float_info.max])
"""Stands for the range of a state that need not stay bounded."""


def require_unwatched(model: Problem, unbounded: NDArray[np.bool_]) -> None:
    """Raise ValueError unless the marked states can be left out of a proof."""
    if (unwatched(model, unbounded) != unbounded).any():
        raise ValueError("a state that matters to a limit would get no bound")


def ending_functions(stage: Image) -> list[casadi.Function]:
    """Return the parts of a stage's image as functions with dense arguments, for `EndingProver`."""
    lo, hi = (MX.sym(name, stage.enclosure.numel_in(0)) for name in ("lo", "hi"))
    constants = stage.constants()
    about, value, slope, curvature, *rest = stage.enclosure(lo, hi, *constants)
    entries = casadi.sparsity_cast(curvature, casadi.Sparsity.dense(curvature.nnz()))
    outputs = [casadi.densify(each) for each in (about, value, slope.T, entries, *rest)]
    arguments = stage.quadratic.directions.mx_in()
    directions = casadi.densify(stage.quadratic.directions(*arguments))
    return [
        casadi.Function("expansion", [lo, hi, *constants], outputs),
        casadi.Function("dense_directions", arguments, [directions]),
        stage.quadratic.bounds,
    ]


@dataclass(frozen=True, eq=False)
class _Guess:
    """What one box gave: the z that was reached, and the bounds of a stage's rows if it held."""

    lower: Array
    upper: Array
    rows: Array | None


class EndingProver:
    """Proves the endings for one model.

    Args:
        functions: The model's `ending_functions`, compiled or not.
        unbounded: Marks the states to leave out.
        sizes: Typical of each state and input.
        stage: The image that the functions come from.
        sensor: The model's `sensor_error_function`, if a reading has more than its noise.
        curve: The `error_curve` of its integration, if a forecast may have a `model_error`.
    """

    def __init__(
        self,
        model: Problem,
        functions: list[casadi.Function],
        unbounded: NDArray[np.bool_],
        sizes: Array,
        stage: Image,
        sensor: casadi.Function | None,
        curve: casadi.Function | None,
    ) -> None:
        require_unwatched(model, unbounded)
        self._unbounded = np.flatnonzero(unbounded)
        self._online = [online_vector(model.online)] * bool(model.online)
        self._layout, self._noise = Layout.of(model), noise_bounds(model)
        # Each entry of a remainder pushes the state along one of these columns.
        self._frame = np.eye(self._layout.states)
        limited, self._served = self._layout.constraints, np.array(stage.quadratic.rows, dtype=int)
        if stage.matching:
            self._frame = np.hstack([self._frame, stage.matching.directions[limited:]])
        first = len(model.constraints.labels) if model.constraints else 0
        self._is_between = np.arange(limited + self._frame.shape[1]) >= first
        self._limits, self._slack = StageLimits(model), _SLACK * sizes
        self._sensor, self._curve = (Kernel(each) if each else None for each in (sensor, curve))
        self._is_noisy = is_noisy(model)
        # Within a dead zone the law has no effect. Only a box that reaches beyond it can hold.
        self._wider_boxes = _WIDER_BOXES if has_switches(model.dynamics) else ()
        self._expansion, self._directions, self._quadratic = map(Kernel, functions)

    def bounds(self, tube: Tube, law: LinearLaw, forecast: Forecast) -> Array:
        """Bound the rows (u, g, x) at every step from the tube's end on, (rows, 2), or give NaN.

        The forecast is the tube's own, and its last row holds for all those steps.
        """
        layout = self._layout
        failure = np.full((layout.stage_rows, 2), np.nan)
        centre, generators = tube.last.centre, tube.last.generators
        if not (np.isfinite(generators).all() and np.isfinite(centre).all()):
            return failure
        if len(self._unbounded):
            if law.gain[:, self._unbounded].any():
                return failure
            generators = generators.copy()
            generators[self._unbounded] = 0
        lead, rest = generators[:, : layout.parameters], generators[:, layout.parameters :]
        # Generators that are too short to matter are boxed, which saves time.
        lengths = np.abs(rest)
        is_short = (lengths <= _SHORT * lengths.sum(axis=1)[:, None]).all(axis=0)
        rest = np.concatenate([rest[:, ~is_short], np.diag(lengths @ is_short)], axis=1)
        middle = np.concatenate([centre, law.input(centre)])
        sides = np.abs(np.concatenate([generators, law.gain @ generators])).sum(axis=1)
        sides[layout.states :] += np.abs(law.gain) @ self._reading_errors(
            tube.box.T.copy(), law, forecast
        )
        sides += 1e3 * RELATIVE * np.abs(middle)
        sides[self._unbounded] += self._slack[self._unbounded]
        on_box = functools.partial(self._on_box, centre, lead, rest, law, forecast)
        # Far from the limits a rough proof will do, on a box so large that it seldom needs another.
        rough = _search(on_box, middle, 2 * sides + self._slack, is_rough=True)
        if rough is not None and self._limits.are_kept(rough):
            return rough
        found = _search(on_box, middle, 1.5 * sides, is_rough=False)
        for share in self._wider_boxes if found is None and rough is None else ():
            wider = np.maximum(1.5 * sides, share * self._slack / _SLACK)
            if (found := _search(on_box, middle, wider, is_rough=False)) is not None:
                break
        return next(each for each in (found, rough, failure) if each is not None)

    def remainders(self, lower: Array, upper: Array) -> Array:
        """Return how far each of (g, x+) may be from its polynomial, on a box of (x, u, w)."""
        return self._expansion(lower, upper, *self._online)[4]

    def constraint_bounds(
        self, box: Array, centre: Array, generators: Array, sides: Array, forecast: Forecast
    ) -> Array:
        """Bound the constraints on a zonotope of (x, u), widened by `sides` and cut by a box."""
        limited, w = self._layout.constraints, forecast.zonotopes
        if not limited:
            return np.empty((0, 2))
        lower, upper = np.append(box[:, 0], w.lower[-1]), np.append(box[:, 1], w.upper[-1])
        about, value, slope, curvature, error, out_lo, out_hi = self._expansion(
            lower, upper, *forecast.constants
        )
        slope = slope.reshape(len(value), -1)[:limited]
        extents = np.maximum(upper - about, about - lower) * (1 + RELATIVE)
        no_lead = np.zeros(len(about) * self._layout.parameters)
        (curved,) = self._directions(curvature, no_lead)
        supports = np.abs(curved.reshape(-1, len(about))) @ extents * (1 + RELATIVE)
        least, most = self._quadratic(curvature, no_lead, extents, supports, extents)
        moving, sides = slope[:, : len(box)], np.append(sides, extents[len(box) :])
        level = value[:limited] + moving @ (centre - about[: len(box)])
        swing = np.abs(moving @ generators).sum(axis=1) + np.abs(slope) @ sides + error[:limited]
        size = np.abs(about) + extents + np.pad(np.abs(generators).sum(axis=1), (0, w.own.shape[1]))
        swing += 8 * RELATIVE * (np.abs(value[:limited]) + np.abs(slope) @ size + swing) + ABSOLUTE
        ends = level - swing + least[:limited], level + swing + most[:limited]
        return np.array([np.fmax(out_lo[:limited], ends[0]), np.fmin(out_hi[:limited], ends[1])]).T

    def _reading_errors(self, box: Array, law: LinearLaw, forecast: Forecast) -> Array:
        """Return the error of each reading that the law uses, on the (lower, upper) of x."""
        noise = self._sensor(*box)[0] if self._sensor else self._noise
        return np.where(law.gain.any(axis=0), noise + forecast.errors(self._layout.states)[2], 0)

    def _model_error(self, moves: Array, slope: Array, sides: Array, largest: Array) -> Array:
        """Return the error of integration on a box, from a step's `moves` and `slope` there."""
        assert self._curve is not None
        own = len(largest)
        moves = moves[:own] + np.abs(slope[:own] - np.eye(own, len(sides))) @ sides
        return np.asarray(np.fmin(self._curve(moves)[0], largest))

    def _on_box(
        self,
        centre: Array,
        lead: Array,
        rest: Array,
        law: LinearLaw,
        forecast: Forecast,
        box: tuple[Array, Array],
        is_rough: bool,
    ) -> _Guess | None:
        """Try a box of (x, u), from the zonotope `centre + lead @ t + rest @ s`.

        A rough try bounds the remainder on the reachable set's own box. None means no hope.
        """
        layout, w = self._layout, forecast.zonotopes
        states, count, limited = layout.states, layout.parameters, layout.constraints
        moving = states + layout.inputs
        lower, upper = np.append(box[0], w.lower[-1]), np.append(box[1], w.upper[-1])
        about, value, slope, curvature, error, out_lo, out_hi = self._expansion(
            lower, upper, *forecast.constants
        )
        slope = slope.reshape(len(value), -1)
        noise = self._reading_errors(np.array(box)[:, :states], law, forecast)
        if len(largest := forecast.model_error):
            moves = np.abs(value[limited:] - about[:states]) + error[limited:]
            sides = np.maximum(upper - about, about - lower)
            error[limited:][: len(largest)] += self._model_error(
                moves, slope[limited:], sides, largest
            )
        # No other row depends on an unbounded state, so it may as well stay where it is.
        ignored = limited + self._unbounded
        value[ignored], slope[ignored], error[ignored] = centre[self._unbounded], 0, 0
        if not np.isfinite(error.sum() + slope.sum() + curvature.sum() + noise.sum()):
            return None

        # z = steady + shift @ t + closing @ e + own @ t', where t is the constant parameters and t'
        # the sensor's errors and the rest of w, which are new at each step.
        closing = np.concatenate([np.eye(states), law.gain, np.zeros((layout.uncertain, states))])
        own = np.zeros((len(about), layout.noisy + layout.uncertain))
        own[states:moving, : layout.noisy] = (law.gain * noise)[:, self._is_noisy]
        own[moving:, layout.noisy :] = np.diag(w.own[-1])
        shift = np.zeros((len(about), count))
        shift[moving : moving + count] = np.diag(w.shared[-1])
        steady = np.concatenate([centre, law.input(centre), w.centre[-1]])
        step, following = slope[limited:], value[limited:]
        closed = step @ closing
        motion = np.column_stack([following + step @ (steady - about) - centre, step @ shift])
        moved = closing @ np.linalg.solve(np.eye(states) - closed, motion)
        steady, shift = steady + moved[:, 0], shift + moved[:, 1:]
        offset, shifted = steady - about, np.abs(shift).sum(axis=1)
        if (np.abs(offset) > upper - about)[:moving].any():  # not worth a try on this box
            ends = np.abs(moved[:moving, 0]) + shifted[:moving] + (upper - about)[:moving]
            return _Guess(steady[:moving] - 2 * ends, steady[:moving] + 2 * ends, None)
        # The solve need not be exact, since what it misses is added to the remainder.
        missed = np.abs(following + step @ offset - steady[:states])
        missed += np.abs(step @ shift - shift[:states]).sum(axis=1)

        # Every rounding error in z is small against these magnitudes.
        sides = np.maximum(upper - about, about - lower) * (1 + RELATIVE)
        extent = np.abs(about) + sides + np.abs(offset) + shifted
        start = np.column_stack([centre - steady[:states], lead - shift[:states], rest])
        seen = extent[:states] + np.abs(centre) + np.abs(law.setpoint.state)
        seen += np.abs(start).sum(axis=1) + noise
        rounding = 8 * RELATIVE * (extent + np.abs(closing) @ seen) + ABSOLUTE
        error = error + np.abs(slope) @ rounding + 8 * RELATIVE * np.abs(value)
        missed += rounding[:states]
        start = np.column_stack([start, np.diag(rounding[:states])])

        (curved,) = self._directions(curvature, shift.T.ravel())
        axes, rows = np.eye(len(about)), slope[:limited]
        directions = np.concatenate([axes, rows, curved.reshape(-1, len(about))])
        pushes = step @ own
        if (powers := _powers(closed, sides[:states], is_rough)) is None:
            return None
        # The supports along all directions are at most `sums` times those along the chosen ones.
        chosen, sums = directions @ closing, np.eye(len(directions))
        sums[moving : len(about)] = 0  # w does not depend on e
        # The box will do for the curvature of a rough proof, and for a row between steps it keeps.
        is_kept = np.pad(out_hi[:limited] < 0, (0, self._frame.shape[1])) & self._is_between
        boxed = np.append(is_kept[:limited], is_kept[self._served] | is_rough)
        boxed = len(about) + np.flatnonzero(boxed)
        sums[boxed] = 0
        sums[boxed, :moving] = np.abs(directions[boxed, :moving])
        is_needed = sums.any(axis=0)
        reach, sums = (
            _Reach(powers, start, pushes, self._frame, chosen[is_needed]),
            sums[:, is_needed],
        )
        direct = np.abs(directions @ own).sum(axis=1) + np.abs(directions) @ rounding
        off_centre = np.abs(directions @ offset)

        matched = np.zeros(self._frame.shape[1] - states)
        error, missed = np.append(error, matched), np.append(missed, matched)
        remainder, bound, fed_back = error[limited:], np.zeros(states), np.abs(powers[-1])
        # Headroom in the bound on e saves a guess, but widens a slow loop's result by as much.
        headroom = 1.01 if len(powers) > _FEW_POWERS else 1.2
        repeated = headroom * np.linalg.inv(np.eye(states) - fed_back)
        for _ in range(_GUESSES):
            supports = sums @ reach.supports(remainder + missed, bound) + direct
            widths, spread = supports[: len(about)] + shifted, supports + off_centre
            least, most = self._quadratic(
                curvature,
                shift.T.ravel(),
                spread[: len(about)],
                spread[len(about) + limited :],
                sides,
            )
            found = (np.maximum(-least, most) + error) * (1 + RELATIVE)
            found[ignored] = 0
            if (found[limited:] <= remainder).all() and (supports[:states] <= bound).all():
                break
            remainder = np.maximum(remainder, _GROWTH * found[limited:])
            # The bound on e comes back through the last power, so guess the fixed point of that.
            bound = np.maximum(bound, repeated @ (supports[:states] - fed_back @ bound))
        else:
            return None

        reached = steady[:moving] - widths[:moving], steady[:moving] + widths[:moving]
        if not ((lower[:moving] <= reached[0]) & (reached[1] <= upper[:moving])).all():
            return _Guess(*reached, None)
        level = value[:limited] + rows @ offset
        swing = supports[len(about) :][:limited] + np.abs(rows @ shift).sum(axis=1)
        swing += found[:limited]
        constraints = (
            np.fmax(out_lo[:limited], level - swing),
            np.fmin(out_hi[:limited], level + swing),
        )
        ends = [
            np.concatenate([each[states:], values, each[:states]])
            for each, values in zip(reached, constraints, strict=True)
        ]
        bounds = np.array(ends).T
        bounds[layout.inputs + ignored] = NO_BOUND
        return _Guess(*reached, bounds)


def _search(
    on_box: Callable[[tuple[Array, Array], bool], _Guess | None],
    middle: Array,
    sides: Array,
    is_rough: bool,
) -> Array | None:
    """Try this box, and then each time one a little larger than what the last try reached."""
    for _ in range(_ROUGH_BOXES if is_rough else _BOXES):
        try:
            guess = on_box((middle - sides, middle + sides), is_rough)
        except np.linalg.LinAlgError:
            return None
        if guess is None or guess.rows is not None:
            return None if guess is None else guess.rows
        middle, sides = 0.5 * (guess.lower + guess.upper), 0.6 * (guess.upper - guess.lower)
    return None


def _powers(matrix: Array, sizes: Array, is_rough: bool) -> Array | None:
    """Return I, A, A^2, ... until little is left of a box of these sizes, or None if it stays.

    For a rough proof of a slow loop, it is enough that some box shrinks.
    """
    powers = np.array([np.eye(len(matrix)), matrix])
    while len(powers) <= _MOST_POWERS:
        powers = np.concatenate([powers, powers[1:] @ powers[-1]])
        last = np.abs(powers[-1])
        sizes = np.maximum(sizes, last @ sizes)
        if not np.isfinite(sizes).all():
            break
        if (last @ sizes <= _FORGOTTEN * sizes).all():
            return powers
        if is_rough and len(powers) > _FEW_POWERS and max(abs(np.linalg.eigvals(last))) < _SHRUNK:
            return powers
    return None


def _supports(directions: Array, generators: Array) -> Array:
    """Return a zonotope's supports. A slow loop asks for millions, so they are taken in batches."""
    ones, firsts = np.ones(generators.shape[1]), range(0, len(directions), _BATCH)
    return np.concatenate([np.abs(directions[i : i + _BATCH] @ generators) @ ones for i in firsts])


class _Reach:
    """All that `e+ = A e + pushes @ t + frame @ r` can ever reach from the zonotope `start`.

    Args:
        powers: I, A, A^2, ..., which need not be accurate.
        directions: Those in which it is bounded, one in each row.
    """

    def __init__(
        self, powers: Array, start: Array, pushes: Array, frame: Array, directions: Array
    ) -> None:
        closed, states = powers[1], len(start)
        seen = directions @ powers  # (powers, directions, states)
        flat, shape = seen.reshape(-1, states), seen.shape[:2]
        self._gains = np.zeros((*shape, frame.shape[1]))  # of r, over the steps before each power
        self._frame, is_box = np.abs(frame), frame.shape[1] == states
        np.abs(seen[:-1] if is_box else seen[:-1] @ frame, out=self._gains[1:]).cumsum(
            axis=0, out=self._gains[1:]
        )
        self._fixed = _supports(flat, start).reshape(shape)
        self._fixed[-1] = 0  # from the last power on, the bound on e takes the start's place
        pushed = _supports(flat, pushes).reshape(shape)
        self._fixed[1:] += np.cumsum(pushed[:-1], axis=0)
        self._last = np.abs(seen[-1])

        # A computed power is not quite the one before it times A. That acts as a further push.
        magnitudes = np.abs(powers).sum(axis=0)
        defects = np.abs(powers[:-1] @ closed - powers[1:]).sum(axis=0)
        self._defects = np.abs(directions) @ (defects + RELATIVE * magnitudes @ np.abs(closed))
        self._rounding = 4 * RELATIVE * np.abs(directions) @ magnitudes
        self._given = np.abs(start).sum(axis=1) + np.abs(pushes).sum(axis=1)

    def supports(self, remainder: Array, bound: Array) -> Array:
        """Bound `|direction @ e|` at any step before which |r| and |e| kept these bounds."""
        by_step = self._fixed + self._gains @ remainder
        by_step[-1] += self._last @ bound
        errors = self._defects @ bound + self._rounding @ (
            self._given + self._frame @ remainder + bound
        )
        return np.asarray(by_step.max(axis=0) + errors)
