"""The report as one HTML page that needs no other file and runs no script."""

from __future__ import annotations

import base64
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from html import escape

from stampc_core.analysis.estimates import distances_outside
from stampc_core.analysis.plots import Chart, render
from stampc_core.analysis.summary import facts, select_events
from stampc_core.analysis.tables import comparison
from stampc_core.analysis.validation import ModelCheck
from stampc_core.decision import Status
from stampc_core.events import Event
from stampc_core.runs.run import Run
from stampc_core.runs.tracking import announces_change

_MOST_ROWS, _LONGEST_CELL, _LONGEST_SOURCE = 300, 600, 100_000
_LARGEST_SVG = 700_000  # bytes; beyond that a picture in pixels is smaller
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #1c2024; background: #fff;
  max-width: 58rem; margin: 0 auto; padding: 1.5rem 1rem 4rem; overflow-wrap: anywhere }
h1 { font-size: 1.7rem; margin: 0 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 .5rem; padding-bottom: .2rem;
  border-bottom: 1px solid #dde1e5 }
h3 { font-size: 1rem; margin: 1.2rem 0 .3rem }
nav { margin: .4rem 0 1rem; display: flex; flex-wrap: wrap; gap: 0 1rem }
a { color: #00639b; text-decoration: none }
a:hover { text-decoration: underline }
figure { margin: 0 }
img { width: 100%; height: auto }
figcaption, .aside { color: #565e66; font-size: .9rem }
.good, .bad, .doubt { padding: .55rem .9rem; margin: .5rem 0; border-left: 4px solid }
.good { background: #e9f6f0; border-color: #009e73 }
.bad { background: #fcecea; border-color: #c4302b }
.doubt { background: #fdf4e0; border-color: #e69f00 }
.scroll { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; overflow-wrap: normal }
th, td { text-align: left; vertical-align: top; padding: .2rem 1.2rem .2rem 0;
  border-bottom: 1px solid #eef0f2 }
th { font-weight: 600 }
td:first-child { white-space: nowrap }
summary { cursor: pointer; margin: .4rem 0 }
pre { background: #f5f6f8; padding: .8rem; overflow-x: auto; font-size: .85rem }
@media print { nav { display: none } figure { break-inside: avoid } h2 { break-after: avoid } }
"""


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
    links = "".join(f'<a href="#{key}">{name}</a>' for key, (name, _) in sections.items())
    body = "\n".join(
        f'<section id="{key}"><h2>{name}</h2>\n{content}</section>'
        for key, (name, content) in sections.items()
    )
    return (
        '<!doctype html>\n<html lang="en"><head><meta charset="utf-8">\n'
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">\n'
        '<meta name="viewport" content="width=device-width, initial-scale=1">\n'
        f"{_text('title', title + ' - stampc report')}<style>{_STYLE}</style></head>\n"
        f"<body>{_text('h1', title)}<nav>{links}</nav>\n<main>{body}</main></body></html>\n"
    )


def _text(tag: str, words: str, kind: str = "") -> str:
    """Return an element that holds text. Everything from a run or a bag passes through here."""
    opening = f'{tag} class="{kind}"' if kind else tag
    return f"<{opening}>{escape(words)}</{tag}>"


def _table(rows: Iterable[Sequence[str]], heading: Sequence[str] = ()) -> str:
    """Return a table, whose first column is its heading if it has no other."""
    lines = ["".join(_text("th", cell) for cell in heading)] if heading else []
    for row in rows:
        cells = [c if len(c) <= _LONGEST_CELL else c[:_LONGEST_CELL] + "…" for c in row]
        tags = ["td" if heading else "th", *["td"] * (len(row) - 1)]
        lines.append("".join(map(_text, tags, cells)))
    body = "\n".join(f"<tr>{line}</tr>" for line in lines)
    return f'<div class="scroll"><table>{body}</table></div>'


def _each(subjects: Mapping[str, ReportedRun], part: Callable[[ReportedRun], str]) -> str:
    several = len(subjects) > 1
    return "\n".join(several * _text("h3", label) + part(it) for label, it in subjects.items())


def _summary(subjects: Mapping[str, ReportedRun]) -> str:
    notices = []
    for label, subject in subjects.items():
        prefix = f"{label}: " if len(subjects) > 1 else ""
        words, kind = _outcome(subject.run)
        notices.append(_text("p", prefix + words, kind))
        notices += [_text("p", f"{prefix}Warning: {it}.", "doubt") for it in subject.warnings[:20]]
    if len(subjects) == 1:
        (subject,) = subjects.values()
        return "\n".join([*notices, _table(facts(subject.run))])
    heading, *rows = comparison({label: subject.run for label, subject in subjects.items()})
    return "\n".join([_table(rows, heading), *notices])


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
    return _text("p", str(subject.check), kind)


def _figure(chart: Chart) -> str:
    image, kind = render(chart.figure, "svg"), "svg+xml"
    if len(image) > _LARGEST_SVG:
        image, kind = render(chart.figure, "png", dpi=130), "png"
    source = f"data:image/{kind};base64,{base64.b64encode(image).decode()}"
    return (
        f'<figure><img alt="Plot: {chart.title}" src="{source}">'
        f"{_text('figcaption', chart.caption)}</figure>"
    )


def _events(subject: ReportedRun) -> str:
    events, period = subject.run.timeline, subject.run.problem.period
    if not events:
        return _text("p", "None: no fallback, no lost or late plan, no violation.")
    counts = Counter(event.kind[:40] for event in events)
    tally = ", ".join(f"{kind}: {count:,}" for kind, count in counts.most_common(20))
    shown = select_events(events, _MOST_ROWS)
    rows = [(str(e.step), f"{e.step * period:g}", e.kind, e.message) for e in shown]
    table = _table(rows, ("step", "time [s]", "kind", "what happened"))
    return _text("p", tally) + table + _rest(len(events))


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
    parts = {"Every trigger": _table(rows, heading) + _rest(len(run.triggers))}
    if run.problem.source:
        parts["The problem file"] = _text("pre", run.problem.source[:_LONGEST_SOURCE])
    folded = (f"<details><summary>{name}</summary>{it}</details>" for name, it in parts.items())
    return bool(subject.origin) * _text("p", subject.origin, "aside") + "".join(folded)


def _rest(count: int) -> str:
    words = f"These are {_MOST_ROWS} of {count:,}. --csv writes them all."
    return _text("p", words, "aside") if count > _MOST_ROWS else ""
