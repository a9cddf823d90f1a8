"""The arguments of `build_problem`, as the tree that the reader makes of a file."""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from typing import Any

import casadi
import numpy as np
import scipy.sparse
from casadi import MX, SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.casadi_graphs import scalar_graph
from stampc_core.problem.parsing.interpolants import LookUp, Polyline
from stampc_core.problem.parsing.values import at_key

INEQUALITIES = ("constraints", "parameter_constraints", "disturbance_constraints")
_EQUATIONS = ("next", "derivative")
_NAMED = ("constants", "definitions")


def as_tree(sections: Mapping[str, Any], look_up: LookUp = Polyline.at) -> dict[str, Any]:
    """Return a copy of dicts and lists, whose leaves are text, None or scalars of SX.

    Args:
        look_up: Makes the value of each interpolant's curve.
    """
    tree = {key: _converted(value, (key,), look_up) for key, value in sections.items()}
    for key, value in tree.items():
        if key in _EQUATIONS and isinstance(value, list):
            tree[key] = list(_leaves(value))
        elif key in INEQUALITIES and value is not None:
            tree[key] = _one_by_one(value)
    return tree


def _converted(value: Any, path: tuple[str, ...], look_up: LookUp) -> Any:
    key = ".".join(path)
    if len(path) > limits.YAML_DEPTH:
        raise ProblemError(f"nested more deeply than the limit of {limits.YAML_DEPTH} levels", key)
    if isinstance(value, casadi.Function):
        raise ProblemError(
            f"expected an expression, not the function '{value.name()}'; call it on the symbols, "
            f"as in {value.name()}({', '.join(value.name_in())})",
            key,
        )
    if inspect.isroutine(value):
        raise ProblemError(
            "expected an expression, not a Python function; call it on CasADi symbols that have "
            "the variables' names",
            key,
        )
    if isinstance(value, SX | MX):
        with at_key(key):
            return _entries(scalar_graph(value, look_up), path)
    if isinstance(value, casadi.DM):
        value = _entries(SX(value), path, numbers=True)
    elif scipy.sparse.issparse(value):
        value = value.toarray().tolist()
    elif isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {str(name): _converted(v, (*path, str(name)), look_up) for name, v in value.items()}
    if isinstance(value, list | tuple | range):
        return [_converted(entry, (*path, str(i)), look_up) for i, entry in enumerate(value)]
    if isinstance(value, bool):
        return str(value).lower()
    return value if value is None else (value if isinstance(value, str) else str(value)).strip()


def _entries(matrix: SX, path: tuple[str, ...], *, numbers: bool = False) -> Any:
    """Return a scalar, a flat list or rows. A row stays a row only where it has a name."""
    entries = [float(each) if numbers else each for each in casadi.densify(matrix).nonzeros()]
    if len(entries) == 1:
        return entries[0]
    named = path[0] in _NAMED and len(path) == 2
    if matrix.is_column() or path[0] in _EQUATIONS or (matrix.is_row() and not named):
        return entries
    return [entries[row :: matrix.size1()] for row in range(matrix.size1())]


def _leaves(value: Any) -> Iterator[Any]:
    if isinstance(value, list):
        for entry in value:
            yield from _leaves(entry)
    else:
        yield value


def _one_by_one(given: Any) -> Any:
    """Give each inequality in a vector, a matrix or a `logic_and` an entry of its own."""
    if not isinstance(given, dict):
        entries = given if isinstance(given, list) else [given]
        parts = [part for entry in entries for part in _inequalities(entry)]
        return given if isinstance(given, str) else parts
    result: dict[str, Any] = {}
    for name, value in given.items():
        parts = _inequalities(value)
        labels = [f"{name} (part {i + 1})" for i in range(len(parts))]
        result.update(zip([name] if len(parts) == 1 else labels, parts, strict=True))
    return result


def _inequalities(value: Any) -> list[Any]:
    parts: list[Any] = []
    pending = list(_leaves(value))[::-1]
    while pending and len(parts) <= limits.CONSTRAINTS:
        part = pending.pop()
        if isinstance(part, SX) and part.op() == casadi.OP_AND:
            pending += [part.dep(1), part.dep(0)]
        elif part is value or not _always_holds(part):
            parts.append(part)
    return parts


def _always_holds(part: Any) -> bool:
    """Tell the rows of a vector that say nothing, such as one with an infinite bound."""
    if not isinstance(part, SX) or part.op() not in (casadi.OP_LE, casadi.OP_LT):
        return isinstance(part, SX) and bool(part.is_one())
    sides = zip((part.dep(0), part.dep(1)), (-np.inf, np.inf), strict=True)
    return any(side.is_constant() and float(side) == bound for side, bound in sides)
