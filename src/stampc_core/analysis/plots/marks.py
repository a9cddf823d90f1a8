"""Draws lines, bands and dots, in a file of bounded size however long the run is.

A series longer than a figure has pixels is drawn as its least and greatest value in each bin, so a
spike of one step in a million still shows.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stampc_core.analysis.summary import printable
from stampc_core.arrays import Array

BINS = 700
MOST_POINTS = 3000
SAMPLE = 1.6  # points across; a larger dot hides a thin tube


def text(words: str, most: int = 48) -> str:
    """Make a name from a file safe as a label: Matplotlib would parse `$...$` as mathematics."""
    words = printable(
        words if len(words) <= most else f"{words[: most // 2]}…{words[-most // 2 + 1 :]}"
    )
    # A legend leaves out labels that start with an underscore.
    return (" " * words.startswith("_") + words).replace("$", r"\$")


def finite(values: Array) -> Array:
    """Replace values too large for an axis by NaN."""
    return np.where(np.abs(values) < 1e100, values, np.nan)


def line(axes: Axes, time: Array, values: Array, **style: Any) -> None:
    """Draw a line with gaps at NaN, and a dot for each point that has no neighbour."""
    values = finite(values)
    if len(time) > MOST_POINTS:
        _envelope(axes, time, values, style)
        return
    axes.plot(time, values, **style)
    known = np.concatenate([[False], ~np.isnan(values), [False]])
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    if alone.any() and "drawstyle" not in style:
        axes.plot(time[alone], values[alone], ".", color=style["color"], markersize=4)


def dots(axes: Axes, time: Array, values: Array, **style: Any) -> None:
    """Draw markers: all of them, or the highest and lowest of each bin."""
    values = finite(values)
    known = ~np.isnan(values)
    time, values = time[known], values[known]
    if len(time) > MOST_POINTS:
        time, low, high = binned(time, values, values)
        time, values = np.tile(time, 2), np.concatenate([low, high])
        style["markersize"] = 1.5
    if len(time):
        axes.plot(time, values, **{"marker": "o", "markersize": 3, "linestyle": "", **style})


def band(axes: Axes, time: Array, low: Array, high: Array, **style: Any) -> None:
    """Fill between two series, with gaps at NaN."""
    low, high = finite(low), finite(high)
    if len(time) > MOST_POINTS:
        time, low, high = binned(time, low, high)
    if len(time):
        axes.fill_between(time, low, high, **{"linewidth": 0, **style})


def note_distant(axes: Axes, limits: Sequence[str], colour: str) -> None:
    """Name above the axes the limits that are too far off to draw."""
    if limits:
        note = f"limit{'s' * (len(limits) > 1)} off the scale: {', '.join(limits)}"
        axes.set_title(note, loc="right", color=colour, fontsize=7, pad=2)


def binned(time: Array, low: Array, high: Array) -> tuple[Array, Array, Array]:
    """Return the start, the least `low` and the greatest `high` of each bin that holds a point."""
    if (np.diff(time) < 0).any():
        order = np.argsort(time, kind="stable")
        time, low, high = time[order], low[order], high[order]
    edges = np.linspace(time[0], time[-1], BINS, endpoint=False)
    starts = np.unique(np.searchsorted(time, edges))
    return time[starts], np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)


def _envelope(axes: Axes, time: Array, values: Array, style: dict[str, Any]) -> None:
    time, low, high = binned(time, values, values)
    look = {"color": style["color"], "zorder": style.get("zorder", 2)}
    axes.fill_between(time, low, high, linewidth=0.8, alpha=0.7, **look)
    axes.plot([], [], color=style["color"], label=style["label"])  # for the legend
