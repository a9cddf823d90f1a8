"""Catches the parameter file that ROS silently ignores, because it names another node."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from stampc_core.errors import InputError, ProblemError
from stampc_core.problem.parsing.document import decode, read_as_written


def check_parameter_files(arguments: Sequence[str], node: str) -> None:
    """Raise InputError if a `--params-file` misses the node with this fully qualified name."""
    for flag, path in itertools.pairwise(arguments):
        if flag != "--params-file":
            continue
        try:
            sections = list(_sections(read_as_written(decode(Path(path).read_bytes()))))
        except ProblemError:  # ROS has accepted the file, and its parser has the last word
            continue
        matching = [section for section in sections if _matches(section, node)]
        name = _last_part(node)
        # Even if a wildcard section matches, report one that nearly has this node's name.
        meant = difflib.get_close_matches(name, map(_last_part, sections), cutoff=0.8)
        if not matching or (meant and name not in map(_last_part, matching)):
            raise InputError(
                f"{path} has no section for the node {node}, only for "
                f"{', '.join(sections) or 'nothing'}; '/**/{name}' fits in any namespace"
            )


def _sections(tree: Any, prefix: str = "") -> Iterator[str]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield prefix
        else:
            yield from _sections(branch, f"{prefix}/{key.strip('/')}")


def _matches(section: str, node: str) -> bool:
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    parts = (wildcards.get(part, re.escape(f"/{part}")) for part in section.split("/")[1:])
    return re.fullmatch("".join(parts), node) is not None


def _last_part(name: str) -> str:
    return name.rpartition("/")[2]
