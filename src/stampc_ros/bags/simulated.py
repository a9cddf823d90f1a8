"""Writes a run that needed no ROS as the bag that the nodes would have left."""

from __future__ import annotations

import os
import sys
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import StampcError
from stampc_core.runs import Run
from stampc_ros import topics
from stampc_ros.bags.messages import (
    Message,
    applied_message,
    event_message,
    flat,
    instant,
    run_message,
    serialised,
    stamp_of,
    state_message,
    trigger_messages,
)
from stampc_ros.bags.writer import BagWriter

if TYPE_CHECKING:
    from stampc_core.link.playback import Plan
    from stampc_core.link.triggering import Trigger

# A file that is cut short loses the chunk at the cut. The recorder's chunks are as long.
_STEPS_IN_A_CHUNK = 5


def write_bag(run: Run, path: str | os.PathLike[str], triggers: Iterable[Trigger]) -> None:
    """Write the `run` and `triggers` of `close_loop` to a new bag."""
    from stampc_core.problem.parsing.saving import problem_text  # the recorder needs no CasADi

    source = problem_text(run.problem)
    period = round(run.problem.period * 1e9)
    try:
        writer = BagWriter(path, flushes_per_file=sys.maxsize)  # the run is in memory anyway
        try:
            chunk = 0
            for step, (name, fields) in _messages(run, source, triggers, period):
                if step // _STEPS_IN_A_CHUNK > chunk:
                    chunk += 1
                    writer.flush()
                writer.write(name, instant(step, period), serialised((name, fields)))
                if name == topics.RUN:  # nothing can be read without it
                    writer.flush()
            writer.close()
        finally:
            writer.abandon()
    except OSError as error:
        raise StampcError(f"cannot write the bag {path}: {error.strerror}") from error


def _messages(
    run: Run, source: str, triggers: Iterable[Trigger], period: int
) -> Iterator[tuple[int, Message]]:
    problem = run.problem
    yield 0, run_message(source, period)
    events = defaultdict(list)
    for event in run.events:
        events[min(max(event.step, 0), run.steps)].append(event)
    lost = {event.step for event in run.events if event.kind == "lost plan"}
    plans: deque[Plan] = deque(maxlen=problem.settings.delay_steps + 2)
    coming = iter(triggers)
    trigger = next(coming, None)
    for step in range(run.steps + 1):
        stamp = stamp_of(step, period)
        messages = _plant(run, step, stamp)
        while trigger is not None and trigger.step <= step:
            messages += trigger_messages(trigger, stamp, period)
            if step not in lost:
                plans.append(trigger.plan)
            trigger = next(coming, None)
        messages += [event_message(event, stamp) for event in events.get(step, ())]
        if step < run.steps:
            messages.append(applied_message(run.inputs[step], step, stamp, plans))
        yield from ((step, message) for message in messages)


def _plant(run: Run, step: int, stamp: Any) -> list[Message]:
    def row(table: Array | None, width: int) -> Array:
        return np.full(width, np.nan) if table is None or step >= len(table) else flat(table[step])

    messages: list[Message] = []
    if run.truth:
        truth = {
            "state": flat(run.states[step]),
            "parameters": row(run.parameters, len(run.problem.parameters)),
            "disturbances": row(run.disturbances, len(run.problem.disturbances)),
        }
        messages.append((topics.TRUTH, {"stamp": stamp, **truth}))
    measured = run.measurements if run.truth else run.states
    if measured is not None and not np.isnan(measured[step]).all():
        messages.append(state_message(measured[step], stamp))
    return messages
