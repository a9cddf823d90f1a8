"""One node's process, and the ROS arguments that give it its settings in the right order."""

from __future__ import annotations

import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

Remappings = tuple[tuple[str, str], ...]
"""Pairs of a name and its replacement. As in ROS, the first that matches counts."""


@dataclass(frozen=True)
class NodeProcess:
    """One node. `parameters` override `files`, whose sections keep the order that ROS gives them.

    They go as `-p`, which stampc's nodes put after every file. An empty value leaves a parameter to
    the files.
    """

    name: str
    parameters: Mapping[str, object]
    files: tuple[Path, ...] = ()
    remappings: Remappings = ()

    def ros_arguments(self) -> list[str]:
        """Return what follows `--ros-args`."""
        words = self.first_arguments()
        for name, text in self.assignments():
            words += ["-p", f"{name}:={text}"]
        return words

    def first_arguments(self) -> list[str]:
        """Return the arguments for the files and the remappings, which precede any others."""
        words = [word for file in self.files for word in ("--params-file", str(file))]
        return words + [word for rule in self.remappings for word in ("-r", ":=".join(rule))]

    def assignments(self) -> list[tuple[str, str]]:
        """Return the name of each parameter that has a value, and that value as YAML."""
        # JSON is YAML that keeps a path such as "1.0" a string.
        return [
            (name, json.dumps(value, ensure_ascii=False))
            for name, value in self.parameters.items()
            if value not in (None, "", [])
        ]
