"""One node's process, and the ROS arguments that give it its settings in the right order."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

from stampc_core.numerics.cache import cache_dir, write_atomically

Remappings = tuple[tuple[str, str], ...]
"""Pairs of a name and its replacement. As in ROS, the first that matches counts."""

# ROS applies sections in the order in which their names first appear, and adds `-p` to `/**`. So
# only a last section with a new name is sure to win. This name fits any node in any namespace.
_LAST_SECTION = "/**/**/**"


@dataclass(frozen=True)
class NodeProcess:
    """One node. `parameters` override `files`, whose sections keep the order that ROS gives them.

    An empty value leaves a parameter to the files.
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
        if self.files:
            words += ["--params-file", str(self.overriding_file())]
        return words

    def first_arguments(self) -> list[str]:
        """Return the arguments for the files and the remappings, which precede any others."""
        words = [word for file in self.files for word in ("--params-file", str(file))]
        return words + [word for rule in self.remappings for word in ("-r", ":=".join(rule))]

    def assignments(self) -> list[tuple[str, str]]:
        """Return the name of each parameter that has a value, and that value as YAML."""
        return [(name, _as_yaml(value)) for name, value in self._given().items()]

    def overriding_file(self) -> Path:
        """Write `parameters` to a file that beats all files before it, and return its path.

        It is kept in the cache and named after its content, so that it outlives this process, and
        the same launch does not leave another file each time.
        """
        text = _as_yaml({_LAST_SECTION: {"ros__parameters": self._given()}})
        content = text.encode(errors="surrogateescape")
        path = cache_dir() / f"arguments-{hashlib.sha256(content).hexdigest()[:32]}.yaml"
        write_atomically(path, content)
        return path

    def _given(self) -> dict[str, object]:
        return {name: it for name, it in self.parameters.items() if it not in (None, "", [])}


def _as_yaml(value: object) -> str:
    # JSON is YAML that keeps a path such as "1.0" a string.
    return json.dumps(value, ensure_ascii=False)
