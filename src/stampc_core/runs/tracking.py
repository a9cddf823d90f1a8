"""The reference and the online values at each step of a run, from the changes that it records."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Event
from stampc_core.references import Changes, unwrapped

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from stampc_core.problem.problem import Problem

BRAKING = "braking to rest"
"""The message of the event of a stop that a trigger took up."""

_STEPS_AT_ONCE = 20_000  # CasADi takes 200 bytes for each


@dataclass(frozen=True)
class MissingChange:
    """A change that a recording lacks, or may lack. It counts after any other of its step.

    Attributes:
        reference: Whether the reference is unknown from this step until it is next replaced.
        online: The online values that are unknown from this step until each is next set.
    """

    step: int
    reference: bool = False
    online: tuple[str, ...] = ()


def announces_change(event: Event) -> bool:
    """Whether an event tells of a reference, a stop or online values that a trigger took up."""
    # An actuator's events have the kind "stop" too.
    is_braking = event.kind == "stop" and event.message == BRAKING
    return is_braking or event.kind in ("reference", "online")


def references_by_step(
    problem: Problem, changes: Sequence[tuple[int, Changes]], rows: int
) -> Array:
    """Return the reference of each state and output, (rows, signals), with NaN for none."""
    from stampc_core.problem.tracking import signal_angles, signal_names  # loads CasADi

    names = signal_names(problem)
    table = np.full((rows, len(names)), np.nan)
    begins = [(step, each) for step, each in changes if each.replaces_reference]
    for (first, change), (end, _) in itertools.pairwise([*begins, (rows, Changes())]):
        reference = change.reference if change.file_time is None else problem.reference
        if not (reference and reference.names):
            continue
        for start in range(max(first, 0), min(end, rows), _STEPS_AT_ONCE):
            steps = np.arange(start, min(end, rows, start + _STEPS_AT_ONCE))
            values = reference.at((change.file_time or 0) + problem.period * (steps - first))
            places = np.array([names.index(name) for name in reference.names])
            table[np.ix_(steps, places)] = np.where(np.isfinite(values), values, np.nan)
    return unwrapped(table, signal_angles(problem))


def unknown_references(
    changes: Sequence[tuple[int, Changes]], missing: Sequence[MissingChange], rows: int
) -> NDArray[np.bool_]:
    """Mark the steps at which the reference in force, or that there was none, is not known."""
    lost = [each.step for each in missing if each.reference]
    return _is_later(lost, [step for step, each in changes if each.replaces_reference], rows)


def online_by_step(
    problem: Problem,
    changes: Sequence[tuple[int, Changes]],
    missing: Sequence[MissingChange],
    rows: int,
) -> Array:
    """Return the online values in force, (rows, values), with NaN where one is not known."""
    table = np.empty((rows, len(problem.online)))
    for column, (name, first) in zip(table.T, problem.online.items(), strict=True):
        steps = [step for step, each in changes if name in each.online]
        values = [first, *(each.online[name] for _, each in changes if name in each.online)]
        column[:] = np.array(values)[np.searchsorted(steps, np.arange(rows), side="right")]
        lost = [each.step for each in missing if name in each.online]
        column[_is_later(lost, steps, rows)] = np.nan
    return table


def _is_later(these: Sequence[int], those: Sequence[int], rows: int) -> NDArray[np.bool_]:
    """Mark the steps at which one of `these` steps has come, and none of `those` since."""
    if not these:
        return np.zeros(rows, dtype=bool)

    def latest(steps: Sequence[int]) -> Array:
        ordered = np.sort([-np.inf, *steps])
        return np.asarray(ordered[np.searchsorted(ordered, np.arange(rows), side="right") - 1])

    return latest(these) > latest(those) - 0.5
