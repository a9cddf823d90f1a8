"""What a `derivative` model does within a step."""

from __future__ import annotations

from stampc_core.problem.problem import Problem, is_measured


def is_continuous(problem: Problem) -> bool:
    """Return whether the proofs are about the continuous plant, not just its integrated step."""
    settings = problem.settings
    is_timed = settings.between_steps or settings.sample_offset > 0 or settings.latency > 0
    return problem.derivative is not None and (is_timed or not is_measured(problem).all())


def can_carry(problem: Problem) -> bool:
    """Return whether the model can carry a reading from its own instant to a step."""
    return problem.derivative is not None and problem.terminal is None
