"""Give a bag's samples and applied inputs to the controller again, and compare the decisions.

With --set, show what other settings would have decided at the same samples.
"""

from __future__ import annotations

import argparse
from dataclasses import asdict
from typing import TYPE_CHECKING

from stampc_ros.cli import options, output
from stampc_ros.heartbeat import working

if TYPE_CHECKING:
    from stampc_core.runs import Run
    from stampc_ros.bags import Recording

_OPEN_LOOP = (
    "This is not a closed loop: the states, the applied inputs and the cost are the recorded ones, "
    "and the new decisions acted on nothing. `stampc simulate` closes the loop."
)
_ROWS_SHOWN = 20


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    parser.add_argument("bag", metavar="BAG", help="a bag's folder, or one of its files")
    options.add_bag_options(parser)
    options.add_overrides(parser)


def run(args: argparse.Namespace) -> int:
    """Replay the bag. Without --set, the status is 1 if a decision differs."""
    import numpy as np

    from stampc_core.analysis.summary import printable
    from stampc_core.errors import InputError
    from stampc_core.events import UNRECORDED
    from stampc_ros.bags import read_bag

    working(f"reading {args.bag}")
    recording = read_bag(args.bag, args.namespace)
    for warning in recording.warnings:
        output.warn(f"{args.bag}: {warning}")
    if not len(recording.run.triggers):
        raise InputError(
            f"{args.bag}: no trigger was recorded, so there is nothing to replay. A run under "
            "another controller, or by hand, is for `stampc report` and `stampc fit`"
        )
    for event in (it for it in recording.run.events if it.kind == UNRECORDED):
        output.warn(
            f"{args.bag}: {printable(event.message)}, so from step {event.step} the controller "
            "may decide otherwise"
        )
    if (gap := recording.cues.first_gap()) is not None:
        output.warn(
            f"{args.bag}: triggers before step {recording.run.triggers.step[gap]} are missing, so "
            "from there on the controller knows less than it did, and may decide otherwise"
        )
    if (unknown := recording.run.unknown_reference | np.isnan(recording.run.online).any(1)).any():
        output.warn(
            f"{args.bag}: from step {unknown.argmax()} the controller may not be told all that it "
            "was, and may decide otherwise"
        )
    return _what_if(args, recording) if args.overrides else _confirm(args, recording)


def _confirm(args: argparse.Namespace, recording: Recording) -> int:
    from stampc_core.analysis.replay import differences, replay
    from stampc_core.analysis.summary import printable, summary
    from stampc_ros.bags.definitions import release

    again = replay(recording.run, recording.cues, working)
    first = next(differences(recording.run.triggers, again.triggers), None)
    if args.json:
        found = {"same": first is None, "first_difference": first and asdict(first)}
        output.print_json({**again.to_json(), **found})
    elif first is None:
        output.print_text(
            f"{summary(again)}\nAll {len(again.triggers):,} decisions are the same as recorded."
        )
    else:
        output.print_text(f"The decisions differ. First, {first}.")
        if recording.cues.ages is None and _may_be_stamped(recording.run):
            output.print_text("The bag has no `ages`, without which a stamped run does not repeat.")
        if recording.version != release():
            output.print_text(
                f"The bag is from stampc {printable(recording.version)}, and this is {release()}."
            )
    return output.OK if first is None else output.FAILED


def _may_be_stamped(run: Run) -> bool:
    from stampc_core.problem.timing import can_carry

    return not run.truth and can_carry(run.problem)


def _what_if(args: argparse.Namespace, recording: Recording) -> int:
    from stampc_core.analysis.replay import differences, what_if
    from stampc_core.problem import parse_problem

    recorded = recording.run
    source = recorded.problem.source or ""
    problem = parse_problem(source, args.overrides, file=f"the problem in {args.bag}")
    other = what_if(recorded, recording.cues, problem, working)
    changes = list(differences(recorded.triggers, other.triggers))
    if args.json:
        found = {"same": not changes, "first_difference": asdict(changes[0]) if changes else None}
        output.print_json({**other.to_json(), **found, "closed_loop": False, "note": _OPEN_LOOP})
        return output.OK
    settings = ", ".join(args.overrides)
    output.print_text(
        f"With {settings}, {len(changes):,} of {len(other.triggers):,} decisions differ."
    )
    if changes:
        output.print_text(_side_by_side(recorded, other, [change.trigger for change in changes]))
    was, now = (
        f"{it.mean_interval:.3f}" if it.triggers.interval.any() else "none"
        for it in (recorded, other)
    )
    output.print_text(f"Mean interval: {was} recorded, {now} now.")
    output.print_text(_OPEN_LOOP)
    return output.OK


def _side_by_side(recorded: Run, other: Run, changed: list[int]) -> str:
    from stampc_core.analysis.summary import table

    rows = [["step", "interval", "status", "first input", "beta"]]
    for index in changed[:_ROWS_SHOWN]:
        old, new = (
            (
                str(it.interval),
                it.status.value,
                " ".join(f"{value:.4g}" for value in it.inputs[:1].ravel()) or "none",
                f"{it.beta:.3g}",
            )
            for it in (recorded.triggers[index], other.triggers[index])
        )
        cells = [a if a == b else f"{a} -> {b}" for a, b in zip(old, new, strict=True)]
        rows.append([str(recorded.triggers.step[index]), *cells])
    more = len(changed) - _ROWS_SHOWN
    return table(rows, indent="  ") + (f"\n  and {more:,} more; --json has all" if more > 0 else "")
