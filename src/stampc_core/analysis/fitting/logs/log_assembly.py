"""Makes a `Log` of values in the order in which they were recorded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.fitting.logs.log import Log, Series
from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Instants = NDArray[np.int64]

SECOND = 10**9


@dataclass(frozen=True, eq=False)
class Stamped:
    """Values at instants in nanoseconds, which may repeat and be out of order."""

    instants: Instants
    values: Array

    def in_order(self) -> Stamped:
        """Sort the values by their instants, and keep the last of those that share one."""
        order = np.argsort(self.instants, kind="stable")
        instants = self.instants[order]
        is_last = np.diff(instants, append=instants[-1:] + 1) > 0
        return Stamped(instants[is_last], self.values[order][is_last])

    def held_at(self, instants: Instants) -> Array:
        """Return the latest value at each instant, or NaN before the first."""
        own = self.in_order()
        places = np.searchsorted(own.instants, instants, side="right")
        return np.asarray(np.append(np.nan, own.values)[places])

    def unknown_from(self, instants: Instants) -> Stamped:
        """Add a NaN at each of these instants."""
        unknown = np.full(len(instants), np.nan)
        return Stamped(np.append(instants, self.instants), np.append(unknown, self.values))


def usual_spacing(instants: Instants) -> int:
    """Return the median time between distinct instants, or 0 if there are fewer than two."""
    spacings = _spacings(instants)
    return int(np.median(spacings)) if len(spacings) else 0


def gap_starts(every: Instants, paced: Instants, factor: float) -> Instants:
    """Return where each gap in `every` begins: one usual spacing after the instant before it.

    A gap is longer than `factor` spacings of `paced`. If those are irregular, there are no gaps.
    """
    spacings = _spacings(paced)
    if not len(spacings):
        return every[:0]
    usual, long = np.percentile(spacings, [50, 75])
    if long > 1.5 * usual:
        return every[:0]
    every = np.sort(every)
    return np.asarray(every[:-1][np.diff(every) > factor * long] + round(float(usual)))


def unit_warnings(problem: Problem, units: Mapping[str, str]) -> list[str]:
    """Describe each state and input whose unit in a log is not the problem's."""

    def spelling(unit: str) -> str:
        letters = unit.replace("²", "2").replace("°", "deg").replace("sec", "s")
        return "".join(letter for letter in letters.casefold() if letter not in " *^.·")

    return [
        f"{it.name} is in {units[it.name]} here and in {it.unit} in the problem, "
        "and was not converted"
        for it in (*problem.states, *problem.inputs)
        if it.unit and spelling(units.get(it.name) or it.unit) != spelling(it.unit)
    ]


def assemble_log(
    name: str, problem: Problem, found: Mapping[str, Stamped], warnings: Iterable[str]
) -> Log:
    """Return the log of what was `found` for each measured state and each input.

    Its seconds count from the earliest value. A value that is not finite is no reading, and an
    unknown command.

    Raises:
        InputError: If a state or an input has no value, or the times are too coarse to order them.
    """
    notes, kept = list(warnings), {}
    measured = [state.name for state in problem.states if state.measured]
    for key in (*measured, *(it.name for it in problem.inputs)):
        instants, values = found[key].instants, found[key].values
        is_finite = np.isfinite(values)
        if not is_finite.any():
            raise InputError("\n".join([f"{name}: it has no usable value of {key}", *notes]))
        if key in measured:
            readings = Stamped(instants[is_finite], values[is_finite])
            notes += _repeats(name, key, readings)
            kept[key] = readings.in_order()
        else:
            kept[key] = Stamped(instants, np.where(is_finite, values, np.nan)).in_order()
    origin = min(int(it.instants[0]) for it in kept.values())
    series = {key: Series((it.instants - origin) / SECOND, it.values) for key, it in kept.items()}
    nothing = Series(np.empty(0), np.empty(0))
    return Log(
        name,
        tuple(series.get(state.name, nothing) for state in problem.states),
        tuple(series[it.name] for it in problem.inputs),
        origin / SECOND,
        tuple(notes),
    )


def _spacings(instants: Instants) -> Array:
    steps = np.diff(np.sort(instants)).astype(float)  # np.unique takes many times as long
    return np.asarray(steps[steps > 0])


def _repeats(name: str, state: str, readings: Stamped) -> list[str]:
    lost = np.flatnonzero(readings.held_at(readings.instants) != readings.values)
    if not len(lost):
        return []
    cause = (
        f"{len(lost):,} of the {len(readings.values):,} readings of {state} share their time with "
        f"a different one, first at {readings.instants[lost[0]] / SECOND:.15g} s"
    )
    if len(lost) > len(readings.values) / 2:
        raise InputError(f"{name}: {cause}; record the time with more digits")
    return [f"{cause}; the last one of each time was kept"]
