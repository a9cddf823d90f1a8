"""Angles: states whose values 2 pi apart are the same.

Models, limits and proofs all work on one continuous angle. This module says which of the equal
values, which *turn*, stands for a sample or a target there. A *shift* is a vector of states that
holds whole turns in the angles, and zero elsewhere.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

import casadi
import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.problem.problem import Problem, Setpoint, noise_bounds, ranges

if TYPE_CHECKING:
    from numpy.typing import NDArray

TURN = math.tau
NEARLY_A_TURN = TURN - 0.1
"""Limits that are so far apart go all the way round, as -3.1 and 3.1 are meant to."""
LARGEST = 1e9
"""Beyond so many radians, a float no longer tells where in its turn an angle is."""

_PROBES = 32  # points at which a function is compared with itself a turn later
_ARC = 256  # points at which a way to a target is tried against the constraints
_MOST_SHIFTS = 243


def is_angle(problem: Problem) -> NDArray[np.bool_]:
    """Mark the states that are angles."""
    return np.array([state.angle for state in problem.states], dtype=bool)


def shift_towards(values: Array, near: Array, which: NDArray[np.bool_]) -> Array:
    """Return the shift that brings the marked entries nearest to `near`. NaN gives no shift."""
    turns = np.rint((near - values) / TURN)
    return np.where(which & np.isfinite(turns), TURN * turns, 0.0)


def shifted_bounds(bounds: Array, shift: Array) -> Array:
    """Shift [min, max] bounds, (..., states, 2), and round them outwards."""
    with np.errstate(over="ignore"):  # a state with no bound has the largest floats
        rounding = 2 * np.spacing(np.abs(shift) + np.abs(bounds).max(axis=-1))
    outwards = np.where((shift != 0) & np.isfinite(rounding), rounding, 0.0)
    return np.asarray(bounds + shift[..., None] + outwards[..., None] * [-1, 1])


class Angles:
    """The angles of one problem. Any thread may use it.

    Periodicity is found by trial. It guides only the choice among equal values, and no proof.

    Attributes:
        which: Marks the states that are angles.
        periodic: Marks the angles in which the model is the same in every turn.
        narrow: Marks the angles whose limits leave room for only one turn of a noisy sample.
        counted: Marks the angles whose turn matters, to the model, a limit or a constraint.
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self.which = problem, is_angle(problem)
        self._lower, self._upper = ranges(problem.states)
        self.periodic, self._constrained = self.which.copy(), np.zeros_like(self.which)
        self._turning_rows = np.zeros(0, dtype=bool)  # constraints that differ from turn to turn
        self._own_rows: dict[int, NDArray[np.bool_]] = {}  # constraints on one angle alone
        if self.which.any():
            self._probe()
        limited = np.isfinite(self._lower) | np.isfinite(self._upper)
        readings = self._upper - self._lower + 2 * noise_bounds(problem)
        self.narrow = self.which & (readings < NEARLY_A_TURN)
        self.counted = self.which & (limited | self._constrained | ~self.periodic)

    def of_first_sample(self, sample: Array) -> Array:
        """Return the shift for a sample with no past.

        Where limits or constraints count the turns, the sample's own turn is believed if they
        allow it. Otherwise it goes to the turn nearest the problem's target.
        """
        setpoint, noise = self._problem.setpoint, noise_bounds(self._problem)
        believed = self.counted & (self.periodic | np.isfinite(self._upper - self._lower))
        near = np.where(believed, sample, setpoint.state)
        shifts = self.shifts(sample, near, self.which, self._constrained, noise)
        allowed = (each for each in shifts if self._keeps_rows(sample + each, setpoint.input))
        return next(allowed, shifts[0])

    def of_target(self, target: Setpoint, state: Array) -> Array | None:
        """Return the shift of a steady state with the shortest open way from a state, if any."""
        may_be_barred = self._constrained.copy()
        may_be_barred[list(self._own_rows)] = True
        noise = noise_bounds(self._problem)
        for shift in self.shifts(target.state, state, self.periodic, may_be_barred, -noise):
            there = target.state + shift
            is_allowed = not shift.any() or self._keeps_rows(there, target.input)
            if is_allowed and self._is_open(state, there, target.input):
                return shift
        return None

    def nearest_allowed(self, values: Array, near: Array, which: NDArray[np.bool_]) -> Array:
        """Like `shift_towards`, but keep within the limits. Any argument may have several rows."""
        shift = shift_towards(values, near, which)
        least, most = self._turns_within_limits(values, np.zeros(len(which)))
        return np.where(which, np.clip(shift, TURN * least, TURN * most), 0.0)

    def shifts(
        self,
        values: Array,
        near: Array,
        which: NDArray[np.bool_],
        widely: NDArray[np.bool_],
        margin: Array,
    ) -> list[Array]:
        """Return shifts that keep some angles within their limits, the nearest to `near` first.

        Args:
            widely: Marks the angles for which other turns than the nearest are wanted too: its
                neighbours, and those about the problem's target and about zero.
            margin: How far each state may lie beyond its limits.
        """
        least, most = self._turns_within_limits(values, margin)
        wanted, home = (near - values) / TURN, (self._problem.setpoint.state - values) / TURN
        options: list[list[float]] = []
        for index in range(len(values)):
            turns = np.rint([wanted[index], home[index], -values[index] / TURN])[:, None] + [
                0,
                -1,
                1,
            ]
            turns = turns.ravel().clip(least[index], most[index]) if which[index] else np.zeros(1)
            distinct = dict.fromkeys(turns[: None if widely[index] else 1].tolist())
            options.append(sorted(distinct, key=lambda turn: abs(turn - wanted[index])))
        found = np.array([*itertools.islice(itertools.product(*options), _MOST_SHIFTS)])
        order = np.argsort((which * (found - wanted) ** 2).sum(axis=1), kind="stable")
        return list(TURN * found[order])

    def _turns_within_limits(self, values: Array, margin: Array) -> tuple[Array, Array]:
        """Return the least and the most turns to add. If none fits, both are the nearest miss."""
        margin = margin + 1e-12  # for a value that is a whole turn from a limit
        least = np.ceil((self._lower - margin - values) / TURN)
        most = np.floor((self._upper + margin - values) / TURN)
        with np.errstate(invalid="ignore"):
            nearest = np.rint(((self._lower + self._upper) / 2 - values) / TURN)
        return np.where(least > most, nearest, least), np.where(least > most, nearest, most)

    def _rows(self, states: Array, input: Array) -> Array:
        """Return the constraints' values, with a row for each row of states."""
        assert self._problem.constraints is not None
        return np.asarray(self._problem.constraints.function(states.T, input, 0).full().T)

    def _keeps_rows(self, state: Array, input: Array) -> bool:
        if not self._turning_rows.any():
            return True
        return bool((self._rows(state[None], input)[0, self._turning_rows] <= 1e-9).all())

    def _is_open(self, start: Array, end: Array, input: Array) -> bool:
        """Say whether no constraint on one angle alone bars the straight way."""
        for index, own in self._own_rows.items():
            if self.periodic[index]:
                rows = self._rows(np.linspace(start, end, _ARC), input)[:, own]
                if (rows > np.maximum(rows[[0, -1]].max(axis=0), 0)).any():
                    return False
        return True

    def _probe(self) -> None:
        """Compare the model and the constraints with themselves a turn later."""
        problem, constraints = self._problem, self._problem.constraints
        x, u, v, d = _probes(problem)
        following = problem.dynamics(x, u, v, d).full()
        if constraints:
            rows = constraints.function(x, u, d).full()
            self._turning_rows = np.zeros(len(rows), dtype=bool)
            symbols = constraints.function.sx_in()
            pattern = casadi.jacobian_sparsity(
                constraints.function(*symbols), casadi.vertcat(*symbols)
            )
            depends = casadi.DM(pattern, 1).full() != 0
        for index in np.flatnonzero(self.which).tolist():
            shift = TURN * np.eye(len(x))[:, [index]]
            later = problem.dynamics(x + shift, u, v, d).full() - shift
            self.periodic[index] = _agree(later, following).all()
            if constraints:
                turning = ~_agree(constraints.function(x + shift, u, d).full(), rows)
                self._constrained[index] = turning.any()
                self._turning_rows |= turning
                if (own := depends[:, index] & (depends.sum(axis=1) == 1)).any():
                    self._own_rows[index] = own


def _probes(problem: Problem) -> Iterator[Array]:
    """Yield states, inputs, parameters and disturbances, with one column for each point."""
    random = np.random.default_rng(0)
    centres = problem.setpoint.state, problem.setpoint.input, None, None
    groups = problem.states, problem.inputs, problem.parameters, problem.disturbances
    for variables, centre in zip(groups, centres, strict=True):
        lower, upper = ranges(variables)
        if centre is not None:
            reach = np.array([TURN if getattr(it, "angle", False) else 1.0 for it in variables])
            centre = centre.clip(lower, upper)
            lower, upper = np.maximum(lower, centre - reach), np.minimum(upper, centre + reach)
        yield frozen(random.uniform(lower, upper, (_PROBES, len(variables))).T)


def _agree(first: Array, second: Array) -> NDArray[np.bool_]:
    return np.asarray(np.isclose(first, second, 1e-9, 1e-9, equal_nan=True).all(axis=1))
