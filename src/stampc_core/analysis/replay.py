"""Gives a run's samples and applied inputs to a controller again."""

from __future__ import annotations

import contextlib
import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.decision import Decision
from stampc_core.errors import InputError, TargetError
from stampc_core.events import Progress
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
    return dataclasses.replace(run, triggers=Triggers.of(run.problem, decisions))


def what_if(run: Run, cues: Cues, problem: Problem, progress: Progress | None = None) -> Run:
    """Return the run with the decisions that another problem gives at the same samples.

    This is not a closed loop: the states and the applied inputs stay the recorded ones.
    """
    for key, part in (
        ("period", lambda it: it.period),
        ("controller.delay_steps", lambda it: it.settings.delay_steps),
        ("the list of states", lambda it: [state.name for state in it.states]),
        ("the list of inputs", lambda it: [item.name for item in it.inputs]),
    ):
        if part(problem) != part(run.problem):
            raise InputError(f"{key} cannot change in a replay, since the recording depends on it")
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


def _decide(
    run: Run, cues: Cues, problem: Problem, progress: Progress | None, repeat_cutoffs: bool
) -> Iterator[Decision]:
    from stampc_core.control.controller import Controller  # reading a bag needs none of it

    controller, route = Controller(problem, progress=progress), None
    for index, recorded in enumerate(run.triggers):
        if cues.reset[index]:
            controller.reset()
        elif index and cues.count[index] == 0:  # the controller's process had been restarted
            controller, route = Controller(problem), None
        if index in cues.routes:
            with contextlib.suppress(TargetError):  # refused, as it was in the run
                route = controller.route(cues.routes[index])
        if cues.follow[index] and route is not None:
            controller.follow(route)
            route = None
        budget = Budget(checkpoints=recorded.cutoff if repeat_cutoffs else None)
        decision = controller.step(
            recorded.state, applied=cues.applied[index], committed=recorded.committed, budget=budget
        )
        yield dataclasses.replace(decision, step=recorded.step)
        if progress and (index + 1) % 2000 == 0:
            progress(f"replayed {index + 1:,} of {len(run.triggers):,} triggers")


def _close(was: Array, now: Array) -> bool:
    return was.shape == now.shape and np.allclose(was, now, TOLERANCE, TOLERANCE, equal_nan=True)


def _as_json(value: object) -> object:
    if isinstance(value, np.ndarray):
        return value.round(6).tolist()
    return getattr(value, "value", value)
