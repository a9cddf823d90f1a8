"""The limits of the nominal problem: the plant's own, tightened by the width of the tube."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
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


def row_sizes(problem: NominalProblem, path: Path) -> Array:
    """Return a typical size for each of a path's rows. A constraint's comes from its slopes."""
    layout, sizes = problem.layout, problem.regulator.sizes
    slopes = np.abs(path.slopes[:, : layout.constraints, : len(sizes)]) * sizes
    reach = slopes.max(axis=(0, 2))
    # Far limits make large sizes, so a constraint's own values may be the better measure.
    values = np.abs(path.rows[:, layout.inputs :][:, : layout.constraints]).max(axis=0)
    constraints = np.where(reach > 0, np.clip(values, 1e-2 * reach, reach), values)
    states = sizes[: layout.states]
    return np.concatenate(
        [sizes[layout.states :], constraints + (constraints == 0), states, states]
    )


def tightened(
    enclosures: Enclosures,
    problem: NominalProblem,
    path: Path,
    sizes: Array,
    widths: Array,
    open_loop: int,
) -> RowBounds:
    """Return the bounds on a path's rows.

    Args:
        widths: How far each stage's (u, g, x+) may lie below and above the path's, or either way.
    """
    (stages, rows, _), limits, inputs = widths.shape, enclosures.limits, problem.layout.inputs
    margins = np.full((stages, rows), _MARGIN)
    margins[:open_loop, :inputs], ending = _EXACT, enclosures.ending
    if ending.rest is None:
        margins[-1] = _AT_REST
    is_one_sided = _rests_on_limit(enclosures)
    margins[:, :inputs][:, problem.stages.rests_on_limit] = _EXACT
    margins[:, is_one_sided] = _CREEP
    margins *= sizes[:rows]
    if ending.parked.any():
        # A robot that has stopped needs room to turn. If it has less, it must be free to stay.
        clearance = np.maximum(_clearance(enclosures, path), _EXACT * sizes[:rows])
        reserve = np.where(clearance < np.inf, np.minimum(_reserve(problem, path), clearance), 0)
        margins = np.minimum(margins, 0.5 * clearance)[..., None] + _WIDER * widths
        margins = np.maximum(margins, reserve[..., None] - widths)
    else:
        margins = margins[..., None] + _WIDER * widths
    # What no input can change has nothing to gain by a margin.
    unsteered = enclosures.unsteered.rows[: stages - 1].nonzero()
    margins[unsteered] = 0
    back_off = widths + margins

    bounds = np.empty((3, stages, len(sizes)))
    bounds[0, :, :rows] = limits.lower + back_off[..., 0]
    bounds[1, :, :rows] = limits.upper - back_off[..., -1]
    bounds[2, :, :rows] = 0.75 * margins.min(axis=2)
    bounds[2][unsteered] = _EXACT * sizes[unsteered[1]]
    for row in problem.origin.kept.constraints if problem.origin.kept else ():
        bounds[1, 0, inputs + row] = np.inf
    bounds[0, :, rows:], bounds[1, :, rows:] = -np.inf, np.inf
    bounds[2, :, rows:] = _MOTION * sizes[rows:] + problem.chatter
    prices = np.full((stages, len(sizes)), _LIMIT_PRICE)
    prices[:, :inputs], prices[:, rows:] = _INPUT_PRICE, _REST_PRICE
    prices[:, :rows][:, is_one_sided] = _INPUT_PRICE
    settling = np.flatnonzero(ending.settling)
    if ending.rest is None:
        bounds[:2, -1, rows + settling] = 0
    else:
        held = rows - problem.layout.states + settling
        lower, upper = bounds[:2, -2, held]
        nearest = ending.rest[settling].clip(lower, upper)
        bounds[:2, -2, held] = np.where(lower <= upper, nearest, (lower, upper))
        bounds[:2, -1, :inputs], prices[-2, held] = ending.rest[-inputs:], _REST_PRICE
        # The law takes over from here, and what it does is left to the proof.
        bounds[0, -1, held], bounds[1, -1, held] = -np.inf, np.inf
    return RowBounds(bounds[0], bounds[1], sizes, bounds[2], prices)


def _rests_on_limit(enclosures: Enclosures) -> np.ndarray:
    """Mark the rows of the states that come to rest on a limit."""
    ending, limits, states = enclosures.ending, enclosures.limits, enclosures.layout.states
    marks = np.zeros(len(limits.lower), dtype=bool)
    if ending.rest is not None:
        ends = np.array([limits.lower[-states:], limits.upper[-states:]])
        marks[-states:] = ending.settling & (ends == ending.rest[:states]).any(axis=0)
    return marks


def _reserve(problem: NominalProblem, path: Path) -> Array:
    """Return by how much each stage's rows change when the states move by the reserve."""
    layout, sizes = problem.layout, problem.regulator.sizes[: problem.layout.states]
    rows = np.zeros((len(path.rows), layout.stage_rows))
    slopes = path.slopes[:, : layout.constraints, : layout.states] * sizes
    rows[:, layout.inputs : -layout.states], rows[:, -layout.states :] = (
        np.linalg.norm(slopes, axis=2),
        sizes,
    )
    return _RESERVE * rows


def _clearance(enclosures: Enclosures, path: Path) -> Array:
    """Return how far each row that no input moves is from its limits at the start."""
    limits, layout = enclosures.limits, enclosures.layout
    values = np.append(
        path.rows[0, : layout.inputs + layout.constraints], path.points[0, : layout.states]
    )
    is_fixed = np.append(
        enclosures.unsteered.rows[:1, : -layout.states].any(axis=0), enclosures.ending.parked
    )
    return np.where(is_fixed, np.minimum(values - limits.lower, limits.upper - values), np.inf)
