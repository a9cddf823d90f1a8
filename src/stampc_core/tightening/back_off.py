"""The limits of the nominal problem: the plant's own, tightened by the width of the tube."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Marks, Matrices, Matrix, Vector
from stampc_core.numerics.translation import translated
from stampc_core.tightening.nominal import NominalProblem, Path
from stampc_core.tightening.subproblem import RowBounds
from stampc_core.verification.enclosures import Enclosures

# A path is solved for with these margins, and may then use up half of each.
_MARGIN, _AT_REST, _EXACT = 1e-4, 1e-3, 1e-8  # of a row's size
_CREEP = 1e-5  # for a speed that may not reverse, since the plant never goes slower
_RESERVE = 2.5e-3  # of the states' sizes, for the tube and the margin together
_WIDER = 0.08  # of the tube's width
_MOTION = 1e-4  # of a state's size, in the last stage
# When not all can be kept, inputs come first, then the plant's limits, and then coming to rest.
_INPUT_PRICE, _LIMIT_PRICE, _REST_PRICE = 1e6, 1e4, 3e2


@translated
def row_sizes(problem: NominalProblem, path: Path) -> Vector:
    """Return a typical size for each of a path's rows. A constraint's comes from its slopes."""
    layout, sizes = problem.layout, problem.regulator.sizes
    slopes = np.abs(path.slopes[:, : layout.constraints, : len(sizes)]) * sizes
    reach = slopes.max(axis=2).max(axis=0)
    # Far limits make large sizes, so a constraint's own values may be the better measure.
    values = np.abs(path.rows[:, layout.inputs :][:, : layout.constraints]).max(axis=0)
    constraints = np.where(reach > 0, values.clip(1e-2 * reach, reach), values)
    states = sizes[: layout.states]
    return np.concatenate(
        [sizes[layout.states :], constraints + (constraints == 0), states, states]
    )


@translated
def tightened(
    enclosures: Enclosures,
    problem: NominalProblem,
    path: Path,
    sizes: Vector,
    widths: Matrices,
    open_loop: int,
) -> RowBounds:
    """Return the bounds on a path's rows.

    Args:
        widths: How far each stage's (u, g, x+) may lie below and above the path's, or either way.
    """
    (stages, rows, _), limits, inputs = widths.shape, enclosures.limits, problem.layout.inputs
    ending, is_one_sided = problem.stages.ending, _rests_on_limit(enclosures, problem)
    shares = np.full((stages, rows), _MARGIN)
    shares[:open_loop, :inputs] = _EXACT
    if ending.rest is None:
        shares[-1] = _AT_REST
    shares[:, :inputs][:, problem.stages.rests_on_limit] = _EXACT
    shares[:, is_one_sided] = _CREEP
    # With the sides first, the loops are long.
    sides, margins = widths.transpose(2, 0, 1), shares * sizes[:rows]
    if ending.parked.any():
        # A robot that has stopped needs room to turn. If it has less, it must be free to stay.
        clearance = np.maximum(_clearance(enclosures, problem, path), _EXACT * sizes[:rows])
        reserve = np.where(clearance < np.inf, np.minimum(_reserve(problem, path), clearance), 0)
        margins = np.maximum(np.minimum(margins, 0.5 * clearance) + _WIDER * sides, reserve - sides)
    else:
        margins = margins + _WIDER * sides
    # What no input can change has nothing to gain by a margin.
    unsteered = enclosures.unsteered.rows[: stages - 1]
    margins[:, : len(unsteered)] = np.where(unsteered, 0, margins[:, : len(unsteered)])

    lower, upper = np.full(path.rows.shape, -np.inf), np.full(path.rows.shape, np.inf)
    lower[:, :rows] = limits.lower + (sides[0] + margins[0])
    upper[:, :rows] = limits.upper - (sides[-1] + margins[-1])
    upper[0, inputs + problem.origin.counted_on] = np.inf
    tolerances, prices = np.empty(lower.shape), np.full(lower.shape, _LIMIT_PRICE)
    tolerances[:, :rows] = 0.75 * margins.min(axis=0)
    first = tolerances[: len(unsteered), :rows]
    first[:] = np.where(unsteered, _EXACT * sizes[:rows], first)
    tolerances[:, rows:] = _MOTION * sizes[rows:] + problem.chatter
    prices[:, :inputs], prices[:, rows:] = _INPUT_PRICE, _REST_PRICE
    prices[:, :rows][:, is_one_sided] = _INPUT_PRICE
    bounds = RowBounds(lower, upper, sizes, tolerances, prices)
    _require_rest(bounds, problem)
    return bounds


def _require_rest(bounds: RowBounds, problem: NominalProblem) -> None:
    """Change the bounds of the last stages, so that a path ends as its plan must."""
    ending, rows, inputs = problem.stages.ending, problem.layout.stage_rows, problem.layout.inputs
    lower, upper, settling = bounds.lower, bounds.upper, np.flatnonzero(ending.settling)
    if ending.rest is None:
        lower[-1, rows + settling] = upper[-1, rows + settling] = 0
        return
    held = rows - problem.layout.states + settling
    least, most = lower[-2, held], upper[-2, held]
    nearest = ending.rest[settling].clip(least, most)
    lower[-2, held] = np.where(least <= most, nearest, least)
    upper[-2, held] = np.where(least <= most, nearest, most)
    lower[-1, :inputs] = upper[-1, :inputs] = ending.rest[-inputs:]
    bounds.prices[-2, held] = _REST_PRICE
    # The law takes over from here, and what it does is left to the proof.
    lower[-1, held], upper[-1, held] = -np.inf, np.inf


def _rests_on_limit(enclosures: Enclosures, problem: NominalProblem) -> Marks:
    """Mark the rows of the states that come to rest on a limit."""
    ending, limits, states = problem.stages.ending, enclosures.limits, problem.layout.states
    marks = np.zeros(len(limits.lower), dtype=bool)
    if ending.rest is not None:
        rest = ending.rest[:states]
        is_on_limit = (limits.lower[-states:] == rest) | (limits.upper[-states:] == rest)
        marks[-states:] = ending.settling & is_on_limit
    return marks


def _reserve(problem: NominalProblem, path: Path) -> Matrix:
    """Return by how much each stage's rows change when the states move by the reserve."""
    layout, sizes = problem.layout, problem.regulator.sizes[: problem.layout.states]
    rows = np.zeros((len(path.rows), layout.stage_rows))
    slopes = path.slopes[:, : layout.constraints, : layout.states] * sizes
    rows[:, layout.inputs : -layout.states] = np.sqrt((slopes**2).sum(axis=2))
    rows[:, -layout.states :] = sizes
    return _RESERVE * rows


def _clearance(enclosures: Enclosures, problem: NominalProblem, path: Path) -> Vector:
    """Return how far each row that no input moves is from its limits at the start."""
    limits, layout, parked = enclosures.limits, problem.layout, problem.stages.ending.parked
    values = np.append(
        path.rows[0, : layout.inputs + layout.constraints], path.points[0, : layout.states]
    )
    is_fixed = np.append(enclosures.unsteered.rows[:1, : -layout.states].any(axis=0), parked)
    return np.where(is_fixed, np.minimum(values - limits.lower, limits.upper - values), np.inf)
