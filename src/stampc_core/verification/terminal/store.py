"""Remembers proofs and designs, under a digest of everything that they depend on."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import casadi
import numpy as np

from stampc_core.numerics.cache import cache_dir, write_atomically
from stampc_core.problem.problem import Problem


def remembered(kind: str, problem: Problem, compute: Callable[[], Any]) -> Any:
    """Return the JSON value that `compute` gave for this problem, computing it if need be."""
    key = _digest(json.dumps([kind, _code(), *_essence(problem)], default=np.ndarray.tolist))
    path = cache_dir() / f"terminal-{key}.json"
    with contextlib.suppress(OSError, ValueError):
        checksum, _, text = path.read_text(encoding="utf-8").partition("\n")
        if checksum == _digest(key + text):
            return json.loads(text)
    text = json.dumps(compute(), default=np.ndarray.tolist)
    with contextlib.suppress(OSError):  # a full disk costs time at the next start, nothing more
        write_atomically(path, f"{_digest(key + text)}\n{text}".encode())
    return json.loads(text)


def _essence(problem: Problem) -> list[Any]:
    """List what the terminal conditions depend on. Controller settings are not among it."""
    variables = (*problem.states, *problem.inputs, *problem.parameters, *problem.disturbances)
    parts = (problem.setpoint, problem.terminal, problem.parameter_faces, problem.disturbance_faces)
    constraints = problem.constraints
    return [
        problem.dynamics.serialize(),
        constraints and [constraints.function.serialize(), constraints.labels],
        [(each.name, each.min, each.max) for each in variables],
        [part and vars(part) for part in parts],
        problem.Q,
        problem.R,
    ]


def prover_files() -> list[Path]:
    """List the source files that a proof may rest on: all that `verification` may import."""
    package = Path(__file__).parents[2]
    folders = ("numerics", "sets", "problem", "prediction", "verification")
    nested = (file for folder in folders for file in (package / folder).rglob("*.py"))
    return sorted([*package.glob("*.py"), *nested])


@functools.cache
def _code() -> str:
    """Identify the prover, so that a proof is believed only by the code that made it."""
    sources = (file.read_text("utf-8") for file in prover_files())
    return _digest("".join([casadi.__version__, np.__version__, *sources]))


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
