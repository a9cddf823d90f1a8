"""The `stampc` command.

Each command is the module of its name, imported only when it is asked for. A module has a docstring
for its help, `configure(parser)` to add its arguments, and `run(args)` to return the exit status.
"""

from __future__ import annotations

import argparse
import importlib
import io
import os
import sys
from collections.abc import Sequence
from importlib import metadata
from typing import Any, NoReturn

from stampc_core.errors import InputError, StampcError
from stampc_ros.cli.output import BAD_INPUT, FAILED, INTERRUPTED, json_alone, report_error
from stampc_ros.dependencies import require_dependencies
from stampc_ros.heartbeat import heartbeat
from stampc_ros.threads import use_one_blas_thread

__all__ = ["main"]

COMMANDS = {
    "demo": "run the nodes as separate processes and record the run (needs ROS 2)",
    "simulate": "run the closed loop in one process",
    "plan": "show one decision, with the value of every interval",
    "check": "validate a problem, and certify its first plan",
    "fit": "fit a problem's ranges and bounds to logs of the robot",
    "stress": "try many runs under random and hostile uncertainty",
    "compare": "run periodic MPC, ST-RMPC and the adaptive controller side by side",
    "report": "summarise and plot recorded runs",
    "replay": "give a recorded run's samples to the controller again",
}

# These change nothing that stampc writes, but Matplotlib or SciPy fails to load on an odd value.
# A notebook, for one, passes on an MPLBACKEND that only its own Python has.
_IGNORED_VARIABLES = ("MPLBACKEND", "MATPLOTLIBRC", "SOURCE_DATE_EPOCH")


class _ArgumentParser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        """Raise, so that a wrong flag is reported like any other bad input, in JSON if asked."""
        raise InputError(f"{message} (see `{self.prog} --help`)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        try:
            print("stampc", metadata.version("stampc-ros"))
        except metadata.PackageNotFoundError:
            print("stampc (built in a ROS workspace; package.xml has the version)")
        parser.exit()


def main(argv: Sequence[str] | None = None) -> int:
    """Run one command. Return 0 if all is well, 1 if it failed, and 2 for bad input."""
    use_one_blas_thread()
    for name in _IGNORED_VARIABLES:
        os.environ.pop(name, None)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding.lower() != "utf-8":
        sys.stdout.reconfigure(errors="backslashreplace")  # names may be in any script
    words = list(sys.argv[1:] if argv is None else argv)
    as_json = "--json" in words
    try:
        return _dispatch(words)
    except KeyboardInterrupt:
        return report_error("interrupted", INTERRUPTED, as_json)
    except BrokenPipeError:
        # The reader, such as `head`, has gone. Python would complain again as it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return FAILED
    except Exception as error:
        wants_traceback = os.environ.get("STAMPC_TRACEBACK", "") not in ("", "0")
        if wants_traceback and not isinstance(error, StampcError):
            raise
        status = BAD_INPUT if isinstance(error, InputError) else FAILED
        return report_error(_explain(error), status, as_json)


def _dispatch(words: list[str]) -> int:
    parser = _ArgumentParser(
        prog="stampc", description="Self-triggered adaptive min-max MPC.", allow_abbrev=False
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND")
    for name, purpose in COMMANDS.items():
        command = commands.add_parser(name, help=purpose, allow_abbrev=False)
        if words[:1] == [name]:
            require_dependencies()
            module = importlib.import_module(f"{__name__}.{name}")
            command.description = module.__doc__
            module.configure(command)
            command.add_argument(
                "--json", action="store_true", help="print one JSON object and nothing else"
            )
    args = parser.parse_args(words)
    if args.command is None:
        parser.print_help(sys.stderr)
        return BAD_INPUT
    with json_alone(args.json), heartbeat("loading"):
        status: int = module.run(args)
    sys.stdout.flush()
    return status


def _explain(error: Exception) -> str:
    if isinstance(error, StampcError):
        return str(error)
    if isinstance(error, OSError):
        return f"{error.filename}: {error.strerror}" if error.filename else str(error)
    if isinstance(error, MemoryError):
        return "out of memory"
    return (
        f"internal error: {type(error).__name__}: {error}\n"
        "This is a fault in stampc. Run again with STAMPC_TRACEBACK=1, and please report it."
    )
