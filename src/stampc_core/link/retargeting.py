"""Changes of target, prepared between triggers or on a thread of their own."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Future
from typing import TYPE_CHECKING

from stampc_core.arrays import Array
from stampc_core.errors import StampcError
from stampc_core.events import Event
from stampc_core.problem.problem import Problem

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller
    from stampc_core.control.targets import Route

Target = Mapping[str, float]


class Retargeting:
    """Finds the route to each wanted target, one at a time, and hands it to the controller.

    Args:
        background: Search on another thread, while triggers go on with the old target. If false,
            the search runs inside the trigger, and the run does not depend on the machine's speed.

    Attributes:
        permit: Is shown each new route until it returns True. Only then is the route followed.
    """

    def __init__(self, controller: Controller, background: bool = False) -> None:
        self.events: list[Event] = []
        self._controller = controller
        self._schedule: deque[tuple[int, Target]] = deque()
        self._background = background
        self._wanted: Target | None = None
        self._begun: Target | None = None
        self._search: tuple[Target, Future[Route]] | None = None
        self._followed: Route | None = None
        self._resuming = False
        self._asked = by_name(controller.problem, controller.problem.setpoint.state)
        self.permit: Callable[[Route], bool] = lambda _: True

    @property
    def next_scheduled(self) -> int | None:
        """The step of the next scheduled target, if there is one."""
        return self._schedule[0][0] if self._schedule else None

    def schedule(self, schedule: Iterable[tuple[int, Target]]) -> None:
        """Set the future targets, as pairs of a step and a target."""
        self._schedule = deque(sorted(schedule, key=lambda entry: entry[0]))

    def want(self, target: Target) -> None:
        """Ask for a target. It replaces one whose search has not begun."""
        self._wanted = dict(target)

    def resume(self, target: Target) -> None:
        """Take over a run that has this target, before the first trigger. Raises TargetError."""
        self._followed, self._resuming = self._controller.route(target), True
        self._asked.update(target)

    def take_wanted(self) -> Target:
        """Withdraw the target that waits for its search to begin, and return it, or else {}."""
        wanted, self._wanted = self._wanted, None
        return wanted or {}

    def poll(self, step: int) -> bool:
        """Go on with the targets wanted by a step. Return whether a new one awaits a trigger.

        A target that only repeats the one in force is not new, so that publishing it again and
        again costs no samples.
        """
        while self._schedule and self._schedule[0][0] <= step:
            self.want(self._schedule.popleft()[1])
        if self._has_route(step) and self._wanted is not None and not self._is_new():
            self._search = None
        if self._search is None and self._wanted is not None and not self._resuming:
            self._begin_search(self._wanted)
        return self._has_route(step) and self._is_new()

    def _is_new(self) -> bool:
        return self._search is not None and not self._search[0].items() <= self._asked.items()

    def _begin_search(self, target: Target) -> None:
        self._begun, self._wanted = target, None
        self._search = (self._begun, Future())
        if self._background:
            threading.Thread(target=self._find, args=self._search, daemon=True).start()
        else:
            self._find(*self._search)

    def before_trigger(self, step: int, reset: bool = False) -> tuple[Target | None, bool]:
        """Give the controller a new route if one is ready. After a reset, give it the last again.

        A resumed run's first trigger gets the route that `resume` made, and no other.

        Returns:
            The target whose search began since the previous trigger, if any, and whether the
            controller was given a route. Both are recorded, for a replay.
        """
        if not self._background:
            self.poll(step)
        begun, self._begun = self._begun, None
        resuming, self._resuming = self._resuming, False
        if not self._has_route(step):
            if not (reset or resuming) or self._followed is None:
                return begun, False
            self._controller.follow(self._followed)
            return begun, True
        assert self._search is not None
        (target, route), self._search = self._search, None
        self._followed = route.result()
        self._asked.update(target)
        self._controller.follow(self._followed)
        self.events.append(Event(step, "target", f"heading for {describe(target)}"))
        return begun, True

    def search_is_done(self) -> bool:
        """Return whether a search has ended, with a route or a refusal that is not yet handled."""
        return self._search is not None and self._search[1].done()

    def _has_route(self, step: int) -> bool:
        if self._search is None or not self.search_is_done() or self._drop_failure(step):
            return False
        return self.permit(self._search[1].result())

    def _find(self, target: Target, route: Future[Route]) -> None:
        try:
            route.set_result(self._controller.route(target))
        except Exception as error:  # raised again by result(), unless it counts as a refusal
            route.set_exception(error)

    def _drop_failure(self, step: int) -> bool:
        if self._search is None or not self.search_is_done():
            return False
        target, route = self._search
        error = route.exception()
        # With a live plant, any error counts as a refusal: a bad target must not end the process.
        if error is None or not (self._background or isinstance(error, StampcError)):
            return False
        self.events.append(Event(step, "refused target", f"{describe(target)}: {error}"))
        self._search = None
        return True


def by_name(problem: Problem, state: Array) -> dict[str, float]:
    """Return the target that names every state but the free ones."""
    pairs = zip(problem.states, state.tolist(), strict=True)
    return {each.name: value for each, value in pairs if not each.free}


def describe(target: Target) -> str:
    """Return a target in words."""
    return ", ".join(f"{name} = {value:g}" for name, value in target.items())
