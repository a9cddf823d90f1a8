"""The target in force, and the steady state that holds it as the parameters are learnt."""

from __future__ import annotations

import contextlib
import functools
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.errors import TargetError, TerminalError
from stampc_core.problem.angles import TURN, Angles, shift_towards
from stampc_core.problem.augmentation import augmented, remembered_steady, with_remembered_inputs
from stampc_core.problem.cruising import is_cruising, is_weighted, unwatched
from stampc_core.problem.problem import Problem, Setpoint, noise_bounds
from stampc_core.problem.rest import Ending, resting_ending, rests_on_limit, steady_ending
from stampc_core.problem.steady import Equilibria, nominal_uncertainty
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.switches import has_switches
from stampc_core.tightening.dead_zone import DeadZone, dead_zone
from stampc_core.tightening.regulator import Regulator, RegulatorDesign
from stampc_core.verification.terminal import require_stabilisable
from stampc_core.verification.terminal.store import plant_key

# Another turn of a target takes over once the plant is this far from the present one. It is more
# than half a turn, so that a plant which is opposite its target does not dither.
_TOO_FAR = 0.55 * TURN


@dataclass(frozen=True, eq=False)
class Route:
    """A target that can be held, ready for `Controller.follow`.

    Attributes:
        origin: Always None, and `waypoints` always empty: a plan reaches out to any target itself.
        note: How far the target was moved to make it a steady state, or "".
        names: The states that were given a target.
    """

    target: Setpoint
    origin: None = None
    waypoints: tuple[()] = ()
    note: str = ""
    plant: str = field(default="", repr=False)
    regulator: Regulator | None = field(default=None, repr=False)
    names: tuple[str, ...] = field(default=(), repr=False)


