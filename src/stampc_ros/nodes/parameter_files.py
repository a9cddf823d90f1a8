"""Which sections of its parameter files reach a node, and which are meant for it alone."""

from __future__ import annotations

import difflib
import itertools
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from stampc_core.errors import InputError, ProblemError
from stampc_core.problem.parsing.document import decode, read_as_written
from stampc_ros.nodes.command_line import names_set
from stampc_ros.nodes.parameters import KNOWN, NODES


def addressed_to(arguments: Sequence[str], node: str) -> set[str]:
    """Return the parameters that were meant for this node alone, by `-p` or in its own section."""
    names = names_set(arguments)
    for _, sections in _files(arguments):
        for section, keys in sections.items():
            if _matches(section, node) and _last_part(section) == _last_part(node):
                names |= keys
    return names


def check_parameter_files(arguments: Sequence[str], node: str) -> None:
    """Raise InputError if a `--params-file` misses the node with this fully qualified name.

    ROS ignores such a file in silence. One that is for another stampc node beside this one is fine.
    """
    namespace, _, name = node.rpartition("/")
    family = {node, *(f"{namespace}/{other}" for other in NODES)}
    for path, sections in _files(arguments):
        reaches = any(_matches(section, each) for section in sections for each in family)
        named = any(_matches(it, node) and _last_part(it) == name for it in sections)
        # Even if a wildcard section matches, report one that nearly has this node's name.
        ours = [_last_part(section) for section, keys in sections.items() if keys & KNOWN]
        meant = difflib.get_close_matches(name, ours, cutoff=0.8)
        if not reaches or (meant and not named):
            raise InputError(
                f"{path} has no section for the node {node}, only for "
                f"{', '.join(sections) or 'nothing'}; '/**/{name}' fits in any namespace"
            )


def _files(arguments: Sequence[str]) -> Iterator[tuple[str, dict[str, set[str]]]]:
    """Yield the path of each parameter file, and the keys in each of its sections."""
    for flag, path in itertools.pairwise(arguments):
        if flag != "--params-file":
            continue
        try:
            tree = read_as_written(decode(Path(path).read_bytes()))
        except (ProblemError, OSError):  # ROS has accepted the file, and has the last word
            continue
        sections: dict[str, set[str]] = {}
        for section, parameters in _sections(tree):
            sections.setdefault(section, set()).update(_keys(parameters))
        yield path, sections


def _sections(tree: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        if key == "ros__parameters":
            yield prefix, branch
        else:
            yield from _sections(branch, f"{prefix}/{key.strip('/')}")


def _keys(tree: Any, prefix: str = "") -> Iterator[str]:
    for key, branch in tree.items() if isinstance(tree, dict) else ():
        yield from _keys(branch, f"{prefix}{key}.") if isinstance(branch, dict) else [prefix + key]


def _matches(section: str, node: str) -> bool:
    wildcards = {"**": r"(/\w+)*", "*": r"/\w+"}
    parts = (wildcards.get(part, re.escape(f"/{part}")) for part in section.split("/")[1:])
    return re.fullmatch("".join(parts), node) is not None


def _last_part(name: str) -> str:
    return name.rpartition("/")[2]
