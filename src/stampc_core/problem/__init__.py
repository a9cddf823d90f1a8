"""From a file, or from CasADi expressions, to a checked and immutable problem."""

from stampc_core.problem.parsing.loading import (
    build_problem,
    load_problem,
    parse_problem,
    shipped_problems,
)
from stampc_core.problem.parsing.saving import save_problem
from stampc_core.problem.problem import Problem

__all__ = [
    "Problem",
    "build_problem",
    "load_problem",
    "parse_problem",
    "save_problem",
    "shipped_problems",
]
