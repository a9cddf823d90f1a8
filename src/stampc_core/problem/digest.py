"""A number that tells whether a controller and an actuator were given the same problem."""

from __future__ import annotations

import functools
import hashlib
import json
import re

from stampc_core.problem.parsing.document import read_as_written
from stampc_core.problem.problem import Problem

# Blanks that may divide the entries of a row, as in MATLAB's [1 10] and [1 -2].
_DIVIDER = re.compile(r"(?<=[\w.)\]]) +(?=[\w.(\[]|[-+]\S)")


def problem_digest(problem: Problem) -> int:
    """Return a 64-bit hash of the problem's file, apart from comments, layout and `simulation`.

    The number must never change for a given file: bags store it, and nodes of different releases
    compare it. So in format 1 no blank counts, not even one between two entries of a matrix.
    All problems that were built in Python have the same number.
    """
    return _digest(problem.source or "", problem.format)


@functools.lru_cache(maxsize=8)
def _digest(source: str, version: int) -> int:
    sections = read_as_written(source)
    sections.pop("simulation", None)
    # Only the sections are sorted: within them, the order of names is the order of a vector.
    text = json.dumps(sorted(sections.items())).replace("\\n", " ")
    if version > 1:
        text = _DIVIDER.sub("\t", text)  # which JSON never holds
    return int.from_bytes(hashlib.sha256(text.replace(" ", "").encode()).digest()[:8], "big")
