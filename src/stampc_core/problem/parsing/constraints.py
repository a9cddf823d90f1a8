"""Inequalities: the constraints on states and inputs, and the faces of polytopes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array, frozen
from stampc_core.errors import ProblemError
from stampc_core.problem.online import constraints_of
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.expressions import inequalities
from stampc_core.problem.parsing.operations import Operations
from stampc_core.problem.parsing.schema import formula
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.symbols import Symbols, column, refuse_others
from stampc_core.problem.parsing.values import at_key
from stampc_core.problem.problem import Constraints, Faces
from stampc_core.problem.wording import expression_text


@dataclass(frozen=True, eq=False)
class _Inequality:
    """A scalar inequality, value <= 0."""

    key: str
    label: str
    value: SX


def read_constraints(
    given: Mapping[str, Any], symbols: Symbols, online: Array
) -> tuple[Constraints | None, list[tuple[str, SX]]]:
    """Return the inequalities in states and inputs, and each row with its key.

    Those rows have the given online values in them.
    """
    rows = _rows(given, "constraints", symbols.scope, "depends on no state and no input")
    keyed = [(row.key, row.value) for row in rows]
    if not rows:
        return None, keyed
    x, u, d = symbols.x, symbols.u, symbols.d
    allowed = "states, inputs, online values" if len(online) else "states, inputs"
    refuse_others(keyed, [x, u, symbols.online], allowed)
    values = column(row.value for row in rows)
    function, general = constraints_of(x, u, d, symbols.online, values, online)
    if general:
        Operations(keyed).refuse_unbounded()
        for row in rows:
            if {*map(str, casadi.symvar(row.value))} <= {*map(str, symbols.online.nonzeros())}:
                raise ProblemError("depends on no state and no input", row.key)
        fixed = casadi.vertsplit(casadi.densify(function(x, u, d)))
        keyed = [(row.key, value) for row, value in zip(rows, fixed, strict=True)]
    return Constraints(function, tuple(row.label for row in rows), general), keyed


def read_faces(given: Mapping[str, Any], symbols: Symbols, point: SX, kind: str) -> Faces | None:
    """Return linear inequalities in the parameters or in the disturbances."""
    linear = f"must be linear in the {kind}s, to describe a polytope"
    rows = _rows(given, f"{kind}_constraints", symbols.scope, linear)
    if not rows:
        return None
    refuse_others([(row.key, row.value) for row in rows], [point], f"{kind}s")
    values = column(row.value for row in rows)
    slopes, is_smooth = casadi.jacobian(values, point), values.is_smooth()
    for row, slope in zip(rows, casadi.vertsplit(slopes), strict=True):
        if not slope.is_constant() or slope.is_zero() or not (is_smooth or row.value.is_smooth()):
            raise ProblemError(linear, row.key)
    normals, offsets = casadi.Function("faces", [point], [slopes, -values])(np.zeros(point.numel()))
    return Faces(frozen(normals.full()), frozen(offsets.full().ravel()))


def _rows(
    given: Mapping[str, Any], section: str, scope: Scope, if_constant: str
) -> list[_Inequality]:
    """Return a row for each entry of each inequality, but for entries that always hold."""
    rows: list[_Inequality] = []
    for name, source in given.items():
        key, sources = f"{section}.{name}", source if isinstance(source, list) else [source]
        with at_key(key):
            parts = [part for each in sources for part in inequalities(formula(each), scope)]
            if not parts or any(part.is_constant() for part in parts):
                raise ProblemError(if_constant)
            if len(rows) + sum(part.numel() for part in parts) > limits.CONSTRAINT_ROWS:
                raise ProblemError(f"makes more rows than the limit of {limits.CONSTRAINT_ROWS}")
            text = " and ".join(map(expression_text, sources)) if name.isdigit() else name
            label = " ".join(text.split()) if name.isdigit() else name
            for side, part in enumerate(parts):
                for index, value in enumerate(casadi.vertsplit(part)):
                    places = [f"part {side + 1}"] * (len(parts) > 1)
                    places += [f"row {index}"] * (part.numel() > 1)
                    place = ", ".join(places)
                    if not value.is_constant():
                        rows.append(
                            _Inequality(key, f"{label} ({place})" if place else label, value)
                        )
                    elif not float(value) <= 0:
                        raise ProblemError(f"{place} depends on no variable, and never holds")
    return rows
