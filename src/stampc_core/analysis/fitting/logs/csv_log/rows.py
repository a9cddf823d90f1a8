"""Reads the rows under a header, and tells them from notes, units and footers."""

from __future__ import annotations

import csv
import itertools
import re
from array import array
from collections import deque
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.fitting.logs.csv_log.columns import TIME
from stampc_core.analysis.fitting.logs.csv_log.decimals import NumberColumn, is_number
from stampc_core.analysis.fitting.logs.csv_log.header import SPACES, TableHeader, split_lines
from stampc_core.analysis.fitting.logs.csv_log.times import TIME_UNITS, TimeColumn
from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.problem.wording import quoted

if TYPE_CHECKING:
    from stampc_core.analysis.fitting.logs.log_assembly import Instants

_ROWS_COMPARED = 64
_COMMENT = re.compile(r"%|//|#(?!#|N/A|[A-Z/0]+[!?])")  # and no spreadsheet's error


@dataclass(frozen=True, eq=False)
class TableRows:
    """The rows that have a time, in the file's order.

    Attributes:
        lines: The number of each row's line.
        columns: Those that are needed, by their place, as `NumberColumn.value` reads them.
        units: Those that are stated, by the name of the state or the input, or of the time.
    """

    lines: Instants
    instants: Instants
    columns: Mapping[int, Array]
    units: Mapping[str, str]
    warnings: list[str]


def read_rows(lines: Iterable[str], header: TableHeader) -> TableRows:
    """Read the table from all of a file's lines.

    Raises:
        InputError: With the line, the value and the fix.
    """
    return _RowReader(header).read(itertools.islice(lines, header.line, None))


