"""Turns a variable with a `size` into scalar variables named x_0, x_1 and so on."""

from __future__ import annotations

import contextlib
import re
from collections.abc import Mapping
from typing import Any

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.matrices import shape_text
from stampc_core.problem.parsing.schema import (
    ProblemSection,
    check_name,
    is_absent,
    validated,
    whole_number,
)
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.values import as_written, at_key, numbers, read_array

KINDS = ("states", "inputs", "parameters", "disturbances")
_NUMERIC = ("min", "max", "target", "noise", "rate")
_WORDS = ("unit", "angle", "measured")
_WORD = re.compile(r"[-+]?inf|free", re.IGNORECASE)


def read_sections(tree: Mapping[str, Any], constants: Scope) -> ProblemSection:
    """Return the checked keys with scalar variables only, and note each vector in `constants`."""
    scalar = dict(tree)
    for key in KINDS:
        if isinstance(tree.get(key), dict):
            scalar[key] = _scalars(tree[key], key, constants)
    if isinstance(drift := tree.get("drift"), dict) and isinstance(drift.get("variables"), dict):
        variables = _scalars(drift["variables"], "drift.variables", constants)
        scalar["drift"] = {**drift, "variables": variables}
    try:
        return validated(ProblemSection, scalar, constants)
    except ProblemError as error:
        parts = error.key.split(".")
        place = 2 if parts[0] == "drift" else 1
        for name, members in constants.vectors.items():
            if parts[0] in (*KINDS, "drift") and parts[place:] and parts[place] in members:
                key = ".".join([*parts[:place], name, *parts[place + 1 :]])
                entry = "" if error.cause.startswith("unknown key") else f"for {parts[place]}: "
                raise ProblemError(entry + error.cause, key) from None
        raise


def _scalars(variables: Mapping[str, Any], key: str, constants: Scope) -> dict[str, Any]:
    scalars = {}
    for name, given in variables.items():
        with at_key(f"{key}.{name}"):
            entries = vector_entries(given, f"{key}.{name}", constants)
            if entries is None:
                scalars[name] = given
            else:
                members = [f"{check_name(name)}_{index}" for index in range(len(entries))]
                if name in constants.vectors:
                    raise ProblemError("the name is already used by another vector")
                if clashes := [member for member in members if member in variables]:
                    raise ProblemError(f"its entry {clashes[0]} is also declared by itself")
                constants.vectors[name] = members
                scalars |= dict(zip(members, entries, strict=True))
        if len(scalars) > limits.VARIABLES:
            raise ProblemError(f"has more entries than the limit of {limits.VARIABLES}", key)
    return scalars


def vector_entries(given: Any, key: str, constants: Scope) -> list[dict[str, Any]] | None:
    """Return the keys of each entry of a vector, or None if the variable is a scalar."""
    if not isinstance(given, dict):
        return None
    shared = {field: value for field, value in given.items() if field != "size"}
    lists = {
        field: entries
        for field, value in shared.items()
        if (entries := _listed(field, value, f"{key}.{field}", constants)) is not None
    }
    if not is_absent(given.get("size")):
        with at_key(f"{key}.size"):
            size, source = whole_number(given["size"], constants), "size is"
    elif lists:
        size, source = next((len(entries), f"{field} has") for field, entries in lists.items())
    else:
        return None
    if not 1 <= size <= limits.VARIABLES:
        raise ProblemError(f"the size is {size:g}; it goes from 1 to a limit of {limits.VARIABLES}")
    for field, entries in lists.items():
        if len(entries) != size:
            raise ProblemError(f"has {len(entries)} entries, but {source} {size}", f"{key}.{field}")
    return [shared | {field: each[i] for field, each in lists.items()} for i in range(size)]


def _listed(field: str, given: Any, key: str, constants: Scope) -> list[Any] | None:
    """Return a value's entries, or None if it is one value for all."""
    if field == "initial":  # one pair is for all
        is_table = isinstance(given, list) and given and all(isinstance(it, list) for it in given)
        return given if is_table else None
    if isinstance(given, list) and (field in _WORDS or as_written(given) is given):
        # These stay as they are written, since a list may hold words such as `inf` and `free`.
        if all(isinstance(row, list) and len(row) == 1 for row in given):
            return [row[0] for row in given]
        is_row = len(given) == 1 and isinstance(given[0], list)
        return given[0] if is_row else given
    if field not in _NUMERIC or not isinstance(given, str | list):
        return None
    if isinstance(given, list):
        text = str(as_written(given))[1:-1].removesuffix(";")
        words = [word.strip() for word in text.split(";" if ";" in text else None)]
        if any(map(_WORD.fullmatch, words)):  # MATLAB's [pi; Inf], which no value can hold
            return words
        value = read_array(given, constants, key)
    else:
        value = None
        with contextlib.suppress(ProblemError):  # a word, or a fault that the schema reports
            value = read_array(given, constants, key)
        if value is None or value.is_scalar():
            return None
    if not value.is_vector():
        raise ProblemError(f"expected a number or a vector, not {shape_text(value)}", key)
    return list(numbers(value, key).ravel().tolist())
