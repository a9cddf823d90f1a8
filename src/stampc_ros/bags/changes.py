"""The `changes` of a bag: the references, stops and online values, and those that it lacks.

A message is sent only for a trigger that was told something, so a lost one leaves no gap. It shows
by its event, or by a start or a reset at which one is always sent.
"""

from __future__ import annotations

import re
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import frozen
from stampc_core.events import Event
from stampc_core.references import Changes, Trajectory
from stampc_core.runs.tracking import MissingChange

if TYPE_CHECKING:
    from stampc_core.problem.problem import Problem
    from stampc_core.runs import Run
    from stampc_core.runs.cues import Cues

KEPT, POINTS, FILE, STOP = range(4)  # Changes.kind


def changes_fields(changes: Changes) -> dict[str, Any]:
    """Return the fields of a `Changes` message, but for its stamp and its plan."""
    reference = changes.reference or Trajectory.none()
    kind = KEPT if changes.reference is None else POINTS
    return {
        "kind": STOP if changes.stop else kind if changes.file_time is None else FILE,
        "names": [*reference.names],
        "times": np.ravel(reference.times),
        "values": np.ravel(reference.values),
        "file_time": changes.file_time or 0.0,
        "online_names": [*changes.online],
        "online_values": np.array([*changes.online.values()], dtype=np.float64),
    }


def changes_from(message: Any) -> Changes | None:
    """Return what a decoded message holds, or None if it is malformed."""
    names, times, values = tuple(message.names), message.times, message.values
    numbers = np.concatenate([times, values, message.online_values, [message.file_time]])
    if len(message.online_names) != len(message.online_values) or not np.isfinite(numbers).all():
        return None
    keys = map(sys.intern, message.online_names)  # a long run may hold a million of each
    online = dict(zip(keys, message.online_values.tolist(), strict=True))
    if message.kind in (KEPT, STOP):
        return Changes(stop=message.kind == STOP, online=online)
    if message.kind == FILE:
        return Changes(file_time=message.file_time, online=online)
    if message.kind != POINTS:
        return None
    if not names:
        return Changes(Trajectory.none(), online=online)
    is_table = len(values) == len(times) * len(set(names)) == len(times) * len(names) > 0
    if not is_table or (np.diff(times) < 0).any():
        return None
    rows = frozen(values).reshape(len(times), len(names))
    return Changes(Trajectory(names, frozen(times), rows), online=online)


def fit_problem(problem: Problem, messages: Iterable[Changes | None]) -> list[bool]:
    """Say of each message whether it is well formed, and names only what the problem has."""
    from stampc_core.problem.tracking import signal_names  # loads CasADi

    signals = set(signal_names(problem))
    return [
        it is not None
        and it.online.keys() <= problem.online.keys()
        and (it.reference is None or signals.issuperset(it.reference.names))
        and (it.file_time is None or problem.reference is not None)
        for it in messages
    ]


