"""Which of a table's columns hold the time, the states and the inputs."""

from __future__ import annotations

import functools
import re
import unicodedata
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from stampc_core.analysis.fitting.logs.csv_log.times import TIME_UNITS
from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem
from stampc_core.problem.wording import quoted, suggestion

TIME = "time"
PLOTJUGGLER_TIME = "__time"

_OTHER_TIMES = ("t", "timestamp", "stamp")
_BRACKETED = re.compile(r"(.+?)\s*(?:\[(?!\d+\])([^\[\]]*)\]|\((?!\d+\))(.*)\))")


@dataclass(frozen=True)
class ColumnRule:
    """How a state or an input follows from some columns.

    Attributes:
        places: Of the columns, counted from 0.
        convert: Takes those columns in the order of time. In them and in its result, NaN is an
            empty cell, and infinity is a value that is said to be unknown. With None, the one
            column is taken as it is.
        latency: The seconds by which a value is older than its row.
        unit: As the header gives it, if it does.
    """

    places: tuple[int, ...]
    convert: Callable[..., Array] | None = None
    latency: float = 0.0
    unit: str = ""


ColumnFinder = Callable[[Sequence[str]], Mapping[str, ColumnRule]]
"""Takes the headers, and returns rules for the states and inputs that it finds among them."""


@dataclass(frozen=True)
class WantedColumns:
    """What a table must have. `columns` and `fields` are as for `read_csv`."""

    problem: Problem
    columns: Mapping[str, str]
    fields: ColumnFinder | None

    def __post_init__(self) -> None:
        known = [TIME, *self._variables]
        for name in self.columns:
            if name not in known:
                raise InputError(
                    f"--column: the problem has no state or input {quoted(name)}; "
                    + suggestion(name, known)
                )
        if TIME in self._variables:
            raise InputError(f"a CSV file cannot give a state or an input that is named {TIME}")

    @property
    def names(self) -> list[str]:
        """The time, the measured states and the inputs."""
        states = (state.name for state in self.problem.states if state.measured)
        return [TIME, *states, *(it.name for it in self.problem.inputs)]

    def candidates(self, headers: Sequence[str]) -> dict[str, list[ColumnRule]]:
        """Return the columns that fit each name best. A name that none fits is left out."""
        found = {name: self._named(name, headers) for name in (TIME, *self._variables)}
        for name, rule in (self.fields(headers) if self.fields else {}).items():
            if name in self.names and name not in self.columns:
                found[name] = found[name] or [rule]
        return {name: rules for name, rules in found.items() if rules}

    @property
    def _variables(self) -> dict[str, str]:
        return {it.name: it.unit for it in (*self.problem.states, *self.problem.inputs)}

    def _named(self, name: str, headers: Sequence[str]) -> list[ColumnRule]:
        if name in self.columns:
            given = self.columns[name].strip()
            bare, unit = split_unit(given)  # a unit that the file does not state may be added
            return _matching(given, headers) or [
                ColumnRule(rule.places, unit=rule.unit or unit) for rule in _matching(bare, headers)
            ]
        # Another variable's own column is not this one's in other letters.
        taken = {*self._variables, *self.columns.values()} - {name}
        free = ["" if {it, split_unit(it)[0]} & taken else it for it in headers]
        units = list(TIME_UNITS) if name == TIME else [self._variables[name]]
        for title in (TIME, *_OTHER_TIMES) if name == TIME else (name,):
            if rules := _matching(title, free, units):
                return rules
        return []


def split_unit(header: str) -> tuple[str, str]:
    """Split `speed [m/s]` or `speed (m/s)` into the name and the unit, which may be ""."""
    match = _BRACKETED.fullmatch(header)
    return (match[1], (match[2] or match[3] or "").strip()) if match else (header, "")


def is_called_time(header: str) -> bool:
    """Return whether a header says `time`, and not merely something like it."""
    return folded(header).startswith(TIME) and not folded(header).startswith("timestamp")


@functools.lru_cache(maxsize=4096)
def folded(header: str) -> str:
    """Return a header without its letter case, and with one way of joining words."""
    text = unicodedata.normalize("NFKC", header).casefold()
    return "_".join(re.findall(r"[^\s_/\-\u200b\ufeff]+", text))


def _matching(title: str, headers: Sequence[str], units: Sequence[str] = ()) -> list[ColumnRule]:
    """Find a title as it is, or else in other letters, or else with one of `units` after it."""
    parts = [split_unit(header) for header in headers]
    for spelling in (str, folded):
        wanted = spelling(title)
        rules = [
            ColumnRule((place,), unit=unit)
            for place, (bare, unit) in enumerate(parts)
            if bare and wanted in (spelling(bare), spelling(headers[place]))
        ]
        if rules:
            return rules
    suffixed = {folded(f"{title} {unit}"): unit for unit in units if unit}
    names = enumerate(map(folded, headers))
    return [ColumnRule((place,), unit=suffixed[it]) for place, it in names if it in suffixed]
