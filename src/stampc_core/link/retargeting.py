"""Changes of target: scheduled or asked for, checked at once, and taken up by a trigger."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Iterable, Mapping
from typing import TYPE_CHECKING

from stampc_core.arrays import Array
from stampc_core.errors import StampcError
from stampc_core.events import Event
from stampc_core.link.orders import LeadIn, Orders, describe
from stampc_core.problem.problem import Problem
from stampc_core.references import Changes

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller
    from stampc_core.control.targets import Route

Target = Mapping[str, float]


class Retargeting:
    """Checks each wanted target, one at a time, and hands it to the controller at a trigger.

    Args:
        live: Count any error as a refusal, so that no target can end a running node.

    Attributes:
        permit: Is shown each new route until it returns True. Only then is the route followed.
        orders: The changes other than targets. Of a target and a reference, the later one counts.
    """

    def __init__(self, controller: Controller, live: bool = False) -> None:
        self.events: list[Event] = []
        self.orders = Orders(controller)
        self.orders.events = self.events
        self.permit: Callable[[Route], bool] = lambda _: True
        self._controller = controller
        self._refusal = Exception if live else StampcError
        self._schedule: deque[tuple[int, Target]] = deque()
        self._asked = by_name(controller.problem, controller.problem.setpoint.state)
        self._wanted: Target | None = None
        self._accepted: tuple[Target, Route] | None = None
        self._followed: Route | None = None
        self._resuming = False

    @property
    def next_scheduled(self) -> int | None:
        """The step of the next scheduled target or other change, if there is one."""
        steps = self._schedule[0][0] if self._schedule else None, self.orders.next_scheduled
        return min((step for step in steps if step is not None), default=None)

    def schedule(self, schedule: Iterable[tuple[int, Target]]) -> None:
        """Set the future targets, as pairs of a step and a target."""
        self._schedule = deque(sorted(schedule, key=lambda entry: entry[0]))

    def want(self, target: Target) -> None:
        """Ask for a target. It replaces one that has not yet been checked."""
        self._wanted = dict(target)

    def order(
        self, changes: Changes, origin: float | None = None, lead_in: LeadIn | None = None
    ) -> None:
        """Ask as `Orders.want` does. A reference or a stop drops a target that is waiting."""
        self.orders.want(changes, origin, lead_in)
        if changes.replaces_reference:
            self._wanted = self._accepted = None

    def resume(self, target: Target) -> Route:
        """Take over a run that has this target, before the first trigger. Raises TargetError."""
        self._followed, self._resuming = self._controller.route(target), True
        self._asked.update(target)
        return self._followed

    def take_wanted(self, step: int) -> Target:
        """Withdraw the unchecked target that is wanted by a step, and return it, or else {}."""
        while self._schedule and self._schedule[0][0] <= step:
            self.want(self._schedule.popleft()[1])
        wanted, self._wanted = self._wanted, None
        return wanted or {}

    def poll(self, step: int) -> bool:
        """Check the target that is wanted by a step. Return whether a new one awaits a trigger.

        A target that only repeats the one in force is not new, so that publishing it again and
        again costs no samples.
        """
        if not (self._resuming or self._has_new_target) and (target := self.take_wanted(step)):
            try:
                self._accepted = (target, self._controller.route(target))
                self.orders.drop()
            except self._refusal as error:
                self.events.append(Event(step, "refused target", f"{describe(target)}: {error}"))
        return (
            self._accepted is not None and self.permit(self._accepted[1]) and self._has_new_target
        )

    def before_trigger(self, step: int, reset: bool = False) -> tuple[Target | None, bool]:
        """Give the controller a target that awaits it. After a reset, give it the last again.

        A resumed run's first trigger gets the target of `resume`, and no other.

        Returns:
            The wanted target that was taken up, if any, and whether the controller was given any
            route. Both are recorded, for a replay.
        """
        again = self._followed if reset or self._resuming else None
        if again is not None:
            self._controller.follow(again)
        self.poll(step)
        self._resuming = False
        if self._accepted is None or not self.permit(self._accepted[1]):
            return None, again is not None
        (target, self._followed), self._accepted = self._accepted, None
        self._controller.follow(self._followed)
        self._asked.update(target)
        self.events.append(Event(step, "target", heading_for(target, self._followed)))
        return target, True

    def after_trigger(self, step: int, changes: Changes) -> None:
        """Note what the controller now follows, which it may have made its target by itself."""
        self.orders.after_trigger(step, changes)
        guidance = self._controller.guidance
        if changes.stop or changes.file_time is not None or changes.has_points:
            self._asked = {}
        if guidance.has_moved_target:
            self._followed = guidance.route

    @property
    def _has_new_target(self) -> bool:
        return self._accepted is not None and not self._accepted[0].items() <= self._asked.items()


def heading_for(target: Target, route: Route) -> str:
    """Announce a target, with the route's note if it was moved to a steady state."""
    return "; ".join(filter(None, [f"heading for {describe(target)}", route.note]))


def by_name(problem: Problem, state: Array) -> dict[str, float]:
    """Return the target that names every state but the free ones."""
    pairs = zip(problem.states, state.tolist(), strict=True)
    return {each.name: value for each, value in pairs if not each.free}
