"""Plants that move on between the steps: when their samples are read, and their inputs act."""

from __future__ import annotations

import functools
from dataclasses import replace

import casadi
import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.problem.fine_steps import estimate, fine_steps
from stampc_core.problem.flow import MOST_STIFFNESS, fastest_rate, late_start
from stampc_core.problem.problem import Problem, is_measured


def is_continuous(problem: Problem) -> bool:
    """Return whether the proofs are about the continuous plant, not just its integrated step."""
    settings = problem.settings
    is_timed = settings.between_steps or settings.sample_offset > 0 or settings.latency > 0
    return problem.derivative is not None and (is_timed or not is_measured(problem).all())


def can_carry(problem: Problem) -> bool:
    """Return whether the model can carry a reading from its own instant to a step."""
    if problem.derivative is None or problem.terminal is not None:
        return False
    return problem.period * fastest_rate(problem) <= MOST_STIFFNESS["sample_offset"]


def with_timed_readings(problem: Problem) -> Problem:
    """Return the problem with every reading marked as one that may be from another instant."""
    states = tuple(replace(state, timed=state.measured) for state in problem.states)
    return replace(problem, states=states)


@functools.lru_cache(maxsize=4)
def integration_error(problem: Problem) -> Array:
    """Estimate by how much each state of a `derivative` model may miss the plant's after a step.

    That includes a disturbance that changes within the step, which the model holds at its mean.
    """
    fine, (x, u, v, d) = fine_steps(problem, 2), problem.dynamics.sx_in()
    before, latency = casadi.SX.sym("before", u.numel()), casadi.SX.sym("latency")
    start = late_start(problem, x, before, u, v, d, latency) if problem.settings.latency else x
    following = problem.dynamics(start, u, v, d)
    step = casadi.Function("step", [x, before, u, v, d, latency], [following])
    given = fine.states[0], fine.before, fine.u, fine.v, fine.d, fine.latency[None]
    return frozen(estimate(np.array(step.map(len(fine.latency))(*given)) - fine.states[-1]))
