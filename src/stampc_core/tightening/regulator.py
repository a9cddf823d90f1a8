"""The numbers that belong to one target: its costs to go, for the plan and for the feedback."""

from __future__ import annotations

import contextlib
import itertools
from dataclasses import dataclass
from functools import cached_property

import casadi
import numpy as np

from stampc_core.arrays import Array, Marks, Matrix, Vector
from stampc_core.errors import TerminalError
from stampc_core.numerics.matrices import lqr_gain, riccati, root
from stampc_core.problem.cost import stage_weight
from stampc_core.problem.cruising import is_cruising
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.rest import Ending
from stampc_core.problem.scales import sizes_of
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.tracking import output_weight
from stampc_core.problem.wording import point_text
from stampc_core.tightening.dead_zone import DeadZone

# What has no weight gets this share of the largest, so that every mode is seen and has a gain.
_FLOOR = 1e-8
# For feedback it gets this share of the least, so that no mode is left to drift for long.
_FEEDBACK_FLOOR = 0.05
# The user's own gain may use up an input's range, or ignore a state's limits. So other designs add
# these shares of the largest weight on the limited states, and on the inputs.
_BLENDS = ((0.1, 0.1), (10, 10), (0, 1), (10, 0.3), (0.1, 30))
# A cautious design adds so many times the cost of what the parameters make of each state and input.
_CAUTIONS = (2, 12)
_MOST_VERTICES = 16
_BRAKING = 10  # the weight of a state at its size, against an input's


@dataclass(frozen=True, eq=False)
class Feedback:
    """A stage weight for Riccati gains, and its cost to go at the target.

    Attributes:
        is_cautious: Whether the nominal path should have this cost too. It then avoids inputs whose
            effect is poorly known, as a min-max plan would.
    """

    weight: Matrix
    cost_to_go: Matrix
    is_cautious: bool = False


class Regulator:
    """The linear-quadratic regulator at a target. Raises TerminalError if none is found.

    Attributes:
        steady: The target's (x, u).
        sizes: A typical size for each state and input.
        level: The largest cost of one variable at its size.
        costed: Marks the states that the terminal cost covers: by default, the settling ones.
        cost: The user's own weight, outputs apart. Its cost to go is the terminal cost.
        roots: Square roots of those two.
        gain: The cost's own linear law.
        own: The design of feedback that is nearest to that cost.
    """

    design: RegulatorDesign
    dead_zone: DeadZone | None
    steady: Vector
    sizes: Vector
    level: float
    costed: Marks
    cost: Feedback
    roots: tuple[Matrix, Matrix]
    gain: Matrix

    def __init__(
        self,
        design: RegulatorDesign,
        steady: Array,
        dead_zone: DeadZone | None = None,
        costed: np.ndarray | None = None,
    ) -> None:
        self.dead_zone = dead_zone
        self.costed = design.ending.settling if costed is None else costed
        self._outputs = output_weight(design.model, steady)
        self.design, self.steady, self.sizes, self.level = (
            design,
            steady,
            design.sizes,
            design.level,
        )
        self._slope = self.filled(design.slope(steady, design.parameters))
        try:
            self.cost = Feedback(design.weight, self._cost_to_go(design.weight, self.costed))
            self.own = self._feedback(design.feedback_weight)
        except np.linalg.LinAlgError:
            where = point_text(design.model.states, steady[: len(self._slope)])
            raise TerminalError(
                f"no stabilising feedback was found at ({where}): the Riccati equation of the "
                "linearised model was not solved. Check that the inputs act on every state that "
                "does not settle by itself"
            ) from None
        weight = self.cost.weight + self._outputs
        self.gain = lqr_gain(self._slope, weight, self.cost.cost_to_go, len(self._slope))
        self.roots = root(self.cost.weight), root(self.cost.cost_to_go)

    @cached_property
    def alternatives(self) -> tuple[Feedback, ...]:
        """Other designs, for where the user's own leaves no plan."""
        design, found = self.design, []
        for of_states, of_inputs in _BLENDS:
            shares = of_states * design.is_limited_state + of_inputs * design.is_input
            with contextlib.suppress(np.linalg.LinAlgError):
                found.append(
                    self._feedback(self.own.weight + np.diag(self.level * shares / self.sizes**2))
                )
        lower, upper = ranges(design.model.parameters)
        errors = self.slopes_within(lower, upper) - self._slope
        for caution in _CAUTIONS if errors.any() else ():
            weight = self.own.weight + caution * (
                errors.transpose(0, 2, 1) @ self.own.cost_to_go @ errors
            ).mean(axis=0)
            with contextlib.suppress(np.linalg.LinAlgError):
                found.append(self._feedback(weight, is_cautious=True))
        return tuple(found)

    def slopes_within(self, lower: Array, upper: Array) -> Array:
        """Return [A, B] at the target for vertices of a box of parameters."""
        count = len(lower)
        if 2**count <= _MOST_VERTICES:
            chosen = np.array([*itertools.product((0, 1), repeat=count)]).reshape(2**count, count)
        else:  # the same ones every time, so that runs repeat
            chosen = np.random.default_rng(0).integers(0, 2, (_MOST_VERTICES, count))
        vertices = np.where(chosen, upper, lower)
        return self.filled(np.array([self.design.slope(self.steady, each) for each in vertices]))

    def filled(self, slopes: Array) -> Array:
        """Return some [A, B] as the solver should see them: with no dead zone."""
        return slopes if self.dead_zone is None else self.dead_zone.filled(slopes)

    def _feedback(self, weight: Array, is_cautious: bool = False) -> Feedback:
        return Feedback(weight, self._cost_to_go(weight, self.design.ending.settling), is_cautious)

    def _cost_to_go(self, weight: Array, states: np.ndarray) -> Array:
        """Solve the Riccati equation of the marked states. The others get no cost."""
        found = np.zeros((len(states), len(states)))
        if states.any():
            chosen = np.append(states, np.ones(len(weight) - len(states), dtype=bool))
            weight = (weight + self._outputs)[np.ix_(chosen, chosen)]
            slope = self._slope[np.ix_(states, chosen)]
            found[np.ix_(states, states)] = riccati(slope, weight, self.sizes[chosen])
        return found


