"""The numbers that belong to one target: its costs to go, for the plan and for the feedback."""

from __future__ import annotations

from dataclasses import dataclass

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import TerminalError
from stampc_core.numerics.matrices import riccati, root
from stampc_core.problem.cost import stage_weight
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.scales import sizes_of
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.wording import point_text

# What has no weight gets this share of the largest, so that every mode is seen and has a gain.
_FLOOR = 1e-8
# The feedback's weights are the user's, plus shares of the largest on the limited states and on
# the inputs. The user's own gain may use up an input's range, or ignore a state's limits.
_BLENDS = ((0, 0), (0.1, 0.1), (10, 10), (0, 1), (10, 0.3), (0.1, 30))


@dataclass(frozen=True, eq=False)
class Feedback:
    """A stage weight for Riccati gains, and its cost to go at the target."""

    weight: Array
    cost_to_go: Array


@dataclass(frozen=True, eq=False)
class Regulator:
    """The linear-quadratic regulator at a target.

    Attributes:
        steady: The target's (x, u).
        sizes: A typical size for each state and input.
        level: The largest cost of one variable at its size.
        feedbacks: Designs for the policy's gains. The first has the plan's own weights.
        roots: Square roots of the stage weight and of the terminal cost.
    """

    steady: Array
    sizes: Array
    level: float
    feedbacks: tuple[Feedback, ...]
    roots: tuple[Array, Array]

    @property
    def weight(self) -> Array:
        """The stage cost's weight."""
        return self.feedbacks[0].weight

    @property
    def terminal_cost(self) -> Array:
        """The Riccati cost."""
        return self.feedbacks[0].cost_to_go


class RegulatorDesign:
    """Designs the regulators of one augmented model. Any thread may use it."""

    def __init__(self, model: Problem) -> None:
        self._model, self._sizes, self._weight = model, sizes_of(model), stage_weight(model)
        self._level = float((self._weight.diagonal() * self._sizes**2).max())
        states = len(model.states)
        z = casadi.SX.sym("z", len(self._sizes))
        following = model.dynamics(z[:states], z[states:], *nominal_uncertainty(model))
        self._slope = casadi.Function("slope", [z], [casadi.jacobian(following, z)])
        self._is_input = np.arange(len(self._sizes)) >= states
        lower, upper = ranges(model.states + model.inputs)
        self._is_limited = (np.isfinite(lower) | np.isfinite(upper)) & ~self._is_input

    def has_made(self, regulator: Regulator) -> bool:
        """Say whether a regulator is one of this design's own."""
        return regulator.sizes is self._sizes

    def at(self, point: Array) -> Regulator:
        """Return the regulator at a steady (x, u). Raises TerminalError."""
        slope, feedbacks = self._slope(point).full(), []
        for of_states, of_inputs in _BLENDS:
            shares = _FLOOR + of_states * self._is_limited + of_inputs * self._is_input
            weight = self._weight + np.diag(self._level * shares / self._sizes**2)
            try:
                feedbacks.append(Feedback(weight, riccati(slope, weight, self._sizes)))
            except np.linalg.LinAlgError:
                if not feedbacks:
                    where = point_text(self._model.states, point[: len(slope)])
                    raise TerminalError(
                        f"no stabilising feedback was found at ({where}): the Riccati equation of "
                        "the linearised model was not solved. Check that the inputs act on every "
                        "state that does not settle by itself"
                    ) from None
                feedbacks.append(feedbacks[0])
        roots = root(feedbacks[0].weight), root(feedbacks[0].cost_to_go)
        return Regulator(point, self._sizes, self._level, tuple(feedbacks), roots)