class _RowReader:
    def __init__(self, header: TableHeader) -> None:
        self._header, self._width = header, len(header.cells)
        self._units = {name: rule.unit for name, rule in header.rules.items()}
        self._time = TimeColumn(header.cells[header.time_place], self._units[TIME])
        places = {it for name, rule in header.rules.items() if name != TIME for it in rule.places}
        self._columns = [(it, NumberColumn(header.cells[it]), array("d")) for it in sorted(places)]
        self._last_needed = max(header.time_place, *places)
        self._is_last_line_open = False
        self._untimed: InputError | None = None
        self._skipped: list[tuple[int, str]] = []
        self._short: list[int] = []
        self._warnings: list[str] = []

    def read(self, text: Iterable[str]) -> TableRows:
        lines, instants, time_place = array("q"), array("q"), self._header.time_place
        for line, cells in self._rows(text):
            instant = self._time.instant("".join(cells[time_place : time_place + 1]), line)
            if instant is None:
                self._skip(cells, line, is_above_data=not lines)
                continue
            if self._untimed:  # it was no footer, since the table goes on
                raise self._untimed
            if len(cells) != self._width:
                cells = self._widened(cells, line)
            lines.append(line)
            instants.append(instant)
            for place, column, values in self._columns:
                values.append(column.value(cells[place], line))
        if not lines:
            raise self._untimed or InputError(
                f"no rows follow the header on line {self._header.line}"
            )
        every = [self._time, *(column for _, column, _ in self._columns)]
        for column in every:
            column.check_marks({mark for it in every for mark in it.marks})
        columns = {place: np.array(values) for place, _, values in self._columns}
        units = {**self._units, TIME: self._time.unit}
        return TableRows(np.array(lines), np.array(instants), columns, units, self._notes())

    def _rows(self, text: Iterable[str]) -> Iterator[tuple[int, list[str]]]:
        """Yield each row with the number of its first line, but for one that was cut off."""
        separator = self._header.separator
        reader, line = split_lines(self._watched(text), separator), self._header.line + 1
        before: deque[list[str]] = deque(maxlen=_ROWS_COMPARED)
        unclosed = "a quote opens here and takes in the rows below; close or remove it"
        try:
            for cells in reader:
                following = self._header.line + reader.line_num + 1
                if following > line + 1 and self._swallows_rows(cells):
                    raise InputError(f"line {line}: {unclosed}")
                if self._is_last_line_open and self._is_cut(cells, before):
                    self._warnings.append(f"line {line}, the last, is cut off and was left out")
                    return
                yield line, cells
                before.append(cells)
                line = following
        except csv.Error:
            raise InputError(f"line {line}: a cell is too long, or {unclosed}") from None

    def _watched(self, text: Iterable[str]) -> Iterator[str]:
        for line in text:
            self._is_last_line_open = line[-1] != "\n"
            yield line

    def _swallows_rows(self, cells: Sequence[str]) -> bool:
        parts = (part for cell in cells for part in cell.split("\n")[1:])
        rows = (part.split(self._header.separator) for part in parts)
        return any(len(row) >= self._width and is_number(row[self._last_needed]) for row in rows)

    def _is_cut(self, cells: Sequence[str], before: Sequence[Sequence[str]]) -> bool:
        """Return whether a last line without an ending is shorter than the rows above allow."""
        above = [row for row in before if any(row)]
        if not (above and re.search(r"\d", "".join(cells))):
            return False
        if len(cells) < min(map(len, above)):
            return True
        if len(cells) != self._last_needed + 1:
            return False
        if re.fullmatch(r"\s*([-+]|[-+]?[\d.,]+[eE][-+]?)", cells[-1]):
            return True
        decimals = {_decimals(row[-1]) for row in above if row[-1]}
        # A spreadsheet drops zeros at the end, so only one that keeps them has a fixed length.
        is_fixed = len(decimals) == 1 and any(row[-1].endswith("0") for row in above)
        return is_fixed and bool(cells[-1]) and max(1, _decimals(cells[-1])) < min(decimals)

    def _skip(self, cells: list[str], line: int, is_above_data: bool) -> None:
        """Take a row without a time for units, a note or a footer."""
        text = self._header.separator.join(cells).strip()
        if not any(map(str.strip, cells)):
            return
        cells = [cell.strip() for cell in cells] + [""] * self._width
        time = cells[self._header.time_place]
        if is_above_data and time.strip("[]()").casefold() in TIME_UNITS:
            for name, rule in self._header.rules.items():
                if not rule.convert:
                    self._units[name] = rule.unit or cells[rule.places[0]].strip("[]()")
            self._time.unit = self._units[TIME]
            return
        if _COMMENT.match(text):
            return
        self._skipped.append((line, text))
        if not self._untimed and any(is_number(cells[place]) for place, _, _ in self._columns):
            self._untimed = InputError(
                f"line {line}: the time is {quoted(time) if time else 'empty'}; write seconds or "
                "a date and time such as 2025-01-31 12:00:00.25, or remove the line"
            )

    def _widened(self, cells: list[str], line: int) -> list[str]:
        """Fill up a row whose empty cells at the end were left out."""
        is_spaced = self._header.separator == SPACES
        if any(map(str.strip, cells[self._width :])) or is_spaced:
            is_comma = self._header.separator == "," and len(cells) > self._width
            fix = "with decimal commas, separate the cells by ';'; " if is_comma else ""
            raise InputError(
                f"line {line}: it has {len(cells)} cells, and the header has {self._width}; {fix}"
                "give each column a header and a cell, and quote text that holds the separator"
            )
        if len(cells) < len(self._header.cells) - (not self._header.cells[-1]):
            self._short.append(line)
        return cells + [""] * (self._width - len(cells))

    def _notes(self) -> list[str]:
        notes = list(self._warnings)
        if self._time.inferred:
            notes.append(f"the times were taken as {self._time.inferred} since 1970, by their size")
        if self._skipped:
            line, text = self._skipped[0]
            where = line_list(line, len(self._skipped))
            notes.append(f"left out for having no time: {where}, beginning {quoted(text)}")
        if self._short:
            where = line_list(self._short[0], len(self._short))
            notes.append(f"fewer cells than the header, so the last were taken as empty: {where}")
        return notes


def line_list(first: int, count: int) -> str:
    """Name some lines by the first of them."""
    return f"line {first}" + (f" and {count - 1:,} more" if count > 1 else "")


def _decimals(cell: str) -> int:
    return len(cell.strip().replace(",", ".").partition(".")[2])
