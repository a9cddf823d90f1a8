"""The report as one HTML page that needs no other file and runs no script."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

from stampc_core.analysis.estimates import distances_outside
from stampc_core.analysis.markup import document, element, figure, folded, table
from stampc_core.analysis.plots import Chart, render
from stampc_core.analysis.summary import facts, select_events
from stampc_core.analysis.tables import comparison
from stampc_core.analysis.validation import ModelCheck
from stampc_core.decision import Status
from stampc_core.events import Event
from stampc_core.runs.run import Run
from stampc_core.runs.tracking import announces_change

_MOST_ROWS, _LONGEST_SOURCE = 300, 100_000
_LARGEST_SVG = 700_000  # bytes; beyond that a picture in pixels is smaller


@dataclass(frozen=True, eq=False)
class ReportedRun:
    """A run to report on, with its model check, where it came from, and any warnings about that."""

    run: Run
    check: ModelCheck | None = None
    origin: str = ""
    warnings: Sequence[str] = ()


def page(subjects: Mapping[str, ReportedRun], charts: Sequence[Chart]) -> str:
    """Return the page for runs given by their labels."""
    names = dict.fromkeys(subject.run.problem.name for subject in subjects.values())
    title = ", ".join(names) + ("" if len(subjects) == 1 else f": {len(subjects)} runs compared")
    sections = {"summary": ("Summary", _summary(subjects))}
    if any(subject.check for subject in subjects.values()):
        sections["model"] = ("Was my model right?", _each(subjects, _model))
    sections |= {chart.name: (chart.title, _figure(chart)) for chart in charts}
    sections["events"] = ("Events", _each(subjects, _events))
    sections["details"] = ("Details", _each(subjects, _details))
    return document(title, "report", sections)


def _each(subjects: Mapping[str, ReportedRun], part: Callable[[ReportedRun], str]) -> str:
    several = len(subjects) > 1
    return "\n".join(several * element("h3", label) + part(it) for label, it in subjects.items())


def _summary(subjects: Mapping[str, ReportedRun]) -> str:
    notices = []
    for label, subject in subjects.items():
        prefix = f"{label}: " if len(subjects) > 1 else ""
        words, kind = _outcome(subject.run)
        notices.append(element("p", prefix + words, kind))
        notices += [
            element("p", f"{prefix}Warning: {it}.", "doubt") for it in subject.warnings[:20]
        ]
    if len(subjects) == 1:
        (subject,) = subjects.values()
        return "\n".join([*notices, table(facts(subject.run))])
    heading, *rows = comparison({label: subject.run for label, subject in subjects.items()})
    return "\n".join([table(rows, heading), *notices])


def _is_routine(event: Event) -> bool:
    ends_well = event.kind == "goal" and event.message.startswith(("arrived", "stopped"))
    return event.kind == "target" or ends_well or announces_change(event)


def _outcome(run: Run) -> tuple[str, str]:
    if run.failure:
        return f"The run failed: {run.failure}", "bad"
    if not len(run.triggers):
        return "No trigger was recorded.", "doubt"
    stops = run.triggers.out_of_time
    if not run.triggers.certified[~stops].all() or run.triggers.having(Status.VIOLATION).any():
        return "An assumption broke and the controller steered on. See the events.", "doubt"
    if (distances_outside(run) > 0).any():
        return "The true state left the estimated set.", "bad"
    if stops.any():
        return (
            f"At {stops.sum():,} of {len(stops):,} triggers the controller ran out of time and had "
            "no input to send, but it went on. See the events."
        ), "doubt"
    words = "Every plan was certified, and no recorded state or input passed a limit."
    if run.unchecked_steps:
        return (
            f"Every plan was certified, but at {run.unchecked_steps:,} steps the recording lacks "
            "online values, so the constraints on those were not checked."
        ), "doubt"
    asked_for = (_is_routine(event) for event in run.timeline)
    if not all(asked_for):  # stop_input may have acted
        return f"{words} But not all went as planned: see the events.", "doubt"
    return words, "good"


def _model(subject: ReportedRun) -> str:
    if subject.check is None:
        return ""
    kind = {True: "good", False: "bad", None: "doubt"}[subject.check.explained]
    return element("p", str(subject.check), kind)


def _figure(chart: Chart) -> str:
    image, kind = render(chart.figure, "svg"), "svg+xml"
    if len(image) > _LARGEST_SVG:
        image, kind = render(chart.figure, "png", dpi=130), "png"
    return figure(chart.title, chart.caption, image, kind)


def _events(subject: ReportedRun) -> str:
    events, period = subject.run.timeline, subject.run.problem.period
    if not events:
        return element("p", "None: no fallback, no lost or late plan, no violation.")
    counts = Counter(event.kind[:40] for event in events)
    tally = ", ".join(f"{kind}: {count:,}" for kind, count in counts.most_common(20))
    shown = select_events(events, _MOST_ROWS)
    rows = [(str(e.step), f"{e.step * period:g}", e.kind, e.message) for e in shown]
    listing = table(rows, ("step", "time [s]", "kind", "what happened"))
    return element("p", tally) + listing + _rest(len(events))


def _details(subject: ReportedRun) -> str:
    run = subject.run
    lengths = range(1, run.problem.settings.max_interval + 1)
    heading = ("step", "interval", "status", "certified", "β", "ms", *(f"V({n})" for n in lengths))
    rows = [
        (
            *(str(it.step), str(interval), it.status.value, "yes" if it.certified else "no"),
            *(f"{it.beta:.3g}", f"{1e3 * it.seconds:.2f}"),
            *("" if math.isnan(value) else f"{value:.5g}" for value in it.values),
        )
        for it, interval in zip(run.triggers, run.intervals[:_MOST_ROWS], strict=False)
    ]
    parts = {"Every trigger": table(rows, heading) + _rest(len(run.triggers))}
    if run.problem.source:
        parts["The problem file"] = element("pre", run.problem.source[:_LONGEST_SOURCE])
    details = "".join(folded(name, it) for name, it in parts.items())
    return bool(subject.origin) * element("p", subject.origin, "aside") + details


def _rest(count: int) -> str:
    words = f"These are {_MOST_ROWS} of {count:,}. --csv writes them all."
    return element("p", words, "aside") if count > _MOST_ROWS else ""
