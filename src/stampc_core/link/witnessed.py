"""A controller in the user's own loop that tells a recorder all that a replay needs."""

from __future__ import annotations

import contextlib
import weakref
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

import numpy as np

from stampc_core.arrays import Array, ArrayLike
from stampc_core.budget import Budget
from stampc_core.control.controller import Controller
from stampc_core.control.targets import Route
from stampc_core.decision import Decision
from stampc_core.errors import InputError, TargetError
from stampc_core.events import UNRECORDED, Event, Progress
from stampc_core.link.orders import describe, reference_event
from stampc_core.link.retargeting import Target, by_name, heading_for
from stampc_core.link.triggering import Trigger, plan_of
from stampc_core.problem.digest import problem_digest
from stampc_core.problem.problem import Problem, Setpoint
from stampc_core.references import Changes, Trajectory


class WitnessedController(Controller):
    """Decides as a `Controller` does, and shows each trigger to a witness.

    A replay gives each trigger at most one target and then one `Changes`, so all that the
    controller is told between two samples is folded into those. A reset is shown as the start of a
    new controller, since the reset of a node keeps its target and this one does not.

    Args:
        passed: Gives the number of steps that have been recorded, or None once recording has ended.
        witness: Takes each trigger, with the events of what it took up.
    """

    _told: Changes

    def __init__(
        self,
        problem: Problem,
        passed: Callable[[], int | None],
        witness: Callable[[Trigger, Sequence[Event]], None],
        progress: Progress | None,
        *,
        stamped: bool,
    ) -> None:
        self._passed: Callable[[], int | None] = lambda: None  # the warm-up is no part of the run
        self._witness, self._is_stamped, self._digest = witness, stamped, problem_digest(problem)
        # What each route was asked for, and the target that was in force then.
        self._asked = weakref.WeakKeyDictionary[Route, tuple[Target, Setpoint]]()
        self._shown: Trigger | None = None
        self._unrecorded: set[str] = set()
        super().__init__(problem, progress, stamped=stamped)
        self._passed = passed

    def reset(self) -> None:
        """Start afresh, as `Controller.reset` does."""
        super().reset()
        self._begin_interval()

    def route(self, target: Mapping[str, float]) -> Route:
        """Prepare a target, as `Controller.route` does."""
        before, route = self.target, super().route(target)
        self._asked[route] = {name: float(value) for name, value in target.items()}, before
        return route

    def follow(self, route: Route) -> None:
        """Head for a prepared target, as `Controller.follow` does."""
        guidance, before = self.guidance, self.target
        was_guided = guidance.reference is not None or guidance.is_stopping
        super().follow(route)
        wanted, origin = self._asked.get(route, ({}, None))
        if origin is not before:  # an old route may also move states that it does not name
            old, new = (by_name(self.problem, it.state) for it in (before, route.target))
            wanted = {k: v for k, v in new.items() if k in route.names or v != old[k]}
        if wanted and (self._wanted or origin is not before):
            self._find_again({**self._wanted, **wanted}, route)
        self._wanted.update(wanted)
        if was_guided and guidance.reference is None:
            self._told = Changes(Trajectory.none(), online=self._told.online)

    def apply(self, changes: Changes) -> None:
        """Take up changes, as `Controller.apply` does."""
        super().apply(changes)
        latest = changes if changes.replaces_reference else self._told
        self._told = replace(latest, online={**self._told.online, **changes.online})
        # A value that is set and then set back has not changed, as a replay sees it.
        self._online, self._changed = dict(self._first_online[0]), self._first_online[1]
        super().apply(Changes(online=self._told.online))

    def step(
        self,
        state: ArrayLike,
        applied: ArrayLike | None = None,
        committed: ArrayLike | None = None,
        budget: Budget | None = None,
        drift_bounds: ArrayLike | None = None,
        *,
        every_value: bool = False,
        ages: ArrayLike | None = None,
    ) -> Decision:
        """Decide, as `Controller.step` does.

        Raises:
            InputError: Also if the steps that were recorded since the last sample are not as many
                as the controller is told of.
        """
        arguments = state, applied, committed, budget, drift_bounds
        if (passed := self._passed()) is None:
            decision = super().step(*arguments, every_value=every_value, ages=ages)
            self._begin_interval()
            return decision
        sample = self._history.read(state, applied, committed, ages)
        step = self._step_of(sample.applied, passed)
        events, changes = self._events(step), self._told
        if self._history.last is None and self.problem.reference and not changes.replaces_reference:
            changes = replace(changes, file_time=0.0)
        decision = super().step(*arguments, every_value=every_value, ages=ages)
        for name, is_used in (
            ("drift_bounds", drift_bounds is not None),
            ("every_value", every_value),
        ):
            if is_used and name not in self._unrecorded:
                self._unrecorded.add(name)
                events.append(Event(step, UNRECORDED, f"a bag does not hold step's {name}"))
        last = self._shown.plan_id if self._shown else 0
        plan = plan_of(decision, step, decision.committed, last + 1, last, self._digest)
        given = step, False, self._wanted or None, bool(self._wanted), sample.applied
        stamps = self._ages(sample.readings.ages)
        self._shown = Trigger(*given, decision, self.target, plan, changes, ages=stamps)
        self._begin_interval()
        self._witness(self._shown, events)
        return decision

    def _begin_interval(self) -> None:
        """Note what is in force. All that is told until the next sample counts from this."""
        self._wanted: dict[str, float] = {}
        self._told = Changes()
        self._first_target = self._targets.route, self._targets.has_left_home
        self._first_online = self.online, self._changed

    def _find_again(self, wanted: Target, route: Route) -> None:
        """Find a target's steady state from the last sample's, as a replay will.

        Its last digits depend on where the search began. A replay whose inputs differ from those
        applied even by so little drops its backup plans, and then falls back otherwise.
        """
        first, self._targets.has_left_home = self._first_target
        self._targets.follow(first)
        with contextlib.suppress(TargetError):
            route = self._targets.prepared(wanted)
        self._targets.follow(route)

    def _step_of(self, applied: Array, passed: int) -> int:
        """Return the step of a sample. A loop need not record the steps between its samples."""
        if self._shown is None:
            return passed
        recorded = passed - self._shown.step
        if self._history.last is None:
            return passed if recorded else passed + max(self._shown.decision.interval, 1)
        if recorded not in (0, len(applied)):
            raise InputError(
                f"the steps since the last sample are {recorded} by the calls of record, and "
                f"{len(applied)} for the controller; call record once for each step, and give "
                "`applied` if the last decision's inputs were cut short or outlasted"
            )
        return self._shown.step + len(applied)

    def _ages(self, ages: Array | None) -> Array | None:
        """Return a stamped controller's ages, even if they are zero: they show that it is one."""
        if not self._is_stamped:
            return None
        period = self.problem.period
        return np.zeros(len(self.problem.states)) if ages is None else ages.clip(-period, period)

    def _events(self, step: int) -> list[Event]:
        events = []
        if self._shown and self._history.last is None:
            events.append(Event(step, "reset", "the controller starts afresh"))
        if self._wanted:
            events.append(Event(step, "target", heading_for(self._wanted, self.guidance.route)))
        if self._told.replaces_reference:
            events.append(reference_event(step, self._told))
        if self._told.online:
            events.append(Event(step, "online", describe(self._told.online)))
        return events
