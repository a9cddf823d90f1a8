"""The curve that a CasADi `interpolant` stands for."""

from __future__ import annotations

import struct
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.tables import piecewise_linear


@dataclass(frozen=True)
class Polyline:
    """Straight lines through (points, values), which keep their slopes beyond the ends."""

    name: str
    points: tuple[float, ...]
    values: tuple[float, ...]

    def at(self, x: SX) -> SX:
        """Return the curve at x, in plain operations."""
        return piecewise_linear(x, self.points, self.values, extend=True)


LookUp = Callable[[Polyline, SX], SX]


def interpolated(function: casadi.Function, arguments: Sequence[SX], look_up: LookUp) -> SX:
    """Return the output of an interpolant, with `look_up` for each curve in it."""
    name = function.name()
    if function.class_name() != "LinearInterpolant":
        raise ProblemError(
            f"the interpolant '{name}' is a B-spline, which is not supported; make it 'linear', "
            "or fit a polynomial, and let a disturbance cover the difference"
        )
    if (count := function.size1_in(0)) != 1:
        raise ProblemError(
            f"the interpolant '{name}' has {count} variables, and only one is supported; write "
            "it as sums or products of interpolants in one variable, or fit a polynomial"
        )
    given = dict(zip(function.name_in(), arguments, strict=True))
    if "g" in given and not given["g"].is_constant():
        raise ProblemError(f"the grid of the interpolant '{name}' is symbolic; give it as numbers")
    points = _numbers(given["g"]) if "g" in given else _stored_grid(function)
    if "c" in given and not given["c"].is_constant():
        # The output is linear in the values, each of which scales a hat around its point.
        hats = [Polyline(name, points, tuple(row.tolist())) for row in np.eye(len(points))]
        values = casadi.reshape(given["c"], -1, len(points))
        columns = [
            casadi.mtimes(values, casadi.vertcat(*(hat.at(x) for hat in hats)))
            for x in given["x"].elements()
        ]
    else:
        curves = _curves(function, points, [casadi.DM(each) for each in arguments[1:]])
        columns = [
            casadi.vertcat(*(look_up(curve, x) for curve in curves)) for x in given["x"].elements()
        ]
    return casadi.horzcat(*columns)


def _numbers(constant: SX) -> tuple[float, ...]:
    return tuple(casadi.DM(constant).elements())


def _stored_grid(function: casadi.Function) -> tuple[float, ...]:
    """Read the grid from the serialisation, which is the only place where CasADi shows it.

    That has two letters from `a` to `p` for a byte, the low half first. With `debug`, each field
    follows its name, and each value a letter for its type.
    """
    letters = np.frombuffer(function.serialize({"debug": True}).encode(), np.uint8) - ord("a")
    content = (letters[0::2] + 16 * letters[1::2]).tobytes()
    field = content.rpartition(b"Interpolant::gridVJ")[2]
    try:
        (count,) = struct.unpack_from("=q", field)
        return tuple(each for (each,) in struct.iter_unpack("=xd", field[8 : 8 + 9 * count]))
    except struct.error:
        raise _unreadable(function) from None


def _curves(
    function: casadi.Function, points: tuple[float, ...], others: Sequence[casadi.DM]
) -> list[Polyline]:
    """Return a curve for each output, checked against the function between and beyond points."""

    def sampled(places: Sequence[float]) -> np.ndarray:
        return np.array([function(place, *others).full()[:, 0] for place in places]).T

    grid = np.array(points)
    if len(grid) < 2 or not (np.diff(grid) > 0).all():
        raise ProblemError(f"the grid of the interpolant '{function.name()}' must increase")
    if not np.isfinite(values := sampled(points)).all():
        raise ProblemError(f"the interpolant '{function.name()}' has a value that is not finite")
    curves = [Polyline(function.name(), points, tuple(row.tolist())) for row in values]
    span = grid[-1] - grid[0]
    places = [grid[0] - span, *(grid[:-1] + 0.375 * np.diff(grid)), grid[-1] + span]
    x = SX.sym("x")
    for curve, theirs in zip(curves, sampled(places), strict=True):
        ours = casadi.Function("curve", [x], [curve.at(x)])(casadi.DM(places).T).full().ravel()
        if not np.allclose(
            ours, theirs, rtol=0, atol=1e-8 * np.abs([*theirs, *curve.values]).max()
        ):
            raise _unreadable(function)
    return curves


def _unreadable(function: casadi.Function) -> ProblemError:
    return ProblemError(
        f"the points of the interpolant '{function.name()}' could not be read from CasADi "
        f"{casadi.__version__}; give them under 'tables', or to casadi.pw_lin"
    )
