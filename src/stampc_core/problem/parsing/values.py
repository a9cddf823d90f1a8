"""The numbers, vectors and matrices under a key, and entries that go by the variables' names."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array, frozen
from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits, matrices
from stampc_core.problem.parsing.expressions import array, expression
from stampc_core.problem.parsing.matrices import shape_text
from stampc_core.problem.parsing.schema import formula, number
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.wording import suggestion


@contextlib.contextmanager
def at_key(key: str) -> Iterator[None]:
    """Add `key` to any ProblemError that names no key of its own."""
    try:
        yield
    except ProblemError as error:
        raise ProblemError(error.cause, error.key or key) from None


def as_written(given: Any) -> Any:
    """Return the text of a list that YAML divided otherwise than its author, or else `given`.

    YAML reads MATLAB's [1, 0; 0, 1] as three entries, [1 0] as one, and [max(a, b)] as two.
    """
    if not (isinstance(given, list) and given and all(isinstance(each, str) for each in given)):
        return given
    divided = any(";" in each or each.count("(") > each.count(")") for each in given)
    if not (divided or (len(given) == 1 and len(given[0].split(maxsplit=1)) > 1)):
        return given
    # An alias can repeat a long entry. What is cut here is still too long to be accepted.
    room = limits.EXPRESSION_LENGTH
    ends = np.cumsum([len(each) for each in given])
    return f"[{', '.join(given[: int(np.searchsorted(ends, room)) + 1])}]"


def read_array(given: Any, scope: Scope, key: str, *, condition: bool = False) -> SX:
    """Return the value of an expression, a flat list or a list of rows. Entries may be blocks."""
    given = as_written(given)
    with at_key(key):
        if not isinstance(given, list):
            return array(formula(given), scope, condition=condition)
        if not any(isinstance(row, list) for row in given):
            return matrices.flat_list(*_entries(given, scope, key))
        rows = []
        for index, row in enumerate(given):
            if not isinstance(row, list):
                raise ProblemError("expected a row in [ ], as the others are", f"{key}.{index}")
            if isinstance(text := as_written(row), str):
                rows.append(read_array(f"[{text}]", scope, f"{key}.{index}"))
            else:
                rows.append(matrices.horzcat(*_entries(row, scope, f"{key}.{index}")))
        return matrices.vertcat(*rows)


def _entries(given: list[Any], scope: Scope, key: str) -> list[SX]:
    if not given:
        raise ProblemError("the list is empty", key)
    values = []
    for index, entry in enumerate(given):
        with at_key(f"{key}.{index}"):
            values.append(array(formula(entry), scope))
            scope.ledger.spend(values[-1].numel())
    return values


def numbers(value: SX, key: str) -> Array:
    """Return a constant's entries, by row and column."""
    result = np.asarray(casadi.DM(value).full())
    for entry in result[~(np.abs(result) <= limits.MAGNITUDE)][:1]:
        raise ProblemError(
            f"{entry:g} is beyond the limit of {limits.MAGNITUDE:g} on a number", key
        )
    return result


def refuse_unknown(given: Mapping[str, Any], names: Sequence[str], kind: str, key: str) -> None:
    """Refuse a mapping that has a key other than the names of one kind of variable."""
    for name in given:
        if name not in names:
            raise ProblemError(f"unknown {kind}; {suggestion(name, names)}", f"{key}.{name}")


def by_name(
    given: Any,
    names: Sequence[str],
    kind: str,
    key: str,
    scope: Scope,
    *,
    partial: bool = False,
    broadcast: bool = True,
) -> dict[str, SX]:
    """Return a scalar for each name, from a mapping or from a vector in the names' order.

    Args:
        partial: Whether a mapping may leave names out.
        broadcast: Whether one scalar under a vector's name stands for each of its entries.
    """
    if not isinstance(given, dict):
        return _spread(given, names, kind, key, scope, broadcast=False)
    values: dict[str, SX] = {}
    for name, members in _groups(given, names, kind, key, scope, partial=partial).items():
        where = f"{key}.{name}"
        if name in scope.vectors:
            values |= _spread(given[name], members, kind, where, scope, broadcast=broadcast)
        else:
            with at_key(where):
                values[name] = expression(formula(given[name]), scope)
    return {name: values[name] for name in names if name in values}


