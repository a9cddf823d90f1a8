"""Vectors, matrices and named expressions, whose meaning depends on a problem's variables."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from graphlib import CycleError, TopologicalSorter
from typing import Any

import numpy as np
from casadi import SX

from stampc_core.arrays import Array, frozen
from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.expressions import Scope, expression, names_in
from stampc_core.problem.parsing.schema import Preamble, number, validated
from stampc_core.problem.wording import quoted, suggestion


@contextmanager
def at_key(key: str) -> Iterator[None]:
    """Add `key` to any ProblemError that names no key of its own."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(error.cause, error.key or key) from None


def read_constants(tree: Mapping[str, Any]) -> dict[str, SX]:
    """Return `pi`, `period` and the file's constants."""
    preamble = validated(Preamble, {key: tree.get(key) for key in Preamble.model_fields}, {})
    scope = {"pi": SX(math.pi)}
    formulas = {"period": preamble.period, **preamble.constants}
    for name in _in_order_of_use(formulas, "constants"):
        with at_key(name if name == "period" else f"constants.{name}"):
            scope[name] = SX(number(formulas[name], scope))
    if float(scope["period"]) <= 0:
        raise ProblemError(f"must be greater than 0, not {float(scope['period']):g}", "period")
    return scope


def with_definitions(scope: Scope, definitions: Mapping[str, Any]) -> dict[str, SX]:
    """Extend a scope by named expressions, which may refer to one another in any order."""
    wider = dict(scope)
    for name in _in_order_of_use(definitions, "definitions"):
        with at_key(f"definitions.{name}"):
            wider[name] = expression(definitions[name], wider)
    return wider


def _in_order_of_use(formulas: Mapping[str, Any], key: str) -> list[str]:
    uses = {
        name: sorted(names_in(text) & formulas.keys()) if isinstance(text, str) else []
        for name, text in formulas.items()
    }
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1]
        where = "period" if circle[0] == "period" else f"{key}.{circle[0]}"
        raise ProblemError(f"defined in a circle: {' <- '.join(circle)}", where) from None


def refuse_unknown(given: Mapping[str, Any], names: Sequence[str], kind: str, key: str) -> None:
    """Refuse a mapping that has a key other than the names of one kind of variable."""
    for name in given:
        if name not in names:
            raise ProblemError(f"unknown {kind}; {suggestion(name, names)}", f"{key}.{name}")


def by_name(given: Any, names: Sequence[str], kind: str, key: str) -> dict[str, Any]:
    """Return one entry for each name, from a mapping or from a list in the names' order."""
    if not isinstance(given, dict):
        entries = given if isinstance(given, list) else [given]
        if len(entries) != len(names):
            raise ProblemError(
                f"expected {len(names)} entries, one for each {kind} ({', '.join(names)}), "
                f"not {len(entries)}",
                key,
            )
        given = dict(zip(names, entries, strict=True))
    refuse_unknown(given, names, kind, key)
    for name in names:
        if name not in given:
            raise ProblemError(f"missing; every {kind} needs an entry", f"{key}.{name}")
        if isinstance(given[name], dict | list):
            raise ProblemError(f"expected one value, not {quoted(given[name])}", f"{key}.{name}")
    return {name: given[name] for name in names}


def vector(given: Any, names: Sequence[str], kind: str, key: str, scope: Scope) -> Array:
    """Return one number for each name."""
    entries = by_name(given, names, kind, key)
    return frozen([_entry(value, f"{key}.{name}", scope) for name, value in entries.items()])


def matrix(given: Any, shape: tuple[int, int], key: str, scope: Scope) -> Array:
    """Return a matrix from a list of rows. A single row or column may be a flat list."""
    rows = given if isinstance(given, list) else [given]
    if not any(isinstance(row, list) for row in rows):
        rows = [[entry] for entry in rows] if shape[1] == 1 else [rows]
    widths = [len(row) if isinstance(row, list) else 1 for row in rows]
    if widths != [shape[1]] * shape[0] or not all(isinstance(row, list) for row in rows):
        found = f"{len(rows)} x {widths[0]}" if len(set(widths)) == 1 else "rows of unequal shape"
        raise ProblemError(f"wrong shape: expected {shape[0]} x {shape[1]}, not {found}", key)
    return frozen(
        [
            [_entry(entry, f"{key}.{i}.{j}", scope) for j, entry in enumerate(row)]
            for i, row in enumerate(rows)
        ]
    )


def weight(
    given: Any, names: Sequence[str], kind: str, key: str, scope: Scope, *, definite: bool
) -> Array:
    """Return a symmetric weight from its rows, or from its diagonal as a list or by name."""
    if isinstance(given, list) and any(isinstance(row, list) for row in given):
        full = matrix(given, (len(names), len(names)), key, scope)
    else:
        full = np.diag(vector(given, names, kind, key, scope))
    check_weight(full, key, definite=definite)
    return frozen((full + full.T) / 2)


def check_weight(full: Array, key: str, *, definite: bool) -> None:
    """Refuse a matrix that is not symmetric and positive (semi)definite."""
    # Scaling to a unit diagonal makes these tests independent of the variables' units. A zero on
    # the diagonal has no scale, and allows nothing else in its row and column.
    unweighted = np.diag(full) == 0
    for i, j in np.argwhere((full != 0) & (unweighted[:, None] | unweighted))[:1]:
        if full[i, j] * full[j, i] <= 0:
            cause = f"must be symmetric, but has {full[i, j]} opposite {full[j, i]}"
        else:
            cause = (
                f"must be positive {'definite' if definite else 'semidefinite'}, but is "
                f"indefinite: it has {full[i, j]} beside a zero on its diagonal"
            )
        raise ProblemError(cause, key)
    size = np.sqrt(np.where(unweighted, 1.0, np.abs(np.diag(full))))
    scaled = full / size[:, None] / size[None, :]
    if np.abs(scaled - scaled.T).max() > 1e-9:
        i, j = np.unravel_index(np.abs(scaled - scaled.T).argmax(), full.shape)
        raise ProblemError(f"must be symmetric, but has {full[i, j]} opposite {full[j, i]}", key)
    least = np.linalg.eigvalsh(np.clip(scaled, -2, 2))[0]
    if least < (1e-12 if definite else -1e-12):
        raise ProblemError(
            f"must be positive {'definite' if definite else 'semidefinite'}, but is "
            f"{'indefinite' if least < -1e-12 else 'singular'}: its least eigenvalue is "
            f"{np.linalg.eigvalsh(full)[0]:.4g}",
            key,
        )


def _entry(value: Any, key: str, scope: Scope) -> float:
    with at_key(key):
        return number(value, scope)
