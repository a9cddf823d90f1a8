"""A far target as a chain of steady states, each with a proved terminal set."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from stampc_core.arrays import Array, ArrayLike
from stampc_core.errors import ProblemError, TargetError, TerminalError
from stampc_core.events import Progress
from stampc_core.problem.augmentation import augmented
from stampc_core.problem.parsing.symbols import names_of
from stampc_core.problem.problem import Problem, Setpoint
from stampc_core.problem.steady import Equilibria
from stampc_core.problem.wording import point_text, quoted, suggestion
from stampc_core.verification.ending import (
    TerminalIngredients,
    moved_ingredients,
    proved_ingredients,
)
from stampc_core.verification.terminal.descent import snapped

MAX_WAYPOINTS = 200
_SPACING = 0.8  # how far out in a waypoint's terminal set the waypoint before it may lie


def plan_route(
    problem: Problem,
    start_state: ArrayLike | None,
    target: Mapping[str, float],
    progress: Progress | None = None,
) -> tuple[TerminalIngredients, ...]:
    """Return proved terminal ingredients that lead to a target, which comes last.

    Each waypoint's steady state lies inside the next one's terminal set. There the terminal law is
    a feasible plan, so a controller that has settled at one waypoint can always take up the next.

    Args:
        problem: The user's problem, whose setpoint is the target in force.
        start_state: Where the plant is now. With None, there is only the target's own set.
        target: New targets by state name. A state that is left out keeps its target.

    Raises:
        TargetError: If the target cannot be held, or no straight way leads to it.
    """
    state = _target_state(problem, target)
    waypoints = _Waypoints(problem, progress)
    try:
        goal = waypoints.equilibria.holding(state, problem.setpoint.input)
        last = waypoints.at(goal)
    except ProblemError as error:
        raise TargetError(error.cause) from None
    except TerminalError as error:
        where = point_text(problem.states, state)
        raise TargetError(f"the target ({where}) cannot be held safely: {error}") from None
    if start_state is None:
        return (last,)

    # Close to a limit the plant may have no steady state with a terminal set of its own. The old
    # target has one, and the controller is on its way there.
    nearby = waypoints.equilibria.nearest(
        np.asarray(start_state, dtype=float), problem.setpoint.input
    )
    for origin in (nearby, problem.setpoint) if nearby else (problem.setpoint,):
        try:
            return waypoints.between(origin, goal, last)
        except TargetError as error:
            reason = str(error)
    raise TargetError(f"the target ({point_text(problem.states, state)}) is out of reach: {reason}")


def _target_state(problem: Problem, target: Mapping[str, float]) -> Array:
    names = names_of(problem.states)
    if not isinstance(target, Mapping):
        raise TargetError(f"a target maps state names to values, as in {{'{names[0]}': 1.0}}")
    state = problem.setpoint.state.copy()
    for name, value in target.items():
        if name not in names:
            raise TargetError(f"unknown state {quoted(name)}; {suggestion(str(name), names)}")
        try:
            number = float(value)
        except (TypeError, ValueError, OverflowError):
            number = math.nan
        if not math.isfinite(number):
            raise TargetError(f"the target of {name} must be a finite number, not {quoted(value)}")
        state[names.index(name)] = number
    return state


class _Waypoints:
    """Makes the waypoints of one problem's routes."""

    def __init__(self, problem: Problem, progress: Progress | None) -> None:
        self._problem, self._progress = problem, progress
        self.equilibria = Equilibria(problem)
        # Every waypoint starts from the terminal of the problem's own target, whatever came since.
        self._terminal = augmented(problem).terminal
        if self._terminal is None:
            home = self.equilibria.holding(np.array([state.target for state in problem.states]))
            self._terminal = proved_ingredients(self._augmented(home), progress).terminal

    def at(self, setpoint: Setpoint) -> TerminalIngredients:
        """Return proved terminal ingredients at a setpoint."""
        moved = replace(self._augmented(setpoint), terminal=self._terminal)
        progress, where = self._progress, point_text(self._problem.states, setpoint.state)
        return moved_ingredients(moved, progress and (lambda text: progress(f"{text}: {where}")))

    def between(
        self, origin: Setpoint, goal: Setpoint, last: TerminalIngredients
    ) -> tuple[TerminalIngredients, ...]:
        """Walk back from the goal, each time to the edge of the set that is already proved."""
        route, setpoint = [last], goal
        if self._distance(origin, last) > _SPACING:
            self._survey(origin, goal)
        while (distance := self._distance(origin, route[0])) > _SPACING:
            if len(route) + distance / _SPACING > MAX_WAYPOINTS:
                raise TargetError(
                    f"the way there takes more than {MAX_WAYPOINTS} waypoints; "
                    "set a nearer target first"
                )
            setpoint = self._towards(origin, setpoint, route[0], 0.99 * _SPACING / distance)
            with self._as_waypoint(setpoint):
                route.insert(0, self.at(self.equilibria.holding(setpoint.state, setpoint.input)))
        return tuple(route)

    def _survey(self, origin: Setpoint, goal: Setpoint) -> None:
        """Look for a blocked point first, since the sets shrink without end towards one."""
        for state in np.linspace(origin.state, goal.state, 20, endpoint=False):
            if (found := self.equilibria.nearest(state, goal.input)) is not None:
                with self._as_waypoint(found):
                    self.equilibria.holding(found.state, found.input)

    @contextmanager
    def _as_waypoint(self, setpoint: Setpoint) -> Iterator[None]:
        try:
            yield
        except (ProblemError, TerminalError) as error:
            where = point_text(self._problem.states, setpoint.state)
            cause = error.cause if isinstance(error, ProblemError) else error
            raise TargetError(
                f"the straight way there is blocked at {where}, so lead around it with targets of "
                f"your own. As a waypoint, {cause}"
            ) from None

    def _towards(
        self, origin: Setpoint, here: Setpoint, waypoint: TerminalIngredients, share: float
    ) -> Setpoint:
        """Return a steady state on the way to `origin`, inside the waypoint's terminal set."""
        for _ in range(10):
            # On a coarse grid, routes from the same side share their waypoints and so their proofs.
            between = here.state + snapped(share * (origin.state - here.state), bits=7)
            found = self._steady_near(between, here.input)
            if found is not None and 0.01 < self._distance(found, waypoint) <= _SPACING:
                return found
            share *= 0.8
        where = point_text(self._problem.states, here.state)
        raise TargetError(f"no chain of steady states leads there beyond {where}")

    def _steady_near(self, state: Array, guess: Array) -> Setpoint | None:
        try:
            return self.equilibria.holding(state, guess)
        except ProblemError:
            return self.equilibria.nearest(state, guess)

    def _distance(self, setpoint: Setpoint, waypoint: TerminalIngredients) -> float:
        """Measure a steady state in radii of a waypoint's terminal set."""
        offset = self._augmented(setpoint).setpoint.state - waypoint.setpoint.state
        with np.errstate(over="ignore", invalid="ignore"):
            squared = float(offset @ waypoint.terminal.P @ offset) / waypoint.terminal.level
        return math.sqrt(abs(squared)) if math.isfinite(squared) else math.inf

    def _augmented(self, setpoint: Setpoint) -> Problem:
        return augmented(replace(self._problem, setpoint=setpoint))
