"""Reads a bag that stampc recorded, which needs no drivers file."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from stampc_core.analysis.fitting.logs.log import Log
from stampc_core.analysis.fitting.logs.log_assembly import (
    SECOND,
    Stamped,
    assemble_log,
    unit_warnings,
)
from stampc_core.arrays import Array
from stampc_core.problem.problem import Problem, noise_bounds
from stampc_core.problem.timing import is_continuous
from stampc_ros.bags.files import BagError
from stampc_ros.bags.reader import Recording, read_bag


def read_own_bag(
    path: Path, problem: Problem, namespace: str | None, warnings: Sequence[str] = ()
) -> Log:
    """Return what the sensors gave and the inputs that were applied, by the names in `problem`."""
    recording = read_bag(path, namespace)
    run, recorded = recording.run, recording.run.problem
    instants = np.rint(np.arange(run.steps + 1) * recorded.period * SECOND).astype(np.int64)
    readings, ages = _readings(recording)
    inputs = np.pad(run.inputs, ((0, 1), (0, 0)), constant_values=np.nan)
    if is_continuous(recorded) or ages.any():  # `stop_input` went out only when the grace was over
        inputs[[event.step for event in run.events if event.kind == "plan expired"]] = np.nan
    states = {
        state.name: Stamped(instants - np.rint(age * SECOND).astype(np.int64), values)
        for state, values, age in zip(recorded.states, readings.T, ages.T, strict=True)
        if state.measured
    }
    commands = {it.name: Stamped(instants, inputs[:, i]) for i, it in enumerate(recorded.inputs)}
    missing = [it.name for it in problem.states if it.measured and it.name not in states]
    missing += [it.name for it in problem.inputs if it.name not in commands]
    if missing:
        raise BagError(
            f"{path}: it has no {', '.join(missing)}. Its run measured {', '.join(states)} and "
            f"applied {', '.join(commands)}; use those names, and give others 'measured: false'"
        )
    notes = [*warnings, *recording.warnings]
    notes += unit_warnings(problem, {it.name: it.unit for it in recorded.states + recorded.inputs})
    notes += [
        f"its readings of {state.name} were not used, since that state has 'measured: false'"
        for state in problem.states
        if not state.measured and state.name in states
    ]
    notes += [
        f"its run also had the input {name}, which the problem lacks"
        for name in commands
        if all(it.name != name for it in problem.inputs)
    ]
    return assemble_log(str(path), problem, states | commands, notes)


def _readings(recording: Recording) -> tuple[Array, Array]:
    """Return the readings at each step, with NaN for none, and their ages in seconds."""
    run, cues = recording.run, recording.cues
    steps, readings = run.triggers.step, recording.readings.copy()
    ages = np.zeros(readings.shape)
    if cues.ages is not None and (cues.ages != 0).any():  # only a trigger's readings have ages
        ages[steps] = np.where(cues.stamped()[:, None], cues.ages, 0.0)
        is_timed = np.isin(np.arange(len(ages)), steps) & ~np.isnan(ages).any(axis=1)
        readings[~is_timed] = np.nan
    elif run.truth and not noise_bounds(run.problem).any():
        # The truth would hide a sensor's errors, so it stands in only for one that shows none.
        is_read = np.isfinite(readings) & np.isfinite(run.states)
        if is_read.any() and np.array_equal(readings[is_read], run.states[is_read]):
            readings = np.where(np.isnan(readings), run.states, readings)
    return readings, np.nan_to_num(ages)
