"""Constants, tables and definitions: named values that may refer to one another in any order."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from graphlib import CycleError, TopologicalSorter
from typing import Any

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import advice
from stampc_core.problem.parsing.functions import FUNCTIONS, ROUNDING_FUNCTIONS
from stampc_core.problem.parsing.matrices import shape_text
from stampc_core.problem.parsing.schema import Preamble, TableSection, number, validated
from stampc_core.problem.parsing.scope import Ledger, Scope
from stampc_core.problem.parsing.tables import Table
from stampc_core.problem.parsing.tokens import names_in
from stampc_core.problem.parsing.values import as_written, at_key, numbers, read_array


def read_constants(tree: Mapping[str, Any]) -> Scope:
    """Return `pi`, `period`, and the file's constants and tables."""
    preamble = validated(Preamble, {key: tree.get(key) for key in Preamble.model_fields}, {})
    scope = Scope({"pi": SX(math.pi)})
    formulas = {"period": ("period", preamble.period)}
    formulas |= {name: (f"constants.{name}", each) for name, each in preamble.constants.items()}
    for name, table in preamble.tables.items():
        if name in FUNCTIONS | ROUNDING_FUNCTIONS or name in formulas:
            home = "in constants" if name in formulas else "by a function"
            raise ProblemError(f"the name is already used {home}", f"tables.{name}")
        formulas[f"{name}("] = (f"tables.{name}", [table.points, table.values])
    for name in _in_order_of_use(formulas):
        key, given = formulas[name]
        with at_key(key):
            if name == "period":
                scope[name] = SX(number(given, scope))
            elif name in preamble.constants:
                scope[name] = SX(numbers(read_array(given, scope, key, condition=True), key))
            else:
                scope.tables[name[:-1]] = _table(preamble.tables[name[:-1]], scope, key)
    if float(scope["period"]) <= 0:
        raise ProblemError(f"must be greater than 0, not {float(scope['period']):g}", "period")
    return scope


def _table(section: TableSection, scope: Scope, key: str) -> Table:
    columns = []
    for field, given in (("points", section.points), ("values", section.values)):
        where = f"{key}.{field}"
        value = read_array(given, scope, where)
        if not value.is_vector():
            raise ProblemError(f"expected a list, not {shape_text(value)}; {advice.GRID}", where)
        columns.append(numbers(value, where).ravel().tolist())
    return Table(columns[0], columns[1], extend=section.outside == "extend")


def with_definitions(scope: Scope, definitions: Mapping[str, Any]) -> Scope:
    """Extend a scope by named expressions. Each follows those that it uses."""
    wider = Scope(scope)
    formulas = {name: (f"definitions.{name}", given) for name, given in definitions.items()}
    for name in _in_order_of_use(formulas):
        wider[name] = read_array(definitions[name], wider, formulas[name][0], condition=True)
    return wider


def leaves(given: Any) -> Iterator[Any]:
    """Yield the expressions in nested lists and mappings."""
    given = as_written(given)
    if isinstance(given, dict | list):
        for entry in given.values() if isinstance(given, dict) else given:
            yield from leaves(entry)
    else:
        yield given


def names_used(source: Any) -> set[str]:
    """Return the names in text or in a CasADi expression."""
    if isinstance(source, SX | casadi.MX):
        return {symbol.name() for symbol in casadi.symvar(source)}
    return names_in(source) if isinstance(source, str) else set()


def _in_order_of_use(formulas: Mapping[str, tuple[str, Any]]) -> list[str]:
    """Sort names, each given with its key and its value, so that each follows those it uses."""
    uses, ledger = {}, Ledger()
    for name, (key, given) in formulas.items():
        used: set[str] = set()
        for source in leaves(given):
            with at_key(key):
                ledger.read(len(source) if isinstance(source, str) else 0)
            used |= (words := names_used(source))
            if not isinstance(source, str):  # the symbol a_0 may be an entry of a
                used |= {word.rpartition("_")[0] for word in words - formulas.keys()} - {name}
        uses[name] = sorted(used & formulas.keys())
    try:
        return list(TopologicalSorter(uses).static_order())
    except CycleError as error:
        circle = error.args[1]
        names = " <- ".join(name.rstrip("(") for name in circle)
        raise ProblemError(f"defined in a circle: {names}", formulas[circle[0]][0]) from None
