"""The way to a target, as goals that a controller can plan for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from stampc_core.arrays import Array
from stampc_core.control.waypoints import plan_route
from stampc_core.errors import TargetError
from stampc_core.events import Progress
from stampc_core.minmax.goal import TerminalIngredients
from stampc_core.problem.problem import Problem, Setpoint


@dataclass(frozen=True, eq=False)
class Route:
    """A target that can be held, and the waypoints to it from `origin`, each with a proved set."""

    target: Setpoint
    origin: TerminalIngredients
    waypoints: tuple[TerminalIngredients, ...]


class ReferenceGovernor:
    """Where a controller is on a chain of goals that ends at its target.

    Attributes:
        goal: The one for which inputs were last sent. It stays until another has certified ones.
    """

    def __init__(
        self, problem: Problem, home: TerminalIngredients, progress: Progress | None
    ) -> None:
        self._problem, self._progress = problem, progress
        self.target, self.goal = problem.setpoint, home
        self._confirmed = home  # the last goal whose inputs are known to have been taken up
        self._chain: tuple[TerminalIngredients, ...] = (home,)
        self._place = self._stride = 0
        # With a terminal set of the user's own about the origin, a start out of reach is an error.
        self._may_set_out = problem.terminal is None or bool(problem.setpoint.state.any())

    def route(self, target: Mapping[str, float], start: Array | None = None) -> Route:
        """Lay a route from the present goal, or from near `start`. Raises TargetError."""
        states, origin = len(self._problem.states), self.goal
        start = origin.reference.setpoint.state[:states] if start is None else start
        problem = replace(self._problem, setpoint=self.target)
        waypoints = tuple(
            map(TerminalIngredients, plan_route(problem, start, target, self._progress))
        )
        last = waypoints[-1].reference.setpoint
        return Route(Setpoint(last.state[:states], last.input), origin, waypoints)

    def follow(self, route: Route) -> None:
        """Head for another target, by way of the route's origin if the plant has left that."""
        behind = (self._confirmed, *self._way(self._confirmed, self.goal))
        ahead = (*self._way(self.goal, route.origin), *route.waypoints)
        self.target, self._chain = route.target, behind + ahead
        self._place, self._stride = len(behind) - 1, len(ahead)

    def set_out(self, start: Array) -> bool:
        """Lay a route for a run that starts too far from its target, and say if there is one."""
        if not self._may_set_out:
            return False
        self._may_set_out = False
        try:
            self.follow(self.route({}, start))
        except TargetError:
            return False
        return True

    def candidates(self, state: Array) -> Iterator[tuple[TerminalIngredients, bool]]:
        """Yield the goals to try, and whether each is a bold one that can be done without.

        They run from the boldest to the present one, halving the stride each time. Last comes the
        nearest, for a plant that is not where its plans were to take it.
        """
        stride = min(self._stride, len(self._chain) - 1 - self._place)
        while stride:
            yield self._chain[self._place + stride], True
            stride //= 2
        yield self.goal, False
        nearest = min(reversed(self._chain), key=lambda goal: goal.level_share(state))
        if nearest is not self.goal:
            yield nearest, False

    def arrive(self, goal: TerminalIngredients) -> None:
        """Move to a goal that has certified inputs, and try a longer stride next time."""
        if (place := self._find(goal)) is not None:
            stride = max(place - self._place, 0)
            self.goal, self._place, self._stride = goal, place, stride + 1 + stride // 2

    def confirm(self, taken_up: bool) -> None:
        """Learn whether the last inputs reached the plant. If not, the goal before them stays."""
        if not taken_up and self.goal is not self._confirmed:
            self.arrive(self._confirmed)
        self._confirmed = self.goal

    def _find(self, goal: TerminalIngredients) -> int | None:
        """Return a goal's last place, since a chain that turns back passes some goals twice."""
        places = reversed(range(len(self._chain)))
        return next((place for place in places if self._chain[place] is goal), None)

    def _way(
        self, start: TerminalIngredients, end: TerminalIngredients
    ) -> tuple[TerminalIngredients, ...]:
        """Return the goals after `start` up to `end`, in either direction along the chain."""
        first, last = self._find(start), self._find(end)
        if first is None or last is None:
            return ()
        return self._chain[first + 1 : last + 1] or self._chain[last:first][::-1]
