"""Each panel draws one variable of a fit on a pair of axes."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.axes import Axes

from stampc_core.analysis.fitting.reporting.time_axis import TimeAxis, rules
from stampc_core.analysis.fitting.result import FittedLog, FittedRange
from stampc_core.analysis.plots import marks, thinning
from stampc_core.analysis.plots.panels import (
    ALARM,
    COLOURS,
    GREY,
    INK,
    SET,
    name_axis,
    within_reach,
)
from stampc_core.arrays import Array, Marks
from stampc_core.problem.problem import State, Variable

_BLUE, _ORANGE = COLOURS[:2]
PALETTE = (_BLUE, _ORANGE, SET, ALARM)
"""All that the panels use besides greys."""

_UNLABELLED = "_the axis names it"
_DOT: dict[str, Any] = {"markersize": 2.5, "markeredgewidth": 0}
_LONG_NAME = 16  # letters, beyond which a label would run into the next
_GROUPS = 24  # of equally many steps, each of which gives a mean
_MOST_SORTED = 50_000


def state(axes: Axes, time: TimeAxis, variable: State, index: int) -> None:
    """A state's readings, or else its estimate, under the prediction."""
    seen = time.series(lambda log: _seen(log, variable, index))
    predicted = time.series(lambda log: log.predicted[:, index])
    outliers = _outliers(time, index)
    if variable.measured:
        _scatter(axes, time, np.where(outliers, np.nan, seen), INK, "reading")
    else:
        marks.line(axes, time.places, seen, color=INK, linewidth=1.8, label="estimate")
    marks.line(axes, time.places, predicted, color=_ORANGE, linewidth=0.9, label="prediction")
    _finish(axes, time, variable)
    _mark(axes, time.places[outliers], seen[outliers])


def applied_input(axes: Axes, time: TimeAxis, variable: Variable, index: int) -> None:
    """An input, held from each node to the next."""
    values = time.series(lambda log: log.inputs[:, index])
    look = {"color": _BLUE, "linewidth": 0.8, "drawstyle": "steps-post", "label": "input"}
    values[np.isnan(np.roll(values, -1))] = np.nan  # or it would be held into a gap
    marks.line(axes, time.places, values, **look)
    _finish(axes, time, variable)


def prediction_error(axes: Axes, time: TimeAxis, variable: State, index: int) -> None:
    """A state's readings, or else its estimate, less the prediction."""
    errors = time.series(lambda log: _seen(log, variable, index) - log.predicted[:, index])
    outliers = _outliers(time, index)
    _scatter(axes, time, np.where(outliers, np.nan, errors))
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=1)
    _finish(axes, time, variable)
    _mark(axes, time.places[outliers], errors[outliers])


def noise(axes: Axes, time: TimeAxis, entry: FittedRange, index: int) -> None:
    """A sensor's readings less the fitted state, against its bounds."""
    errors = time.series(lambda log: log.readings[:, index] - log.states[:, index])
    outliers = _outliers(time, index)
    _scatter(axes, time, np.where(outliers, np.nan, errors))
    _bounds(axes, entry)
    _finish(axes, time, Variable(entry.name, unit=entry.unit))
    _mark(axes, time.places[outliers], errors[outliers])


def disturbance(axes: Axes, time: TimeAxis, entry: FittedRange, index: int) -> None:
    """A disturbance in each step, against its bounds."""
    _scatter(axes, time, time.series(lambda log: _acting(log, log.disturbances[:, index])))
    _bounds(axes, entry)
    _finish(axes, time, Variable(entry.name, unit=entry.unit))


def parameter(axes: Axes, time: TimeAxis, entry: FittedRange, index: int) -> None:
    """A parameter that drifts, against its range."""
    values = time.series(lambda log: _acting(log, log.parameters[:, index]))
    marks.line(axes, time.places, values, color=_BLUE, linewidth=1.0, label=_UNLABELLED)
    _bounds(axes, entry)
    _finish(axes, time, Variable(entry.name, unit=entry.unit))


