"""The messages that the nodes would publish, made without ROS. Times are in nanoseconds."""

from __future__ import annotations

from collections.abc import Reversible
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Event
from stampc_ros import topics
from stampc_ros.bags.changes import changes_fields
from stampc_ros.bags.definitions import FORMAT, release, typestore

if TYPE_CHECKING:
    from stampc_core.link.playback import Plan
    from stampc_core.link.triggering import Trigger

Message = tuple[str, dict[str, Any]]  # a topic's relative name, and the fields


def serialised(message: Message) -> bytes:
    """Return a message as a bag holds it."""
    store, (name, fields) = typestore(), message
    kind = topics.RECORDED[name]
    return bytes(store.serialize_cdr(store.types[kind](**fields), kind, little_endian=True))


def stamp_of(step: int, period: int) -> Any:
    """Return the stamp of a step's messages."""
    return _time(instant(step, period))


def run_message(source: str, period: int) -> Message:
    """Announce a run of the problem with this text."""
    info = {"format": FORMAT, "version": release(), "problem": source}
    return topics.RUN, {**info, "start": stamp_of(0, period)}


def state_message(state: Array, stamp: Any) -> Message:
    """Tell what the sensors read at a step."""
    return topics.STATE, {"stamp": stamp, "values": flat(state)}


def applied_message(applied: Array, step: int, stamp: Any, plans: Reversible[Plan]) -> Message:
    """Tell a step's input, and which of the latest plans it came from."""
    values = flat(applied)
    return topics.APPLIED, {
        "stamp": stamp,
        "values": values,
        "plan_id": _origin(values, step, plans),
    }


def event_message(event: Event, stamp: Any) -> Message:
    """Tell of an event."""
    return topics.EVENTS, {"stamp": stamp, "kind": event.kind, "message": event.message}


def trigger_messages(trigger: Trigger, stamp: Any, period: int) -> list[Message]:
    """Tell a trigger's plan, its changes and ages if it has any, and then the trigger itself."""
    messages, about = [_plan(trigger, period)], {"stamp": stamp, "plan_id": trigger.plan_id}
    if trigger.changes:
        messages.append((topics.CHANGES, about | changes_fields(trigger.changes)))
    if trigger.ages is not None:
        messages.append((topics.AGES, about | {"ages": flat(trigger.ages)}))
    return [*messages, _trigger(trigger, stamp)]


def _origin(applied: Array, step: int, plans: Reversible[Plan]) -> int:
    """Return the id of the newest plan that has this input for this step, or 0."""
    for plan in reversed(plans):
        first = (step - plan.start) * len(applied)
        if first >= 0 and np.array_equal(plan.inputs[first : first + len(applied)], applied):
            return plan.id
    return 0


def _plan(trigger: Trigger, period: int) -> Message:
    plan = trigger.plan
    return topics.PLAN, {
        "id": plan.id,
        "follows": plan.follows,
        "problem_digest": plan.digest,
        "start": _time(instant(plan.start, period)),
        "period": _time(period, "Duration"),
        "inputs": flat(plan.inputs),
        "spare_steps": plan.spare_steps,
        "assumed": flat(plan.assumed),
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
        "route_to": target(names=list(route), values=flat(list(route.values()))),
        "follow_route": trigger.follow_route,
        "applied": flat(trigger.applied),
        "cutoff": -1 if decision.cutoff is None else decision.cutoff,
        "step": decision.step,
        "status": decision.status.value,
        "certified": decision.certified,
        "message": decision.message,
        "beta": decision.beta,
        "waypoint": flat(decision.target),
        "target_state": flat(trigger.target.state),
        "target_input": flat(trigger.target.input),
        "seconds": decision.seconds,
        **{name: flat(getattr(decision, name)) for name in arrays},
    }


def instant(step: int, period: int) -> int:
    """Return the time of a step. Step 0 is at one period, since a stamp of zero means unset."""
    return (step + 1) * period


def _time(instant: int, kind: str = "Time") -> Any:
    return typestore().types[f"builtin_interfaces/msg/{kind}"](*divmod(instant, 1_000_000_000))


def flat(values: Any) -> Array:
    """Return a table row by row, as a message's field takes it."""
    return np.ascontiguousarray(values, dtype=np.float64).ravel()
