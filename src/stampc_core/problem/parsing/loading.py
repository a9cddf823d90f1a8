"""The ways to get a problem: from a path, a shipped name, text, or Python values."""

from __future__ import annotations

import os
from collections.abc import Iterable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.assemble import assemble
from stampc_core.problem.parsing.document import (
    decode,
    read_document,
    with_overrides,
    write_document,
)
from stampc_core.problem.parsing.python_values import as_tree
from stampc_core.problem.parsing.transcription import Transcript
from stampc_core.problem.problem import Origin, Problem


def shipped_problems() -> dict[str, Path]:
    """Return the file of each problem that comes with the package, by name."""
    package = Path(__file__).resolve().parents[2]
    for folder in (package / "config", package.parents[1] / "config"):
        if files := sorted(folder.glob("*.yaml")):
            return {file.stem: file for file in files}
    return {}


def load_problem(path: str | os.PathLike[str], overrides: Iterable[str] = ()) -> Problem:
    """Read and check a problem file.

    Args:
        path: A file, or the name of a shipped problem such as "cart". A file takes precedence.
        overrides: Changes such as "controller.trigger_slack=0", applied in order.

    Raises:
        ProblemError: With the file, the key and the cause.
    """
    name, content = read_problem_file(path)
    return parse_problem(decode(content), overrides, name)


def read_problem_file(path: str | os.PathLike[str]) -> tuple[str, bytes]:
    """Return the name for messages and the bytes of a file, or of a shipped problem.

    Raises:
        ProblemError: If it is missing, unreadable or too large.
    """
    name = os.fspath(path)
    file = os.path.expanduser(name)
    shipped = shipped_problems()
    if name in shipped and not os.path.isfile(file):
        name = file = str(shipped[name])
    try:
        with open(file, "rb") as stream:
            content = stream.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        cause = f"no such file; the shipped problems are {', '.join(shipped)}"
        raise ProblemError(cause, file=name) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise ProblemError(f"cannot be read: {reason}", file=name) from None
    if len(content) > limits.FILE_BYTES:
        raise ProblemError(f"larger than the limit of {limits.FILE_BYTES} bytes", file=name)
    return name, content


def parse_problem(text: str, overrides: Iterable[str] = (), file: str = "") -> Problem:
    """Check the text of a problem file. `file` names it in errors."""
    changes = [overrides] if isinstance(overrides, str) else list(overrides)
    lines: Mapping[str, int] = {}
    try:
        document = read_document(text)
        if changes and isinstance(document.tree, dict):
            document = with_overrides(document, changes)
            text = write_document(document.tree)
        lines = document.lines
        return _from(text, replace(assemble(document.tree), source=text))
    except ProblemError as error:
        line = f" (line {lines[error.key]})" if error.key and error.key in lines else ""
        key = error.key if error.key.isprintable() else ascii(error.key)
        raise ProblemError(error.cause + line, key[: 3 * limits.NAME_LENGTH], file) from None


def build_problem(**sections: Any) -> Problem:
    """Build and check a problem from the keys of a problem file, given as Python values.

    Wherever the file has an expression, a CasADi SX or MX expression may stand. Its symbols are
    matched to the problem's variables by name. Matrices may be NumPy, SciPy or CasADi ones. Without
    `format=2`, the defaults are those of format 1. `save_problem` writes the result to a file.

    Example:
        >>> import casadi
        >>> level, valve = casadi.SX.sym("level"), casadi.SX.sym("valve")
        >>> problem = build_problem(
        ...     period=0.1,
        ...     states={"level": {"min": -1, "max": 1}},
        ...     inputs={"valve": {"min": -2, "max": 2}},
        ...     derivative={"level": casadi.sin(level) + valve},
        ...     cost={"Q": [1], "R": [0.1]},
        ...     controller={"horizon": 6},
        ... )

    Raises:
        ProblemError: With the key and the cause.
    """
    sections = {"format": 1, **sections}
    transcript = Transcript(sections)
    try:
        transcript.write()
    except ProblemError as error:
        obstacle = error
    else:
        try:
            return _from(transcript.tree, assemble(transcript.tree))
        except ProblemError as error:
            if error.key.partition(".")[0] not in transcript.written:
                raise
            obstacle = error
    # The graphs themselves show whether the problem is wrong, or is only more than a file can hold.
    return _from(ProblemError(obstacle.cause, obstacle.key), assemble(as_tree(sections)))


def _from(origin: Origin, problem: Problem) -> Problem:
    object.__setattr__(problem, "origin", origin)
    return problem