def _groups(
    given: Mapping[str, Any],
    names: Sequence[str],
    kind: str,
    key: str,
    scope: Scope,
    *,
    partial: bool,
) -> dict[str, list[str]]:
    """Return the scalar variables that each key of a mapping stands for."""
    known = {name: each for name, each in scope.vectors.items() if each[0] in names}
    known |= {name: [name] for name in names}
    refuse_unknown(given, list(known), kind, key)
    owners: dict[str, str] = {}
    for name in given:
        for member in known[name]:
            if owners.setdefault(member, name) != name:
                raise ProblemError(
                    f"{member} is also given under '{owners[member]}'", f"{key}.{name}"
                )
    for name, members in known.items():
        if not partial and not owners.keys() & members:
            raise ProblemError(f"missing; every {kind} needs an entry", f"{key}.{name}")
    return {name: known[name] for name in given}


def _spread(
    given: Any, names: Sequence[str], kind: str, key: str, scope: Scope, *, broadcast: bool
) -> dict[str, SX]:
    if len(names) == 1 and isinstance(given, list) and len(given) == 1:
        given = given[0]  # [a -b] is a difference here, since one entry is wanted
    value = read_array(given, scope, key)
    if broadcast and value.is_scalar() and not isinstance(given, list):
        return dict.fromkeys(names, value)
    return dict(zip(names, _one_each(value, names, kind, key), strict=True))


def _one_each(value: SX, names: Sequence[str], kind: str, key: str) -> list[SX]:
    if not value.is_vector() or value.numel() != len(names):
        found = value.numel() if value.is_vector() else shape_text(value)
        raise ProblemError(
            f"expected {len(names)} entries, one for each {kind} ({', '.join(names)}), not {found}",
            key,
        )
    return list(casadi.vertsplit(casadi.vec(value)))


def numbers_by_name(
    given: Any, names: Sequence[str], kind: str, key: str, scope: Scope, *, partial: bool = False
) -> dict[str, float]:
    """Return a number for each name, as `by_name` does."""
    values = by_name(given, names, kind, key, scope, partial=partial)
    return {name: numbers(value, f"{key}.{name}").item() for name, value in values.items()}


def matrix(given: Any, shape: tuple[int, int], key: str, scope: Scope) -> Array:
    """Return a matrix of numbers. A single row or column may be a flat list."""
    rows = given if isinstance(given, list) else []
    if shape == (1, 1) and len(rows) == 1 and not isinstance(rows[0], list):
        rows = [rows]
    if [len(row) if isinstance(row, list) else 0 for row in rows] == [shape[1]] * shape[0]:
        return frozen(
            [
                [_number(entry, f"{key}.{i}.{j}", scope) for j, entry in enumerate(row)]
                for i, row in enumerate(rows)
            ]
        )
    value = numbers(read_array(given, scope, key), key)
    if value.shape == (shape[1], 1) and not any(isinstance(row, list) for row in rows):
        value = value.T
    if value.shape != shape:
        found = f"{value.shape[0]} x {value.shape[1]}"
        raise ProblemError(f"wrong shape: expected {shape[0]} x {shape[1]}, not {found}", key)
    return frozen(value)


def square(given: Any, names: Sequence[str], kind: str, key: str, scope: Scope) -> Array:
    """Return a matrix from its rows, its diagonal, one number times I, or blocks by name."""
    size = len(names)
    if isinstance(given, dict):
        full = np.zeros((size, size))
        for name, members in _groups(given, names, kind, key, scope, partial=False).items():
            places = [names.index(member) for member in members]
            full[np.ix_(places, places)] = square(
                given[name], members, kind, f"{key}.{name}", scope
            )
        return full
    first = given[0] if isinstance(given, list) and given else None
    if isinstance(first, list) or (first is not None and size == len(given) == 1):
        return matrix(given, (size, size), key, scope)
    value = read_array(given, scope, key)
    if value.is_scalar() and not isinstance(given, list):
        return numbers(value, key) * np.eye(size)
    if value.is_vector():
        _one_each(value, names, kind, key)
        return np.diag(numbers(value, key).ravel())
    if value.shape != (size, size):
        found = f"{value.size1()} x {value.size2()}"
        raise ProblemError(f"wrong shape: expected {size} x {size}, not {found}", key)
    return numbers(value, key)


def _number(value: Any, key: str, scope: Scope) -> float:
    with at_key(key):
        return number(value, scope)
