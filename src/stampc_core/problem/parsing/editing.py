"""Changes values in the text of a problem file, and keeps its comments, order and layout."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.definitions import read_constants
from stampc_core.problem.parsing.document import assign, read_document, with_overrides
from stampc_core.problem.parsing.rewriting import rewritten
from stampc_core.problem.parsing.schema import check_outline, is_absent
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.vector_variables import KINDS, vector_entries
from stampc_core.problem.wording import suggestion

_SECTIONS = (*((kind,) for kind in KINDS), ("drift", "variables"))


def with_values(text: str, changes: Mapping[tuple[str, ...], float]) -> str:
    """Return a problem file with new numbers under keys such as ("parameters", "mass", "min").

    A missing key is added. An entry of a vector goes by its own name, such as `w_1`, and is written
    into the vector's list. Whether the new values make a valid problem is not checked.

    Raises:
        ProblemError: If the file has no such variable, or cannot be changed in just this way.
    """
    tree = read_document(text).tree
    check_outline(tree)
    constants = read_constants(tree)
    for path, value in changes.items():
        if math.isnan(value):
            raise ProblemError("the new value is not a number", ".".join(path))
        if path[:-2] in _SECTIONS:
            _set_variable(tree, path, value, constants)
        else:
            assign(tree, list(path), _updated(_at(tree, path), value))
    return rewritten(text, tree)


def with_settings(text: str, overrides: Sequence[str]) -> str:
    """Return a problem file with each `dotted.key=value` applied, as `--set` applies it.

    Raises:
        ProblemError: If a setting is malformed, or the file cannot be changed in just this way.
    """
    for override in [overrides] if isinstance(overrides, str) else overrides:
        document = read_document(text)
        if isinstance(document.tree, dict):
            text = rewritten(text, with_overrides(document, [override]).tree)
    return text


def number_text(value: float) -> str:
    """Return the shortest text that reads back exactly, and that YAML 1.1 takes for a number."""
    if isinstance(value, Integral):
        return str(int(value))
    text = repr(float(value) + 0.0).replace("inf", ".inf")  # the sum drops the sign of a zero
    return text if "." in text else text.replace("e", ".0e")


def _at(tree: Any, path: tuple[str, ...]) -> Any:
    for key in path:
        tree = tree.get(key) if isinstance(tree, dict) else None
    return tree


def _updated(old: Any, value: float) -> str:
    """Return the text for a value. A number that stays the same keeps its spelling."""
    try:
        return old if isinstance(old, str) and float(old) == value else number_text(value)
    except ValueError:
        return number_text(value)


def _set_variable(tree: Any, path: tuple[str, ...], value: float, constants: Scope) -> None:
    section, (name, field) = path[:-2], path[-2:]
    variables = _at(tree, section)
    names = []
    for own, given in variables.items() if isinstance(variables, dict) else ():
        entries = vector_entries(given, ".".join([*section, own]), constants)
        members = [own] if entries is None else [f"{own}_{i}" for i in range(len(entries))]
        names += members
        if name not in members:
            continue
        if entries is None:
            assign(tree, list(path), _updated(_at(tree, path), value))
        else:
            listed = [_entry_text(entry.get(field), field) for entry in entries]
            index = members.index(name)
            if (new := _updated(listed[index], value)) != listed[index]:
                listed[index] = new
                given[field] = _shaped_like(given.get(field), listed)
        return
    raise ProblemError(f"unknown variable; {suggestion(name, names)}", ".".join(path[:-1]))


def _entry_text(entry: Any, field: str) -> Any:
    """Return what stands for an entry in a list, where it keeps the meaning that it had."""
    if is_absent(entry):
        return entry or ("0" if field == "noise" else "null")
    return number_text(entry) if isinstance(entry, float) else entry


def _shaped_like(old: Any, entries: list[Any]) -> list[Any]:
    """Return entries as one row or one column of a matrix, if the old ones were written so."""
    if not (isinstance(old, list) and all(isinstance(row, list) for row in old)):
        return entries
    return [entries] if len(old) == 1 else [[entry] for entry in entries]
