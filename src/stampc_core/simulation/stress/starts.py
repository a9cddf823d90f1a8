"""Where stress runs start: at the file's own start, around it, anywhere, or heading for a limit."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.problem import is_measured, ranges
from stampc_core.simulation.stress.uncertainty import UncertaintyModel

_DRAWS = 24
_BISECTIONS = 10
_CLEARANCE = 0.01  # the least margin of a start that heads for a limit


def start_box(model: UncertaintyModel) -> tuple[Array, Array]:
    """Return the box to draw starts from: the states' limits, less their noise.

    Where a limit is missing, the box reaches as far from the target as the inputs move that state
    in a few steps, or half as far again as the simulation's start, whichever is more.
    """
    problem = model.problem
    target, steady = problem.setpoint.state, problem.setpoint.input
    reach = np.zeros(len(target))
    for ends in ranges(problem.inputs):
        ends = np.where(np.isfinite(ends), ends, steady + np.sign(ends) * (1 + np.abs(steady)))
        for applied in steady + np.diag(ends - steady):
            offsets = np.abs(model.nominal_paths(target[None], applied)[0] - target)
            reach = np.maximum(reach, np.nan_to_num(offsets, posinf=0).max(axis=0))
    if problem.simulation:
        reach = np.maximum(reach, 1.5 * np.abs(problem.simulation.initial_state - target))
    lower, upper = ranges(problem.states)
    lower = np.where(np.isfinite(lower), lower + model.noise, target - reach)
    return lower, np.where(np.isfinite(upper), upper - model.noise, target + reach)


def hidden_starts(model: UncertaintyModel, random: np.random.Generator, extreme: bool) -> Array:
    """Draw values for the states that are not measured, from `initial` or from its corners."""
    lower, upper = _initial_box(model)
    shares = random.random((_DRAWS if len(lower) else 0, len(lower)))
    return np.asarray(lower + (shares.round() if extreme else shares) * (upper - lower))


def with_hidden(model: UncertaintyModel, start: Array, draws: Array) -> Array:
    """Give the states that are not measured the first of the draws that keeps the constraints.

    With no such draw they take the nearest values within `initial`.
    """
    hidden = ~is_measured(model.problem)
    if not hidden.any():
        return start
    points = np.tile(start, (len(draws) + 1, 1))
    points[:, hidden] = np.vstack([draws, start[hidden].clip(*_initial_box(model))])
    is_allowed = (model.margins.at(points, model.problem.setpoint.input) >= 0).all(axis=1)
    return np.asarray(points[is_allowed.argmax() if is_allowed.any() else -1])


def _initial_box(model: UncertaintyModel) -> tuple[Array, Array]:
    hidden = [state for state in model.problem.states if not state.measured]
    lower, upper = np.reshape([state.initial or () for state in hidden], (-1, 2)).T
    least, most = ranges(hidden)
    return np.maximum(lower, least), np.minimum(upper, most)


def anywhere(model: UncertaintyModel, random: np.random.Generator) -> Iterator[Array]:
    """Yield starts from the whole box, then ever nearer the target, and at last the target."""
    target, box = model.problem.setpoint.state, start_box(model)
    for draw in range(_DRAWS):
        yield target + (random.uniform(*box) - target) * 0.8 ** max(draw - 2, 0)
    yield target


def around(model: UncertaintyModel, random: np.random.Generator, start: Array) -> Iterator[Array]:
    """Yield starts up to a tenth of the way from `start` to the box's sides, then nearer to it."""
    box = start_box(model)
    for share in (0.1, 0.03, 0.01):
        yield start + (random.uniform(*box) - start) * share


def heading_for_a_limit(
    model: UncertaintyModel, random: np.random.Generator, has_plan: Callable[[Array], bool]
) -> Iterator[Array]:
    """Yield a start, if one is found, from which the controller can only just keep some limit.

    Of many states near a limit, take one from which the plant would pass it under the steady input.
    If that has no plan, bisect between it and the target for the furthest start that has one.
    """
    if not model.margins.labels:
        return
    target, steady = model.problem.setpoint.state, model.problem.setpoint.input
    lower, upper = start_box(model)
    shape = (2048, len(target))
    # Most entries stay near the target, so that few limits are in play at once.
    corners = np.where(random.random(shape) < 0.5, lower, upper)
    points = target + (corners - target) * random.random(shape) ** 2
    margins = model.margins.at(points, steady)
    clear = (margins >= _CLEARANCE).all(axis=1)
    if not clear.any():
        return
    row = random.integers(len(model.margins.labels))
    points = points[clear][np.argsort(margins[clear, row])[:32]]
    paths = model.nominal_paths(points, steady)
    ahead = np.nan_to_num(model.margins.at(paths, steady), nan=np.inf).min(axis=1)
    outer = points[ahead[:, row].argmin()]
    if has_plan(outer):
        yield outer
        return
    inner = None
    for _ in range(_BISECTIONS):
        middle = ((target if inner is None else inner) + outer) / 2
        if has_plan(middle):
            inner = middle
        else:
            outer = middle
    if inner is not None:
        yield inner
