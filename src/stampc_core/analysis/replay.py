"""Gives a run's samples and applied inputs to a controller again."""

from __future__ import annotations

import dataclasses
import itertools
import math
from collections import deque
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.decision import Decision
from stampc_core.errors import InputError
from stampc_core.events import Progress
from stampc_core.link.playback import ActuatorReport
from stampc_core.link.retargeting import Retargeting, by_name
from stampc_core.link.triggering import Triggering
from stampc_core.problem.timing import can_carry
from stampc_core.problem.tracking import output_names
from stampc_core.references import Changes
from stampc_core.runs.cues import Cues
from stampc_core.runs.run import Run
from stampc_core.runs.triggers import Triggers

if TYPE_CHECKING:
    from stampc_core.problem.problem import Problem

# Relative to 1 + |value|. Another CPU or compiler moves a solver's answer by less than this.
TOLERANCE = 1e-4
_EXACT = ("status", "interval", "certified")
_NUMERIC = ("inputs", "spare_inputs", "beta", "parameter_bounds")


@dataclass(frozen=True)
class Difference:
    """The first field in which a replayed decision departs from the recorded one."""

    trigger: int
    step: int
    field: str
    recorded: object
    replayed: object

    def __str__(self) -> str:
        return (
            f"trigger {self.trigger}, at step {self.step}, differs in {self.field}: "
            f"recorded {self.recorded}, replayed {self.replayed}"
        )


def replay(run: Run, cues: Cues, progress: Progress | None = None) -> Run:
    """Return the run with each decision made anew, and cut short where the recorded one was."""
    decisions = _decide(run, cues, run.problem, progress, repeat_cutoffs=True)
    triggers = Triggers.of(run.problem, decisions)
    return dataclasses.replace(run, triggers=triggers)


def what_if(run: Run, cues: Cues, problem: Problem, progress: Progress | None = None) -> Run:
    """Return the run with the decisions that another problem gives at the same samples.

    This is not a closed loop: the states and the applied inputs stay the recorded ones.
    """
    for key, part in (
        ("period", lambda it: it.period),
        ("controller.delay_steps", lambda it: it.settings.delay_steps),
        ("the list of states", lambda it: [state.name for state in it.states]),
        ("the list of inputs", lambda it: [item.name for item in it.inputs]),
        ("the list of outputs", lambda it: output_names(it) if run.changes else ()),
        ("the list of online values", lambda it: [*it.online] if run.changes else []),
    ):
        if part(problem) != part(run.problem):
            raise InputError(f"{key} cannot change in a replay, since the recording depends on it")
    if problem.reference and not run.problem.reference:
        raise InputError("a reference cannot be added in a replay, since the recording has none")
    for new, old in zip(problem.states, run.problem.states, strict=True):
        if new.measured and not old.measured:
            raise InputError(f"{new.name} cannot be measured in a replay, since no sample has it")
    if cues.ages is not None and not can_carry(problem):
        raise InputError("the recorded readings have ages, and this problem cannot carry them")
    run = dataclasses.replace(run, changes=tuple(_with_first_values(run, cues, problem)))
    triggers = Triggers.of(problem, _decide(run, cues, problem, progress, repeat_cutoffs=False))
    if len(problem.parameters) != len(run.problem.parameters):
        run = dataclasses.replace(run, parameters=None)
    return dataclasses.replace(run, problem=problem, triggers=triggers)


def differences(recorded: Triggers, replayed: Triggers) -> Iterator[Difference]:
    """Yield one difference for each trigger whose decision is not the recorded one."""
    for index, (old, new) in enumerate(zip(recorded, replayed, strict=True)):
        for field in (*_EXACT, *_NUMERIC):
            was, now = getattr(old, field), getattr(new, field)
            if not (was == now if field in _EXACT else _close(np.asarray(was), np.asarray(now))):
                yield Difference(index, old.step, field, _as_json(was), _as_json(now))
                break


def _with_first_values(run: Run, cues: Cues, problem: Problem) -> Iterator[tuple[int, Changes]]:
    """Yield the changes, with the other problem's online values where the file's were restored."""
    afresh = set(run.triggers.step[cues.count == 0].tolist())
    for step, change in run.changes:
        first = run.problem.online if step in afresh else {}
        own = {
            name: problem.online[name]
            for name, it in change.online.items()
            if it == first.get(name)
        }
        yield step, dataclasses.replace(change, online={**change.online, **own}) if own else change


