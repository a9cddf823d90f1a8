"""The reference and the online values at each step of a run, from the changes that it records."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.references import Changes, unwrapped

if TYPE_CHECKING:
    from stampc_core.problem.problem import Problem


def references_by_step(
    problem: Problem, changes: Sequence[tuple[int, Changes]], rows: int
) -> Array:
    """Return the reference of each state and output, (rows, signals), with NaN for none."""
    outputs = problem.outputs.names if problem.outputs else ()
    names = [*(state.name for state in problem.states), *outputs]
    table = np.full((rows, len(names)), np.nan)
    begins = [(step, each) for step, each in changes if each.replaces_reference]
    for (first, change), (end, _) in itertools.pairwise([*begins, (rows, Changes())]):
        reference = change.reference if change.file_time is None else problem.reference
        steps = np.arange(max(first, 0), min(end, rows))
        if reference and reference.names and len(steps):
            values = reference.at((change.file_time or 0) + problem.period * (steps - first))
            places = np.array([names.index(name) for name in reference.names])
            table[np.ix_(steps, places)] = np.where(np.isfinite(values), values, np.nan)
    angles = [state.angle for state in problem.states] + [False] * len(outputs)
    return unwrapped(table, np.array(angles))


def online_by_step(problem: Problem, changes: Sequence[tuple[int, Changes]], rows: int) -> Array:
    """Return the online values in force, (rows, values)."""
    table = np.full((rows + 1, len(problem.online)), np.nan)
    table[0], names = [*problem.online.values()], [*problem.online]
    for step, change in changes:
        for name, value in change.online.items() if step < rows else ():
            table[max(step, 0) + 1, names.index(name)] = value
    latest = np.maximum.accumulate(~np.isnan(table) * np.arange(rows + 1)[:, None])
    return np.take_along_axis(table, latest, axis=0)[1:]
