"""Reads a log from a table of text, as spreadsheets, loggers and PlotJuggler write it."""

from stampc_core.analysis.fitting.logs.csv_log.columns import TIME, ColumnFinder, ColumnRule
from stampc_core.analysis.fitting.logs.csv_log.reader import read_csv
from stampc_core.analysis.fitting.logs.csv_log.text import MOST_BYTES, count_rows

__all__ = ["MOST_BYTES", "TIME", "ColumnFinder", "ColumnRule", "count_rows", "read_csv"]
