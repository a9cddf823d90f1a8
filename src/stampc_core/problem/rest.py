"""How plans end: which states settle, which stay where they stop, and which go on."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array, Marks, Vector, frozen
from stampc_core.errors import TerminalError
from stampc_core.problem.augmentation import remembered_steady, with_remembered_inputs
from stampc_core.problem.cruising import is_cruising, unwatched, uses
from stampc_core.problem.problem import Problem, is_exact, ranges
from stampc_core.problem.scales import sizes_of
from stampc_core.problem.steady import nominal_uncertainty

if TYPE_CHECKING:
    from numpy.typing import NDArray

_NEARBY = 1e-7  # of a size
_DECAYS = 1 - 1e-3  # the slowest decay in a step that needs no feedback


@dataclass(frozen=True, eq=False)
class Ending:
    """The parts that the states of a model `with_remembered_inputs` play after a plan's stages.

    It only guides the solver and the choice of proof. Each proof checks what it relies on.

    Attributes:
        settling: Marks the states that the last law holds near a steady value.
        parked: Marks those that stay wherever they are, once the others are at `rest`.
        rest: The (x, u) to which every plan brings the settling states and the inputs, if it may
            not choose among steady states.
        is_exact: Whether no uncertainty can move the plant from `rest`.
        is_open_loop: Whether the last law is just the input of `rest`.
    """

    settling: Marks
    parked: Marks
    rest: Vector | None = None
    is_exact: bool = False
    is_open_loop: bool = False

    @property
    def unbounded(self) -> Marks:
        """Marks the states on which nothing that has a limit depends, and which get no bound."""
        return ~self.settling & ~self.parked

    def with_estimate(self, count: int) -> Ending:
        """Return the ending of the model `with_estimate`, whose estimate settles or rests at 0."""
        states, rest = len(self.settling), self.rest
        if rest is not None:
            rest = np.pad(np.insert(rest, [states] * count, 0), (0, count))
        settling = np.pad(self.settling, (0, count), constant_values=True)
        return replace(self, settling=settling, parked=np.pad(self.parked, (0, count)), rest=rest)


def steady_ending(problem: Problem) -> Ending:
    """Return the ending at any steady state, in which the cruising states go on."""
    model = with_remembered_inputs(problem)
    settling = ~is_cruising(model)
    if settling[: len(problem.states)].any():
        return Ending(settling, np.zeros_like(settling))
    return Ending(settling, np.zeros_like(settling), _rest_point(problem), True, True)


def resting_ending(
    problem: Problem, can_settle: Callable[[NDArray[np.bool_]], bool]
) -> Ending | None:
    """Return the ending in which the plant stays wherever it stops, or None if it cannot.

    Args:
        can_settle: Says whether feedback can hold the marked states.

    Raises:
        TerminalError: If the plant could stay, but for some of its uncertainty.
    """
    model = with_remembered_inputs(problem)
    rest, cruising, (_, _, v, d) = _rest_point(problem), is_cruising(model), model.dynamics.sx_in()
    parameters, disturbances = nominal_uncertainty(model)
    for given in (v, parameters):
        still = _still(model, rest, cruising, given, disturbances)
        if still.any() and can_settle(~still & ~cruising):
            break
    else:
        return None
    settling, unbounded = ~still & ~cruising, unwatched(model, still | cruising)
    parked, left = still & ~unbounded, _left_after_a_step(model, rest, settling)
    obstacle = _what_moves(model, rest, settling, unbounded, (v, d))
    noisy = np.flatnonzero(settling & ~is_exact(model))
    # A plant that would coast for long is braked, unless feedback has no room or would shake it.
    may_brake = not (len(noisy) or rests_on_limit(model, rest).any())
    is_open_loop = left < (0.5 ** (1 / model.settings.horizon) if may_brake else _DECAYS)
    if not (obstacle or is_open_loop) and len(noisy):
        state = model.states[noisy[0]]
        error = "noise" if state.noise else "timing" if state.measured else "estimate"
        obstacle = f"the {error} of {state.name}, which braking feeds back, moves it"
    if obstacle and parked.any():
        names = ", ".join(model.states[index].name for index in np.flatnonzero(parked))
        raise TerminalError(
            f"no linear law can hold {names}, so a plan has to end at rest. That cannot be proved "
            f"to last, since {obstacle}. If that stops when the plant does, multiply it by a speed "
            "in the model. Otherwise remove it, or the limits and constraints on those states"
        )
    stays = not obstacle or not settling[: len(problem.states)].any()
    return Ending(settling, parked, rest, stays, is_open_loop)


def is_at_rest(model: Problem, ending: Ending) -> bool:
    """Show on the graph that `F(x, u, v, d) = x` at `rest`, whatever all else is.

    The graph is simplified only by rules such as `0 * a = 0`, and by working out constants.
    """
    if ending.rest is None:
        return False
    _, _, v, d = model.dynamics.sx_in()
    return not _what_moves(model, ending.rest, ending.settling, ending.unbounded, (v, d))


def rests_on_limit(model: Problem, rest: Array | None) -> NDArray[np.bool_]:
    """Mark the inputs whose value in an (x, u), if there is one, is one of their limits."""
    if rest is None:
        return np.zeros(len(model.inputs), dtype=bool)
    return np.asarray((np.array(ranges(model.inputs)) == rest[-len(model.inputs) :]).any(axis=0))


def _rest_point(problem: Problem) -> Array:
    """Return the target's (x, u), without the solver's errors in what is zero or on a limit."""
    point = np.append(problem.setpoint.state, problem.setpoint.input)
    nearby = _NEARBY * sizes_of(problem)
    for exact in (*ranges(problem.states + problem.inputs), 0 * point):
        point = np.where(np.abs(point - exact) < nearby, exact, point)
    state, steady = np.split(point, [len(problem.states)])
    return frozen(np.concatenate([state, remembered_steady(problem, steady), steady]))


def _step(
    model: Problem, rest: Array, free: NDArray[np.bool_], v: SX | Array, d: SX | Array
) -> tuple[list[SX], list[SX]]:
    """Return each state and its next value at rest, with symbols for the marked states."""
    x = [SX.sym("x") if is_free else SX(value) for is_free, value in zip(free, rest, strict=False)]
    following = model.dynamics(casadi.vertcat(*x), SX(rest[len(x) :]), SX(v), SX(d))
    return x, casadi.vertsplit(casadi.densify(following))


def _is_same(before: SX, after: SX) -> bool:
    if before.is_constant() and after.is_constant():
        return float(before) == float(after)
    return bool(casadi.is_equal(before, after))


def _still(
    model: Problem, rest: Array, cruising: NDArray[np.bool_], v: SX | Array, d: Array
) -> NDArray[np.bool_]:
    """Mark the states that may take any value at rest, and that the inputs can reach otherwise."""
    reached, needs = _pushed(model, rest), uses(model.dynamics)
    for _ in model.states:
        reached = reached | needs @ reached
    still = np.zeros_like(cruising)
    for index in np.flatnonzero(reached & ~cruising):
        trial = still | (np.arange(len(still)) == index)
        x, following = _step(model, rest, trial | cruising, v, d)
        if all(
            _is_same(x[i], following[i])
            if trial[i]
            else not casadi.depends_on(following[i], x[index])
            for i in np.flatnonzero(~cruising)
        ):
            still = trial
    return still


def _pushed(model: Problem, rest: Array) -> NDArray[np.bool_]:
    """Mark the states that some input changes within a step, at a few points about rest."""
    sizes, states = sizes_of(model), len(model.states)
    lower, upper = ranges(model.states + model.inputs)
    points = (
        (rest + sizes * np.random.default_rng(0).uniform(-2, 2, (32, len(rest))))
        .clip(lower, upper)
        .T
    )
    pushed, idle = (
        model.dynamics(points[:states], applied, *nominal_uncertainty(model)).full()
        for applied in (points[states:], rest[states:])
    )
    return np.asarray((np.abs(pushed - idle) > 0).any(axis=1))


def _what_moves(
    model: Problem,
    rest: Array,
    settling: NDArray[np.bool_],
    unbounded: NDArray[np.bool_],
    uncertain: tuple[SX, SX],
) -> str:
    """Say what moves a state that needs a bound away from rest, or return ""."""
    x, following = _step(model, rest, ~settling, *uncertain)
    causes = [f"the parameter {each.name}" for each in model.parameters]
    causes += [f"the disturbance {each.name}" for each in model.disturbances]
    symbols = casadi.vertcat(*uncertain).nonzeros()
    for index in np.flatnonzero(~unbounded):
        if not _is_same(x[index], following[index]):
            used = {each.element_hash() for each in casadi.symvar(following[index])}
            named = [it for it, w in zip(causes, symbols, strict=True) if w.element_hash() in used]
            verb = "move" if len(named) > 1 else "moves"
            return f"{' and '.join(named) or 'the model'} {verb} {model.states[index].name} at rest"
    return ""


def _left_after_a_step(model: Problem, rest: Array, settling: NDArray[np.bool_]) -> float:
    """Return the spectral radius of the settling states, in the linearised open loop."""
    x, u, v, d = model.dynamics.sx_in()
    function = casadi.Function(
        "slope", [x, u, v, d], [casadi.jacobian(model.dynamics(x, u, v, d), x)]
    )
    slope = function(*np.split(rest, [len(settling)]), *nominal_uncertainty(model)).full()
    slope = slope[np.ix_(settling, settling)]
    if not np.isfinite(slope).all():
        return np.inf
    return float(np.abs(np.linalg.eigvals(slope)).max(initial=0))
