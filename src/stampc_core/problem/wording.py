"""Pieces of the messages that point at a mistake in a problem."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Sequence

import casadi

from stampc_core.problem.problem import Variable

_PRINTED_NODES = 500


def expression_text(value: object) -> str:
    """Write out a value. CasADi prints by recursion, so a large graph is only described."""
    if isinstance(value, casadi.SX | casadi.MX) and casadi.n_nodes(value) > _PRINTED_NODES:
        return "an expression in " + ", ".join(each.name() for each in casadi.symvar(value))
    return str(value)


def quoted(text: object, length: int = 60) -> str:
    """Quote what the user wrote, cut to a length that fits a message."""
    shown = expression_text(text)
    return repr(shown if len(shown) <= length else shown[:length] + "...")


def suggestion(word: str, known: Iterable[str]) -> str:
    """Name the known word nearest to a wrong one, or else list the known words."""
    words = list(known)
    by_lower_case = {candidate.lower(): candidate for candidate in words}
    near = difflib.get_close_matches(word.lower()[:100], by_lower_case, n=1)
    near = near or [each for each in by_lower_case if word.lower() in each.split("_")]
    if near:
        return f"did you mean '{by_lower_case[near[0]]}'?"
    if not words:
        return "none is declared"
    return "expected one of " + ", ".join(words[:30]) + (", ..." if len(words) > 30 else "")


def point_text(variables: Sequence[Variable], values: Iterable[float], digits: int = 4) -> str:
    """Write a point as `position = 1, velocity = 0`."""
    pairs = zip(variables, values, strict=True)
    return ", ".join(f"{variable.name} = {value + 0.0:.{digits}g}" for variable, value in pairs)
