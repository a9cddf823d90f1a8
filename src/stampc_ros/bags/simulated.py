"""Writes a run that needed no ROS as the bag that the nodes would have left."""

from __future__ import annotations

import os
import sys
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Reversible
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import StampcError
from stampc_core.runs import Run
from stampc_ros import topics
from stampc_ros.bags.changes import changes_fields
from stampc_ros.bags.definitions import FORMAT, release, typestore
from stampc_ros.bags.writer import BagWriter

if TYPE_CHECKING:
    from stampc_core.link.playback import Plan
    from stampc_core.link.triggering import Trigger

Message = tuple[str, dict[str, Any]]  # a topic's relative name, and the fields

# A file that is cut short loses the chunk at the cut. The recorder's chunks are as long.
_STEPS_IN_A_CHUNK = 5


def write_bag(run: Run, path: str | os.PathLike[str], triggers: Iterable[Trigger]) -> None:
    """Write the `run` and `triggers` of `close_loop` to a new bag."""
    from stampc_core.problem.parsing.saving import problem_text  # the recorder needs no CasADi

    source = problem_text(run.problem)
    store = typestore()
    period = round(run.problem.period * 1e9)
    try:
        writer = BagWriter(path, flushes_per_file=sys.maxsize)  # the run is in memory anyway
        try:
            chunk = 0
            for step, (name, fields) in _messages(run, source, triggers, period):
                if step // _STEPS_IN_A_CHUNK > chunk:
                    chunk += 1
                    writer.flush()
                kind = topics.RECORDED[name]
                data = store.serialize_cdr(store.types[kind](**fields), kind, little_endian=True)
                writer.write(name, _instant(step, period), bytes(data))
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
    info = {"format": FORMAT, "version": release(), "problem": source}
    yield 0, (topics.RUN, {**info, "start": _time(_instant(0, period))})
    events = defaultdict(list)
    for event in run.events:
        events[min(max(event.step, 0), run.steps)].append(event)
    lost = {event.step for event in run.events if event.kind == "lost plan"}
    plans: deque[Plan] = deque(maxlen=problem.settings.delay_steps + 2)
    coming = iter(triggers)
    trigger = next(coming, None)
    for step in range(run.steps + 1):
        stamp = _time(_instant(step, period))
        messages = _plant(run, step, stamp)
        while trigger is not None and trigger.step <= step:
            messages.append(_plan(trigger, period))
            if trigger.changes:
                about = {"stamp": stamp, "plan_id": trigger.plan_id}
                messages.append((topics.CHANGES, about | changes_fields(trigger.changes)))
            if trigger.ages is not None:
                ages = {"stamp": stamp, "plan_id": trigger.plan_id, "ages": _flat(trigger.ages)}
                messages.append((topics.AGES, ages))
            messages.append(_trigger(trigger, stamp))
            if step not in lost:
                plans.append(trigger.plan)
            trigger = next(coming, None)
        for event in events.get(step, ()):
            fields = {"stamp": stamp, "kind": event.kind, "message": event.message}
            messages.append((topics.EVENTS, fields))
        if step < run.steps:
            applied = _flat(run.inputs[step])
            fields = {"stamp": stamp, "values": applied, "plan_id": _origin(applied, step, plans)}
            messages.append((topics.APPLIED, fields))
        yield from ((step, message) for message in messages)


def _origin(applied: Array, step: int, plans: Reversible[Plan]) -> int:
    """Return the id of the newest plan that has this input for this step, or 0."""
    for plan in reversed(plans):
        first = (step - plan.start) * len(applied)
        if first >= 0 and np.array_equal(plan.inputs[first : first + len(applied)], applied):
            return plan.id
    return 0


def _plant(run: Run, step: int, stamp: Any) -> list[Message]:
    def row(table: Array | None, width: int) -> Array:
        return np.full(width, np.nan) if table is None or step >= len(table) else _flat(table[step])

    messages: list[Message] = []
    if run.truth:
        truth = {
            "state": _flat(run.states[step]),
            "parameters": row(run.parameters, len(run.problem.parameters)),
            "disturbances": row(run.disturbances, len(run.problem.disturbances)),
        }
        messages.append((topics.TRUTH, {"stamp": stamp, **truth}))
    measured = run.measurements if run.truth else run.states
    if measured is not None and not np.isnan(measured[step]).all():
        messages.append((topics.STATE, {"stamp": stamp, "values": _flat(measured[step])}))
    return messages


def _plan(trigger: Trigger, period: int) -> Message:
    plan = trigger.plan
    return topics.PLAN, {
        "id": plan.id,
        "follows": plan.follows,
        "problem_digest": plan.digest,
        "start": _time(_instant(plan.start, period)),
        "period": _time(period, "Duration"),
        "inputs": _flat(plan.inputs),
        "spare_steps": plan.spare_steps,
        "assumed": _flat(plan.assumed),
        "certified": plan.certified,
        "stop": plan.stop,
    }


def _trigger(trigger: Trigger, stamp: Any) -> Message:
    decision, route = trigger.decision, trigger.route_to or {}
    target = typestore().types[topics.RECORDED[topics.TARGET]]
    arrays = ("state", "committed", "inputs", "spare_inputs", "values", "parameter_bounds", "tube")
    return topics.TRIGGER, {
        "stamp": stamp,
        "plan_id": trigger.plan_id,
        "reset": trigger.reset,
        "route_to": target(names=list(route), values=_flat(list(route.values()))),
        "follow_route": trigger.follow_route,
        "applied": _flat(trigger.applied),
        "cutoff": -1 if decision.cutoff is None else decision.cutoff,
        "step": decision.step,
        "status": decision.status.value,
        "certified": decision.certified,
        "message": decision.message,
        "beta": decision.beta,
        "waypoint": _flat(decision.target),
        "target_state": _flat(trigger.target.state),
        "target_input": _flat(trigger.target.input),
        "seconds": decision.seconds,
        **{name: _flat(getattr(decision, name)) for name in arrays},
    }


def _instant(step: int, period: int) -> int:
    """Return the time of a step. Step 0 is at one period, since a stamp of zero means unset."""
    return (step + 1) * period


def _time(instant: int, kind: str = "Time") -> Any:
    return typestore().types[f"builtin_interfaces/msg/{kind}"](*divmod(instant, 1_000_000_000))


def _flat(values: Any) -> Array:
    return np.ascontiguousarray(values, dtype=np.float64).ravel()
