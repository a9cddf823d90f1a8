"""The way to a target, as goals that a controller can plan for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

from stampc_core.arrays import Array
from stampc_core.errors import TargetError
from stampc_core.minmax.goal import Goal
from stampc_core.native import Progress
from stampc_core.problem.problem import Problem, Setpoint
from stampc_core.targets import plan_route


@dataclass(frozen=True, eq=False)
class Route:
    """A target that can be held, and the waypoints to it, each with a proved terminal set."""

    target: Setpoint
    waypoints: tuple[Goal, ...]


class Journey:
    """Where a controller is on its way to its target.

    Attributes:
        goal: The last waypoint for which a plan was proved. It stays until a later one has one.
    """

    def __init__(self, problem: Problem, home: Goal, progress: Progress | None) -> None:
        self._problem, self._progress = problem, progress
        self.target, self.goal = problem.setpoint, home
        self._ahead: tuple[Goal, ...] = ()
        self._stride = 0
        # With a terminal set of the user's own about the origin, a start out of reach is an error.
        self._may_set_out = problem.terminal is None or bool(problem.setpoint.state.any())

    def route(self, target: Mapping[str, float], start: Array | None = None) -> Route:
        """Lay a route from the present goal, or from near `start`. Raises TargetError."""
        states = len(self._problem.states)
        start = self.goal.frame.setpoint.state[:states] if start is None else start
        problem = replace(self._problem, setpoint=self.target)
        waypoints = tuple(map(Goal, plan_route(problem, start, target, self._progress)))
        last = waypoints[-1].frame.setpoint
        return Route(Setpoint(last.state[:states], last.input), waypoints)

    def follow(self, route: Route) -> None:
        """Head for another target."""
        self.target, self._ahead, self._stride = route.target, route.waypoints, len(route.waypoints)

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

    def candidates(self) -> Iterator[Goal]:
        """Yield goals to try, from the boldest to the present one, halving the stride each time."""
        stride = min(self._stride, len(self._ahead))
        while stride:
            yield self._ahead[stride - 1]
            stride //= 2
        yield self.goal

    def arrive(self, goal: Goal) -> None:
        """Move on to a candidate that has a proved plan, and try a longer stride next time."""
        stride = self._ahead.index(goal) + 1 if goal is not self.goal else 0
        self.goal, self._ahead, self._stride = goal, self._ahead[stride:], stride + 1 + stride // 2