class Targets:
    """Prepares targets, and keeps the one in force.

    Args:
        has_terminal_set: Whether the problem's own target can do without a regulator.

    Attributes:
        ending: How the plans end.
        route: The target in force, with its angles in the turn in which it was prepared.
        regulator: That of `setpoint`.
        has_left_home: Whether any target but the problem's own has been in force.

    Raises:
        TerminalError: If the plant can neither be stabilised nor rest at the problem's own target.
    """

    def __init__(self, problem: Problem, has_terminal_set: bool) -> None:
        model, self._angles = with_remembered_inputs(problem), Angles(problem)
        self._problem, self._model, self._plant = problem, model, plant_key(augmented(problem))
        self._equilibria = Equilibria(problem)
        self._declared = nominal_uncertainty(problem)[0]
        self._has_switches = has_switches(problem.dynamics)
        try:
            self._home = self._first_route()
        except TerminalError:
            if not has_terminal_set or problem.reference or problem.online:
                raise
            self._home = Route(problem.setpoint, plant=self._plant)
        self.reset()

    def _first_route(self) -> Route:
        """Choose the ending: under feedback if there is room for that, and else at rest."""
        try:
            route = self._home_with(steady_ending(self._problem))
        except TerminalError:
            if (ending := resting_ending(self._problem, self._can_settle)) is None:
                raise
            return self._home_with(ending)
        model, steady = self._model, self._augmented(self._problem.setpoint)
        pushes = self._design.slope(steady, self._design.parameters)[:, len(model.states) :]
        if rests_on_limit(model, steady).any() and np.linalg.matrix_rank(pushes) == pushes.shape[1]:
            with contextlib.suppress(TerminalError):
                if (ending := resting_ending(self._problem, self._can_settle)) and ending.is_exact:
                    return self._home_with(ending)
        return route

    def _home_with(self, ending: Ending) -> Route:
        self.ending, self._design = ending, RegulatorDesign(self._model, ending)
        return self._route(self._problem.setpoint)

    def _can_settle(self, states: np.ndarray, model: Problem | None = None) -> bool:
        model = model or self._model
        steady = np.concatenate([model.setpoint.state, model.setpoint.input])
        slope = self._design.slope(steady, self._design.parameters)
        try:
            require_stabilisable(model, slope, states)
        except TerminalError:
            return False
        return True

    def reset(self) -> None:
        """Go back to the problem's own target."""
        self.has_left_home = False
        self._take_up(self._home)

    def _take_up(self, route: Route) -> None:
        self.route, self.regulator, self._learnt = route, route.regulator, route.target
        self._followed: Array = self._declared
        self._shift: Array = np.zeros(len(route.target.state))
        self._is_shifted, self._is_new = False, True
        self.has_left_home |= not self.is_home

    @property
    def setpoint(self) -> Setpoint:
        """The steady state that the cost is measured from, in the turn that is headed for."""
        if not self._is_shifted:
            return self._learnt
        return Setpoint(frozen(self._learnt.state + self._shift), self._learnt.input)

    @property
    def is_home(self) -> bool:
        """Whether the problem's own target is in force, in its own turn."""
        return self.route is self._home and not self._is_shifted

    @property
    def steady(self) -> Array:
        """The setpoint as the (x, u) of the augmented model."""
        return self._augmented(self.setpoint)

    def prepared(self, target: Mapping[str, float]) -> Route:
        """Return the route to new targets. Any thread may call this. Raises TargetError."""
        setpoint, note = self._equilibria.for_target(target, self.route.target)
        return replace(self._checked(setpoint), note=note, names=tuple(target))

    def follow(self, route: Route) -> None:
        """Put a route's target in force, or raise TargetError and change nothing."""
        if not isinstance(route, Route):
            raise TargetError(f"follow() takes what route() returns, not a {type(route).__name__}")
        if route.plant != self._plant:
            raise TargetError(
                "the route was made for a problem with other equations, limits or uncertainty; "
                "make one with this controller's route()"
            )
        if self._is_at_home(route.target):
            route = self._home
        elif route.regulator is None or route.regulator.design is not self._design:
            route = self._checked(route.target)  # another controller's cost may differ
        self._take_up(route)

    def hold(self, wanted: Array) -> bool:
        """Make some states the target if they are steady. NaN keeps a state's own target."""
        is_given = ~np.isnan(wanted)
        if any(state.free for state in itertools.compress(self._problem.states, is_given)):
            return False
        target = self.route.target
        guess = Setpoint(np.where(is_given, wanted, target.state), target.input)
        return self._try(self._equilibria.holding(guess))

    def brake(self, state: Array) -> float:
        """Head for the steady state beside an augmented state. Return the sizes to go."""
        own, rest, guess = len(self._problem.states), self.ending.rest, self.route.target.input
        if rest is not None:
            stopped = np.where(self.ending.settling, rest[: len(state)], state)[:own]
            self._try(Setpoint(frozen(stopped), rest[len(state) :]))
        elif not self._try(self._standstills.beside(state[:own], guess)) and self._problem.cruising:
            self._try(self._equilibria.beside(state[:own], guess))
        error = np.abs(state - self.steady[: len(state)]) - 2 * noise_bounds(self._model)
        return float((error / self._design.sizes[: len(state)]).max())

    @functools.cached_property
    def _standstills(self) -> Equilibria:
        problem = self._problem
        return Equilibria(replace(problem, cruising=())) if problem.cruising else self._equilibria

    def _try(self, setpoint: Setpoint | None) -> bool:
        with contextlib.suppress(TargetError):
            if setpoint:
                self._take_up(self._checked(setpoint))
                return True
        return False

    def choose_turn(self, state: Array) -> None:
        """Head for the turn of the target that is nearest, if it is new or has been left behind.

        The target moves and the state does not, so every earlier plan keeps its proof.
        """
        error = (state - self.setpoint.state)[self._angles.periodic]
        if self.regulator is None or not (self._is_new or (np.abs(error) > _TOO_FAR).any()):
            return
        shift, self._is_new = self._angles.of_target(self._learnt, state), False
        if shift is None or np.array_equal(shift, self._shift):
            return
        with contextlib.suppress(TerminalError):  # the model is not the same there after all
            there = Setpoint(self.route.target.state + shift, self.route.target.input)
            zone, costed = self.regulator.dead_zone, self.regulator.costed
            self.regulator = Regulator(self._design, self._augmented(there), zone, costed)
            self._shift, self._is_shifted = shift, bool(shift.any())
            self.has_left_home |= self._is_shifted

    def learn(self, parameters: Polytope) -> None:
        """Move the steady state to the middle of a set of parameters, if the problem wants that."""
        settings = self._problem.settings
        if settings.steady_input != "learned" or not (settings.adapt and self._problem.parameters):
            return
        middle = _middle(parameters)
        if middle.tolist() != self._followed.tolist():
            # Where no steady state holds the target, the last one that did is the best to be had.
            self._learnt = self._equilibria.following(self._learnt, middle) or self._learnt
            self._followed = middle

    def _is_at_home(self, setpoint: Setpoint) -> bool:
        home, which = self._home.target.state, self._angles.periodic
        error = setpoint.state + shift_towards(setpoint.state, home, which) - home
        is_same = np.abs(error) <= 1e-12 * which
        return all(it.free or same for it, same in zip(self._problem.states, is_same, strict=True))

    def _checked(self, setpoint: Setpoint) -> Route:
        try:
            return self._home if self._is_at_home(setpoint) else self._route(setpoint)
        except TerminalError as error:
            raise TargetError(f"the target cannot be held safely: {error}") from None

    def _route(self, setpoint: Setpoint) -> Route:
        steady = self._augmented(setpoint)
        there = Setpoint(steady[: len(self._model.states)], setpoint.input)
        model = replace(self._model, setpoint=there)
        zone = self._dead_zone(model, steady)
        regulator = Regulator(self._design, steady, zone, self._costed(model))
        return Route(setpoint, plant=self._plant, regulator=regulator)

    def _costed(self, model: Problem) -> np.ndarray:
        """Mark the settling states, and those with a weight too if feedback could hold them."""
        settling = self.ending.settling
        # A vehicle that may head anywhere is too far from linear for a terminal cost.
        if settling.all() or (self.ending.rest is not None and model.cruising):
            return settling
        costed = ~unwatched(model, is_cruising(model) & ~is_weighted(model))
        return costed if self._can_settle(costed, model) else settling

    def _dead_zone(self, model: Problem, steady: Array) -> DeadZone | None:
        """Return the dead zone at a target, if any. Raises TerminalError if it cannot be held.

        That of an input always counts, and that of a state if there is no other way to hold it.
        """
        require = functools.partial(require_stabilisable, model, states=self.ending.settling)
        if not self._has_switches:
            require()
            return None
        slope, own = self._design.slope(steady, self._design.parameters), len(self._problem.states)
        find = functools.partial(dead_zone, model, steady, slope, self._design.sizes)
        is_idle = (np.arange(len(steady)) >= own) & ~slope[:own].any(axis=0)
        with contextlib.suppress(TerminalError):
            zone = find(is_idle)
            require(zone.filled(slope) if zone else slope)
            return zone
        zone = find(np.ones(len(steady), dtype=bool))
        require(zone.filled(slope) if zone else slope)
        return zone

    def _augmented(self, setpoint: Setpoint) -> Array:
        remembered = remembered_steady(self._problem, setpoint.input)
        return np.concatenate([setpoint.state, remembered, setpoint.input])


def _middle(parameters: Polytope) -> Array:
    """Return the middle of a set's box if that is clearly inside the set, and else its centre.

    The centre comes from vertices that often tie, so the last bit of a face can move it far.
    """
    lower, upper, normals = parameters.lower, parameters.upper, parameters.normals
    middle, margin = 0.5 * (lower + upper), 1e-6 * np.abs(normals) @ (upper - lower)
    return middle if (normals @ middle + margin <= parameters.offsets).all() else parameters.centre
