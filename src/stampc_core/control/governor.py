"""The reference governor: which waypoint to plan for, on the way to a far target.

A waypoint is held as the constraint table that ends in its terminal set.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from stampc_core.arrays import Array
from stampc_core.control.waypoints import plan_route
from stampc_core.errors import TargetError
from stampc_core.events import Progress
from stampc_core.problem.problem import Problem, Setpoint
from stampc_core.verification.constraints import ConstraintTable


@dataclass(frozen=True, eq=False)
class Route:
    """A target that can be held, and the waypoints to it from `origin`, each with a proved set.

    A route with no origin has only the target's own set. The way there is laid from the plant's
    state, if a plan cannot reach that set.
    """

    target: Setpoint
    origin: ConstraintTable | None
    waypoints: tuple[ConstraintTable, ...]


class ReferenceGovernor:
    """Where a controller is on a chain of waypoints that ends at its target.

    Attributes:
        waypoint: The one for which certified inputs were last sent.
    """

    def __init__(self, problem: Problem, home: ConstraintTable, progress: Progress | None) -> None:
        self._problem, self._enclosures, self._progress = problem, home.enclosures, progress
        self.target, self.waypoint = problem.setpoint, home
        self._confirmed = home  # the last waypoint whose inputs are known to have been taken up
        self._chain: tuple[ConstraintTable, ...] = (home,)
        self._place = self._stride = 0
        # With a terminal set of the user's own about the origin, a start out of reach is an error.
        self._may_set_out = problem.terminal is None or bool(problem.setpoint.state.any())

    def route(self, target: Mapping[str, float], start: Array | None = None) -> Route:
        """Lay a route from the present waypoint, or from near `start`. Raises TargetError."""
        origin = self.waypoint
        start = (
            origin.ending.setpoint.state[: len(self._problem.states)] if start is None else start
        )
        return self._route(origin, start, target)

    def route_afresh(self, target: Mapping[str, float]) -> Route:
        """Prove the target's set, for a plant that may be anywhere. Raises TargetError."""
        return self._route(None, None, target)

    def _route(
        self, origin: ConstraintTable | None, start: Array | None, target: Mapping[str, float]
    ) -> Route:
        problem = replace(self._problem, setpoint=self.target)
        endings = plan_route(problem, start, target, self._progress)
        waypoints = tuple(ConstraintTable(self._enclosures, ending) for ending in endings)
        last = endings[-1].setpoint
        return Route(Setpoint(last.state[: len(problem.states)], last.input), origin, waypoints)

    def follow(self, route: Route) -> None:
        """Head for another target, by way of the route's origin if the plant has left that.

        Raises:
            TargetError: If the route was made for another plant. Nothing changes then.
        """
        if not isinstance(route, Route):
            raise TargetError(f"follow() takes what route() returns, not a {type(route).__name__}")
        own = self._enclosures
        waypoints = [
            each if each.enclosures is own else ConstraintTable(own, each.ending)
            for each in route.waypoints
        ]
        if route.origin is None:
            self.target, self._chain, self._may_set_out = route.target, tuple(waypoints), True
            self.waypoint = self._confirmed = waypoints[0]
            self._place = self._stride = 0
            return
        behind = (self._confirmed, *self._way(self._confirmed, self.waypoint))
        ahead = (*self._way(self.waypoint, route.origin), *waypoints)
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

    def candidates(self, state: Array) -> Iterator[tuple[ConstraintTable, bool]]:
        """Yield the waypoints to try, and whether each is optional.

        They run from the furthest to the present one, halving the stride each time. Last comes the
        nearest, for a plant that is not where its plans were to take it.
        """
        stride = min(self._stride, len(self._chain) - 1 - self._place)
        while stride:
            yield self._chain[self._place + stride], True
            stride //= 2
        yield self.waypoint, False
        nearest = min(reversed(self._chain), key=lambda each: each.ending.level_share(state, state))
        if nearest is not self.waypoint:
            yield nearest, False

    def arrive(self, waypoint: ConstraintTable) -> None:
        """Move to a waypoint that has certified inputs, and try a longer stride next time."""
        if (place := self._find(waypoint)) is not None:
            stride = max(place - self._place, 0)
            self.waypoint, self._place, self._stride = waypoint, place, stride + 1 + stride // 2

    def confirm(self, taken_up: bool) -> None:
        """Learn whether the last inputs reached the plant. If not, undo their `arrive`."""
        if not taken_up and self.waypoint is not self._confirmed:
            self.arrive(self._confirmed)
        self._confirmed = self.waypoint

    def _find(self, waypoint: ConstraintTable) -> int | None:
        """Return a waypoint's last place, since a chain that turns back passes some twice."""
        places = reversed(range(len(self._chain)))
        return next((place for place in places if self._chain[place] is waypoint), None)

    def _way(self, start: ConstraintTable, end: ConstraintTable) -> tuple[ConstraintTable, ...]:
        """Return the waypoints after `start` up to `end`, in either direction along the chain."""
        first, last = self._find(start), self._find(end)
        if first is None or last is None:
            return ()
        return self._chain[first + 1 : last + 1] or self._chain[last:first][::-1]
