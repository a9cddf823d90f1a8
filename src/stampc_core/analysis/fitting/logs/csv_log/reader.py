"""From a table's rows to readings and commands."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from types import MappingProxyType

import numpy as np

from stampc_core.analysis.fitting.logs.csv_log.columns import (
    PLOTJUGGLER_TIME,
    TIME,
    ColumnFinder,
    ColumnRule,
    WantedColumns,
)
from stampc_core.analysis.fitting.logs.csv_log.header import TableHeader, find_header
from stampc_core.analysis.fitting.logs.csv_log.order import in_time_order
from stampc_core.analysis.fitting.logs.csv_log.rows import TableRows, line_list, read_rows
from stampc_core.analysis.fitting.logs.csv_log.text import open_text
from stampc_core.analysis.fitting.logs.log import Log
from stampc_core.analysis.fitting.logs.log_assembly import (
    SECOND,
    Stamped,
    assemble_log,
    gap_starts,
    unit_warnings,
    usual_spacing,
)
from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem

_NEARLY_ALL = 0.8  # of the rows with a reading
_GAP = 2.5  # usual spacings
_SUSPECT_SPACING = 10  # periods


def read_csv(
    path: str | os.PathLike[str],
    problem: Problem,
    columns: Mapping[str, str] = MappingProxyType({}),
    fields: ColumnFinder | None = None,
) -> Log:
    """Read a table with a column `time`, and one for each measured state and each input.

    A row's input acts until the next row.

    Args:
        columns: The header of the time, a state or an input, where that is not its name.
        fields: Finds those that have no column of their own name, nor an entry in `columns`.

    Raises:
        InputError: With the file, the line, the value and the fix.
    """
    wanted = WantedColumns(problem, columns, fields)
    with open_text(Path(path)) as text:
        try:
            header = find_header(text, wanted)
            text.seek(0)
            rows = in_time_order(read_rows(text, header))
        except InputError as error:
            raise InputError(f"{path}: {error}") from None
    found, notes = _values(problem, header, rows)
    warnings = [*header.warnings, *rows.warnings, *unit_warnings(problem, rows.units), *notes]
    spacing = usual_spacing(rows.instants) / SECOND
    if spacing > _SUSPECT_SPACING * problem.period and not rows.units[TIME]:
        warnings.append(
            f"the rows are {spacing:.3g} s apart, and the period is {problem.period:.3g} s; if "
            "the time is not in seconds, put its unit in the header, as in 'time [ms]'"
        )
    return assemble_log(str(path), problem, found, warnings)


def _values(
    problem: Problem, header: TableHeader, rows: TableRows
) -> tuple[dict[str, Stamped], list[str]]:
    cells = {name: _column(rule, rows) for name, rule in header.rules.items() if name != TIME}
    found, notes = {}, []
    for state in (it.name for it in problem.states if it.measured):
        latency = round(header.rules[state].latency * SECOND)
        found[state] = Stamped(rows.instants - latency, cells[state])
        if len(lines := rows.lines[np.isinf(cells[state])]):
            notes.append(f"no finite reading of {state}: {line_list(lines[0], len(lines))}")
    has_reading = np.any([np.isfinite(cells[state]) for state in found], axis=0)
    is_by_message = header.cells[header.time_place] == PLOTJUGGLER_TIME
    fullest = max((np.isfinite(values) for values in cells.values()), key=np.count_nonzero)
    gaps = gap_starts(rows.instants, rows.instants[fullest], _GAP)
    if len(gaps):
        lines = rows.lines[np.searchsorted(rows.instants, gaps)]
        notes.append(f"the inputs are unknown in a gap before {line_list(lines[0], len(lines))}")
    for name in (it.name for it in problem.inputs):
        values = cells[name]
        is_given = np.isfinite(values)
        if not is_by_message and is_given[has_reading].sum() >= _NEARLY_ALL * has_reading.sum():
            # Where two rows share a time, the one with the command counts.
            given = rows.instants[is_given]
            up_to = np.searchsorted(given, rows.instants, side="right")
            counts = is_given | (np.searchsorted(given, rows.instants) == up_to)
        else:  # NaN means unknown only if it is not this table's way to write an empty cell
            counts = ~np.isnan(values) if np.isnan(values).any() or is_by_message else is_given
            if not is_by_message:
                notes.append(
                    f"{name} is missing from many rows, so each value holds until the next"
                )
        if len(lines := rows.lines[counts & ~is_given]):
            notes.append(f"{name} is unknown from {line_list(lines[0], len(lines))}")
        found[name] = Stamped(rows.instants[counts], values[counts]).unknown_from(gaps)
    return found, notes


def _column(rule: ColumnRule, rows: TableRows) -> Array:
    columns = [rows.columns[place] for place in rule.places]
    return rule.convert(*columns) if rule.convert else columns[0]
