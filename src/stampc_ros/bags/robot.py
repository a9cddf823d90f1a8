"""From the messages of one robot to the record of its run."""

from __future__ import annotations

import sys
from array import array
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Event
from stampc_core.references import Changes
from stampc_core.runs import Run, Triggers
from stampc_core.runs.cues import Cues
from stampc_core.runs.tracking import announces_change
from stampc_core.runs.triggers import STATUSES
from stampc_ros import topics
from stampc_ros.bags.changes import changes_from, fit_problem, with_changes
from stampc_ros.bags.columns import TopicColumns
from stampc_ros.bags.step_numbers import number_steps
from stampc_ros.stamps import count

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from stampc_core.problem.problem import Problem, Setpoint

_CODES = {status.value: code for code, status in enumerate(STATUSES)}
_TABLES = ("state", "waypoint", "values", "parameter_bounds", "target_state", "target_input")
_SEQUENCES = ("inputs", "spare_inputs", "committed", "applied")
_NEAR = 0.1  # of a period: a state stamped further than this from a step is not that step's


class RobotMessages:
    """The messages of one namespace. They may be collected before the problem is known."""

    def __init__(self) -> None:
        self.announcements: list[Any] = []
        self.columns = {
            topics.STATE: TopicColumns(["values"]),
            topics.APPLIED: TopicColumns(["values"]),
            topics.TRUTH: TopicColumns(["state", "parameters", "disturbances"]),
            topics.TRIGGER: TopicColumns([*_TABLES, *_SEQUENCES, "tube"]),
            topics.EVENTS: TopicColumns(),
            topics.CHANGES: TopicColumns(),
            topics.AGES: TopicColumns(["ages"]),
        }
        self.changes: list[Changes | None] = []  # None for a malformed message
        self.plan_ids = {name: array("q") for name in (topics.TRIGGER, topics.CHANGES, topics.AGES)}
        self.events: list[tuple[str, str]] = []
        self.whole, self.real = array("q"), array("d")
        self.trigger_messages: dict[int, str] = {}
        self.routes: dict[int, dict[str, float]] = {}

    def add(self, name: str, message: Any, place: int) -> None:
        """Take a decoded message of the topic with this relative name."""
        if name == topics.RUN:
            self.announcements.append(message)
            return
        if name == topics.TRIGGER:
            self._add_trigger(message, len(self.columns[name]))
        elif name == topics.EVENTS:
            self.events.append((sys.intern(message.kind), message.message))
        elif name == topics.CHANGES:
            self.changes.append(changes_from(message))
        if name in self.plan_ids:
            self.plan_ids[name].append(message.plan_id)
        self.columns[name].append(message, place)

    def _add_trigger(self, it: Any, index: int) -> None:
        status = _CODES.get(it.status, -1)
        self.whole.extend((status, it.certified, it.cutoff, it.step, it.reset, it.follow_route))
        self.real.extend((it.beta, it.seconds))
        if it.message:
            self.trigger_messages[index] = it.message
        if it.route_to.names:
            values = it.route_to.values.tolist()
            self.routes[index] = dict(zip(it.route_to.names, values, strict=False))


@dataclass(frozen=True, eq=False)
class AssembledRun:
    """A run, what its controller was given, what was mended or left out, and what was read."""

    run: Run
    cues: Cues
    warnings: list[str]
    readings: Array


def assemble(
    messages: RobotMessages, problem: Problem, until: int | None, recorded: Collection[str | None]
) -> AssembledRun:
    """Lay the messages out on the steps of the run, up to the instant `until` if it is given.

    Args:
        recorded: The topics that the bag has, with or without messages.
    """
    has_topic = topics.CHANGES in recorded or topics.EVENTS in recorded
    return _Assembly(messages, problem, until).result(has_topic)


