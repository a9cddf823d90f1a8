"""Designs a terminal cost, set and law, and returns them only with a proof."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace

import casadi
import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import TerminalError
from stampc_core.problem.problem import Input, Terminal, ranges
from stampc_core.verification.terminal.conditions import safety_findings
from stampc_core.verification.terminal.descent import snapped
from stampc_core.verification.terminal.obstacles import explanation, require_stabilisable
from stampc_core.verification.terminal.quantities import PlantModel
from stampc_core.verification.terminal.shaping import (
    UNLIMITED,
    Shaper,
    cost_multiples,
    stage_weight,
)

_INPUT_WEIGHTS = (1.0, 1e-1, 1e-2, 1e-4, 1e1, 1e3)  # multiples of R for the LQR starts
_MARGIN_WEIGHTS = (0.4, 1.5)
_ROUNDS, _MOST_ROUNDS = 5, 12
_EFFORT = 2400  # boxes times states, for the proof of one candidate
_LEVELS = 15
_QUICK_EFFORT = 15
_LAST_EFFORT = 5000  # before giving up


def design(plant: PlantModel) -> Terminal:
    """Return a proved terminal, or raise a TerminalError that says what is in the way."""
    require_stabilisable(plant)
    terminal = _search(plant)
    if fenced := _fenced(plant, terminal):
        with contextlib.suppress(TerminalError):
            return _search(fenced)
    return terminal


def _fenced(plant: PlantModel, terminal: Terminal) -> PlantModel | None:
    """Give limits to the states along which nothing stopped the set, or return None if none did.

    P must cover the stage cost at the set's far end, so such a state inflates the terminal cost of
    all the others. It gets as much room, in cost, as they take.
    """
    problem = plant.problem
    shape = terminal.level * np.linalg.inv(terminal.P)
    squares = np.concatenate([shape.diagonal(), (terminal.K @ shape @ terminal.K.T).diagonal()])
    lower, upper = ranges((*problem.states, *problem.inputs))
    loose = np.isinf(lower) & np.isinf(upper) & (squares > (0.1 * UNLIMITED) ** 2)
    weights = stage_weight(plant).diagonal()
    if loose.all() or not loose[: plant.size].any():
        return None
    rooms = _rounded(np.sqrt((weights * squares)[~loose].sum() / weights)[None], 2)[0]
    states = tuple(
        replace(state, min=centre - slack, max=centre + slack) if free else state
        for state, centre, slack, free in zip(
            problem.states, plant.setpoint, rooms, loose, strict=False
        )
    )
    return PlantModel(replace(problem, states=states))


def _search(plant: PlantModel) -> Terminal:
    searched, movable = _without_pinned_inputs(plant)
    starts, decay = _lqr_starts(searched)
    for margin_weight in _MARGIN_WEIGHTS:
        shaper = Shaper(searched, float(snapped(np.array(0.01 * decay), 4)), margin_weight)
        axes = _best_start(shaper, starts)
        for done in range(1, _MOST_ROUNDS + 1):
            axes = shaper.improved(axes, evaluations=30 + 3 * axes.size // 2)
            if done >= _ROUNDS and shaper.contracts(axes):
                break
        axes[plant.size :] *= movable[:, None]
        candidate = _as_terminal(searched, axes)
        if (terminal := _proved_level(plant, candidate)) is not None:
            return terminal
        starts = [*starts, axes]
    if _holds(plant, candidate, _LAST_EFFORT):
        return candidate
    raise TerminalError(f"no terminal set was found: {explanation(plant, axes, shaper.limits)}")


def _without_pinned_inputs(plant: PlantModel) -> tuple[PlantModel, Array]:
    """Take away the effect of each input that rests at a limit: a linear law cannot move it."""
    problem, steady = plant.problem, plant.problem.setpoint.input
    lower, upper = ranges(problem.inputs)
    movable = np.minimum(steady - lower, upper - steady) > 1e-9 * np.abs(steady) + 1e-12
    if movable.all():
        return plant, frozen(movable)
    x, u, v, d = problem.dynamics.sx_in()
    acting = casadi.if_else(casadi.DM(frozen(movable)), u, steady)
    dynamics = casadi.Function("dynamics", [x, u, v, d], [problem.dynamics(x, acting, v, d)])
    pairs = list(zip(problem.inputs, movable, strict=True))
    inputs = tuple(each if moves else Input(each.name) for each, moves in pairs)
    searched = PlantModel(replace(problem, dynamics=dynamics, inputs=inputs))
    try:
        require_stabilisable(searched)
    except TerminalError as error:
        names = " and ".join(each.name for each, moves in pairs if not moves)
        raise TerminalError(f"{names} is at its limit at rest, and without it {error}") from None
    return searched, frozen(movable)


def _holds(plant: PlantModel, terminal: Terminal, effort: int) -> bool:
    return all(each.verdict == "proved" for each in safety_findings(plant, terminal, effort))


def carried_over(plant: PlantModel, terminal: Terminal) -> Terminal | None:
    """Return a terminal from another setpoint if it holds here, perhaps at a little lower level."""
    candidates = (terminal, replace(terminal, level=float(f"{0.8 * terminal.level:.5g}")))
    return next((each for each in candidates if _holds(plant, each, _LAST_EFFORT)), None)


def _proved_level(plant: PlantModel, terminal: Terminal) -> Terminal | None:
    """Return the terminal at its own level, or at a lower one that can be proved.

    Invariance fails at small levels as well as at large ones. So levels are scanned downwards with
    little effort, and only above one that holds does a bisection spend more.
    """
    shares = [0.9 ** (index * (index + 7) / 4) for index in range(1, _LEVELS)]
    ladder = [
        terminal,
        *(replace(terminal, level=float(f"{terminal.level * s:.5g}")) for s in shares),
    ]

    full = max(_EFFORT // max(plant.size, 3), _QUICK_EFFORT)

    def holds(index: int, effort: int) -> bool:
        return _holds(plant, ladder[index], effort)

    if holds(0, full):
        return terminal
    found = next((index for index in range(1, _LEVELS) if holds(index, _QUICK_EFFORT)), None)
    if found is None:
        found = next((index for index in range(1, _LEVELS, 3) if holds(index, full)), None)
        return None if found is None else ladder[found]
    failed = 0
    while found - failed > 1:
        middle = (failed + found) // 2
        failed, found = (failed, middle) if holds(middle, full) else (middle, found)
    return ladder[found]


def _lqr_starts(plant: PlantModel) -> tuple[list[Array], float]:
    """Return the axes of several LQR designs, and the share by which the user's own decays."""
    from scipy.linalg import solve_discrete_are

    a, b = plant.linearised
    weight, size = stage_weight(plant), plant.size
    starts, decays = [], []
    for multiple in _INPUT_WEIGHTS:
        q, r = weight[:size, :size], multiple * weight[size:, size:]
        try:
            # Some weight on the cost-to-go itself makes the set contract in every direction.
            p = solve_discrete_are(a, b, q, r)
            decay = 1 - np.abs(np.linalg.eigvals(a - b @ _gain(a, b, p, r))).max()
            p = solve_discrete_are(a, b, q + decay / 2 * p, r)
            states = np.linalg.inv(np.linalg.cholesky(p)).T
        except (np.linalg.LinAlgError, ValueError):
            continue
        starts.append(np.vstack([states, -_gain(a, b, p, r) @ states]))
        decays.append(decay)
    if not starts:
        raise TerminalError(
            "the plant cannot be stabilised: the Riccati equation of its linearised model has no "
            "solution. Check that the inputs act on every state that does not settle by itself"
        )
    return starts, float(np.median(decays))


