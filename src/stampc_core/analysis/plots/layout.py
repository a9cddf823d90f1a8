"""Stacks panels into figures, and turns those into PNG, PDF or SVG."""

from __future__ import annotations

import contextlib
import io
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import matplotlib.style
from matplotlib.axes import Axes
from matplotlib.figure import Figure

Panel = Callable[[Axes], None]

_WIDTH = 7.0  # inches: the text width of a two-column paper
_LEFT, _RIGHT = 0.92, 0.22  # inches beside the panels
_GAP = 0.24  # inches between them
_STYLE: dict[str, Any] = {
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.linewidth": 0.6,
    "axes.ymargin": 0.08,
    "axes.formatter.limits": (-3, 5),
    "grid.color": "#ececec",
    "lines.linewidth": 1.3,
    "legend.frameon": False,
    "legend.fontsize": 8,
    "pdf.fonttype": 42,  # publishers refuse Type 3 fonts
    "svg.hashsalt": "stampc",  # the same run gives the same file
}


@dataclass(frozen=True, eq=False)
class Chart:
    """A figure with the stem of its file name, a title, and a caption that says what it shows."""

    name: str
    title: str
    caption: str
    figure: Figure


def single(draw: Callable[[Axes], float]) -> Figure:
    """Draw one panel as wide as a stack's. `draw` returns its height over its width."""
    with _styled():
        figure = Figure()
        axes = figure.subplots()
        shape = draw(axes)
        handles, labels = axes.get_legend_handles_labels()
        rows = _legend(figure, dict(zip(labels, handles, strict=True)))
        _lay_out(figure, [axes], shape * (_WIDTH - _LEFT - _RIGHT), top=0.25 + 0.18 * rows)
    return figure


def stack(
    group: Sequence[Panel],
    height: float,
    shared_axis: Callable[[Sequence[Axes]], None] | None = None,
    first: Sequence[str] = (),
) -> Figure:
    """Draw panels one above another, each `height` inches tall, under one legend.

    Args:
        shared_axis: Sets up the horizontal axis of all the panels. Without it each has its own.
        first: The labels that lead the legend.
    """
    with _styled():
        figure, is_shared = Figure(), shared_axis is not None
        column = list(figure.subplots(len(group), 1, sharex=is_shared, squeeze=False)[:, 0])
        for draw, axes in zip(group, column, strict=True):
            draw(axes)
        if shared_axis is not None:
            shared_axis(column)
        entries: dict[str, Any] = {}
        for axes in column:
            for handle, label in zip(*axes.get_legend_handles_labels(), strict=True):
                entries.setdefault(label, handle)
        order = [label for label in (*first, *entries) if label and label in entries]
        rows = _legend(figure, {label: entries[label] for label in order})
        _lay_out(figure, column, height, 0.2 + 0.18 * rows, _GAP if is_shared else 3 * _GAP)
    return figure


def render(figure: Figure, kind: str, dpi: int = 200) -> bytes:
    """Return a figure as a "png", "tiff", "pdf" or "svg" file."""
    undated: dict[str, Any] = {"pdf": {"CreationDate": None}, "svg": {"Date": None}}
    stream = io.BytesIO()
    with _styled():
        figure.savefig(stream, format=kind, dpi=dpi, metadata=undated.get(kind))
    return stream.getvalue()


@contextlib.contextmanager
def _styled() -> Iterator[None]:
    """Ignore the user's own style: with `text.usetex`, a name from a bag would reach LaTeX."""
    with matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", message="Glyph .* missing")
        yield


def _lay_out(
    figure: Figure, column: Sequence[Axes], height: float, top: float, gap: float = _GAP
) -> None:
    """Use fixed margins, in inches: figures then line up on a page, and are drawn only once."""
    left, right, bottom = _LEFT, _RIGHT, 0.45
    total = top + len(column) * (height + gap) - gap + bottom
    figure.set_size_inches(_WIDTH, total)
    figure.subplots_adjust(
        left / _WIDTH, bottom / total, 1 - right / _WIDTH, 1 - top / total, hspace=gap / height
    )
    for axes in column:
        axes.yaxis.set_label_coords(-0.57 / (_WIDTH - left - right), 0.5)


def _legend(figure: Figure, entries: Mapping[str, Any]) -> int:
    """Put a legend at the top, in as few rows as fit, and return their number."""
    if not entries:
        return 0
    widths = [len(label) + 7 for label in entries]  # characters, with the sample of the line
    for rows in range(1, len(widths) + 1):
        if sum(max(widths[i : i + rows]) for i in range(0, len(widths), rows)) <= 125:
            break
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="upper center",
        ncol=-(-len(entries) // rows),
        borderaxespad=0.5,
        borderpad=0,
        columnspacing=1.2,
        handlelength=1.7,
        handletextpad=0.5,
    )
    return rows