class _Assembly:
    def __init__(self, messages: RobotMessages, problem: Problem, until: int | None) -> None:
        self._messages, self._problem, self._columns = messages, problem, messages.columns
        self._start = count(messages.announcements[0].start)
        self._period = max(1, round(problem.period * 1e9))
        numbers = number_steps(self._columns, self._start, self._period)
        self._steps, self._warnings = numbers.steps, list(numbers.notes)
        self._first, self._until = numbers.first, until
        self._whole = np.array(messages.whole, dtype=np.int64).reshape(-1, 6)
        self._kept = {name: self._usable(name) for name in self._columns}
        self._truth = bool(self._kept[topics.TRUTH].any())
        self._last = self._last_step()

    def result(self, has_topic: bool) -> AssembledRun:
        problem, truth = self._problem, self._truth
        triggers = self._triggers()
        measured = self._series(topics.STATE, "values", len(problem.states))
        # A trigger holds the estimate of a state that is not measured, which is no reading.
        is_read = np.array([state.measured for state in problem.states])
        measured[triggers.step] = triggers.state
        measured[:, ~is_read] = np.nan
        readings = measured.copy()
        # A whole state tells best which turn an angle is in, and only a trigger has one.
        if len(triggers) and not (truth or is_read.all()):
            measured[:, [state.angle for state in problem.states]] = np.nan
        measured[triggers.step] = np.where(is_read | (not truth), triggers.state, np.nan)

        def true(field: str, width: int) -> Array | None:
            return self._series(topics.TRUTH, field, width) if truth else None

        states = true("state", len(problem.states))
        run = Run(
            problem,
            measured if states is None else states,
            self._series(topics.APPLIED, "values", len(problem.inputs))[:-1],
            triggers,
            truth=truth,
            measurements=measured if truth else None,
            parameters=true("parameters", len(problem.parameters)),
            disturbances=true("disturbances", len(problem.disturbances)),
            targets=self._targets(triggers),
            events=self._events(),
        )
        cues, steps = self._cues(), self._steps_of_changes()
        kept, wanted = self._kept[topics.CHANGES], self._wanted(topics.CHANGES)
        pairs = zip(steps.tolist(), self._messages.changes, kept, strict=True)
        changes = [(step, change) for step, change, is_kept in pairs if is_kept and change]
        run, warnings = with_changes(
            run,
            cues,
            sorted(changes, key=lambda pair: pair[0]),
            self._unmatched_events(),
            steps[wanted & ~kept].tolist(),
            first_step=self._first,
            has_topic=has_topic,
        )
        return AssembledRun(run, cues, self._warnings + warnings, readings)

    def _signed_steps(self, name: str) -> NDArray[np.int64]:
        """Return a topic's steps, with negative ones for what was latched before the recording."""
        own = (self._columns[name].stamps - self._start + self._period // 2) // self._period
        return np.where(self._steps[name] == 0, np.minimum(own - self._first, 0), self._steps[name])

    def _steps_of_changes(self) -> NDArray[np.int64]:
        """Take each message's step from its trigger, which is right even at a jump of the clock."""
        steps = self._signed_steps(topics.CHANGES)
        found = self._triggers_of(topics.CHANGES)
        steps[found >= 0] = self._steps[topics.TRIGGER][found[found >= 0]]
        return steps

    def _triggers_of(self, name: str) -> NDArray[np.int64]:
        """Return the trigger message with the stamp and plan of each message of a topic, or -1."""
        if not (len(self._columns[name]) and len(self._columns[topics.TRIGGER])):
            return np.full(len(self._columns[name]), -1)
        theirs, ours = (
            np.rec.fromarrays([self._columns[it].stamps, np.array(self._messages.plan_ids[it])])
            for it in (topics.TRIGGER, name)
        )
        order = np.lexsort((theirs.f1, theirs.f0))
        found = order[np.searchsorted(theirs[order], ours).clip(max=len(order) - 1)]
        return np.where(theirs[found] == ours, found, -1)

    def _unmatched_events(self) -> list[Event]:
        """Return the events that announce a change for which there is no message."""
        stamps = self._columns[topics.EVENTS].stamps
        alone = self._wanted(topics.EVENTS) & ~np.isin(stamps, self._columns[topics.CHANGES].stamps)
        steps = self._signed_steps(topics.EVENTS)
        events = (Event(int(steps[i]), *self._messages.events[i]) for i in np.flatnonzero(alone))
        return [event for event in events if announces_change(event)]

    def _wanted(self, name: str) -> NDArray[np.bool_]:
        """Mark the messages that are stamped within the run."""
        wanted = self._steps[name] >= 0
        return (
            wanted if self._until is None else wanted & (self._columns[name].stamps < self._until)
        )

    def _usable(self, name: str) -> NDArray[np.bool_]:
        """Mark the messages that belong to the run, and warn of those that cannot be right."""
        columns, wanted = self._columns[name], self._wanted(name)
        if name == topics.STATE:
            wanted &= self._offsets() <= _NEAR * self._period
        sound = np.ones(len(columns), dtype=bool)
        for field, size in self._sizes().get(name, {}).items():
            sound &= columns.sizes(field) == size
        if name == topics.TRIGGER:
            sound &= self._whole[:, 0] >= 0
            sound &= columns.sizes("tube") % (2 * len(self._problem.states)) == 0
            for field in _SEQUENCES:
                sound &= columns.sizes(field) % len(self._problem.inputs) == 0
        if name == topics.AGES:
            ages = columns.table("ages", sound, len(self._problem.states))
            sound[sound] = (np.abs(ages) <= self._problem.period).all(axis=1)
        if name == topics.CHANGES:
            sound &= np.array(fit_problem(self._problem, self._messages.changes), dtype=bool)
        if count := int((wanted & ~sound).sum()):
            self._warnings.append(
                f"left out {count:,} of the {name} messages: they misfit the problem"
            )
        return np.asarray(wanted & sound)

    def _sizes(self) -> dict[str, dict[str, int]]:
        problem = self._problem
        n, m, p = len(problem.states), len(problem.inputs), len(problem.parameters)
        tables = (n, n, problem.settings.max_interval, 2 * p, n, m)
        return {
            topics.STATE: {"values": n},
            topics.AGES: {"ages": n},
            topics.APPLIED: {"values": m},
            topics.TRUTH: {"state": n, "parameters": p, "disturbances": len(problem.disturbances)},
            topics.TRIGGER: dict(zip(_TABLES, tables, strict=True)),
        }

    def _offsets(self) -> NDArray[np.int64]:
        """Return how far each state is stamped from the nearest step."""
        half = self._period // 2
        return np.abs(
            (self._columns[topics.STATE].stamps - self._start + half) % self._period - half
        )

    def _last_step(self) -> int:
        def last(name: str) -> int:
            return int(self._steps[name][self._kept[name]].max(initial=-1))

        # An actuator idles on for a moment after a simulated plant has ended the run.
        ends = (
            [last(topics.TRUTH)] if self._truth else [last(topics.STATE), last(topics.APPLIED) + 1]
        )
        return max(0, last(topics.TRIGGER), *ends)

    def _series(self, name: str, field: str, width: int) -> Array:
        """Return one row a step. Of several messages for a step, the nearest or latest counts."""
        kept = self._kept[name] & (self._steps[name] <= self._last)
        steps, rows = self._steps[name][kept], self._columns[name].table(field, kept, width)
        rank = self._offsets()[kept] if name == topics.STATE else -np.arange(len(steps))
        order = np.argsort(rank, kind="stable")
        distinct, first = np.unique(steps[order], return_index=True)
        series = np.full((self._last + 1, width), np.nan)
        series[distinct] = rows[order[first]]
        return series

    def _triggers(self) -> Triggers:
        problem, kept = self._problem, self._kept[topics.TRIGGER]
        columns = self._columns[topics.TRIGGER]
        n, m = len(problem.states), len(problem.inputs)
        status, certified, cutoff = self._whole[kept, :3].T
        beta, seconds = np.array(self._messages.real).reshape(-1, 2)[kept].T
        return Triggers(
            step=self._steps[topics.TRIGGER][kept],
            status=status,
            certified=certified != 0,
            cutoff=cutoff,
            beta=beta,
            seconds=seconds,
            state=columns.table("state", kept, n),
            target=columns.table("waypoint", kept, n),
            values=columns.table("values", kept, problem.settings.max_interval),
            parameter_bounds=columns.table("parameter_bounds", kept, len(problem.parameters), 2),
            inputs=columns.ragged("inputs", kept, m),
            spare_inputs=columns.ragged("spare_inputs", kept, m),
            committed=columns.ragged("committed", kept, m),
            tube=columns.ragged("tube", kept, n, 2),
            messages=self._renumbered(self._messages.trigger_messages),
        )

    def _cues(self) -> Cues:
        kept = self._kept[topics.TRIGGER]
        count, reset, follow = self._whole[kept, 3:].T
        applied = self._columns[topics.TRIGGER].ragged("applied", kept, len(self._problem.inputs))
        routes = self._renumbered(self._messages.routes)
        cues = Cues(applied, count, reset != 0, follow != 0, routes, self._ages())
        if cues.ages is not None and (lost := np.isnan(cues.ages[cues.stamped(), 0]).sum()):
            self._warnings.append(
                f"{lost:,} of the triggers lack their ages message, so it is not known when "
                "their readings were measured"
            )
        return cues

    def _ages(self) -> Array | None:
        """Return a row for each trigger, NaN where it has no message, or None if none has."""
        found, width = self._triggers_of(topics.AGES), len(self._problem.states)
        kept = self._kept[topics.AGES] & (found >= 0)
        if not kept.any():
            return None
        ages = np.full((len(self._columns[topics.TRIGGER]), width), np.nan)
        ages[found[kept]] = self._columns[topics.AGES].table("ages", kept, width)
        return np.asarray(ages[self._kept[topics.TRIGGER]])

    def _renumbered(self, by_message: dict[int, Any]) -> dict[int, Any]:
        kept = self._kept[topics.TRIGGER]
        index = np.cumsum(kept) - 1
        return {int(index[i]): value for i, value in by_message.items() if kept[i]}

    def _targets(self, triggers: Triggers) -> tuple[tuple[int, Setpoint], ...]:
        columns, kept = self._columns[topics.TRIGGER], self._kept[topics.TRIGGER]
        first = self._problem.setpoint
        states = columns.table("target_state", kept, len(first.state))
        inputs = columns.table("target_input", kept, len(first.input))
        changed = (states != np.vstack([first.state, states])[:-1]).any(axis=1)
        return tuple(
            (int(triggers.step[i]), replace(first, state=states[i], input=inputs[i]))
            for i in np.flatnonzero(changed)
        )

    def _events(self) -> tuple[Event, ...]:
        """Return the events up to the run's end; those from before its start count at step 0."""
        steps = np.maximum(self._steps[topics.EVENTS], 0).tolist()
        # The last plan of a simulated run may well run out where the run does.
        afterwards = (self._last, "plan expired") if self._truth else None
        return tuple(
            Event(step, kind, message)
            for step, (kind, message) in zip(steps, self._messages.events, strict=True)
            if step <= self._last and (step, kind) != afterwards
        )
