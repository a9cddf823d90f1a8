"""References, stops and online values: asked for at any time, and taken up by a trigger."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.events import Event
from stampc_core.problem.problem import Problem
from stampc_core.references import Changes, Trajectory

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller
    from stampc_core.control.guidance import Guidance


class Orders:
    """Holds checked `Changes` until the next trigger, and gives them again after a reset.

    A reference keeps its own time through a reset, so it never starts again.
    """

    def __init__(self, controller: Controller) -> None:
        self.events: list[Event] = []
        self._controller, self._period = controller, controller.problem.period
        self._schedule: deque[tuple[int, Changes]] = deque()
        self._online, self._new_online = dict(controller.problem.online), dict[str, float]()
        self._latest: tuple[Changes, float | None] | None = None  # the last reference or stop
        self._is_waiting = False  # whether no trigger has taken that up yet
        self._is_on_record = controller.problem.reference is not None  # as being in force
        self._last: tuple[int, Guidance] | None = (
            None  # the last trigger's step, and what it followed
        )

    @property
    def next_scheduled(self) -> int | None:
        """The step of the next scheduled change, if there is one."""
        return self._schedule[0][0] if self._schedule else None

    def schedule(self, schedule: Iterable[tuple[int, Changes]]) -> None:
        """Set the future changes, as pairs of a step and a change."""
        self._schedule = deque(sorted(schedule, key=lambda entry: entry[0]))

    def want(self, changes: Changes, origin: float | None = None) -> None:
        """Ask for changes. What only repeats the last request is not new, and costs no sample.

        Args:
            origin: The step, which need not be whole, from which a reference's times count. By
                default, that of the trigger which takes it up.
        """
        wanted = {**self._new_online, **changes.online}.items()
        self._new_online = {name: value for name, value in wanted if value != self._online[name]}
        if changes.replaces_reference and not self._repeats(changes, origin):
            self._latest, self._is_waiting = (replace(changes, online={}), origin), True

    def on_target(self) -> None:
        """Drop a reference or a stop that is still waiting, since a target has come after it."""
        self._latest, self._is_waiting = None, False

    def poll(self, step: int) -> bool:
        """Return whether a change that is wanted by a step awaits a trigger."""
        while self._schedule and self._schedule[0][0] <= step:
            self.want(self._schedule.popleft()[1])
        return self._is_waiting or bool(self._new_online)

    def before_trigger(self, step: int, reset: bool, target: Iterable[str]) -> Changes:
        """Return what the controller is to be told, once it has a new target for these states."""
        self.poll(step)
        guidance, changes = self._controller.guidance, Changes()
        if reset and self._last:
            changes = self._resumed(step, *self._last, target)
        if self._is_waiting and self._latest:
            changes, origin = self._latest
            changes = self._later(changes, 0 if origin is None else step - origin)
            self.events.append(
                Event(step, "stop" if changes.stop else "reference", _words(changes))
            )
        elif not changes and self._is_on_record and guidance.reference is None:
            changes = Changes(reference=Trajectory.none())
        elif self._last is None and guidance.reference:
            changes = Changes(file_time=0.0)
        if self._new_online:
            self.events.append(Event(step, "online", describe(self._new_online)))
        online, self._online = self._new_online, self._online | self._new_online
        self._new_online, self._is_waiting = {}, False
        return replace(changes, online=dict(self._online) if reset else online)

    def after_trigger(self, step: int, changes: Changes) -> None:
        """Note what is in force, in case the controller is reset before the next trigger."""
        guidance = self._controller.guidance
        if changes.replaces_reference:
            self._is_on_record = changes.file_time is not None or bool(
                changes.reference and changes.reference.names
            )
        self._last = step, copy.copy(guidance)

    def _resumed(
        self, step: int, before: int, guidance: Guidance, target: Iterable[str]
    ) -> Changes:
        """Return what puts an earlier trigger's reference or stop in force again."""
        if names := tuple(target):
            guidance.on_target(names)
        steps = guidance.time / self._period + max(step - before, 0)
        if isinstance(guidance.reference, Trajectory):
            return self._later(Changes(guidance.reference), steps)
        if guidance.reference:
            return self._later(Changes(file_time=0.0), steps)
        if self._controller.problem.reference and not guidance.is_stopping:
            return Changes(Trajectory.none())
        return Changes(stop=guidance.is_stopping)

    def _later(self, changes: Changes, steps: float) -> Changes:
        seconds = steps * self._period
        if changes.file_time is not None:
            return replace(changes, file_time=changes.file_time + seconds)
        if changes.reference and changes.reference.names and seconds:
            return replace(changes, reference=changes.reference.since(seconds))
        return changes

    def _repeats(self, changes: Changes, origin: float | None) -> bool:
        if self._latest is None:
            return False
        new, (old, its_origin) = changes.reference, (self._latest[0].reference, self._latest[1])
        if new is None or old is None or new.names != old.names:
            return False
        is_timed_alike = origin is not None and origin == its_origin
        is_timed_alike = is_timed_alike and np.array_equal(new.times, old.times)
        return (is_timed_alike or len(new.times) <= 1) and np.array_equal(new.values, old.values)


def scheduled_changes(problem: Problem) -> list[tuple[int, Changes]]:
    """Return the changes under `simulation`, each with its step."""
    schedule = problem.simulation.online if problem.simulation else ()
    return [(step, Changes(online=values)) for step, values in schedule]


def describe(values: Mapping[str, float]) -> str:
    """Return named values in words."""
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def _words(changes: Changes) -> str:
    if changes.stop:
        return "braking to rest"
    if (reference := changes.reference) is None:
        return f"following the file's reference from t = {changes.file_time:g} s"
    if not reference.names:
        return "no reference any more, so the target applies"
    last = describe(dict(zip(reference.names, reference.values[-1].tolist(), strict=True)))
    if reference.end <= 0:
        return f"heading for {last}"
    return f"following {len(reference.times):,} points for {reference.end:.3g} s, to {last}"
