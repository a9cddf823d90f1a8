"""By how much a `derivative` model's step may miss the plant's. This is estimated, not proved.

The error grows fast with how far a step moves the plant. So beside its largest value there is a
curve in that motion, fitted from above to fine steps that are fast, slow and all but at rest.
"""

from __future__ import annotations

import functools

import casadi
import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.problem.fine_steps import SAFETY, estimate, fine_steps
from stampc_core.problem.flow import late_start
from stampc_core.problem.problem import Problem
from stampc_core.problem.scales import sizes_of

_PACES = 1, 1 / 3, 1 / 10, 1 / 30, 0  # of the rates at the trial points
_TERMS = (0, 1 / 64), (1, 1 / 8), (3, 1)  # each power, and the share of the motions that it covers


@functools.lru_cache(maxsize=4)
def integration_error(problem: Problem) -> Array:
    """Return the largest error of each state in a step.

    That includes a disturbance that changes within the step, which the model holds at its mean.
    """
    return frozen(estimate(_trials(problem)[1]))


def error_curve(problem: Problem) -> casadi.Function:
    """Return `moves -> errors`, for a step in which the model moves the states at most so far."""
    sizes, (moves, errors) = sizes_of(problem)[: len(problem.states)], _trials(problem)
    motions = (moves / sizes[:, None]).max(axis=0)
    given = casadi.SX.sym("moves", len(sizes))
    motion, curve = casadi.mmax(given / sizes), casadi.SX.zeros(len(sizes))
    for power, share in _TERMS:
        # The slowest steps always count, since a plant that cruises never has no motion.
        chosen = motions <= max(share * motions.max(initial=0), motions.min(initial=np.inf))
        factors = estimate(errors[:, chosen] / np.maximum(motions[chosen], 1e-30) ** power)
        errors = (errors - np.outer(factors / SAFETY, motions**power)).clip(min=0) * ~chosen
        curve += factors * motion**power
    return casadi.Function("integration_error", [given], [curve])


@functools.lru_cache(maxsize=4)
def _trials(problem: Problem) -> tuple[Array, Array]:
    """Return how far the model moves each state in the trial steps, and how far off it is."""
    x, u, v, d = problem.dynamics.sx_in()
    before, latency = casadi.SX.sym("before", u.numel()), casadi.SX.sym("latency")
    start = late_start(problem, x, before, u, v, d, latency) if problem.settings.latency else x
    step = casadi.Function(
        "step", [x, before, u, v, d, latency], [problem.dynamics(start, u, v, d)]
    )
    found = []
    for pace in _PACES:
        fine = fine_steps(problem, 2, pace)
        found.append(
            np.abs(np.array(step.map(len(fine.latency))(*fine.given)) - fine.states[[0, -1]])
        )
    trials = np.concatenate(found, axis=2)
    moves, errors = trials[..., np.isfinite(trials).all(axis=(0, 1))]
    return moves, errors
