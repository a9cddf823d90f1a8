"""Writes the files of a report."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from pathlib import Path

from stampc_core.analysis import plots, tables
from stampc_core.analysis.page import ReportedRun, page
from stampc_core.errors import InputError


def make_folder(folder: Path) -> None:
    """Make the folder of a report, unless it is there."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder {folder}: {error.strerror}") from error


def write_files(
    subjects: Mapping[str, ReportedRun], folder: Path, formats: Sequence[str], csv: bool
) -> list[Path]:
    """Write the page, the figures in each format and perhaps the tables. The page comes first."""
    make_folder(folder)
    runs = {label: subject.run for label, subject in subjects.items()}
    charts = plots.charts(runs)
    paths = [folder / "report.html"]
    paths[0].write_text(page(subjects, charts), encoding="utf-8", errors="replace")
    figures = {"run": plots.overview(runs), **{chart.name: chart.figure for chart in charts}}
    for name, figure in figures.items():
        for kind in dict.fromkeys(formats):
            paths.append(folder / f"{name}.{kind}")
            paths[-1].write_bytes(plots.render(figure, kind))
    if csv:
        for number, (label, run) in enumerate(runs.items(), start=1):
            word = re.sub(r"\W+", "-", label).strip("-")[-60:]
            paths += tables.write_tables(run, folder, f"{number}-{word}-" if len(runs) > 1 else "")
    if csv and len(runs) > 1:
        heading, *rows = tables.comparison(runs)
        paths.append(folder / "comparison.csv")
        tables.write_csv(paths[-1], ["run", *heading[1:]], rows)
    return paths
