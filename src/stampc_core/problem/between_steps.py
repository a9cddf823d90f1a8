"""Rows that keep the limits and constraints at every instant of a step.

Within a step the state follows cubic Bezier curves that have the model's value and rate at both
ends. Such a curve stays within the hull of its four control points. So a limit, or a constraint
that is affine in the states, holds all along it if it holds at those. Any other constraint gets a
row on the curve itself, whose instant is one more disturbance, so the enclosures cover each one.

Every row has a margin for the estimated distance of the curve from the plant.
"""

from __future__ import annotations

import functools
import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX

from stampc_core.problem.fine_steps import FineSteps, estimate, fine_steps
from stampc_core.problem.flow import displacement, fastest_rate, late_start
from stampc_core.problem.online import constraint_rows, online_vector
from stampc_core.problem.problem import Problem

_SLICES = 2  # of a curve, each with its own row for a constraint that is not affine
_LOOSE, _MOST_PARTS = 0.01, 4  # of a limit's range, which the hull may give away
_INSTANTS = 8  # on a curve, at which it is compared with the plant


@dataclass(frozen=True, eq=False)
class _Bezier:
    """Four control points, for the times from `begin` to `end`, and the input that acts then."""

    points: Sequence[SX]
    input: SX
    begin: float
    end: float

    def at(self, share: SX | float) -> SX:
        first, (a, b, c) = self.points[0], (point - self.points[0] for point in self.points[1:])
        return first + share * (3 * a + share * (3 * (b - 2 * a) + share * (c + 3 * (a - b))))

    def hull(self, parts: int) -> list[SX]:
        """Return the control points of so many equal parts, whose hull is nearer to the curve."""
        if parts == 1:
            return list(self.points)
        share, found = SX.sym("share"), [self.points[0]]
        tangent = casadi.jacobian(self.at(share), share) / (3 * parts)
        for first, last in itertools.pairwise(np.linspace(0, 1, parts + 1).tolist()):
            leaving, arriving = (casadi.substitute(tangent, share, SX(it)) for it in (first, last))
            end = self.points[-1] if last == 1 else self.at(last)
            found += [found[-1] + leaving, end - arriving, end]
        return found


@functools.lru_cache(maxsize=4)
def rows_between_steps(problem: Problem) -> tuple[casadi.Function, tuple[str, ...]]:
    """Return `(x, before, u, v, d, latency, instant, online) -> rows`, and their labels.

    The rows must be at most zero for every instant from 0 to 1.
    """
    x, u, v, d = problem.dynamics.sx_in()
    before, online = SX.sym("before", u.numel()), SX.sym("online", len(problem.online))
    latency, instant = SX.sym("latency"), SX.sym("instant")
    curves = [*_curves(problem, x, before, u, v, d, latency)]
    values, names = _limits(problem, x, u, d, online)
    limits = casadi.Function("limits", [x, u, d, online], [values])
    symbols = [x, before, u, v, d, latency]
    fine = fine_steps(problem, _INSTANTS * (len(curves) - (problem.settings.latency > 0)))
    margins = _margins(problem, fine, limits, curves, symbols)
    parts = [_parts(problem, fine, limits, curve, symbols) for curve in curves]

    rows, labels = [SX(0, 1)], []
    for index, name in enumerate(names):
        value = values[index]
        is_affine = value.is_smooth() and casadi.is_linear(value, x)
        for place, curve in enumerate(curves):
            points = [curve.at((each + instant) / _SLICES) for each in range(_SLICES)]
            if is_affine:  # a first point is the state at the step, or the last curve's end
                is_new = place == 1 and problem.settings.latency > 0
                points = curve.hull(parts[place][index])[0 if is_new else 1 :]
            rows += [limits(it, curve.input, d, online)[index] + margins[index] for it in points]
            labels += [f"{name} between steps"] * len(points)
    arguments = [x, before, u, v, d, latency, instant, online]
    return casadi.Function("between", arguments, [casadi.vertcat(*rows)]), tuple(labels)


