"""Converts between the values of stampc_core and ROS messages."""

from __future__ import annotations

import contextlib
from array import array
from importlib import metadata

import numpy as np
from builtin_interfaces.msg import Duration, Time

import stampc_ros.msg as msg
from stampc_core.arrays import Array, ArrayLike, frozen
from stampc_core.errors import InputError
from stampc_core.link.grid import Grid
from stampc_core.link.playback import Plan
from stampc_core.link.triggering import Trigger
from stampc_core.problem.problem import Problem
from stampc_ros.stamps import count


def stamp(instant: int) -> Time:
    """Return the message of an instant in nanoseconds."""
    sec, nanosec = divmod(max(instant, 0), 10**9)
    return Time(sec=sec, nanosec=nanosec)


def duration(length: int) -> Duration:
    """Return the message of a length of time in nanoseconds."""
    sec, nanosec = divmod(length, 10**9)
    return Duration(sec=sec, nanosec=nanosec)


def flat(values: ArrayLike) -> array[float]:
    """Flatten a table into an `array`, which a message accepts without a slow check."""
    return array("d", np.asarray(values, dtype=np.float64).tobytes())


def table(values: ArrayLike, width: int) -> Array:
    """Undo `flat`."""
    return frozen(values).reshape(-1, width)


def run_message(problem: Problem, start: int) -> msg.RunInfo:
    """Return the announcement of a run whose step 0 is at the instant `start`."""
    message = msg.RunInfo(
        format=msg.RunInfo.FORMAT, version="unknown", problem=problem.source, start=stamp(start)
    )
    with contextlib.suppress(metadata.PackageNotFoundError):  # colcon installs no such record
        message.version = metadata.version("stampc-ros")
    return message


def plan_message(plan: Plan, grid: Grid) -> msg.InputSequence:
    """Return the message of a plan."""
    return msg.InputSequence(
        id=plan.id,
        follows=plan.follows,
        problem_digest=plan.digest,
        start=stamp(grid.instant(plan.start)),
        period=duration(grid.period),
        inputs=flat(plan.inputs),
        spare_steps=plan.spare_steps,
        assumed=flat(plan.assumed),
        certified=bool(plan.certified),
        stop=plan.stop,
    )


def changes_message(trigger: Trigger, grid: Grid) -> msg.Changes:
    """Return the message of what a trigger was told."""
    changes = trigger.changes
    message = msg.Changes(
        stamp=stamp(grid.instant(trigger.step)),
        plan_id=trigger.plan_id,
        online_names=[*changes.online],
        online_values=flat([*changes.online.values()]),
    )
    if changes.stop:
        message.kind = msg.Changes.STOP
    elif changes.file_time is not None:
        message.kind, message.file_time = msg.Changes.FILE, float(changes.file_time)
    elif (reference := changes.reference) is not None:
        message.kind, message.names = msg.Changes.POINTS, [*reference.names]
        message.times, message.values = flat(reference.times), flat(reference.values)
    return message


def ages_message(trigger: Trigger, ages: Array, grid: Grid) -> msg.Ages:
    """Return the message of the ages of a trigger's readings."""
    instant = stamp(grid.instant(trigger.step))
    return msg.Ages(stamp=instant, plan_id=trigger.plan_id, ages=flat(ages))


def plan_from(message: msg.InputSequence, grid: Grid) -> Plan:
    """Return the plan in a message, or raise InputError if it is not on the grid."""
    start, offset = divmod(count(message.start), grid.period)
    if count(message.period) != grid.period:
        raise InputError(
            f"its period is {count(message.period) / 1e9:g} s, not {grid.period / 1e9:g} s"
        )
    if offset:
        raise InputError("it does not start on a multiple of the period")
    return Plan(
        id=message.id,
        follows=message.follows,
        digest=message.problem_digest,
        start=start,
        inputs=frozen(message.inputs),
        assumed=frozen(message.assumed),
        spare_steps=message.spare_steps,
        certified=message.certified,
        stop=message.stop,
    )


def trigger_message(trigger: Trigger, grid: Grid) -> msg.Trigger:
    """Return the record of a trigger."""
    decision, route_to = trigger.decision, trigger.route_to or {}
    return msg.Trigger(
        stamp=stamp(grid.instant(trigger.step)),
        plan_id=trigger.plan.id,
        reset=trigger.reset,
        route_to=msg.Target(names=list(route_to), values=flat(list(route_to.values()))),
        follow_route=trigger.follow_route,
        state=flat(decision.state),
        applied=flat(trigger.applied),
        committed=flat(decision.committed),
        cutoff=-1 if decision.cutoff is None else int(decision.cutoff),
        step=int(decision.step),
        status=decision.status.value,
        certified=bool(decision.certified),
        message=decision.message,
        inputs=flat(decision.inputs),
        spare_inputs=flat(decision.spare_inputs),
        beta=float(decision.beta),
        values=flat(decision.values),
        parameter_bounds=flat(decision.parameter_bounds),
        tube=flat(decision.tube),
        waypoint=flat(decision.target),
        target_state=flat(trigger.target.state),
        target_input=flat(trigger.target.input),
        seconds=float(decision.seconds),
    )
