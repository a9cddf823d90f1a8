"""Fit a problem's ranges and bounds to logs of the robot, and write it as a new file.

The new file is checked as `stampc check` does, and a page shows the fit against the data. The exit
status is 1 if the check fails, or if the new file does not explain the logs.
"""

from __future__ import annotations

import argparse
import math
import os
import textwrap
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stampc_core.errors import InputError, ProblemError
from stampc_ros.cli import check, options, output
from stampc_ros.heartbeat import working

if TYPE_CHECKING:
    from stampc_core.analysis.fitting.result import FitResult

_MOST_OUTLIERS = 10  # that are printed


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    options.add_problem(parser)
    parser.add_argument("logs", metavar="LOG", nargs="+", help="a ROS 2 bag or a CSV file")
    parser.add_argument("--out", metavar="NEW", required=True, help="the problem file to write")
    parser.add_argument("--force", action="store_true", help="overwrite NEW if it exists")
    parser.add_argument(
        "--margin",
        type=_margin,
        default=0.25,
        help="the share by which each bound is widened, as 0.25 or 25%% (default: 25%%)",
    )
    parser.add_argument("--keep-outliers", action="store_true", help="let the bounds cover them")
    parser.add_argument(
        "--drivers", metavar="FILE", help="the drivers file that names the log's topics and fields"
    )
    parser.add_argument(
        "--column",
        dest="columns",
        metavar="NAME=HEADER",
        type=_column,
        action="append",
        default=[],
        help="the CSV column of a state, an input or the time; repeatable",
    )
    options.add_bag_options(parser)


def run(args: argparse.Namespace) -> int:
    """Fit, write, check and print."""
    from stampc_core.analysis.fitting.procedure import check_size, fit_problem
    from stampc_core.analysis.fitting.reporting.page import write_page
    from stampc_core.problem.parsing.document import decode, encoded_like
    from stampc_core.problem.parsing.editing import with_settings, with_values
    from stampc_core.problem.parsing.loading import read_problem_file
    from stampc_ros.logs import read_logs

    new = Path(args.out).expanduser()
    _check_destination(new, args)
    problem, (_, content) = options.problem_from(args), read_problem_file(args.problem)
    check_size(problem)
    text = with_settings(decode(content), args.overrides)
    working("reading the logs")
    logs = read_logs(
        args.logs,
        problem,
        drivers=args.drivers,
        namespace=args.namespace,
        columns=dict(args.columns),
    )
    warnings = [f"{log.name}: {warning}" for log in logs for warning in log.warnings]
    for warning in warnings:
        output.warn(warning)
    result = fit_problem(problem, logs, args.margin, args.keep_outliers, working)
    _write(new, encoded_like(content, with_values(text, result.changes)), args.force)
    working("drawing the figures")
    page = write_page(result, warnings, new.with_name(f"{new.stem}-fit"))

    working("checking the new file")
    is_usable, verdicts, lines = _checked(new)
    ok = is_usable and result.is_covered
    files = {"out": str(new), "report": str(page)}
    found = {"ok": ok, **_as_json(result), "warnings": warnings, "check": verdicts, **files}
    output.show(args, found, _as_text(result, lines, files))
    return output.OK if ok else output.FAILED


def _margin(text: str) -> float:
    try:
        value = float(text.removesuffix("%")) / (100 if text.endswith("%") else 1)
    except ValueError:
        value = math.nan
    if not 0 <= value <= 10:
        raise argparse.ArgumentTypeError(f"expected a share from 0 to 10, or 0% to 1000%: {text!r}")
    return value


def _column(text: str) -> tuple[str, str]:
    name, _, header = text.partition("=")
    if not (name and header):
        raise argparse.ArgumentTypeError(f"expected NAME=HEADER, not {text!r}")
    return name, header


def _check_destination(new: Path, args: argparse.Namespace) -> None:
    """Refuse at once what would fail, or destroy a recording, only after the fit."""
    if new.is_dir():
        raise InputError(f"--out {new} is a folder; give the name of the problem file to write")
    for given in filter(None, [*args.logs, args.drivers]):
        if Path(given).resolve() in (new.resolve(), *new.resolve().parents):
            raise InputError(f"--out {new} would write into {given}")
    if os.path.lexists(new) and not args.force:
        raise InputError(f"{new} exists; give another --out, or --force to overwrite it")
    folder = next(each for each in new.absolute().parents if each.exists())
    if not (folder.is_dir() and os.access(folder, os.W_OK)):
        raise InputError(f"cannot write {new}: {folder} is no folder that you may write in")


def _write(new: Path, content: bytes, force: bool) -> None:
    """Write the file. One that is replaced stays whole until the new one is."""
    new.parent.mkdir(parents=True, exist_ok=True)
    first = new.with_name(f".{new.name}.{os.getpid()}") if force else new
    with first.open("xb") as file:
        file.write(content)
    first.replace(new)


def _checked(new: Path) -> tuple[bool, dict[str, Any], str]:
    """Check the new file. Return whether a robot can use it, and the verdicts as JSON and text."""
    from stampc_core.analysis.problem_check import check_problem
    from stampc_core.problem import load_problem

    try:
        problem = load_problem(new)
    except ProblemError as error:
        return False, {"ok": False, "error": str(error)}, f"The new file is refused: {error}"
    found = check_problem(problem, progress=output.progress)
    text = check.as_text(problem, found)
    if found.failures == {"signals"}:
        text += (
            "\nOnly the `simulation` section is at fault, which a controller never reads. Put the "
            "fitted values into it."
        )
    return found.failures <= {"signals"}, check.as_json(problem, found), text


def _as_json(result: FitResult) -> dict[str, Any]:
    from stampc_core.analysis.fitting.result import CAVEAT

    return {
        "problem": result.problem.name,
        "steps": result.steps,
        "margin": result.margin,
        "entries": [asdict(entry) for entry in result.entries],
        "held_back": {**asdict(result.held_back), "passed": result.held_back.passed},
        "limit": result.limit,
        "remarks": [asdict(remark) for remark in result.remarks],
        "explains_logs": result.is_covered,
        "caveat": CAVEAT,
    }


def _as_text(result: FitResult, verdicts: str, files: dict[str, str]) -> str:
    from stampc_core.analysis.fitting.reporting import text
    from stampc_core.analysis.fitting.result import CAVEAT
    from stampc_core.analysis.summary import printable, table

    outliers = [remark.message for remark in result.remarks if remark.kind == "outlier"]
    if len(outliers) > _MOST_OUTLIERS:
        outliers[_MOST_OUTLIERS:] = [f"The page lists all {len(outliers):,}."]
    parts = [
        ("held back", text.held_back(result)),
        ("limited by", result.limit),
        *(("note", remark.message) for remark in result.remarks if remark.kind != "outlier"),
        *(("outliers", words) for words in filter(None, [*outliers, text.outlier_advice(result)])),
    ]
    notes = "\n".join(
        textwrap.fill(f"{head:<12}{printable(words)}", 100, subsequent_indent=" " * 12)
        for head, words in parts
    )
    rows = table([text.HEADING, *text.entry_rows(result)])
    written = table([("wrote", files["out"]), ("report", files["report"])])
    basis = printable(text.basis(result))
    return "\n\n".join([basis, rows, notes, verdicts, textwrap.fill(CAVEAT, 100), written])