def _limits(problem: Problem, x: SX, u: SX, d: SX, online: SX) -> tuple[SX, list[str]]:
    """Return all that must be at most zero and depends on a state, with labels."""
    found = []
    assert problem.derivative is not None
    rates = problem.derivative(x, u, SX.sym("v", len(problem.parameters)), d)
    for index, state in enumerate(problem.states):
        # A state whose rate depends on itself alone never turns round within a step.
        others = casadi.vertcat(x[:index, 0], x[index + 1 :, 0], d)
        if not (problem.settings.latency or casadi.depends_on(rates[index], others)):
            continue
        if math.isfinite(state.min):
            found.append((state.min - x[index], f"{state.name} >= {state.min:g}"))
        if math.isfinite(state.max):
            found.append((x[index] - state.max, f"{state.name} <= {state.max:g}"))
    rows = constraint_rows(problem, x, u, d, online)
    for index, label in enumerate(problem.constraints.labels if problem.constraints else ()):
        if casadi.depends_on(rows[index], x):
            found.append((rows[index], label))
    return casadi.vertcat(SX(0, 1), *(row for row, _ in found)), [label for _, label in found]


def _curves(
    problem: Problem, x: SX, before: SX, u: SX, v: SX, d: SX, latency: SX
) -> Iterator[_Bezier]:
    """Yield the curve under the input before, if there is a latency, and then the step's own."""
    derivative, longest = problem.derivative, problem.settings.latency
    assert derivative is not None

    def between(first: SX, last: SX, held: SX, begin: float, end: float) -> _Bezier:
        reach = (end - begin) / 3
        second, third = derivative(first, held, v, d), derivative(last, held, v, d)
        return _Bezier(
            [first, first + reach * second, last - reach * third, last], held, begin, end
        )

    if longest:
        yield between(
            x, x + displacement(problem, longest)(x, before, v, d, longest), before, 0, longest
        )
        x = late_start(problem, x, before, u, v, d, latency)
    pieces = max(math.ceil(problem.period * fastest_rate(problem)), 1)
    length, end = problem.period / pieces, problem.dynamics(x, u, v, d)
    onwards = displacement(problem, length)
    for piece in range(pieces):
        following = end if piece == pieces - 1 else x + onwards(x, u, v, d, length)
        yield between(x, following, u, piece * length, (piece + 1) * length)
        x = following


def _parts(
    problem: Problem, fine: FineSteps, limits: casadi.Function, curve: _Bezier, symbols: list[SX]
) -> list[int]:
    """Return into how many parts to cut a curve for each limit, so that the hull costs little."""
    held = curve.input, symbols[4], online_vector(problem.online)
    values = casadi.Function("values", symbols, [limits(it, *held) for it in curve.points])
    found = np.nan_to_num(values.map(len(fine.latency))(*fine.given), posinf=0, neginf=0)
    # The hull lies within a third of the second differences, which fall as the parts' square.
    gaps = np.abs(np.diff(found, 2, axis=0)).max(axis=(0, 2)) / 3
    parts = np.sqrt(gaps / (_LOOSE * np.ptp(found[0], axis=1) + 1e-300))
    return list(np.ceil(parts).clip(1, _MOST_PARTS).astype(int).tolist())


def _margins(
    problem: Problem,
    fine: FineSteps,
    limits: casadi.Function,
    curves: Sequence[_Bezier],
    symbols: list[SX],
) -> list[float]:
    """Estimate by how much each limit's value on the curves may miss that on the plant."""
    has_latency = problem.settings.latency > 0
    count, online = len(fine.latency), online_vector(problem.online)
    share, true = SX.sym("share"), SX.sym("true", len(problem.states))
    errors = [np.zeros((limits.numel_out(0), 1))]
    for place, curve in enumerate(curves):
        held = curve.input, symbols[4], online
        miss = limits(true, *held) - limits(curve.at(share), *held)
        misses = casadi.Function("misses", [true, share, *symbols], [miss]).map(count)
        for time, states in zip(fine.times, fine.states, strict=True):
            if 0 < (part := (time - curve.begin) / (curve.end - curve.begin)) <= 1 + 1e-9:
                applies = (time <= fine.latency) == (has_latency and place == 0)
                # The step's first point has no margin, and counts for (1 - part)^3 of the curve.
                weight = 1 - (1 - part) ** 3 if place == 0 else 1
                errors.append(np.array(misses(states, part, *fine.given))[:, applies] / weight)
    return list(estimate(np.hstack(errors)).tolist())
