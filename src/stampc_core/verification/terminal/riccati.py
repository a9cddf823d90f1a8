"""A terminal set from an LQR design, for a problem that gives none. No plan depends on it."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import TerminalError
from stampc_core.events import Progress
from stampc_core.problem.problem import Problem, Terminal
from stampc_core.verification.terminal.conditions import safety_findings
from stampc_core.verification.terminal.linearisation import (
    Linearisation,
    linearised,
    require_stabilisable,
)
from stampc_core.verification.terminal.quantities import PlantModel
from stampc_core.verification.terminal.store import remembered
from stampc_core.verification.terminal.worst_point import climb, measured, scattered

_DIGITS = 7
_SHARES = np.cumprod([1, *[0.85] * 15, *[0.7] * 10, *[0.4] * 15])  # of the level that meets a limit
_UNLIMITED = 1e6  # the top of the ladder if no limit bounds the set
_QUICK_BOXES, _QUICK_PROOFS = 15, 12
_FULL_BOXES, _FULL_PROOFS = 2400, 2  # the boxes are divided by the number of states


def riccati_terminal(model: Problem, progress: Progress | None = None) -> Terminal:
    """Return a proved terminal set for an augmented model, whatever terminal it has itself.

    P and K are those of the first LQR design for which a level is proved. The work is limited by
    counts and not by time, so the result is the same on a slow machine. It is cached.

    Raises:
        TerminalError: If the model cannot be stabilised, or no level is proved.
    """
    require_stabilisable(model)

    def compute() -> dict[str, Any] | None:
        if progress:
            progress("Proving a terminal set from an LQR design (once for each model)")
        with np.errstate(all="ignore"):
            found = _search(model)
        return vars(found) if found else None

    stored = remembered("riccati", replace(model, terminal=None), compute)
    if stored is None:
        raise TerminalError(
            "no ellipsoid from the LQR designs that were tried was proved invariant within the "
            "limits. The controller needs none; to have one, give it under terminal:"
        )
    return Terminal(frozen(stored["P"]), frozen(stored["K"]), stored["level"])


def is_riccati_terminal(model: Problem, terminal: Terminal) -> bool:
    """Say whether P and K are those that `riccati_terminal` could give. This proves nothing."""
    given = terminal.P, terminal.K
    if terminal.K.shape != (len(model.inputs), len(model.states)):
        return False
    if any((_rounded(matrix) != matrix).any() for matrix in given):
        return False
    with contextlib.suppress(TerminalError), np.errstate(all="ignore"):
        return any(_agree(terminal, design) for design in _designs(model))
    return False


def _agree(given: Terminal, design: Terminal) -> bool:
    """Compare to the last digit but one, since machines may round that one differently."""
    roots, tolerance = np.sqrt(design.P.diagonal()), 2 * 10.0 ** (1 - _DIGITS)
    gains = np.abs(design.K / roots).max(axis=1)
    return bool(
        (np.abs(given.P - design.P) <= tolerance * np.outer(roots, roots)).all()
        and (np.abs(given.K - design.K) <= tolerance * np.outer(gains, roots)).all()
    )


def _designs(model: Problem) -> Iterator[Terminal]:
    """Yield each design, with about the level at which it meets a limit."""
    linear, states = linearised(model), len(model.states)
    x_sizes, u_sizes = linear.sizes[:states], linear.sizes[states:]
    for p, k in _lqr_designs(linear):
        p, roots = (p + p.T) / 2, np.sqrt(p.diagonal())
        unit = p / np.outer(roots, roots)
        if not (np.isfinite(unit).all() and np.linalg.eigvalsh(unit)[0] > 1e-6 * states):
            continue  # rounding could leave it singular
        rows = linear.limits @ np.vstack([np.eye(states), k])
        usage = (rows * np.linalg.solve(p, rows.T).T).sum(axis=1).max(initial=0)
        p = np.where(np.abs(p) > 1e-9 * np.outer(roots, roots), p, 0)
        k = np.where(np.abs(k / roots) > 1e-9 * np.abs(k / roots).max(axis=1, keepdims=True), k, 0)
        yield Terminal(
            _rounded(p / np.outer(x_sizes, x_sizes)),
            _rounded(k * u_sizes[:, None] / x_sizes),
            0.99 / float(usage) if usage > 0 else _UNLIMITED,
        )


def _lqr_designs(linear: Linearisation) -> Iterator[tuple[Array, Array]]:
    """Yield (P, K): the Riccati solution for the user's cost, and then sturdier ones.

    Those have other weights on the inputs, or weigh each limit by its slack (Bryson's rule).
    """
    weight, limits, states = linear.weight, linear.limits, len(linear.a)
    diagonal, identity = weight.diagonal(), np.eye(len(weight))
    typical = np.exp(np.log(diagonal[diagonal > 0]).mean())
    padded = weight + 1e-3 * typical * identity
    on_inputs = limits[limits[:, states:].any(axis=1)]
    weights = [padded, *(_with_input_weight(padded, states, m) for m in (1e-2, 1e2))]
    bryson = on_inputs.T @ on_inputs + 1e-3 * identity
    weights += [typical * (bryson + m * (limits.T @ limits + identity)) for m in (1e-2, 1, 1e2)]
    with contextlib.suppress(np.linalg.LinAlgError, ValueError):
        yield _lqr(linear, weight)
    for each in weights:
        with contextlib.suppress(np.linalg.LinAlgError, ValueError):
            k = _lqr(linear, each)[1]
            yield from ((p, k) for p in _shapes(linear, k, padded))


def _with_input_weight(weight: Array, states: int, multiple: float) -> Array:
    root = np.where(np.arange(len(weight)) < states, 1, math.sqrt(multiple))
    return np.asarray(weight * np.outer(root, root))


def _lqr(linear: Linearisation, weight: Array) -> tuple[Array, Array]:
    from scipy.linalg import solve_discrete_are

    a, b, n = linear.a, linear.b * linear.movable, len(linear.a)
    q, r, cross = weight[:n, :n], weight[n:, n:], weight[:n, n:] * linear.movable
    r = np.where(np.outer(linear.movable, linear.movable), r, np.eye(len(r)))
    p = solve_discrete_are(a, b, q, r, s=cross)
    return p, -np.linalg.solve(r + b.T @ p @ b, b.T @ p @ a + cross.T)


def _shapes(linear: Linearisation, k: Array, weight: Array) -> Iterator[Array]:
    """Yield two P for a gain, each of which falls by the stage cost, and by a share of itself.

    One is the cost to go, with later steps marked up. The other has the shape of all that the
    uncertainty can reach, from its Gramian.
    """
    from scipy.linalg import eigh

    closed, rows = linear.a + linear.b @ k, np.vstack([np.eye(len(linear.a)), k])
    cost, radius = rows.T @ weight @ rows, np.abs(np.linalg.eigvals(closed)).max()
    slowed = closed / (0.5 * (1 + radius))
    yield _power_sum(slowed.T, cost)
    pushes = linear.pushes @ linear.pushes.T
    if pushes.any():
        reach = _power_sum(slowed, pushes)
        floor = 1e-3 * np.diag(reach.diagonal() + 1e-3 * reach.diagonal().max())
        p = np.linalg.inv(_power_sum(slowed, pushes + floor))
        yield p * eigh(cost, p - closed.T @ p @ closed, eigvals_only=True)[-1]


def _power_sum(a: Array, term: Array) -> Array:
    """Return the sum of `a^i term a'^i` over all i, by doubling."""
    for _ in range(30):
        term, a = term + a @ term @ a.T, a @ a
    return term


def _rounded(matrix: Array) -> Array:
    return frozen([[float(f"{entry:.{_DIGITS}g}") for entry in row] for row in matrix])


def _search(model: Problem) -> Terminal | None:
    """Find a level that is easy to prove, and spend a few longer proofs on larger ones."""
    plant, quick = PlantModel(model), _QUICK_PROOFS
    effort = max(_FULL_BOXES // max(plant.size, 3), _QUICK_BOXES)
    promising: list[tuple[float, Terminal]] = []

    def holds(terminal: Terminal, boxes: int) -> bool:
        return all(each.verdict == "proved" for each in safety_findings(plant, terminal, boxes))

    for design in _designs(model):
        if not (plausible := _plausible(plant, design)):
            continue
        ladder, best = [each for _, each in plausible], min(growth for growth, _ in plausible)
        failed = -1
        for found in sorted({0, len(ladder) // 2, max(len(ladder) - 2, 0)})[:quick]:
            if holds(ladder[found], _QUICK_BOXES):
                for _ in range(_FULL_PROOFS):
                    middle = (2 * failed + found + 2) // 3
                    if failed < middle < found:
                        is_proved = holds(ladder[middle], effort)
                        failed, found = (failed, middle) if is_proved else (middle, found)
                return ladder[found]
            quick -= 1
        # The smallest level that keeps half of the best margin has the least remainder to bound.
        promising.append([each for each in plausible if 2 * each[0] <= 1 + best][-1])
    promising.sort(key=lambda each: round(each[0], 6))
    return next((each for _, each in promising[:_FULL_PROOFS] if holds(each, effort)), None)


def _plausible(plant: PlantModel, design: Terminal) -> list[tuple[float, Terminal]]:
    """Return the design at the levels, largest first, at which no point is found to refute it.

    Each comes after the largest x'Px that was found a step later, as a share of the level.
    """
    region = plant.region(design)
    points, ladder = scattered(region, 32), []
    for share in _SHARES:
        terminal = replace(design, level=float(f"{share * design.level:.3g}"))
        scaled = plant.spanned_by(region.axes * math.sqrt(terminal.level / design.level))
        quantity = plant.growth(terminal.P / terminal.level)
        growth = measured(quantity, scaled, *points).values.max()
        if growth < 1:
            growth = climb(quantity, scaled, points, iterations=3).values.max()
        constraints = (climb(each, scaled, points, iterations=2) for _, each in plant.constraints)
        if growth < 1 and all(each.values.max() <= 0 for each in constraints):
            ladder.append((float(growth), terminal))
        elif ladder:
            break
    return ladder
