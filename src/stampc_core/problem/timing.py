"""Plants that move on between the steps: when their samples are read, and their inputs act."""

from __future__ import annotations

from dataclasses import replace

from stampc_core.problem.flow import MOST_STIFFNESS, fastest_rate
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


def has_timed_readings(problem: Problem) -> bool:
    """Return whether any reading may be from another instant than its step."""
    return any(state.timed for state in problem.states)


def has_model_error(problem: Problem) -> bool:
    """Return whether the proofs and the estimator allow for the error of integration."""
    return is_continuous(problem) or has_timed_readings(problem)