def _changes_by_trigger(run: Run) -> Iterator[Changes]:
    """Yield what to tell each trigger. That includes what those before it were told, if missing."""
    waiting = deque(run.changes)
    for step in run.triggers.step.tolist():
        latest, online, seconds = Changes(), dict[str, float](), 0.0
        while waiting and waiting[0][0] <= step:
            since, change = waiting.popleft()
            online |= change.online
            if change.replaces_reference:
                latest, seconds = change, (step - since) * run.problem.period
        yield dataclasses.replace(latest.since(seconds), online=online)


def _decide(
    run: Run, cues: Cues, problem: Problem, progress: Progress | None, repeat_cutoffs: bool
) -> Iterator[Decision]:
    """Feed the recording to the same `Triggering` and `Retargeting` that a live run uses."""
    from stampc_core.control.controller import Controller  # reading a bag needs none of it

    targets, starts, stamped = _targets_taken_up(run, cues), cues.process_starts(), cues.stamped()
    told = zip(run.triggers, _changes_by_trigger(run), strict=True)
    for index, (recorded, changes) in enumerate(told):
        if starts[index]:
            controller = Controller(problem, progress=progress, stamped=bool(stamped[index]))
            retargeting = Retargeting(controller)
            triggering = Triggering(problem, controller, retargeting)
            if cues.follow[index] and index not in cues.routes:  # it took over in mid-run
                # A stop moves the target at once, so the one taken over is the one before.
                step = max(recorded.step - changes.stop, 0)
                retargeting.resume(by_name(problem, run.setpoints()[0][step]))
        if cues.reset[index]:
            triggering.restart(recorded.step)
        triggering.due = recorded.step
        if index in targets:
            retargeting.want(targets[index])
        # The plans go to no actuator, so their ids do not matter.
        report = ActuatorReport(recorded.step, 0, False, cues.applied[index], recorded.committed)
        budget = Budget(checkpoints=recorded.cutoff if repeat_cutoffs else None)
        ages = np.nan_to_num(cues.ages[index]) if cues.ages is not None and stamped[index] else None
        trigger = triggering.trigger(recorded.state, report, budget, changes, ages)
        yield dataclasses.replace(trigger.decision, step=recorded.step)
        if progress:
            progress(f"replayed {index + 1:,} of {len(run.triggers):,} triggers")


def _targets_taken_up(run: Run, cues: Cues) -> dict[int, Mapping[str, float]]:
    """Return each wanted target by the index of the trigger that took it up.

    Release 0.1.0 recorded a target when it began to check it. It may have taken it up some
    triggers later, or never.
    """
    names = [state.name for state in run.problem.states]
    angles = {state.name for state in run.problem.states if state.angle}
    targets = run.setpoints()[0][run.triggers.step]

    def heads_for(index: int, wanted: Mapping[str, float]) -> bool:
        target = dict(zip(names, targets[index].tolist(), strict=True))
        return all(
            abs(math.remainder(target[name] - it, math.tau)) < 1e-9
            if name in angles and math.isfinite(it)
            else math.isclose(target.get(name, math.nan), it)
            for name, it in wanted.items()
        )

    limits = sorted({*cues.routes, *np.flatnonzero(cues.process_starts()).tolist(), len(targets)})
    taken_up, replaced = {}, {step for step, it in run.changes if it.replaces_reference}
    for begin, end in itertools.pairwise(limits):
        if begin not in cues.routes:
            continue
        follows = (begin + np.flatnonzero(cues.follow[begin:end])).tolist()
        # `follow` is also set when a reset takes the old route again. Only the target then tells.
        found = [index for index in follows if not cues.reset[index]]
        found += [index for index in follows if heads_for(index, cues.routes[begin])]
        if follows[:1] == [begin] and run.triggers.step[begin] in replaced:
            found = follows  # a stop may have moved the target on at once
        if found:
            taken_up[found[0]] = cues.routes[begin]
    return taken_up


def _close(was: Array, now: Array) -> bool:
    return was.shape == now.shape and np.allclose(was, now, TOLERANCE, TOLERANCE, equal_nan=True)


def _as_json(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.round(6).tolist()
    return getattr(value, "value", value)
