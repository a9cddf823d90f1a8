"""A number that tells whether a controller and an actuator were given the same problem."""

from __future__ import annotations

import functools
import hashlib
import json

from stampc_core.problem.parsing.document import read_as_written
from stampc_core.problem.problem import Problem


def problem_digest(problem: Problem) -> int:
    """Return a 64-bit hash of the problem's file, apart from comments, layout and `simulation`.

    The number must never change for a given file: bags store it, and nodes of different releases
    compare it. All problems that were built in Python have the same one.
    """
    return _digest(problem.source or "")


@functools.lru_cache(maxsize=8)
def _digest(source: str) -> int:
    sections = read_as_written(source)
    sections.pop("simulation", None)
    # Only the sections are sorted: within them, the order of names is the order of a vector.
    text = json.dumps(sorted(sections.items())).replace("\\n", "").replace(" ", "")
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:8], "big")
