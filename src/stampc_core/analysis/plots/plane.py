"""A robot's path in the plane of its position, among its obstacles and limits."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection

from stampc_core.analysis.inverse import SignalMap
from stampc_core.analysis.plots import marks, thinning
from stampc_core.analysis.plots.obstacles import (
    MOST_PLACES,
    ForbiddenRegion,
    grid_of,
    obstacles,
    stretches,
)
from stampc_core.analysis.plots.panels import (
    ALARM,
    COLOURS,
    GREY,
    INK,
    REFERENCE,
    Trace,
    signal_variable,
)
from stampc_core.arrays import Array
from stampc_core.problem.position import position_of
from stampc_core.runs.run import Run

_MARGIN = 0.12  # of the data's longer side
_FLATTEST, _TALLEST = 0.4, 0.8  # height over width
_MOST_LABELS = 16
_NEAR = 0.06  # of the view's width, within which two labels would overlap
_TUBE, _TUBE_EDGE, _SHADE = "#bfdcec", "#6aaed3", 0.3
_MOVED = COLOURS[3]
_PHASES = tuple(colour for colour in COLOURS if colour != _MOVED)


def places_of(run: Run) -> list[int]:
    """Return the two signals that are drawn, or none if the robot has no position."""
    return [*position_of(run.problem).values()][:2]


def in_one_plane(traces: Sequence[Trace]) -> list[Trace]:
    """Return the runs that have the same position as the first that has one, at some step."""

    def names(run: Run) -> list[str]:
        places = places_of(run)
        is_seen = places and np.isfinite(marks.finite(run.signals[:, places])).all(axis=1).any()
        return [run.signal_names[place] for place in places] if is_seen else []

    found = [names(trace.run) for trace in traces]
    first = next(filter(None, found), None)
    return [trace for trace, its_names in zip(traces, found, strict=True) if its_names == first]


def draw(axes: Axes, traces: Sequence[Trace]) -> float:
    """Draw runs that are `in_one_plane`, and return the height of the view over its width."""
    first, is_alone = traces[0].run, traces[0].label is None
    tubes = _tubes(first) if is_alone else np.empty((0, 2, 2))
    view = view_of([trace.run for trace in traces], tubes)
    surroundings(axes, first, view)
    add_boxes(axes, thinning.boxes(tubes, view))
    for trace in traces:
        _path(axes, trace, view)
    if is_alone:
        _samples(axes, first, view)
    width, height = np.ptp(view, axis=1)
    return float(height / width)


def view_of(runs: Sequence[Run], tubes: Array) -> Array:
    """Return the range of each axis, (2, 2): the paths and tubes, and what they head for nearby."""
    paths = marks.finite(np.vstack([run.signals[:, places_of(run)] for run in runs]))
    low, high = np.nanmin(paths, axis=0), np.nanmax(paths, axis=0)
    reach = 2 * (high - low).max() or math.inf
    others = [*(_wanted(run) for run in runs), tubes[..., 0], tubes[..., 1]]
    points = np.vstack([low, high, *(it.clip(low - reach, high + reach) for it in others)])
    low, high = np.nanmin(points, axis=0), np.nanmax(points, axis=0)
    longer = max((high - low).max(), 1e-9 * np.abs(high).max()) or 1.0
    width, height = high - low + 2 * _MARGIN * longer
    half = np.array([max(width, height / _TALLEST), max(height, width * _FLATTEST)]) / 2
    return np.column_stack([(low + high) / 2 - half, (low + high) / 2 + half])


def surroundings(axes: Axes, run: Run, view: Array) -> None:
    """Draw the obstacles, the limits, and the reference or the targets, and set up the axes."""
    places = places_of(run)
    _obstacles(axes, run, view)
    _limits(axes, run, view)
    wanted = _wanted(run)
    has_reference = np.asarray(~np.isnan(run.references[:, places]).all(axis=1))
    if has_reference.any():
        line = thinning.path(np.where(has_reference[:, None], wanted, np.nan), view)
        axes.plot(*line.T, zorder=2.5, **REFERENCE)
    # A target that is held for a step or two is a stage of a stop, and a reference may be a point.
    is_held = np.append((wanted[1:] == wanted[:-1]).all(axis=1), False)
    is_held &= np.roll(is_held, -run.problem.settings.max_interval)
    is_held[-1] = not has_reference[-1]
    if len(targets := thinning.dots(np.unique(wanted[is_held], axis=0), view)):
        look: dict[str, Any] = {"color": INK, "markersize": 9, "markeredgewidth": 1, "zorder": 4}
        axes.plot(*targets.T, "+", label="target", **look)
    across, up = (signal_variable(run.problem, place) for place in places)
    for label, variable in ((axes.set_xlabel, across), (axes.set_ylabel, up)):
        unit = f" [{marks.text(variable.unit, 16)}]" if variable.unit else ""
        label(marks.text(variable.name, 20) + unit)
    axes.set(xlim=view[0], ylim=view[1], aspect="equal")


def add_boxes(axes: Axes, bounds: Array, label: str = "certified tube") -> PolyCollection:
    """Draw boxes, (boxes, 2, 2), as a tube. Their edges keep the smallest in sight."""
    corners = np.stack([bounds[:, 0, [0, 1, 1, 0]], bounds[:, 1, [0, 0, 1, 1]]], axis=-1)
    look: dict[str, Any] = {
        "facecolors": _TUBE,
        "edgecolors": _TUBE_EDGE,
        "linewidths": 0.5,
        "zorder": 2,
    }
    boxes = PolyCollection(list(corners), label=label if len(bounds) else None, **look)
    axes.add_collection(boxes, autolim=False)
    return boxes


def caption(traces: Sequence[Trace]) -> tuple[str, str]:
    """Return the title and the caption of the figure."""
    run, words = traces[0].run, ["The path, at one scale on both axes."]
    is_from_above = [*position_of(run.problem)][:2] == ["x", "y"]
    if traces[0].label is None:
        words.append(
            "Each box of the tube is what a certificate promised for one step. It is drawn to "
            "scale, so a thin one lies under the path."
        )
        if max(places_of(run)) >= len(run.problem.states):
            words.append("The boxes are carried over from the states to first order.")
    if run.problem.constraints:
        whose = "" if traces[0].label is None else " of the first run"
        words.append(
            f"Shaded places break a constraint{whose}, with all but the position as it was when "
            "the run came nearest to that."
        )
    if run.problem.online:
        words.append(
            f"An obstacle that changed is drawn at up to {MOST_PLACES} of its places, each with "
            "the times at which it was there. The path may cross such a place at another time."
        )
    if run.unchecked_steps:
        words.append("One is not drawn for the times at which its online values are unknown.")
    return f"View from {'above' if is_from_above else 'the side'}", " ".join(words)


def _wanted(run: Run) -> Array:
    """Return where the position should be at each step, with NaN where that is nowhere."""
    places = places_of(run)
    wanted = marks.finite(run.wanted()[:, places])
    is_cruising = np.isin(places, run.problem.cruising) & np.isnan(run.references[:, places])
    wanted[is_cruising.all(axis=1)] = np.nan
    return wanted


def _tubes(run: Run) -> Array:
    steps, _, bounds = run.tube_in_force()
    inputs = np.vstack([run.inputs, run.problem.setpoint.input]).take(steps, axis=0, mode="clip")
    return marks.finite(SignalMap(run.problem, places_of(run)).image(bounds, inputs))


def _phases(run: Run) -> dict[tuple[int, int], str]:
    """Give a colour to each stretch of steps with the same online values, if there are a few."""
    found = [*stretches(run.online, len(_PHASES) + 1)]
    is_whole = sum(end - first for first, end in found) == len(run.online)
    return (
        dict(zip(found, _PHASES, strict=False))
        if is_whole and 1 < len(found) <= len(_PHASES)
        else {}
    )


def _path(axes: Axes, trace: Trace, view: Array) -> None:
    run = trace.run
    points = marks.finite(run.signals[:, places_of(run)])
    known = np.flatnonzero(np.isfinite(points).all(axis=1))
    style = trace.style("path" if run.truth else "measured path")
    parts: list[tuple[np.ndarray, dict[str, Any]]] = [(known, style)]
    if trace.label is None and (phases := _phases(run)):
        parts = []
        for (first, end), colour in phases.items():
            steps = known[np.searchsorted(known, first) : np.searchsorted(known, end) + 1]
            label = f"{style['label']}, {_span(run, first, end)}"
            parts.append((steps, {"color": colour, "label": label}))
    longest = run.problem.settings.max_interval + run.problem.settings.spare_steps
    for steps, look in parts:
        # Join the samples of a robot that has no other states, but not across an outage.
        outages = np.flatnonzero(np.diff(steps) > longest) + 1
        line = thinning.path(np.insert(points[steps], outages, np.nan, axis=0), view)
        axes.plot(*line.T, linewidth=0.9 if trace.label is None else 1.2, zorder=3, **look)
    ring: dict[str, Any] = {
        "color": trace.colour,
        "markerfacecolor": "none",
        "markersize": 8,
        "zorder": 3,
    }
    axes.plot(*points[known[0]], "o", label="_" if trace.label else "start", **ring)


def _samples(axes: Axes, run: Run, view: Array) -> None:
    places, triggers = places_of(run), run.triggers
    inputs = np.vstack([run.inputs, run.problem.setpoint.input]).take(triggers.step, 0, mode="clip")
    boxes = np.repeat(triggers.state[..., None], 2, axis=2)
    points = marks.finite(SignalMap(run.problem, places).image(boxes, inputs)[..., 0])
    if 0 < len(points) <= marks.MOST_POINTS / 3:  # more would hide the path
        axes.plot(*points.T, "o", color=INK, markersize=marks.SAMPLE, label="sample", zorder=3.5)


def _obstacles(axes: Axes, run: Run, view: Array) -> None:
    found, phases, (across, up) = obstacles(run, places_of(run), view), _phases(run), grid_of(view)
    for obstacle in found:
        values, span = np.ma.masked_invalid(obstacle.values), (obstacle.first, obstacle.end)
        colour = phases.get(span, _MOVED) if obstacle.changes else GREY
        axes.contourf(across, up, values, [0, 2e100], colors=[colour], alpha=_SHADE, zorder=1)
        if values.min() < 0:
            axes.contour(across, up, values, [0], colors=[colour], linewidths=0.8, zorder=1)
    moved = [it for it in found if it.changes and (it.first, it.end) not in phases]
    for colour, label, is_drawn in (
        (GREY, "obstacle", not all(it.changes for it in found)),
        (_MOVED, "changing obstacle", bool(moved)),
    ):
        if is_drawn:
            axes.fill([], [], color=colour, alpha=_SHADE, label=label)
    if len(found) <= _MOST_LABELS:
        alone = _labels(axes, run, found, view)
        _time_marks(axes, run, sorted({it.first for it in alone if it in moved and not phases}))


def _labels(
    axes: Axes, run: Run, found: Sequence[ForbiddenRegion], view: Array
) -> list[ForbiddenRegion]:
    """Name each obstacle, once for places that nearly coincide. Return those that stand alone."""
    (across, up), groups = grid_of(view), list[tuple[Array, list[ForbiddenRegion]]]()
    inner = view + _NEAR * np.ptp(across) * np.array([1, -1])  # so that no label is cut off
    for obstacle in found:
        rows, columns = np.nonzero(obstacle.values > 0)
        # The middle of a ring is not in it, so take the nearest point that is.
        middle = np.hypot(rows - rows.mean(), columns - columns.mean()).argmin()
        point = np.clip([across[columns[middle]], up[rows[middle]]], *inner.T)
        for there, group in groups:
            if group[0].label == obstacle.label and math.dist(there, point) < _NEAR * np.ptp(
                across
            ):
                group.append(obstacle)
                break
        else:
            groups.append((point, [obstacle]))
    for (x, y), (first, *others) in groups:
        when = _span(run, first.first, (others or [first])[-1].end)
        when = f"{len(others) + 1} places within {when}" if others else when
        look: dict[str, Any] = {
            "ha": "center",
            "va": "center",
            "fontsize": 7,
            "color": INK,
            "clip_on": True,
        }
        axes.text(x, y, marks.text(first.label, 24) + first.changes * f"\n{when}", zorder=5, **look)
    return [group[0] for _, group in groups if len(group) == 1]


def _time_marks(axes: Axes, run: Run, steps: Sequence[int]) -> None:
    """Show where the robot was when an obstacle came to each of the places that are drawn."""
    for step in steps:
        if np.isfinite(point := marks.finite(run.signals[step, places_of(run)])).all():
            look: dict[str, Any] = {
                "color": _MOVED,
                "markerfacecolor": "none",
                "markersize": 6,
                "zorder": 4,
            }
            axes.plot(*point, "D", label="robot at that time", **look)
            when = _span(run, step, step + 1)
            axes.annotate(when, tuple(point), (6, 6), textcoords="offset points", fontsize=7)


def _span(run: Run, first: int, end: int) -> str:
    start, stop = (f"{step * run.problem.period:g}" for step in (first, min(end, run.steps)))
    return f"at {start} s" if end - first == 1 else f"{start} to {stop} s"


def _limits(axes: Axes, run: Run, view: Array) -> None:
    distant = []
    for line, place, (low, high) in zip(
        (axes.axvline, axes.axhline), places_of(run), view, strict=True
    ):
        variable = signal_variable(run.problem, place)
        for limit in (variable.min, variable.max):
            if low <= limit <= high:
                line(limit, color=ALARM, linewidth=0.9, linestyle="--", label="limit")
            elif math.isfinite(limit):
                distant.append(f"{marks.text(variable.name, 20)} = {limit:g}")
    marks.note_distant(axes, distant, ALARM)
