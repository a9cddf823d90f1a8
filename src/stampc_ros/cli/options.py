"""The arguments that several commands share."""

from __future__ import annotations

import argparse
from typing import TYPE_CHECKING

from stampc_ros.cli import output

if TYPE_CHECKING:
    from stampc_core.problem.problem import Problem


def add_problem(parser: argparse.ArgumentParser, default: str | None = None) -> None:
    """Add FILE as `args.problem`, optional if it has a default, and `--set`."""
    purpose = "a problem file, or the name of a shipped problem such as cart"
    parser.add_argument(
        "problem",
        metavar="FILE",
        nargs="?" if default else None,
        default=default,
        help=f"{purpose} (default: {default})" if default else purpose,
    )
    add_overrides(parser)


def add_overrides(parser: argparse.ArgumentParser) -> None:
    """Add `--set` as the list `args.overrides`."""
    parser.add_argument(
        "--set",
        dest="overrides",
        metavar="KEY=VALUE",
        action="append",
        default=[],
        help="change a key of the problem, as in controller.trigger_slack=0; repeatable",
    )


def add_fine(parser: argparse.ArgumentParser) -> None:
    """Add `--fine`, for commands that simulate a plant."""
    parser.add_argument(
        "--fine",
        action="store_true",
        help="integrate a derivative model finely, and not by the controller's own method",
    )


def check_fine(args: argparse.Namespace, problem: Problem) -> None:
    """Refuse `--fine` for a model that has no derivative, before anything is compiled."""
    if args.fine:
        from stampc_core.simulation.flow import check_flows

        check_flows(problem)


def problem_from(args: argparse.Namespace) -> Problem:
    """Load the problem that the arguments of `add_problem` name, and show its notes."""
    from stampc_core.problem import load_problem

    problem = load_problem(args.problem, overrides=args.overrides)
    for note in problem.notes:
        output.warn(note)
    return problem


def add_bag_options(parser: argparse.ArgumentParser) -> None:
    """Add `--namespace`, for commands that read a bag."""
    parser.add_argument(
        "--namespace", metavar="NAME", help="which robot to read, if the bag holds several"
    )


def add_figure_options(parser: argparse.ArgumentParser, default: str) -> None:
    """Add `--out`, `--format` and `--csv`. `default` says where the files go without `--out`."""
    parser.add_argument("--out", metavar="DIR", help=f"where to write (default: {default})")
    parser.add_argument(
        "--format",
        dest="formats",
        choices=("png", "pdf", "svg"),
        action="append",
        help="the format of the figures; repeatable (default: png)",
    )
    parser.add_argument("--csv", action="store_true", help="also write the tables as CSV")
