"""Tells the kinds of log apart, and keeps to the limits on size."""

from __future__ import annotations

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from types import MappingProxyType

from stampc_core.analysis.fitting.logs.csv_log import TIME, count_rows, read_csv
from stampc_core.analysis.fitting.logs.log import MOST_VALUES, Log
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem
from stampc_ros import topics
from stampc_ros.bags.files import looks_like_bag
from stampc_ros.bags.remapped import usual_name
from stampc_ros.logs.contents import BagContents
from stampc_ros.logs.own_bag import read_own_bag
from stampc_ros.logs.plotjuggler import PlotJugglerColumns
from stampc_ros.logs.topic_matching import MissingTopicError
from stampc_ros.logs.wired_bag import WiredBag

PendingLog = tuple[int, Callable[[], Log]]
"""A log's rows or the messages on its fullest topic, and what reads it."""


def read_logs(
    paths: Sequence[str],
    problem: Problem,
    *,
    drivers: str | None = None,
    namespace: str | None = None,
    columns: Mapping[str, str] = MappingProxyType({}),
) -> list[Log]:
    """Read CSV files and bags. All are measured against the limits before any is read.

    Args:
        drivers: A drivers file, or a shipped one's name. stampc's own bags need none.
        namespace: The robot's, if a log has several.
        columns: A CSV file's header for the time, a state or an input, where that is not its name.

    Raises:
        InputError: With the log, the cause and the fix.
    """
    pending: dict[Path, PendingLog] = {}
    for path in (Path(it).expanduser() for it in paths):
        if not path.exists():
            raise InputError(f"{path}: no such file or folder")
        if path.resolve() in pending:  # its copy would vouch for the part that is held back
            raise InputError(f"{path}: this log is given twice")
        if looks_like_bag(path):
            pending[path.resolve()] = _bag(BagContents(path), problem, drivers, namespace)
        else:
            read = functools.partial(_read_table, path, problem, drivers, namespace, columns)
            pending[path.resolve()] = (count_rows(path), read)
        if (total := sum(size for size, _ in pending.values())) > MOST_VALUES:
            whose = "it has" if len(pending) == 1 else "with it the logs have"
            raise InputError(
                f"{path}: {whose} {total:,} rows or messages of one topic, and the limit is "
                f"{MOST_VALUES:,}; use a shorter stretch"
            )
    return [replace(read(), is_stamped=looks_like_bag(path)) for path, (_, read) in pending.items()]


def _bag(
    contents: BagContents, problem: Problem, drivers: str | None, namespace: str | None
) -> PendingLog:
    notes = []
    if drivers is not None:
        try:
            bag = WiredBag(contents, problem, drivers, namespace)
            return bag.size, bag.read
        except MissingTopicError:
            if not contents.has_run:
                raise
        notes.append("it lacks topics of the drivers file, so stampc's own record was read")
    if not contents.has_run:
        raise contents.error(
            "no stampc run was recorded in it; say which topics and fields are the states and "
            "the inputs with --drivers FILE"
        )
    paced = (topics.APPLIED, topics.STATE, topics.TRUTH, topics.TRIGGER)
    size = max((n for it, n in contents.counts.items() if usual_name(it) in paced), default=0)
    return size, functools.partial(read_own_bag, contents.path, problem, namespace, notes)


def _read_table(
    path: Path,
    problem: Problem,
    drivers: str | None,
    namespace: str | None,
    columns: Mapping[str, str],
) -> Log:
    if drivers is None:
        return read_csv(path, problem, columns)
    log = read_csv(path, problem, columns, PlotJugglerColumns(drivers, namespace))
    notes = [
        f"{name} was read by --column as it stands, without the drivers file's zero and scale"
        for name in columns
        if name != TIME
    ]
    return replace(log, warnings=(*log.warnings, *notes))
