"""The parameters that a node's command line sets with `-p`."""

from __future__ import annotations

import itertools
from collections.abc import Sequence


def command_line_first(arguments: Sequence[str]) -> list[str]:
    """Return the `-p` arguments again, as arguments of the node itself.

    ROS puts `-p` into the section `/**`, which a file's section for the node can override. A
    node's own arguments come after all files.
    """
    return ["--ros-args", *(word for rule in _rules(arguments) for word in ("-p", rule))]


def names_set(arguments: Sequence[str]) -> set[str]:
    """Return the names that `-p` sets."""
    return {rule.partition(":=")[0].rpartition(":")[2] for rule in _rules(arguments)}


def _rules(arguments: Sequence[str]) -> list[str]:
    pairs = itertools.pairwise(arguments)
    return [rule for flag, rule in pairs if flag in ("-p", "--param") and ":=" in rule]
