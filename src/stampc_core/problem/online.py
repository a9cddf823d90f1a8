"""Online values: numbers in the constraints that the user changes during a run."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import replace

import casadi
import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import InputError
from stampc_core.problem.problem import Constraints, Problem
from stampc_core.problem.wording import quoted, suggestion

_LARGEST = 1e100


def online_vector(values: Mapping[str, float]) -> Array:
    """Return all of a problem's online values as one vector."""
    return frozen([*values.values()])


def checked_online(problem: Problem, values: Mapping[str, float]) -> dict[str, float]:
    """Return new values by name, with a vector as its entries, or raise InputError."""
    if not isinstance(values, Mapping):
        example = next(iter(problem.online), "name")
        raise InputError(f"online values map names to numbers, as in {{'{example}': 1.0}}")
    checked: dict[str, float] = {}
    for name, given in values.items():
        try:
            numbers = np.array(given, dtype=np.float64).ravel().tolist()
        except (TypeError, ValueError, OverflowError):
            numbers = [math.nan]
        names = [name] if name in problem.online else _entries(problem, name)
        if not names:
            raise InputError(
                f"unknown online value {quoted(name)}; {suggestion(str(name), problem.online)}"
            )
        if len(numbers) != len(names) or not all(abs(each) <= _LARGEST for each in numbers):
            wanted = "a finite number" if len(names) == 1 else f"{len(names)} finite numbers"
            raise InputError(f"the online value {name} must be {wanted}, not {quoted(given)}")
        checked |= dict(zip(names, numbers, strict=True))
    return checked


def _entries(problem: Problem, vector: str) -> list[str]:
    names = (f"{vector}_{index}" for index in range(len(problem.online)))
    return [name for name in names if name in problem.online]


def constraints_of(
    x: casadi.SX, u: casadi.SX, d: casadi.SX, online: casadi.SX, rows: casadi.SX, values: Array
) -> tuple[casadi.Function, casadi.Function | None]:
    """Return `Constraints.function` at these online values, and `Constraints.general`."""
    if not online.numel():
        return casadi.Function("constraints", [x, u, d], [rows]), None
    general = casadi.Function("constraints", [x, u, d, online], [rows])
    return casadi.Function("constraints", [x, u, d], [general(x, u, d, values)]), general


def constraint_rows(
    problem: Problem, x: casadi.SX, u: casadi.SX, d: casadi.SX, online: casadi.SX
) -> casadi.SX:
    """Return the constraints' values, as expressions of the online values too."""
    if (constraints := problem.constraints) is None:
        return casadi.SX(0, 1)
    return (
        constraints.general(x, u, d, online)
        if constraints.general
        else constraints.function(x, u, d)
    )


def with_online_fixed(problem: Problem) -> Problem:
    """Return the problem with the file's online values as constants."""
    if not problem.online:
        return problem
    constraints = problem.constraints and replace(problem.constraints, general=None)
    return replace(problem, online={}, constraints=constraints)


def without_online_constraints(problem: Problem) -> Problem:
    """Return the problem with only those constraints that cannot change."""
    if problem.constraints is None or problem.constraints.general is None:
        return problem
    x, u, d, online = problem.constraints.general.sx_in()
    rows = problem.constraints.general(x, u, d, online)
    kept = [i for i in range(rows.numel()) if not casadi.depends_on(rows[i], online)]
    if not kept:
        return replace(problem, online={}, constraints=None)
    function = casadi.Function("constraints", [x, u, d], [rows[kept]])
    labels = tuple(problem.constraints.labels[i] for i in kept)
    return replace(problem, online={}, constraints=Constraints(function, labels))
