"""Puts a table's rows in the order of time, unless its clock started again."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.fitting.logs.csv_log.rows import TableRows, line_list
from stampc_core.analysis.fitting.logs.log_assembly import SECOND, usual_spacing
from stampc_core.errors import InputError

if TYPE_CHECKING:
    from stampc_core.analysis.fitting.logs.log_assembly import Instants

_FURTHEST_BACK = 20  # usual spacings by which a row may come late


def in_time_order(rows: TableRows) -> TableRows:
    """Return the rows sorted. Those with the same time keep their order.

    Raises:
        InputError: If the time goes back too far for that to be a row that came late.
    """
    steps = np.diff(rows.instants)
    late = np.flatnonzero(steps < 0) + 1
    if not len(late):
        return rows
    if (steps <= 0).all():
        order = np.arange(len(rows.instants))[::-1]
    else:
        order = np.argsort(rows.instants, kind="stable")
        _refuse_restart(rows, late, order)
    where = line_list(int(rows.lines[late[0]]), len(late))
    return TableRows(
        rows.lines[order],
        rows.instants[order],
        {place: values[order] for place, values in rows.columns.items()},
        rows.units,
        [*rows.warnings, f"the rows were sorted, since the time goes back: {where}"],
    )


def _refuse_restart(rows: TableRows, late: Instants, order: Instants) -> None:
    instants = rows.instants
    spacings, even = np.diff(instants[order]), usual_spacing(instants)
    if len(late) > 1 and (abs(spacings - even) < even / 4).all():  # one run, shuffled
        return
    # Two runs that overlap would seem to have a finer spacing, so it is taken in the file's order.
    forward = np.diff(instants)
    usual = min(int(np.median(forward[forward > 0])), 2 * even)
    before = instants[late - 1]
    stays_back = instants[np.minimum(late + 2, len(instants) - 1)] < before
    is_far = before - instants[late] > _FURTHEST_BACK * usual
    is_anew = stays_back & (instants[late] < instants[0] + usual)
    for row in late[is_far | is_anew][:1]:
        raise InputError(
            f"line {rows.lines[row]}: the time goes back from {instants[row - 1] / SECOND:.15g} s "
            f"to {instants[row] / SECOND:.15g} s. If the clock started again, split the file "
            "there and give both parts; if not, sort the rows by time"
        )
