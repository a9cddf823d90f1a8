"""How long a backup tail should be. Each length here counts a plan's stages, horizon included."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Matrix
from stampc_core.numerics.translation import translated
from stampc_core.prediction.tube import BLOCK
from stampc_core.tightening.nominal import NominalProblem
from stampc_core.tightening.sqp import PathSolver

_SHORTEST, _LONGEST = 8, 400  # tails
_HURRIED = 5e-3  # of the cost
_IDLE = 1e-2  # of a size


def with_tail(horizon: int, tail: int) -> int:
    """Return the length with a tail of at least so many stages, in whole blocks of the tube."""
    return -(-(horizon + max(tail, _SHORTEST)) // BLOCK) * BLOCK


def longer(solver: PathSolver) -> int | None:
    """Return the length with half as much tail again, or None if that is too long or no use."""
    if solver.problem.stages.stops_at_once:
        return None
    horizon = solver.problem.layout.horizon
    tail = 3 * (solver.path.stages + 1 - horizon) // 2
    return with_tail(horizon, tail) if tail <= _LONGEST and solver.path.is_finite else None


def is_hurried(solver: PathSolver) -> bool:
    """Say whether coming to rest in time costs the horizon much, and the tail is not yet long."""
    horizon = solver.problem.layout.horizon
    return solver.path.stages < 3 * horizon + 2 * _SHORTEST and solver.tail_loss() > _HURRIED


def may_come_to_rest(before: tuple[int, float], after: tuple[int, float]) -> bool:
    """Say whether a tail that is not too long may come to rest, from two lengths' final motions."""
    (shorter, earlier), (length, motion) = before, after
    return (earlier - motion) * (_LONGEST - length) > 0.5 * motion * (length - shorter)


def following(solver: PathSolver, steps: int, least: int) -> int:
    """Return the length for so many steps later: more if hurried, and less if it lay idle."""
    problem, stages = solver.problem, solver.path.stages
    if is_hurried(solver):
        return longer(solver) or stages
    shorter = with_tail(problem.layout.horizon, (stages - problem.layout.horizon) // 2)
    rest = solver.path.points[min(shorter + steps, stages) :]
    return shorter if least <= shorter < stages and _is_idle(problem, rest) else stages


@translated
def _is_idle(problem: NominalProblem, points: Matrix) -> bool:
    aims, sizes, rest = problem.aims, problem.regulator.sizes, points[:, : problem.width]
    is_target = aims.is_target and bool(problem.stages.ending.settling.all())
    away = np.abs(rest - (aims.points[-1] if is_target else rest[-1])) > _IDLE * sizes
    away[:, : problem.layout.states] &= ~problem.regulator.design.is_cruising
    return not away.any()