class RegulatorDesign:
    """What the regulators of one model share. Any thread may use it."""

    is_cruising: Marks
    idling: Vector

    def __init__(self, model: Problem, ending: Ending) -> None:
        self.model, self.sizes, weight = model, sizes_of(model), stage_weight(model)
        self.ending, self.is_cruising = ending, is_cruising(model)
        self.idling = _idling_weights(model, ending, self.sizes) * (ending.rest is not None)
        target = np.concatenate([model.setpoint.state, model.setpoint.input])
        costs = (weight + output_weight(model, target)).diagonal() * self.sizes**2
        self.level = float(costs.max()) or 1.0
        least = max(costs.min(where=costs > 0, initial=self.level), 1e-5 * self.level)
        # The least weight on a cruising state would in the end outweigh all else.
        floors = ~np.pad(self.is_cruising, (0, len(model.inputs))) / self.sizes**2
        self.feedback_weight = weight + np.diag(_FEEDBACK_FLOOR * least * floors)
        self.weight = weight + np.diag(_FLOOR * self.level * floors)
        self.parameters, self.disturbances = nominal_uncertainty(model)
        states, (lower, upper) = len(model.states), ranges(model.states + model.inputs)
        self.is_input = np.arange(len(self.sizes)) >= states
        self.is_limited_state = (np.isfinite(lower) | np.isfinite(upper)) & ~self.is_input
        z, v = casadi.SX.sym("z", len(self.sizes)), casadi.SX.sym("v", len(self.parameters))
        following = model.dynamics(z[:states], z[states:], v, self.disturbances)
        self._slope = casadi.Function("slope", [z, v], [casadi.jacobian(following, z)])

    @cached_property
    def braking(self) -> Matrix:
        """The gain that holds a plant at the `rest` of its ending.

        The user's weights may all but ignore a speed, so this one follows from the sizes alone.
        """
        ending, states = self.ending, len(self.ending.settling)
        gain = np.zeros((len(self.sizes) - states, states))
        if ending.rest is None or ending.is_open_loop:
            return gain
        chosen = np.append(ending.settling, self.is_input[states:])
        slope = self.slope(ending.rest, self.parameters)[np.ix_(ending.settling, chosen)]
        sizes = self.sizes[chosen]
        weight = np.diag(np.where(self.is_input[chosen], 1, _BRAKING) / sizes**2)
        with contextlib.suppress(np.linalg.LinAlgError):
            cost_to_go = riccati(slope, weight, sizes)
            gain[:, ending.settling] = lqr_gain(slope, weight, cost_to_go, len(slope))
        # Without its rounding errors, the law may be shown never to reverse a state.
        scaled = np.abs(gain) * self.sizes[:states]
        return np.where(scaled < 1e-7 * scaled.max(axis=1, keepdims=True), 0, gain)

    @cached_property
    def _slope_in_w(self) -> casadi.Function:
        x, u, v, d = arguments = self.model.dynamics.sx_in()
        z, w = casadi.vertcat(x, u), casadi.vertcat(v, d)
        slope = casadi.jacobian(self.model.dynamics(*arguments), z)
        return casadi.Function("slope", [z, w], [slope])

    def couplings(self, point: Array, lower: Array, upper: Array) -> Array:
        """Return what each entry of w adds to [A, B] at a point, at the end of its range."""
        middle = 0.5 * (lower + upper)
        ends = [middle, *(middle + np.diag(upper - middle))]
        slopes = np.array([self._slope_in_w(point, each).full() for each in ends])
        return np.asarray(slopes[1:] - slopes[0])

    def slope(self, point: Array, parameters: Array) -> Array:
        """Return [A, B] at a point (x, u)."""
        return np.asarray(self._slope(point, parameters).full())


def _idling_weights(model: Problem, ending: Ending, sizes: Array) -> Array:
    """Return small weights for the speeds and inputs that have none, for a reference at rest.

    A robot that has arrived would otherwise go on turning on the spot, since only braking costs.
    """
    states, own = len(model.states), model.R.diagonal()
    rates = np.zeros(len(own)) if model.rate_weights is None else model.rate_weights
    least = ((own + rates) * sizes[states:] ** 2).min()
    is_speed = ending.settling & (model.Q.diagonal() == 0) & (not ending.is_open_loop)
    steps = max(model.settings.horizon / 4, 4)  # in which an input then dies away
    return np.append(is_speed * least / sizes[:states] ** 2, (own == 0) * rates / steps**2)
