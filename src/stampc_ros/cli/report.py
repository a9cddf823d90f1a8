"""Summarise a recorded run, check its model against its data, and write a page and figures.

Several bags give a comparison.
"""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stampc_ros.cli import options, output
from stampc_ros.heartbeat import working

if TYPE_CHECKING:
    from stampc_core.analysis.page import ReportedRun
    from stampc_core.runs import Run


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument(
        "bags", metavar="BAG", nargs="+", help="a bag's folder, or one of its files"
    )
    options.add_bag_options(parser)
    options.add_figure_options(parser, "BAG-report, beside the bag")


def run(args: argparse.Namespace) -> int:
    """Report on the bags. The status is 1 if a run in them failed."""
    from stampc_core.analysis.report_files import write_files

    subjects = {
        label: _examine(Path(bag), args.namespace)
        for label, bag in zip(_labels(args.bags), args.bags, strict=True)
    }
    suffix = "-report" if len(subjects) == 1 else "-comparison"
    folder = Path(args.out) if args.out else _beside(Path(args.bags[0]), suffix)
    working("drawing the figures")
    paths = write_files(subjects, folder, args.formats or ["png"], args.csv)
    if len(subjects) > 1:
        return show_comparison(args, subjects, paths)
    (subject,) = subjects.values()
    if args.json:
        return output.show_run(args, subject.run, **_findings(subject), **_files(paths))
    return output.show_run(args, subject.run, model=subject.check, report=paths[0])


def write_report(bag: str | os.PathLike[str]) -> tuple[Run, Path]:
    """Write the report of one bag beside it. Return the run and the path of the page."""
    from stampc_core.analysis.report_files import write_files

    subject = _examine(Path(bag), None)
    working("drawing the figures")
    paths = write_files({"run": subject}, _beside(Path(bag), "-report"), ["png"], csv=False)
    return subject.run, paths[0]


def show_comparison(
    args: argparse.Namespace, subjects: dict[str, ReportedRun], paths: Sequence[Path]
) -> int:
    """Print several runs side by side, and return the exit status."""
    from stampc_core.analysis.summary import table
    from stampc_core.analysis.tables import comparison

    runs = {label: subject.run for label, subject in subjects.items()}
    if args.json:
        each = [{"label": n, **it.run.to_json(), **_findings(it)} for n, it in subjects.items()]
        output.print_json({"runs": each, **_files(paths)})
    else:
        notes = [(f"model in {n}", str(it.check)) for n, it in subjects.items() if it.check]
        files = table([*notes, ("report", str(paths[0]))])
        output.print_text(f"{table(comparison(runs))}\n\n{files}")
    failures = [f"{label}: {run.failure}" for label, run in runs.items() if run.failure]
    for failure in failures:
        output.report_error(failure, output.FAILED, as_json=False)
    return output.FAILED if failures else output.OK


def _examine(bag: Path, namespace: str | None) -> ReportedRun:
    from stampc_core.analysis.page import ReportedRun
    from stampc_core.analysis.validation import check_model
    from stampc_ros.bags import read_bag

    size = sum(path.stat().st_size for path in (bag, *bag.glob("*")) if path.is_file())
    working(f"reading {bag}, of {size / 1e6:,.1f} MB")
    recording = read_bag(bag, namespace)
    for warning in recording.warnings:
        output.warn(f"{bag}: {warning}")
    origin = (
        f"From the bag {_name(bag)}, namespace {recording.namespace}, "
        f"recorded by stampc {recording.version}."
    )
    working("checking the model against the data")
    check = check_model(recording.run, recording.cues)
    return ReportedRun(recording.run, check, origin, recording.warnings)


def _findings(subject: ReportedRun) -> dict[str, Any]:
    if subject.check is None:
        return {}
    model = {**asdict(subject.check), "text": str(subject.check)}
    return {"model": model, "warnings": list(subject.warnings)}


def _files(paths: Sequence[Path]) -> dict[str, Any]:
    return {"report": str(paths[0]), "files": [str(path) for path in paths]}


def _name(bag: Path) -> str:
    return Path(os.path.abspath(bag)).name  # unlike resolve(), this keeps a link's own name


def _labels(bags: Sequence[str]) -> list[str]:
    """Return the shortest labels that tell the bags apart."""
    for labels in ([_name(Path(bag)) for bag in bags], list(bags)):
        if len(set(labels)) == len(labels):
            return labels
    return [f"{bag} ({number})" for number, bag in enumerate(bags, start=1)]


def _beside(bag: Path, suffix: str) -> Path:
    """Return a folder next to the bag, never inside it; or here, if that place is read-only."""
    home = Path(os.path.abspath(bag))
    if home.is_file() and (home.parent / "metadata.yaml").exists():
        home = home.parent
    name = (
        home.name if home.is_dir() else home.name.removesuffix(".zstd").rsplit(".", 1)[0]
    ) + suffix
    if not os.access(home.parent, os.W_OK):
        return Path(name)
    # A path on another Windows drive cannot be made relative to the working folder.
    return home.parent / name if bag.anchor else Path(os.path.relpath(home.parent / name))
