"""The arguments of `build_problem`, with each CasADi graph replaced by text.

A problem is built from that text, so a saved file gives the very same graphs.
"""

from __future__ import annotations

import itertools
import re
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.casadi_graphs import entry_of
from stampc_core.problem.parsing.formulas import Formulas
from stampc_core.problem.parsing.functions import FUNCTIONS, ROUNDING_FUNCTIONS
from stampc_core.problem.parsing.interpolants import Polyline
from stampc_core.problem.parsing.python_values import INEQUALITIES, as_tree
from stampc_core.problem.parsing.tokens import NAME, SIGNED_NUMBER
from stampc_core.problem.parsing.values import at_key

_USE_DEFINITIONS = ("definitions", "next", "derivative", *INEQUALITIES)


class _Slot(NamedTuple):
    """Where a graph stands in the tree."""

    holder: Any
    path: tuple[Any, ...]

    @property
    def key(self) -> str:
        return ".".join(map(str, self.path))


class Transcript:
    """The tree of a problem's keys.

    Attributes:
        tree: Has only text after `write`.
        written: The top-level keys under which `write` put something.
    """

    def __init__(self, sections: Mapping[str, Any]) -> None:
        self._calls: dict[int, tuple[str, SX]] = {}
        self._curves: dict[Polyline, list[tuple[SX, SX]]] = {}
        self.tree = as_tree(sections, self._stand_in)
        self.written: set[str] = set()
        arguments = [argument for uses in self._curves.values() for _, argument in uses]
        self._taken = {"pi", "period", "k", "t", *FUNCTIONS, *ROUNDING_FUNCTIONS}
        self._taken.update(_words([self.tree, arguments]))
        self._heights = {
            name: _height(value)
            for key in ("constants", "definitions")
            if isinstance(self.tree.get(key), dict)
            for name, value in self.tree[key].items()
            if not _is_scalar(value)
        }
        self._declared = set(_declared(self.tree))
        self._counter = itertools.count(1)

    def write(self) -> None:
        """Replace every graph, or raise a ProblemError about one that a file cannot hold."""
        slots = list(_slots(self.tree, ()))
        self.written = {slot.path[0] for slot in slots}
        self._write_tables()
        formulas = Formulas(self._spelling, self._calls)
        values, inequalities, named = [], [], {}
        for slot in slots:
            with at_key(slot.key):
                term = formulas.add(graph := slot.holder[slot.path[-1]])
                if slot.path[0] == "definitions" and len(slot.path) == 2:
                    named[slot.path[1]] = term
                elif slot.path[0] in INEQUALITIES:
                    if graph.op() not in (casadi.OP_LE, casadi.OP_LT):
                        raise ProblemError("expected an inequality")
                    inequalities.append((slot, term))
                elif slot.path[0] in _USE_DEFINITIONS or slot.path[:2] == ("drift", "next"):
                    values.append((slot, term))
                else:
                    slot.holder[slot.path[-1]] = formulas.inline(term)
        texts, relations, definitions = formulas.shared(
            [term for _, term in values], [term for _, term in inequalities], named, self._new_name
        )
        for (slot, _), text in zip(values + inequalities, texts + relations, strict=True):
            slot.holder[slot.path[-1]] = text
        self._extend("definitions", definitions)

    def _stand_in(self, curve: Polyline, argument: SX) -> SX:
        """Return a symbol for a curve's value, so that the curve can be written as a table."""
        symbol = SX.sym(f"{curve.name}(...)")
        self._curves.setdefault(curve, []).append((symbol, argument))
        return symbol

    def _write_tables(self) -> None:
        tables = {}
        for curve, uses in self._curves.items():
            name = self._new_name(curve.name)
            tables[name] = {
                "points": [repr(each).removesuffix(".0") for each in curve.points],
                "values": [repr(each).removesuffix(".0") for each in curve.values],
                "outside": "extend",
            }
            self._calls |= {symbol.element_hash(): (name, argument) for symbol, argument in uses}
        self._extend("tables", tables)

    def _extend(self, key: str, entries: Mapping[str, Any]) -> None:
        if entries:
            self.written.add(key)
            given = self.tree.get(key) or {}
            if not isinstance(given, dict):
                raise ProblemError("expected a mapping of names", key)
            self.tree[key] = {**{n: v for n, v in given.items() if n not in entries}, **entries}

    def _spelling(self, name: str) -> str:
        """Return the text for a symbol, which may be an entry of a constant or a definition."""
        if not re.fullmatch(NAME, name):
            raise ProblemError(f"the symbol '{name}' has no valid name")
        entry = entry_of(name, self._heights)
        if entry is None or name in self._declared:
            return name
        whole, index = entry
        # Past the first column of a matrix of unknown shape, the reader refuses the index.
        column, row = divmod(index, self._heights[whole] or index + 1)
        return f"{whole}[{row}, {column}]"

    def _new_name(self, hint: str) -> str:
        usable = re.fullmatch(NAME, hint) and len(hint) < limits.NAME_LENGTH - 10
        names = itertools.chain([hint] if usable else [], (f"e{i}" for i in self._counter))
        name = next(n for n in names if n not in self._taken and not entry_of(n, self._taken))
        self._taken.add(name)
        return name


def _slots(value: Any, path: tuple[Any, ...]) -> Iterator[_Slot]:
    for place, entry in value.items() if isinstance(value, dict) else enumerate(value):
        if isinstance(entry, SX):
            yield _Slot(value, (*path, place))
        elif isinstance(entry, dict | list):
            yield from _slots(entry, (*path, place))


def _declared(tree: Mapping[str, Any]) -> Iterator[str]:
    drift = tree["drift"] if isinstance(tree.get("drift"), dict) else {}
    keys = ("constants", "definitions", "states", "inputs", "parameters", "disturbances", "online")
    for group in (*map(tree.get, keys), drift.get("variables")):
        yield from group if isinstance(group, dict) else ()


def _height(value: Any) -> int | None:
    """Return the number of rows of a matrix, if it is given as rows of numbers and graphs."""
    if not (isinstance(value, list) and all(isinstance(row, list) for row in value)):
        return None
    return len(value) if all(_is_scalar(entry) for row in value for entry in row) else None


def _is_scalar(value: Any) -> bool:
    """Tell whether a value is plainly one scalar. Other text may have any shape."""
    return isinstance(value, SX) or bool(isinstance(value, str) and SIGNED_NUMBER.fullmatch(value))


def _words(value: Any) -> Iterator[str]:
    """Yield every name that is declared or used, so that a misspelt one never finds one of ours."""
    if isinstance(value, dict):
        yield from _words([*value, *value.values()])
    elif isinstance(value, list):
        for entry in value:
            yield from _words(entry)
    elif isinstance(value, str):
        yield from re.findall(NAME, value)
    elif isinstance(value, SX):
        yield from (symbol.name() for symbol in casadi.symvar(value))
