"""What commands print: results on standard output, and everything else on standard error."""

from __future__ import annotations

import argparse
import contextlib
import json
import sys
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, TextIO

from stampc_ros import heartbeat

if TYPE_CHECKING:
    from stampc_core import Controller, Problem
    from stampc_core.runs import Run

OK, FAILED, BAD_INPUT, INTERRUPTED = 0, 1, 2, 130

_json_streams: list[TextIO] = []


@contextlib.contextmanager
def json_alone(wanted: bool) -> Iterator[None]:
    """Keep standard output for `print_json`, by sending any other `print` to standard error."""
    if not wanted:
        yield
        return
    _json_streams.append(sys.stdout)
    try:
        with contextlib.redirect_stdout(sys.stderr):
            yield
    finally:
        _json_streams.pop()


def print_json(result: Mapping[str, Any]) -> None:
    """Print one object. Arrays become lists, and whatever is not finite becomes null."""
    try:
        text = json.dumps(result, allow_nan=False)
    except (TypeError, ValueError):  # convert only when needed, since it is slow for a long run
        from stampc_core.runs import jsonable

        text = json.dumps(jsonable(result), allow_nan=False)
    print_text(text, _json_streams[-1] if _json_streams else None)


def print_text(text: str, stream: TextIO | None = None) -> None:
    """Print a result, clear of the progress display."""
    with heartbeat.aside():
        print(text, file=stream or sys.stdout, flush=True)


def show(args: argparse.Namespace, result: Mapping[str, Any], text: str) -> None:
    """Print `result` if JSON was asked for, and otherwise `text`."""
    if args.json:
        print_json(result)
    else:
        print_text(text)


def show_run(args: argparse.Namespace, run: Run, **extra: Any) -> int:
    """Print a run and return its exit status. `extra` adds keys to the JSON, or last lines."""
    from stampc_core.analysis.summary import summary, table

    if args.json:
        print_json({**run.to_json(), **extra})
    else:
        print_text(summary(run))
        if rows := [(key, str(value)) for key, value in extra.items() if value is not None]:
            print_text(table(rows))
    if failure := run.failure:
        _print_to_stderr(f"stampc: {failure}")
        return FAILED
    return OK


def progress(text: str) -> None:
    """Tell the user at once of a slow piece of work."""
    _print_to_stderr(text)
    heartbeat.began(text)


def build_controller(problem: Problem) -> Controller:
    """Build a controller, and show the progress of that."""
    heartbeat.working("building the controller")
    from stampc_core import Controller

    return Controller(problem, progress=progress)


def warn(text: str) -> None:
    """Tell the user of something that does not stop the command."""
    _print_to_stderr(f"stampc: warning: {text}")


def report_error(message: str, status: int, as_json: bool) -> int:
    """Print why a command ends, and return `status`."""
    _print_to_stderr(f"stampc: {message}")
    if as_json:
        print_json({"error": message})
    return status


def _print_to_stderr(text: str) -> None:
    print_text(heartbeat.printable(text), sys.stderr)
