"""The page of a fit, as one HTML file that needs no other file and runs no script."""

from __future__ import annotations

import re
from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

from stampc_core.analysis.fitting.reporting import text
from stampc_core.analysis.fitting.reporting.figures import TITLES, fit_charts
from stampc_core.analysis.fitting.reporting.panels import PALETTE
from stampc_core.analysis.fitting.result import CAVEAT, FitResult
from stampc_core.analysis.markup import document, element, figure, folded, table
from stampc_core.analysis.plots.palette import small_png
from stampc_core.analysis.report_files import make_folder
from stampc_core.analysis.summary import printable

_FINEST, _COARSEST = 160, 110  # dots an inch
_FINE_INCHES = 60  # of figures in all; more are drawn coarser, to keep the page small
_MOST_UNFOLDED = 10
_SMALLEST_SHARE = 0.005
_OWN_FIGURE = re.compile(rf"({'|'.join(TITLES)})(-\d+)?\.png")


def write_page(result: FitResult, warnings: Sequence[str], folder: Path) -> Path:
    """Write the page and its figures, and return the path of the page."""
    make_folder(folder)
    sections = {
        "summary": ("Summary", _summary(result, warnings)),
        "values": ("Old and new values", table(text.entry_rows(result), text.HEADING)),
        "limit": ("What limits the result", _limit(result)),
        "outliers": ("Outliers", _outliers(result)),
        **_write_figures(result, folder),
    }
    page = document(f"{result.problem.name}: fitted ranges and bounds", "fit", sections)
    path = folder / "fit.html"
    path.write_text(page, encoding="utf-8", errors="replace")
    return path


def _summary(result: FitResult, warnings: Sequence[str]) -> str:
    parts = [
        element("p", f"{text.basis(result)}."),
        f'<p class="doubt">{element("strong", CAVEAT)}</p>',
        element("p", text.held_back(result), "good" if result.held_back.passed else "bad"),
    ]
    if not result.is_covered:
        parts.append(element("p", "The new file does not explain the logs as it stands.", "bad"))
    if remarks := [it.message for it in result.remarks if it.kind != "outlier"]:
        parts += [element("h3", "What the log says of the model"), _listed(remarks, len(remarks))]
    if warnings:
        parts += [element("h3", "Warnings from reading the logs"), _listed(warnings)]
    return "\n".join(parts)


def _limit(result: FitResult) -> str:
    entries = sorted(result.entries, key=lambda entry: -entry.share)
    rows = [
        (
            it.kind,
            it.name,
            f"{100 * it.share:.0f} %" if it.share >= _SMALLEST_SHARE else "under 1 %",
        )
        for it in entries
        if it.share
    ]
    words = element("p", f"It is limited by {result.limit}")
    if not rows:
        return words
    aside = "Each entry's share of the variance of a prediction over the longest interval."
    return words + table(rows, ("", "", "share")) + element("p", aside, "aside")


def _outliers(result: FitResult) -> str:
    messages = [it.message for it in result.remarks if it.kind == "outlier"]
    if not messages:
        return element("p", "No reading and no step was left out.")
    return element("p", text.outlier_advice(result), "doubt") + _listed(messages)


def _listed(lines: Sequence[str], most: int = _MOST_UNFOLDED) -> str:
    """Return a list, with all but the first lines folded away."""
    items = [element("li", printable(line)) for line in lines]
    shown, rest = (f"<ul>{''.join(part)}</ul>" for part in (items[:most], items[most:]))
    return shown + (folded(f"{len(items) - most:,} more", rest) if items[most:] else "")


def _write_figures(result: FitResult, folder: Path) -> dict[str, tuple[str, str]]:
    """Replace the figures of any earlier fit, and return a section for each kind."""
    for path in folder.iterdir():
        if _OWN_FIGURE.fullmatch(path.name):
            path.unlink()
    sections, charts = {}, list(fit_charts(result))
    inches = sum(chart.figure.get_figheight() for chart in charts)
    dpi = max(round(_FINEST * min(_FINE_INCHES / inches, 1) ** 0.5), _COARSEST)
    for name, group in groupby(charts, lambda chart: chart.name):
        parts = []
        for number, chart in enumerate(group, start=1):
            image = small_png(chart.figure, PALETTE, dpi)
            (folder / f"{name}{f'-{number}' * (number > 1)}.png").write_bytes(image)
            parts.append(figure(chart.title, chart.caption, image, "png"))
        sections[name] = (TITLES[name], "\n".join(parts))
    return sections
