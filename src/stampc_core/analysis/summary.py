"""A run in a few lines, for a person."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from stampc_core.events import Event
from stampc_core.runs.run import Run

_EVENTS_SHOWN = 8


def facts(run: Run) -> list[tuple[str, str]]:
    """Return the figures of a run, as pairs of a label and its text."""
    problem, triggers = run.problem, run.triggers
    lines = [("steps", f"{run.steps:,} of {problem.period:g} s"), ("cost", _cost(run))]
    if not len(triggers):
        return [*lines, ("triggers", "none")]
    statuses = ", ".join(f"{n:,} {name}" for name, n in run.figures()["statuses"].items() if n)
    certified = int(triggers.certified.sum())
    milliseconds = 1e3 * triggers.seconds
    lines += [
        ("mean interval", f"{run.mean_interval:.3f} steps" if triggers.interval.any() else "none"),
        ("triggers", f"{len(triggers):,}: {statuses}"),
        ("certified", "all" if certified == len(triggers) else f"{certified:,} of them"),
        (
            "trigger time",
            f"median {np.median(milliseconds):.3g} ms, worst {milliseconds.max():,.1f} ms",
        ),
        ("limits", _limits(run)),
    ]
    for parameter, width, (low, high) in zip(
        problem.parameters, run.mean_width, triggers.parameter_bounds[-1], strict=True
    ):
        whole = parameter.max - parameter.min
        phrase = f"ends in [{low:.4g}, {high:.4g}]; mean width {width:.3g} of {whole:.3g}"
        lines.append((parameter.name, phrase))
    return lines


def summary(run: Run) -> str:
    """Return the figures of a run and some of its events, as text for a terminal."""
    lines = [run.problem.name, table(facts(run), indent="  ")]
    events = run.timeline
    if events:
        rows = [(f"step {e.step}", e.kind, e.message) for e in select_events(events, _EVENTS_SHOWN)]
        lines += ["events", table(rows, indent="  ")]
    if len(events) > _EVENTS_SHOWN:
        lines.append(f"  and {len(events) - _EVENTS_SHOWN:,} more")
    return "\n".join([printable(lines[0]), *lines[1:]])


def select_events(events: Sequence[Event], most: int) -> list[Event]:
    """Pick the first few events of every kind, in order, so that a common kind hides no other."""
    seen: Counter[str] = Counter()
    ranks = []
    for event in events:
        ranks.append(seen[event.kind])
        seen[event.kind] += 1
    return [events[index] for index in np.sort(np.argsort(ranks, kind="stable")[:most])]


def table(rows: Sequence[Sequence[str]], indent: str = "") -> str:
    """Lay out rows of text in aligned columns."""
    cells = [[printable(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        (indent + "  ".join(c.ljust(w) for c, w in zip(row, widths, strict=True))).rstrip()
        for row in cells
    )


def printable(text: str) -> str:
    """Replace control characters, so that text from a file cannot drive the terminal."""
    return "".join(c if c.isprintable() else " " if c.isspace() else "\ufffd" for c in text)


def _cost(run: Run) -> str:
    basis = "true" if run.truth else "measured"
    if run.cost_steps == run.steps:
        return f"{run.cost:.4f}, from the {basis} states"
    return f"{run.cost:.4f}, from only the {run.cost_steps:,} steps with a {basis} state and input"


def _limits(run: Run) -> str:
    if not run.limits_kept:
        return "BROKEN: see the events"
    seen = run.known_states
    return "kept" if seen == len(run.states) else f"kept at the {seen:,} steps with a known state"
