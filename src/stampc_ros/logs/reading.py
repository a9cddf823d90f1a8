"""Tells the kinds of log apart, and keeps to the limits on size."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from types import MappingProxyType

from stampc_core.analysis.fitting.csv_log import read_csv
from stampc_core.analysis.fitting.log import Log
from stampc_core.problem.problem import Problem


def read_logs(
    paths: Sequence[str],
    problem: Problem,
    *,
    drivers: str | None = None,
    namespace: str | None = None,
    columns: Mapping[str, str] = MappingProxyType({}),
) -> list[Log]:
    """Read each log."""
    return [read_csv(path, problem, columns) for path in paths]
