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
from stampc_core.problem.parsing.tokens import NAME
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
        self.tree = as_tree(sections)
        self.written: set[str] = set()
        self._taken = {"pi", "period", "k", *FUNCTIONS, *ROUNDING_FUNCTIONS, *_words(self.tree)}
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
                term = formulas.add(slot.holder[slot.path[-1]])
                if slot.path[0] == "definitions" and len(slot.path) == 2:
                    named[slot.path[1]] = term
                elif slot.path[0] in INEQUALITIES:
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
        symbol = SX.sym(curve.name)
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
        """Return the text for a symbol, which no name of our own may then take."""
        if not re.fullmatch(NAME, name):
            raise ProblemError(f"the symbol '{name}' has no valid name")
        return name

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