def pattern(
    axes: Axes, time: TimeAxis, entry: FittedRange, index: int, followed: Variable, place: int
) -> None:
    """A disturbance against the state in column `place`, with its mean along that state."""
    values = time.series(lambda log: _acting(log, log.disturbances[:, index]))
    points = marks.finite(np.column_stack([time.series(lambda log: log.states[:, place]), values]))
    points = points[~np.isnan(points).any(axis=1)]
    if len(points):
        view = np.column_stack([points.min(axis=0), np.nextafter(points.max(axis=0), np.inf)])
        axes.plot(*thinning.dots(points, view).T, "o", color=_BLUE, alpha=0.5, label="step", **_DOT)
        sample = points[:: 1 + len(points) // _MOST_SORTED]
        groups = np.array_split(sample[np.argsort(sample[:, 0])], min(_GROUPS, len(sample)))
        axes.plot(*np.transpose([it.mean(axis=0) for it in groups]), color=_ORANGE, label="mean")
    _bounds(axes, entry)
    _name(axes, Variable(entry.name, unit=entry.unit))
    unit = f" [{marks.text(followed.unit, 16)}]" if followed.unit else ""
    axes.set_xlabel(marks.text(followed.name) + unit)


def _seen(log: FittedLog, variable: State, index: int) -> Array:
    return (log.readings if variable.measured else log.states)[:, index]


def _acting(log: FittedLog, values: Array) -> Array:
    """Keep the values at the nodes from which the fit explains a step."""
    return np.where(np.append((log.linked & ~log.jumps)[1:], False), values, np.nan)


def _outliers(time: TimeAxis, index: int) -> Marks:
    return np.asarray(time.series(lambda log: log.outliers[:, index]) == 1)


def _scatter(
    axes: Axes, time: TimeAxis, values: Array, colour: str = _BLUE, label: str = _UNLABELLED
) -> None:
    """Draw a dot for each value, or a band that holds them if they are too many."""
    if np.count_nonzero(~np.isnan(values)) > marks.MOST_POINTS:
        marks.line(axes, time.places, values, color=colour, label=label)
    else:
        marks.dots(axes, time.places, values, color=colour, label=label, **_DOT)


def _bounds(axes: Axes, entry: FittedRange) -> None:
    """Draw the new bounds, and the old ones if they differ and do not flatten the rest."""
    for end in entry.new:
        axes.axhline(end, color=SET, linewidth=1.1, label="new bound")
    axes.update_datalim([(0, end) for end in entry.new], updatex=False)
    axes.autoscale_view()
    if entry.old[0] < entry.old[1]:
        for end in within_reach(axes, [it for it in entry.old if it not in entry.new]):
            axes.axhline(end, color=GREY, linewidth=0.8, linestyle="--", label="old bound")


def _finish(axes: Axes, time: TimeAxis, variable: Variable) -> None:
    """Shade what was held back, rule the jumps and name the axis."""
    look: dict[str, Any] = {"color": "#000000", "alpha": 0.07, "linewidth": 0, "zorder": 0}
    limits = axes.get_ylim()
    across = axes.get_xaxis_transform()
    axes.broken_barh(time.held_back, (0, 1), transform=across, label="held back", **look)
    rules(axes, time.jumps, color=ALARM, linewidth=0.9, linestyle=":", label="jump")
    axes.set_ylim(limits)
    _name(axes, variable)


def _name(axes: Axes, variable: Variable) -> None:
    name_axis(axes, variable)
    if len(variable.name) > _LONG_NAME:
        axes.yaxis.label.set_fontsize(7.5)


def _mark(axes: Axes, places: Array, values: Array) -> None:
    """Mark outliers. One that is off the scale gets an arrowhead at the edge."""
    bottom, top = axes.get_ylim()
    shown = values.clip(bottom, top)
    for which, marker, label in (
        (shown == values, "x", "outlier"),
        (values > top, "^", "outlier off the scale"),
        (values < bottom, "v", "outlier off the scale"),
    ):
        look = {"color": ALARM, "markersize": 5, "clip_on": False, "zorder": 4}
        marks.dots(axes, places[which], shown[which], marker=marker, label=label, **look)
