"""The checks of a file's reference and of its scheduled online values. They only ever warn."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.inverse import SignalMap
from stampc_core.arrays import Array
from stampc_core.link.orders import describe, scheduled_changes
from stampc_core.problem.angles import Angles
from stampc_core.problem.cruising import is_cruising, uses
from stampc_core.problem.online import online_vector
from stampc_core.problem.problem import Problem, Setpoint, ranges
from stampc_core.problem.tracking import signal_names, states_behind
from stampc_core.runs.breaches import constraint_kernel
from stampc_core.runs.tracking import online_by_step
from stampc_core.verification.terminal.conditions import Finding

if TYPE_CHECKING:
    from numpy.typing import NDArray

_STEPS_WITHOUT_SIMULATION, _MOST_STEPS = 1000, 100_000
_ROUNDING = 1e-6


def reference_findings(problem: Problem) -> list[Finding]:
    """Say where the file's reference is undefined, leaves the limits or breaks a constraint.

    It is looked at in each step of the simulation, with the online values that are scheduled.
    """
    if (reference := problem.reference) is None:
        return []
    steps = problem.simulation.steps if problem.simulation else _STEPS_WITHOUT_SIMULATION
    times = problem.period * np.arange(min(steps, _MOST_STEPS) + 1, dtype=np.float64)
    wanted, span = reference.at(times), f"the first {times[-1]:g} s"

    def where(marks: NDArray[np.bool_]) -> str:
        share = f"{marks.sum():,} of the {len(marks):,} steps in {span}"
        return f"at {share}, first at t = {times[marks.argmax()]:g} s"

    faults = [
        f"the reference of {name} is not a finite number {where(marks)}. Its target applies there"
        for name, marks in zip(reference.names, ~np.isfinite(wanted.T), strict=True)
        if marks.any()
    ]
    faults += [
        f"{what} {where(marks)}. It is followed as well as is safe"
        for what, marks in _conflicts(problem, np.where(np.isfinite(wanted), wanted, np.nan))
        if marks.any()
    ]
    if faults:
        return [Finding("reference", "warning", fault) for fault in faults]
    names = ", ".join(reference.names)
    message = (
        f"in {span}, the reference of {names} passes no limit or constraint that it alone decides. "
        "Whether the plant can keep up shows in `stampc simulate`"
    )
    return [Finding("reference", "ok", message)]


def online_findings(problem: Problem, targets: list[tuple[int, Setpoint]]) -> Iterator[Finding]:
    """Judge each change under `simulation.online`, given the accepted targets by their steps."""
    if (simulation := problem.simulation) is None:
        return
    values = dict(problem.online)
    for step, changed in simulation.online:
        subject = f"the change at k = {step} to {describe(changed)}"
        if step >= simulation.steps:
            yield Finding("online", "warning", f"{subject} comes after the end of the run")
            continue
        values |= changed
        earlier = [target for since, target in targets if since <= step]
        target = earlier[-1] if earlier else None if problem.reference else problem.setpoint
        if target and (broken := _broken_at(problem, target, online_vector(values))):
            message = f"after {subject}, the target breaks {broken}, so it cannot be reached"
            yield Finding("online", "warning", message)
        else:
            message = f"{subject} is valid; whether a safe plan is left shows in `stampc simulate`"
            yield Finding("online", "ok", message)


def _conflicts(problem: Problem, wanted: Array) -> Iterator[tuple[str, NDArray[np.bool_]]]:
    """Yield what may be wrong with a reference, each with a mark for the steps at which it is."""
    assert problem.reference is not None
    count, names = len(problem.states), signal_names(problem)
    places = [names.index(name) for name in problem.reference.names]
    start = problem.simulation.initial_state if problem.simulation else problem.setpoint.state
    inputs = np.tile(problem.setpoint.input, (len(wanted), 1))
    guesses = np.tile(start, (len(wanted), 1))
    states = SignalMap(problem, places).states_for(wanted, guesses, inputs)
    is_decided, basis = np.isin(np.arange(count), places), ""
    behind = np.asarray(states_behind(problem)[places].any(axis=0))
    if max(places) >= count:
        unreached = np.isnan(states).all(axis=1) & ~np.isnan(wanted).any(axis=1)
        yield (
            "a search from the start found no state that gives the reference",
            np.asarray(unreached),
        )
        if behind.sum() == len(places):  # else other states give the same outputs
            is_decided, basis = behind, ", at the states that were found for its outputs,"
    angles = Angles(problem)
    states += np.nan_to_num(angles.nearest_allowed(states, guesses, angles.which))
    lower, upper = ranges(problem.states)
    for index in np.flatnonzero(is_decided).tolist():
        name, column = names[index], states[:, index]
        for sign, limit, excess in (
            (">=", lower[index], lower[index] - column),
            ("<=", upper[index], column - upper[index]),
        ):
            what = f"the reference{basis} passes the limit {name} {sign} {limit:g}"
            yield f"{what} by up to {np.nanmax(excess, initial=0):.3g}", excess > _ROUNDING
    if constraints := problem.constraints:
        function = constraints.general or constraints.function
        is_open = uses(function) @ ~is_decided | uses(function, 1).any(axis=1)
        online = online_by_step(problem, scheduled_changes(problem), (), len(wanted))
        rows = constraint_kernel(problem)(states, inputs, online)[0]
        for row in np.flatnonzero(~is_open).tolist():
            what = f"the reference{basis} breaks the constraint {constraints.labels[row]}"
            yield what, rows[:, row] > _ROUNDING


def _broken_at(problem: Problem, target: Setpoint, online: Array) -> str:
    """Name the constraints that a target breaks. Another value of a free state may keep one."""
    if (constraints := problem.constraints) is None:
        return ""
    values = constraint_kernel(problem)(target.state[None], target.input[None], online[None])[0][0]
    is_free = np.array([state.free for state in problem.states]) | is_cruising(problem)
    is_open = uses(constraints.general or constraints.function) @ is_free
    return " and ".join(constraints.labels[row] for row in np.flatnonzero((values > 0) & ~is_open))
