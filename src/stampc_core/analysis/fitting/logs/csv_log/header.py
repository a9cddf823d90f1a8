"""Finds a table's header, and the separator that it shows."""

from __future__ import annotations

import csv
import itertools
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from stampc_core.analysis.fitting.logs.csv_log.columns import (
    TIME,
    ColumnRule,
    WantedColumns,
    is_called_time,
)
from stampc_core.errors import InputError
from stampc_core.problem.wording import quoted

SPACES = " "

_SEPARATORS = (",", ";", "\t", "|", SPACES)
_LINES_SEARCHED = 1000
_DATA_LINES_SEARCHED = 50  # below a line that names only some of the columns
_LONGEST_LINE = 1_000_000
_HEADERS_LISTED = 30


@dataclass(frozen=True)
class TableHeader:
    """A header's line number and cells, and the rule for the time, each state and each input."""

    line: int
    separator: str
    cells: list[str]
    rules: Mapping[str, ColumnRule]
    warnings: list[str]

    @property
    def time_place(self) -> int:
        """The column of the time."""
        return self.rules[TIME].places[0]


def split_lines(lines: Iterable[str], separator: str) -> Any:
    """Return a reader of the csv module. With `SPACES`, any run of blanks separates."""
    if separator == SPACES:
        lines = (" ".join(line.split()) + "\n" for line in lines)
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def header_cells(line: str, separator: str) -> list[str]:
    """Split a line that may be a header, even one that is written as a comment."""
    line = re.sub(r"^\ufeff? *(?:[#%]+|//) *(?=[\w\"/])", "", line)
    line = re.sub(r"\[(\d+)[,;](\d+)\]", r"[\1 \2]", line)  # PlotJuggler does not quote these
    cells: list[str] = []
    for cell in next(split_lines([line], separator), []):
        if separator == SPACES and cells and cell.startswith(("[", "(")):
            cells[-1] += f" {cell}"
        else:
            cells.append(cell.strip().strip("'"))
    return cells


def find_header(lines: Iterable[str], wanted: WantedColumns) -> TableHeader:
    """Take the line that names the most of what is wanted, and of equals the nearest to the data.

    Raises:
        InputError: If that line lacks a column, or has one twice.
    """
    separators, names, first = list(_SEPARATORS), set(wanted.names), ""
    best: tuple[int, str, list[str], dict[str, list[ColumnRule]]] | None = None
    most = data_lines = 0
    for number, line in enumerate(itertools.islice(lines, _LINES_SEARCHED), 1):
        if declared := re.match(r'"?sep=([^"\n])', line, re.IGNORECASE):
            separators.insert(0, declared[1])
            continue
        first = first or line.strip()
        if re.match(r"[\s\"',;|]*[-+]?[.,]?\d", line) and best:
            data_lines += 1
            if most == len(names) or data_lines > _DATA_LINES_SEARCHED:
                break
        if len(line) > _LONGEST_LINE or not re.search(r"[^\W\deE]", line):
            continue
        for separator in reversed(separators):
            try:
                cells = header_cells(line, separator)
            except csv.Error:
                continue
            found = wanted.candidates(cells) if len(cells) > 1 else {}
            if (score := len(names & set(found))) >= max(most, 1):
                best, most = (number, separator, cells, found), score
    if best is None:
        start = f"It begins with {quoted(first)}" if first else "It is empty"
        raise InputError(
            f"no line names the columns {', '.join(wanted.names)}. {start}. Add a header, or say "
            "which column is which with --column NAME=HEADER"
        )
    return _checked(*best, wanted)


def _checked(
    line: int,
    separator: str,
    cells: list[str],
    found: Mapping[str, list[ColumnRule]],
    wanted: WantedColumns,
) -> TableHeader:
    if missing := [name for name in wanted.names if name not in found]:
        listed = [quoted(cell, 80) for cell in cells if cell]
        if len(listed) > _HEADERS_LISTED:
            listed[_HEADERS_LISTED:] = [f"and {len(listed) - _HEADERS_LISTED} more"]
        given = wanted.columns
        lacking = (f"{it} ({quoted(given[it])})" if it in given else it for it in missing)
        is_of_topics = not wanted.fields and any(cell.startswith("/") for cell in cells)
        raise InputError(
            f"line {line}: no column for {', '.join(lacking)} among {', '.join(listed)}. Say "
            f"which it is with --column {missing[0]}=HEADER"
            + (", or give the robot's file with --drivers" if is_of_topics else "")
        )
    for name in wanted.names:
        if len(found[name]) > 1:
            places = [rule.places[0] for rule in found[name]]
            both = " and ".join(f"{place + 1} ({quoted(cells[place])})" for place in places[:2])
            raise InputError(
                f"line {line}: the columns {both} could both be {name}; rename one, or choose "
                f"with --column {name}=HEADER"
            )
    warnings = [
        f"the column {quoted(cells[rules[0].places[0]])} was not read, since the state {name} has "
        "'measured: false'"
        for name, rules in found.items()
        if name not in wanted.names
    ]
    time = cells[found[TIME][0].places[0]]
    if TIME not in wanted.columns and not is_called_time(time):
        warnings.append(f"the column {quoted(time)} was taken as the time")
    rules = {name: found[name][0] for name in wanted.names}
    return TableHeader(line, separator, cells, rules, warnings)
