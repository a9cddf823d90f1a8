"""From logs at any rates to a track with about one reading of each state a period.

A controller takes no more than that. So bounds that are fitted at this rate are the ones it needs.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.logs.log import MOST_VALUES, Log, Series
from stampc_core.analysis.fitting.tracks.track import Track, held
from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem

SAME_INSTANT = 1e-4  # of a period
_LONGEST_GAP = 30  # periods without a reading; a longer gap hardly tests the model
_BETWEEN_LOGS = 1000  # periods
_LARGEST = 1e15


def track_of(problem: Problem, logs: Sequence[Log]) -> Track:
    """Lay the logs end to end. Raise InputError for one that cannot test the model."""
    parts, start = [], 0.0
    for number, log in enumerate(logs):
        part = _track(problem, log, number)
        shift = start - part.times[0]
        start = part.times[-1] + shift + _BETWEEN_LOGS * problem.period
        reach = _BETWEEN_LOGS / 4 * problem.period
        ends = part.times[0] - reach, part.times[-1] + reach
        commands = tuple(_shifted(each, *ends, shift) for each in part.commands)
        parts.append(replace(part, times=part.times + shift, commands=commands))
    if sum(map(len, parts)) > MOST_VALUES:
        raise InputError(f"the logs have more than the limit of {MOST_VALUES:,} steps")

    def joined(items: Sequence[object], name: str) -> Array:
        return np.concatenate([getattr(item, name) for item in items])

    by_input = zip(*(part.commands for part in parts), strict=True)
    columns = {name: joined(parts, name) for name in vars(parts[0]) if name != "commands"}
    commands = tuple(Series(joined(each, "times"), joined(each, "values")) for each in by_input)
    return replace(parts[0], commands=commands, **columns)  # type: ignore[arg-type]


def _shifted(series: Series, start: float, end: float, shift: float) -> Series:
    """Return the changes of a command between two times, on another clock."""
    times = np.append(start, series.times[(series.times > start) & (series.times < end)])
    values = held(series, times)
    changes = np.diff(values, prepend=np.nan) != 0
    return Series(times[changes] + shift, values[changes])


def _track(problem: Problem, log: Log, number: int) -> Track:
    period = problem.period
    for variable, series in zip(problem.inputs, log.commands, strict=True):
        if not np.isfinite(series.values).any():
            raise InputError(f"{log.name} has no value of the input {variable.name}")
    for state, series in zip(problem.states, log.readings, strict=True):
        if state.measured and len(series.times) < 2:
            raise InputError(f"{log.name} has fewer than two readings of {state.name}")
    for each, series in zip(
        problem.states + problem.inputs, log.readings + log.commands, strict=True
    ):
        for place in np.flatnonzero(np.abs(series.values) > _LARGEST)[:1]:
            raise InputError(
                f"{each.name} is {series.values[place]:g} {log.instant(series.times[place])}, and "
                f"the limit is {_LARGEST:g}. If that stands for no value, leave it out"
            )
    readings = [
        Series(series.times, _unwrapped(series.values, state.target)) if state.angle else series
        for state, series in zip(problem.states, log.readings, strict=True)
    ]
    commands = log.commands
    if problem.substeps:
        phase = max(series.times[0] for series in commands)
        readings = [_thinned(series, period, phase) for series in readings]
    else:
        readings, commands = _on_steps(problem, log, readings)

    read = np.unique(np.concatenate([series.times for series in readings]))
    read = read[np.diff(read, prepend=-np.inf) > SAME_INSTANT * period]
    gaps = np.diff(read, prepend=-np.inf)
    is_near = gaps <= _LONGEST_GAP * period
    steps = np.where(is_near, np.maximum(np.round(gaps / period), 1), 1).astype(np.int64)
    if steps.sum() > MOST_VALUES:
        raise InputError(f"{log.name} has more than the limit of {MOST_VALUES:,} steps")
    places = np.cumsum(steps) - 1
    times = np.interp(np.arange(places[-1] + 1), places, read)
    table = np.full((len(times), len(readings)), np.nan)
    for column, series in zip(table.T, readings, strict=True):
        column[places[np.searchsorted(read, series.times, side="right") - 1]] = series.values

    linked = np.repeat(is_near, steps)
    if not linked.any():
        raise InputError(
            f"{log.name}: the readings are {np.median(gaps[1:]):g} s apart, which is more than "
            f"{_LONGEST_GAP} periods of {period:g} s. Are its times in seconds?"
        )
    for series in commands:
        linked[1:] &= np.isfinite(held(series, times[:-1] + SAME_INSTANT * period))
    used = np.flatnonzero(linked | np.roll(linked, -1))
    if not len(used):
        raise InputError(f"{log.name}: no two readings have every input known between them")
    return Track(times, table, linked, commands, np.full(len(times), number), times).rows(used)


def _unwrapped(angles: Array, target: float) -> Array:
    """Let an angle run on, from the turn that is nearest its target."""
    turns = np.round((angles[:1] - target) / (2 * np.pi))
    return np.asarray(np.unwrap(angles) - 2 * np.pi * turns)


def is_fast(series: Series, period: float) -> bool:
    """Return whether there is well more than one reading a step."""
    return len(series.times) > 2 and bool(np.median(np.diff(series.times)) < 0.75 * period)


def _thinned(series: Series, period: float, phase: float) -> Series:
    """Keep the reading nearest each step."""
    if not is_fast(series, period):
        return series
    places = (series.times - phase) / period
    steps = np.round(places)
    order = np.lexsort((np.abs(places - steps), steps))
    kept = order[np.diff(steps[order], prepend=-np.inf) > 0]
    return Series(series.times[kept], series.values[kept])


def _on_steps(
    problem: Problem, log: Log, readings: list[Series]
) -> tuple[list[Series], tuple[Series, ...]]:
    """Move a log onto the multiples of the period, for a model that knows only whole steps."""
    period, times = problem.period, max(readings, key=lambda series: len(series.times)).times
    gaps = np.diff(times) / period
    steps = np.maximum(np.round(gaps), 1)
    is_regular = np.median(np.abs(gaps - steps)) < 0.25 and abs(np.median(gaps / steps) - 1) < 0.05
    commands = log.commands
    if is_regular:  # one row a step, whose stamp may jitter
        shifts = times[0] + period * np.append(0, np.cumsum(steps)) - times
        readings = [series.warped(times, shifts) for series in readings]
        commands = tuple(series.warped(times, shifts) for series in commands)
    elif np.median(gaps) > 1:
        raise InputError(
            f"{log.name}: the readings are {np.median(gaps) * period:g} s apart, and this model "
            f"knows only whole steps of {period:g} s. Change the period, or log faster"
        )
    phase = times[0] if is_regular else max(series.times[0] for series in commands)
    return [_at_steps(series, period, phase) for series in readings], commands


def _at_steps(series: Series, period: float, phase: float) -> Series:
    """Interpolate at each step that has a reading, or one within a period on either side."""
    if not len(series.times):
        return series
    places, tolerance = (series.times - phase) / period, SAME_INSTANT
    places = np.where(np.abs(places - np.round(places)) < tolerance, np.round(places), places)
    steps = np.unique(np.round(places))
    steps = steps[(steps >= places[0]) & (steps <= places[-1])]
    before = places[np.searchsorted(places, steps, side="right") - 1]
    steps = steps[places[np.searchsorted(places, steps)] - before < 1.5]
    return Series(phase + period * steps, np.interp(steps, places, series.values))
