"""References, stops and online values: asked for at any time, and taken up by a trigger."""

from __future__ import annotations

import copy
from collections import deque
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.events import Event
from stampc_core.problem.problem import Problem
from stampc_core.references import Changes, Trajectory
from stampc_core.runs.tracking import BRAKING

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller
    from stampc_core.control.guidance import Guidance

LeadIn = Callable[[Array, float], Trajectory]
"""Makes a reference that begins at a sample, from its state and the seconds since the origin."""


@dataclass(frozen=True, eq=False)
class Order:
    """Changes that are asked for, with the arguments of `Orders.want`."""

    changes: Changes
    origin: float | None = None
    lead_in: LeadIn | None = None


class Orders:
    """Holds checked `Changes` until the next trigger, and gives them again after a reset.

    A reference keeps its own time through a reset, so it never starts again.

    Attributes:
        permit: Is shown a reference or a stop until it returns True. Only then is it taken up.
        on_online: Is called whenever `online` has changed.
    """

    def __init__(self, controller: Controller) -> None:
        self.events: list[Event] = []
        self.permit: Callable[[Changes], bool] = lambda _: True
        self.on_online: Callable[[], None] = lambda: None
        self._controller, self._period = controller, controller.problem.period
        self._schedule: deque[tuple[int, Changes]] = deque()
        self._online, self._new_online = dict(controller.problem.online), dict[str, float]()
        self._given: set[str] = set()  # the online values that have ever been asked for
        self._inherited: Order | None = None  # what an earlier controller left to the first trigger
        self._latest: Order | None = None  # the last reference or stop
        self._is_waiting = False  # whether no trigger has taken that up yet
        self._is_on_record = controller.problem.reference is not None  # as being in force
        # The last trigger's step, and what it followed.
        self._last: tuple[int, Guidance] | None = None

    @property
    def online(self) -> dict[str, float]:
        """Every online value, as the next trigger will have it."""
        return self._online | self._new_online

    @property
    def unset_online(self) -> list[str]:
        """The online values that nobody has given, so that they are still the file's."""
        return [name for name in self._online if name not in self._given]

    @property
    def next_scheduled(self) -> int | None:
        """The step of the next scheduled change, if there is one."""
        return self._schedule[0][0] if self._schedule else None

    def schedule(self, schedule: Iterable[tuple[int, Changes]]) -> None:
        """Set the future changes, as pairs of a step and a change."""
        self._schedule = deque(sorted(schedule, key=lambda entry: entry[0]))

    def want(
        self, changes: Changes, origin: float | None = None, lead_in: LeadIn | None = None
    ) -> None:
        """Ask for changes. What only repeats the last request is not new, and costs no sample.

        Args:
            origin: The step, which need not be whole, from which a reference's times count. By
                default, that of the trigger which takes it up.
            lead_in: Makes the reference that is followed, from the sample of that trigger. The one
                in `changes` then serves only to tell a repeat.
        """
        before = self.online
        self._given |= changes.online.keys()
        wanted = {**self._new_online, **changes.online}.items()
        self._new_online = {name: value for name, value in wanted if value != self._online[name]}
        order = Order(replace(changes, online={}), origin, lead_in)
        if changes.replaces_reference and not self._repeats(order):
            self._latest, self._is_waiting = order, True
        if self.online != before:
            self.on_online()

    def inherit(self, changes: Changes, origin: float | None = None) -> None:
        """Take over from an earlier controller. Whatever this one has been asked for is newer."""
        self.want(Changes(online={k: v for k, v in changes.online.items() if k not in self._given}))
        if changes.replaces_reference:
            self._inherited = Order(replace(changes, online={}), origin)

    def abandon(self) -> bool:
        """Brake after the next reset, if points are followed or waiting. Return whether so."""
        waiting = self._latest.changes.reference if self._is_waiting and self._latest else None
        followed = self._last[1].reference if self._last else None
        if not any(isinstance(it, Trajectory) and it.names for it in (waiting, followed)):
            return False
        self.drop()
        if self._last:
            self._last[1].stop()
        return True

    def drop(self) -> None:
        """Forget the last reference or stop, so that it does not wait and the next is no repeat."""
        self._latest, self._is_waiting = None, False

    def poll(self, step: int) -> bool:
        """Return whether a change that is wanted by a step awaits a trigger."""
        while self._schedule and self._schedule[0][0] <= step:
            self.want(self._schedule.popleft()[1])
        return self._due() is not None or bool(self._new_online)

    def before_trigger(
        self, step: int, state: Array, reset: bool, target: Collection[str]
    ) -> Changes:
        """Return what the controller is to be told, once it has a new target for these states."""
        self.poll(step)
        guidance, changes, taken = self._controller.guidance, Changes(), Changes()
        if reset and self._last:
            changes = self._resumed(step, *self._last, target)
        if (order := self._due()) and guidance.refusal:
            self.drop()
            self.events.append(Event(step, "refused reference", guidance.refusal))
        elif order:
            self._is_waiting = False
            try:
                taken = self._taken_up(order, step, state)
            except InputError as error:
                self._latest = None
                cause = f"it cannot begin at the sample: {error}"
                self.events.append(Event(step, "refused reference", cause))
        if taken:
            changes = taken
        elif self._inherited and self._last is None and (guidance.reference or not target):
            changes = self._taken_up(self._inherited, step, state)
        elif not changes and self._is_on_record and guidance.reference is None:
            changes = Changes(reference=Trajectory.none())
        elif self._last is None and guidance.reference:
            changes = Changes(file_time=0.0)
        if self._new_online:
            self.events.append(Event(step, "online", describe(self._new_online)))
        online, self._online = self._new_online, self._online | self._new_online
        self._new_online = {}
        return replace(changes, online=dict(self._online) if reset else online)

    def after_trigger(self, step: int, changes: Changes) -> None:
        """Note what is in force, in case the controller is reset before the next trigger."""
        guidance = self._controller.guidance
        if changes.replaces_reference:
            self._is_on_record = changes.file_time is not None or changes.has_points
        self._last = step, copy.copy(guidance)

    def _due(self) -> Order | None:
        """Return the reference or stop that the next trigger takes up, if any."""
        order = self._latest if self._is_waiting else None
        return order if order and self.permit(order.changes) else None

    def _taken_up(self, order: Order, step: int, state: Array) -> Changes:
        """Return an order's changes, timed from a sample, and add their event."""
        seconds = 0.0 if order.origin is None else (step - order.origin) * self._period
        if order.lead_in:
            changes = Changes(order.lead_in(state, seconds))
        else:
            changes = order.changes.since(seconds)
        self.events.append(reference_event(step, changes))
        return changes

    def _resumed(
        self, step: int, before: int, guidance: Guidance, target: Iterable[str]
    ) -> Changes:
        """Return what puts an earlier trigger's reference or stop in force again."""
        if names := tuple(target):
            guidance.on_target(names)
        steps = guidance.time / self._period + max(step - before, 0)
        if isinstance(guidance.reference, Trajectory):
            return Changes(guidance.reference).since(steps * self._period)
        if guidance.reference:
            return Changes(file_time=steps * self._period)
        if self._controller.problem.reference and not guidance.is_stopping:
            return Changes(Trajectory.none())
        return Changes(stop=guidance.is_stopping)

    def _repeats(self, order: Order) -> bool:
        if self._latest is None:
            return False
        new, old = order.changes.reference, self._latest.changes.reference
        if new is None or old is None or new.names != old.names:
            return order.changes.stop and self._latest.changes.stop
        is_point = len(new.times) <= 1
        starts_alike = is_point if order.origin is None else order.origin == self._latest.origin
        is_timed_alike = starts_alike and np.array_equal(new.times, old.times)
        is_timeless = is_point and order.lead_in is None
        return (is_timed_alike or is_timeless) and np.array_equal(new.values, old.values)


def scheduled_changes(problem: Problem) -> list[tuple[int, Changes]]:
    """Return the changes under `simulation`, each with its step."""
    schedule = problem.simulation.online if problem.simulation else ()
    return [(step, Changes(online=values)) for step, values in schedule]


def describe(values: Mapping[str, float]) -> str:
    """Return named values in words."""
    return ", ".join(f"{name} = {value:g}" for name, value in values.items())


def reference_event(step: int, changes: Changes) -> Event:
    """Announce the reference or the stop that a trigger took up."""
    return Event(step, "stop" if changes.stop else "reference", _words(changes))


def _words(changes: Changes) -> str:
    if changes.stop:
        return BRAKING
    if (reference := changes.reference) is None:
        return f"following the file's reference from t = {changes.file_time:g} s"
    if not reference.names:
        return "no reference any more, so the target applies"
    last = describe(dict(zip(reference.names, reference.values[-1].tolist(), strict=True)))
    if reference.end <= 0:
        return f"heading for {last}"
    return f"following {len(reference.times):,} points for {reference.end:.3g} s, to {last}"
