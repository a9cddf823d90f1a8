"""A run in a few lines, for a person."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from stampc_core.analysis.estimates import (
    distances_outside,
    estimated_sets,
    estimated_states,
    source_of_states,
)
from stampc_core.events import Event
from stampc_core.problem.position import position_of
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
        *_tracking(run),
        *_estimates(run),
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
    basis = source_of_states(run)
    if run.cost_steps == run.steps:
        return f"{run.cost:.4f}, from the {basis} states"
    known = (
        f"a {basis} state and input"
        + ", and a known reference" * run.unknown_reference.any().item()
    )
    return f"{run.cost:.4f}, from only the {run.cost_steps:,} steps with {known}"


def _tracking(run: Run) -> Iterator[tuple[str, str]]:
    """Yield a line for each error from the reference, and one for the online values."""
    problem = run.problem
    units = {state.name: state.unit for state in problem.states}
    errors = [(name, size, units.get(name, "")) for name, size in run.tracking_errors.items()]
    if distance := run.position_error:
        names = [run.signal_names[place] for place in position_of(problem).values()]
        errors.insert(0, ("position", distance, units.get(names[0], "")))
    for name, size, unit in errors:
        rms, largest = (f"{value:.3g} {unit}".strip() for value in (size.rms, size.largest))
        basis = f", over {size.steps:,} steps" if size.steps <= run.steps else ""
        yield f"{name} error", f"rms {rms}, largest {largest} at step {size.step:,}{basis}"
    if problem.online:
        changes = (np.abs(np.diff(run.online, axis=0)) > 0).any(axis=1).sum()
        values = ["unknown" if np.isnan(it) else f"{it:g}" for it in run.online[-1]]
        last = ", ".join(map(" = ".join, zip(problem.online, values, strict=True)))
        yield "online values", f"{changes:,} change{'s' * int(changes != 1)}; at the end {last}"


def _estimates(run: Run) -> Iterator[tuple[str, str]]:
    """Yield a line on whether the sets held the truth, and one for each unmeasured state."""
    is_of_note = estimated_states(run) or (distances_outside(run) > 0).any()
    if not (is_of_note and run.triggers.tube.lengths.any()):
        return
    yield "estimated set", _truth_in_sets(run)
    for index, state in enumerate(run.problem.states):
        if not state.measured:
            radius = np.nanmedian(np.diff(estimated_sets(run)[:, index])) / 2
            size = f"{radius:.3g} {state.unit}".strip()
            yield state.name, f"not measured; estimated to within {size} at the median trigger"


def _truth_in_sets(run: Run) -> str:
    distances = distances_outside(run)
    judged = int((~np.isnan(distances)).any(axis=1).sum())
    if not judged:
        return "not checked, since no true state was recorded"
    triggers = f"{judged:,} certified trigger{'s' * (judged != 1)}"
    lost = np.flatnonzero((distances > 0).any(axis=1))
    if not len(lost):
        return f"held the true state at {'all ' * (judged != 1)}{triggers}"
    index = int((distances[lost[0]] > 0).argmax())
    state = run.problem.states[index]
    size = f"{distances[lost[0], index]:.3g} {state.unit}".strip()
    return (
        f"LOST the true state at {len(lost):,} of {triggers}; first at step "
        f"{run.triggers.step[lost[0]]:,}, where {state.name} is outside by {size}"
    )


def _limits(run: Run) -> str:
    if not run.limits_kept:
        return "BROKEN: see the events"
    seen = run.known_states
    kept = "kept" if seen == len(run.states) else f"kept at the {seen:,} steps with a known state"
    if run.unchecked_steps:
        return (
            f"{kept}, but NOT CHECKED at {run.unchecked_steps:,} steps with unknown online values"
        )
    return kept
