"""Remembers proofs, under a digest of everything that they depend on."""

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

from stampc_core.numerics.cache import cache_dir, read_entry, source_files, write_entry
from stampc_core.problem.problem import Problem


def remembered(kind: str, problem: Problem, compute: Callable[[], Any]) -> Any:
    """Return the JSON value that `compute` gave for this problem, computing it if need be."""
    about = [part and vars(part) for part in (problem.setpoint, problem.terminal)]
    cost = problem.Q, problem.R, problem.rate_weights
    key = _digest(_json([kind, _code(), plant_key(problem), *about, *cost]))
    path = cache_dir() / f"terminal-{key}.json"
    with contextlib.suppress(ValueError):
        checksum, _, text = read_entry(path).decode().partition("\n")
        if checksum == _digest(key + text):
            return json.loads(text)
    text = _json(compute())
    with contextlib.suppress(OSError):  # a full disk costs time at the next start, nothing more
        write_entry(path, f"{_digest(key + text)}\n{text}".encode())
    return json.loads(text)


def plant_key(problem: Problem) -> str:
    """Identify an augmented problem's equations, limits and uncertainty.

    A terminal set that is safe for one problem is safe for every problem with the same key.
    """
    variables = (*problem.states, *problem.inputs, *problem.parameters, *problem.disturbances)
    constraints = problem.constraints
    plant = [
        problem.dynamics.serialize(),
        constraints and [constraints.function.serialize(), constraints.labels],
        [(each.name, each.min, each.max) for each in variables],
        [faces and vars(faces) for faces in (problem.parameter_faces, problem.disturbance_faces)],
    ]
    return _digest(_json(plant))


def prover_files() -> list[Path]:
    """List the source files that a proof may rest on: all that `verification` may import."""
    package = Path(__file__).parents[2]
    folders = ("numerics", "sets", "problem", "prediction", "verification")
    nested = (file for folder in folders for file in source_files(package / folder))
    return sorted([*package.glob("*.py"), *nested])


@functools.cache
def _code() -> str:
    """Identify the prover, so that a proof is believed only by the code that made it."""
    sources = (file.read_text("utf-8") for file in prover_files())
    return _digest("".join([casadi.__version__, np.__version__, *sources]))


def _json(value: Any) -> str:
    return json.dumps(value, default=np.ndarray.tolist)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:32]
