"""A problem as the text of a problem file."""

from __future__ import annotations

import contextlib
import os
import shutil
import uuid
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import yaml

from stampc_core.errors import InputError, ProblemError
from stampc_core.problem.parsing.document import UnfoldedLists, read_document
from stampc_core.problem.parsing.schema import ProblemSection
from stampc_core.problem.problem import Problem

_ON_ONE_LINE = ("states", "inputs", "parameters", "disturbances", "variables", "targets")
_FIRST = ("format", "name", "period", "constants", "tables")


def save_problem(problem: Problem, path: str | os.PathLike[str]) -> None:
    """Write a problem file that gives the same decisions, for the commands, nodes and bags.

    A loaded problem is written as it was read, with its overrides. An existing file is replaced
    only once the new one is complete.

    Raises:
        ProblemError: If a file cannot hold the problem, with the key and the cause.
        InputError: If the file cannot be written.
    """
    if not isinstance(problem, Problem):
        raise InputError(f"expected a Problem and then a path, not a {type(problem).__name__}")
    content = exact_text(problem).encode()
    try:
        _replace_file(Path(os.path.realpath(os.path.expanduser(path))), content)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"cannot write {os.fspath(path)}: {reason}") from None


def problem_text(problem: Problem) -> str:
    """Return the file that a problem was read from, or that `save_problem` would write."""
    return problem.source if problem.source is not None else exact_text(problem)


def exact_text(problem: Problem) -> str:
    """Return a file that gives the same decisions, or raise a ProblemError if none does."""
    origin = problem.origin
    if origin is None:
        raise ProblemError(
            "this problem was changed after it was built or loaded, so no file describes it; "
            "give the change to build_problem, or to load_problem as an override"
        )
    if isinstance(origin, ProblemError):
        raise ProblemError(f"cannot be written to a problem file: {origin.cause}", origin.key)
    if isinstance(origin, str):
        return origin
    # The reader repairs typographic dashes and quotes, unless they are escaped.
    for unicode in (True, False):
        text = _dumped(origin, unicode=unicode)
        try:
            if repr(read_document(text).tree) == repr(_as_read(_in_order(origin))):
                return text
        except ProblemError as error:
            cause = f"cannot be written to a problem file: {error.cause}"
            raise ProblemError(cause, error.key) from None
    raise ProblemError(
        "cannot be written to a problem file: the text would be read differently; look for a "
        "label that is '<<', or that starts or ends with a space"
    )


def _in_order(tree: Mapping[str, Any]) -> dict[str, Any]:
    keys = dict.fromkeys([*_FIRST, *ProblemSection.model_fields])
    return {key: tree[key] for key in keys if tree.get(key) is not None}


def _as_read(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _as_read(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_as_read(entry) for entry in value]
    return "null" if value is None else value


class _NodeDumper(UnfoldedLists, yaml.BaseDumper):
    """Writes nodes as they are."""


def _dumped(tree: Mapping[str, Any], *, unicode: bool) -> str:
    """Lay the keys out as a person would: one expression or variable a line."""
    node = _node(_as_read(_in_order(tree)), ())
    return str(yaml.serialize(node, Dumper=_NodeDumper, allow_unicode=unicode, width=100))


def _node(value: Any, path: tuple[str, ...]) -> yaml.Node:
    if isinstance(value, dict):
        pairs = [(_node(key, ()), _node(entry, (*path, key))) for key, entry in value.items()]
        flow = len(path) > 1 and path[-2] in _ON_ONE_LINE
        return yaml.MappingNode("tag:yaml.org,2002:map", pairs, flow_style=flow)
    if isinstance(value, list):
        flow = all(isinstance(entry, str) and " " not in entry for entry in value)
        entries = [_node(entry, (*path, "")) for entry in value]
        return yaml.SequenceNode("tag:yaml.org,2002:seq", entries, flow_style=flow)
    return yaml.ScalarNode("tag:yaml.org,2002:str", value)


def _replace_file(path: Path, content: bytes) -> None:
    """Write so that a reader sees the old file or the new one. It keeps its permissions."""
    if path.exists() and not path.is_file():
        raise ValueError("it is not a regular file")
    if path.exists() and not os.access(path, os.W_OK):
        raise ValueError("it is read-only")
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            shutil.copymode(path, partial)
        os.replace(partial, path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