def _gain(a: Array, b: Array, p: Array, r: Array) -> Array:
    return np.asarray(np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a), dtype=np.float64)


def _best_start(shaper: Shaper, starts: list[Array]) -> Array:
    def scaled() -> Iterator[Array]:
        for start in starts:
            largest = shaper.fitted(1e9 * start)
            largest = np.array([snapped(row, 30) for row in largest])
            yield from (largest * 0.5**halvings for halvings in (0, 1, 2, 3, 5, 7, 9, 11, 14))

    candidates = list(scaled())
    merits = [round(shaper.merit(axes)[0], 4) for axes in candidates]
    if min(merits) == math.inf:
        raise TerminalError("no terminal set was found: the model is undefined around the target")
    return candidates[int(np.argmin(merits))]


def _as_terminal(plant: PlantModel, axes: Array) -> Terminal:
    """Scale P so that it falls by the stage cost, and round it so that it can be written down."""
    inverse = np.linalg.inv(axes[: plant.size])
    level = cost_multiples(plant, axes)[0][-1]
    p, k = level * inverse.T @ inverse, axes[plant.size :] @ inverse
    size = np.sqrt(np.diag(p))
    digits = 5 + max(0, int(np.log10(np.linalg.cond(p / np.outer(size, size)))))
    return Terminal(_rounded((p + p.T) / 2, digits), _rounded(k, digits), float(f"{level:.5g}"))


def _rounded(matrix: Array, digits: int) -> Array:
    return frozen([[float(f"{entry:.{digits}g}") for entry in row] for row in matrix])