def with_changes(
    run: Run,
    cues: Cues,
    changes: Sequence[tuple[int, Changes]],
    unmatched: Sequence[Event],
    misfits: Sequence[int],
    *,
    first_step: int,
    has_topic: bool,
) -> tuple[Run, list[str]]:
    """Return the run with its changes and the missing ones, and a warning for each unknown.

    Args:
        changes: The messages by step, which is negative for those from before the recording.
        unmatched: The events that announce a change, and have no message.
        misfits: The steps of the messages that were left out.
        first_step: The run's own number for the recording's step 0.
        has_topic: Whether `changes` or `events` was recorded, even if it stayed empty.
    """
    problem, every = run.problem, tuple(run.problem.online)
    causes: dict[str, list[MissingChange]] = defaultdict(list)
    told = _completed(run, cues, changes, causes["a changes message is missing"])
    causes["a changes message is missing"] += [_announced(problem, it) for it in unmatched]
    causes["a changes message was left out"] = [MissingChange(k, True, every) for k in misfits]
    earliest = min([0, *(step for step, _ in changes[:1])])
    if _began_late(cues, first_step) and not (changes and earliest == -first_step < 0):
        # The topic is latched, so if nothing earlier arrived, nothing earlier was sent.
        tracks = earliest < 0 or any(it.replaces_reference for _, it in changes)
        unknown = MissingChange(earliest - 1, tracks or problem.reference is not None, every)
        causes["the recording began in mid-run"] = [unknown]
    gaps = run.triggers.step[cues.gaps()[cues.gaps() > 0] - 1].tolist()
    causes["some triggers are missing"] = [MissingChange(k + 1, False, every) for k in gaps]
    if not has_topic:
        starts = run.triggers.step[cues.process_starts()].tolist()
        unknowns = [MissingChange(step + 1, False, every) for step in starts]
        causes["neither 'changes' nor 'events' was recorded"] = unknowns
    run = replace(run, changes=told)
    warnings = [
        warning
        for cause, missing in causes.items()
        if missing
        for warning in _warnings(replace(run, missing=tuple(missing)), cause)
    ]
    if gaps and any(it.replaces_reference for _, it in changes):
        warnings.append(
            f"triggers are missing after step {gaps[0]:,}; the reference is taken to have stayed "
            "as it was, since no change of it was recorded there"
        )
    missing = [it for each in causes.values() for it in each if it.reference or it.online]
    return replace(run, missing=tuple(missing)), warnings


def _began_late(cues: Cues, first_step: int) -> bool:
    if not len(cues.count):
        return first_step > 0
    return bool(cues.count[0] or cues.reset[0])


def _announced(problem: Problem, event: Event) -> MissingChange:
    """Return what an event says was changed. Its numbers are rounded, so they are not used."""
    if event.kind != "online":
        return MissingChange(event.step, reference=True)
    named = tuple(name for name in re.findall(r"(\w+) = ", event.message) if name in problem.online)
    return MissingChange(event.step, online=named or tuple(problem.online))


def _completed(
    run: Run, cues: Cues, changes: Sequence[tuple[int, Changes]], lost: list[MissingChange]
) -> tuple[tuple[int, Changes], ...]:
    """Add what a restart or a target did by itself, and note in `lost` what a start lacks."""
    from stampc_core.problem.tracking import rests_on  # loads CasADi

    problem, steps = run.problem, run.triggers.step
    if not (changes or problem.reference or problem.online):
        return ()
    starts = set(steps[(cues.count == 0) & ~cues.reset].tolist())
    resets = set(steps[cues.reset].tolist())
    targets = {int(steps[index]): wanted for index, wanted in cues.routes.items()}
    told = dict(changes)
    followed: tuple[str, ...] = ()  # what the reference in force lists
    restarts = starts - set(steps[:1].tolist())
    for step in sorted({*told, *starts, *resets, *targets}):
        change = told.get(step, Changes())
        if step in restarts:
            change = replace(change, online={**problem.online, **change.online})
        if step in resets and problem.online and not change.online:
            lost.append(MissingChange(step, online=tuple(problem.online)))
        if change.replaces_reference:
            reference = change.reference if change.file_time is None else problem.reference
            followed = reference.names if reference else ()
        elif (step in resets and (followed or problem.reference)) or (
            step in starts and problem.reference
        ):
            lost.append(MissingChange(step, reference=True))
        elif step in restarts or rests_on(problem, followed, targets.get(step, {})):
            change, followed = replace(change, reference=Trajectory.none()), ()
        if change:
            told[step] = change
    return tuple((step, told[step]) for step in sorted(told))


def _warnings(run: Run, cause: str) -> Iterator[str]:
    unknown = np.isnan(run.online)
    names = [name for name, it in zip(run.problem.online, unknown.T, strict=True) if it.any()]
    for what, steps, result in (
        ("the reference", run.unknown_reference, "the cost and the errors leave those out"),
        (" or ".join(names), unknown.any(axis=1), "constraints on what is unknown are not checked"),
    ):
        if steps.any():
            yield (
                f"{cause}, so {what} is unknown at {steps.sum():,} of the steps, from step "
                f"{steps.argmax():,}; {result}"
            )
