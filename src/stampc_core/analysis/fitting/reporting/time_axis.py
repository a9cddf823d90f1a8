"""Lays a fit's logs side by side on one axis, on which each keeps its own seconds."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import PurePath
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

from stampc_core.analysis.fitting.result import FittedLog
from stampc_core.analysis.fitting.tracks.track import Indices
from stampc_core.analysis.plots import marks
from stampc_core.analysis.plots.panels import GREY
from stampc_core.arrays import Array, Marks

_SPACE = 0.03  # of the time logged, between two stretches
_MOST_SPACE = 0.2  # of it, between all of them
_TICKS, _LETTERS = 9, 100  # that fit along the whole axis


@dataclass(frozen=True)
class LogStretch:
    """A log's seconds from `start` to `end`, which are drawn `shift` further on."""

    name: str
    start: float
    end: float
    shift: float


@dataclass(frozen=True, eq=False)
class TimeAxis:
    """The logs, one after another. A pause that would leave no room for the data is cut out.

    Attributes:
        places: Of each node, and of the middle of each gap.
        gaps: The nodes that come after one.
        held_back: The place and the length of each log's last part.
        jumps: The places of the steps that were left out as outliers.
    """

    logs: Sequence[FittedLog]
    stretches: Sequence[LogStretch]
    places: Array
    gaps: Indices
    held_back: Sequence[tuple[float, float]]
    jumps: Array

    def series(self, of: Callable[[FittedLog], Array | Marks]) -> Array:
        """Return a value for each place: what `of` gives for the nodes, and NaN in the gaps."""
        values = np.concatenate([of(log) for log in self.logs], dtype=np.float64)
        return np.insert(values, self.gaps, np.nan)

    def label(self, column: Sequence[Axes]) -> None:
        """Give each stretch its own ticks, and write the name of its log above it."""
        first, last = self.places[0], self.places[-1]
        length = (last - first) or 1.0
        ticks: dict[float, str] = {}
        for each in reversed(self.stretches):  # where two ticks meet, the start of a log wins
            share = (each.end - each.start) / length
            if count := round(_TICKS * share):
                locator = ticker.MaxNLocator(count + 1, steps=[1, 2, 5, 10], min_n_ticks=1)
                for time in locator.tick_values(each.start, each.end)[::-1]:
                    is_clear = not ticks or min(ticks) - time - each.shift > length / _TICKS / 2
                    if is_clear and each.start - 0.005 * length <= time <= each.end:
                        ticks[time + each.shift] = f"{round(time, 9) + 0.0:.10g}"
            if len(self.logs) > 1 and (letters := int(_LETTERS * share)) > 5:
                column[0].annotate(
                    marks.text(each.name, letters),
                    (each.shift + (each.start + each.end) / 2, 1),
                    xycoords=("data", "axes fraction"),
                    fontsize=8,
                    ha="center",
                    va="bottom",
                )
        ends = np.array([(it.start + it.shift, it.end + it.shift) for it in self.stretches])
        for axes in column if len(ends) > 1 else ():
            rules(axes, (ends[:-1, 1] + ends[1:, 0]) / 2, color=GREY, linewidth=0.6)
        column[-1].set_xticks(list(ticks), list(ticks.values()))
        column[-1].set_xlim(first - 0.01 * length, last + 0.01 * length)
        column[-1].set_xlabel(
            f"time from the start of {'each' if self.logs[1:] else 'the'} log [s]"
        )


def time_axis(logs: Sequence[FittedLog]) -> TimeAxis:
    """Lay out the logs that have any nodes."""
    logs = [log for log in logs if len(log.times)]
    logged = sum(float(np.diff(log.times)[log.linked[1:]].sum()) for log in logs)
    names = [PurePath(log.name).name for log in logs]
    if len(set(names)) < len(names):
        names = [log.name for log in logs]
    parts = [
        (name, times)
        for name, log in zip(names, logs, strict=True)
        for times in np.split(log.times, 1 + np.flatnonzero(np.diff(log.times) > logged / 2))
    ]
    stretches, place, space = [], 0.0, logged * min(_SPACE, _MOST_SPACE / len(parts))
    for name, times in parts:
        stretches.append(LogStretch(name, times[0], times[-1], place - times[0]))
        place += times[-1] - times[0] + space
    shifted = [times + it.shift for (_, times), it in zip(parts, stretches, strict=True)]
    places = np.concatenate(shifted)
    gaps = 1 + np.flatnonzero(~np.concatenate([log.linked for log in logs])[1:])
    middles = (places[gaps - 1] + places[gaps]) / 2
    held_back = []
    for log, own in zip(
        logs, np.split(places, np.cumsum([len(it.times) for it in logs])), strict=False
    ):
        if len(late := own[log.held_back]):
            held_back.append((late[0], late[-1] - late[0]))
    jumps = places[np.concatenate([log.jumps for log in logs])]
    return TimeAxis(logs, stretches, np.insert(places, gaps, middles), gaps, held_back, jumps)


def rules(axes: Axes, places: Array, **style: Any) -> None:
    """Draw a line from the bottom to the top at each place, and leave the scale as it is."""
    if len(places) > marks.BINS:
        places = marks.binned(places, places, places)[0]
    if len(places):
        heights, across = np.tile([0, 1, np.nan], len(places)), axes.get_xaxis_transform()
        axes.add_artist(Line2D(np.repeat(places, 3), heights, transform=across, **style))
