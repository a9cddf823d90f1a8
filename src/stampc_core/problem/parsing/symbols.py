"""The variables of a problem and their CasADi symbols."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.definitions import with_definitions
from stampc_core.problem.parsing.matrices import shape_text
from stampc_core.problem.parsing.schema import ProblemSection
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.values import numbers, read_array
from stampc_core.problem.problem import Variable


@dataclass(frozen=True, eq=False)
class Symbols:
    """Every name of a problem, and the vectors of states, inputs, parameters and disturbances."""

    scope: Scope
    x: SX
    u: SX
    v: SX
    d: SX
    delta: SX
    online: SX


def column(entries: Iterable[SX | float]) -> SX:
    """Stack scalars into a dense vector, which has one column even when it is empty."""
    return casadi.densify(casadi.vertcat(SX(0, 1), *entries))


def names_of(variables: Sequence[Variable]) -> list[str]:
    """Return the variables' names in order."""
    return [variable.name for variable in variables]


def read_online(section: ProblemSection, constants: Scope) -> dict[str, float]:
    """Return the first online values. A vector becomes its entries, and is noted in `constants`."""
    values: dict[str, float] = {}
    for name, given in section.online.items():
        key = f"online.{name}"
        value = read_array(given, constants, key)
        if not value.is_vector():
            raise ProblemError(f"must be a number or a vector, not {shape_text(value)}", key)
        members = [name]
        if not value.is_scalar():
            members = [f"{name}_{index}" for index in range(value.numel())]
            if name in constants.vectors or section.online.keys() & members:
                raise ProblemError("the name, or that of an entry, is already used", key)
            constants.vectors[name] = members
        values |= dict(zip(members, numbers(value, key).ravel().tolist(), strict=True))
    if len(values) > limits.VARIABLES:
        raise ProblemError(f"has more entries than the limit of {limits.VARIABLES}", "online")
    return values


def declare(section: ProblemSection, constants: Scope, online: Iterable[str]) -> Symbols:
    """Make a symbol for each variable, and refuse a name that is used twice."""
    groups = {
        "states": list(section.states),
        "inputs": list(section.inputs),
        "parameters": list(section.parameters),
        "disturbances": list(section.disturbances),
        "drift.variables": list(section.drift.variables) if section.drift else [],
        "online": list(online),
    }
    homes = dict.fromkeys(section.constants, "constants") | dict.fromkeys(section.tables, "tables")
    wholes = {members[0]: name for name, members in constants.vectors.items()}
    for key, names in {**groups, "definitions": list(section.definitions)}.items():
        vectors = [wholes[name] for name in names if name in wholes and key in groups]
        for name in (*vectors, *names):
            if name in homes:
                raise ProblemError(f"the name is already used in {homes[name]}", f"{key}.{name}")
            homes[name] = key
    scope = Scope(constants)
    scope |= {name: SX.sym(name) for names in groups.values() for name in names}
    for name, members in scope.vectors.items():
        scope[name] = column(scope[member] for member in members)
    columns = [column(scope[name] for name in names) for names in groups.values()]
    return Symbols(with_definitions(scope, section.definitions), *columns)


def refuse_others(values: Sequence[tuple[str, SX]], allowed: Sequence[SX], what: str) -> None:
    """Refuse the first (key, expression) pair that depends on a symbol outside `allowed`."""
    names = {symbol.name() for symbol in casadi.symvar(column(allowed))}
    if all(each.name() in names for each in casadi.symvar(column(value for _, value in values))):
        return
    for key, value in values:
        for symbol in casadi.symvar(value):
            if symbol.name() not in names:
                raise ProblemError(f"may use only {what} and constants, not '{symbol.name()}'", key)
