"""One min-max problem, whose value is V(H), as the values that the solver's parts are given."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector, frozen
from stampc_core.minmax.coefficients import GAIN, OFFSET, as_policy
from stampc_core.minmax.graphs.rollout import pack_constants
from stampc_core.minmax.starts import Starts
from stampc_core.minmax.workspace import Workspace
from stampc_core.numerics.matrices import root
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.problem.problem import ranges
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.constraints import COST, ConstraintTable
from stampc_core.verification.splitting import Claim

# A gain beyond so many times the terminal law's buys nothing, and makes the enclosures wide.
_MOST_GAIN = 10


@dataclass(frozen=True, eq=False)
class Objective:
    """The solver's numbers for one target.

    Attributes:
        roots: See `pack_constants`.
        offsets: The least and the largest c of an open-loop stage, (2, inputs).
        bounds: The least and the largest coefficients, if every stage has feedback.
        penalties: The first weight of each entry of the constraint table in the merit function.
    """

    roots: Array
    offsets: Array
    bounds: Array
    penalties: Array

    @staticmethod
    def of(limits: ConstraintTable) -> Objective:
        """Compute the numbers for a constraint table's target."""
        model, ending = limits.model, limits.ending
        roots = root(ending.terminal.P).T[np.tril_indices(len(model.states))]
        # An open-loop input stays this far inside its range, so that its enclosure does too.
        ends, steady = np.array(ranges(model.inputs)), ending.setpoint.input
        margin = 64 * RELATIVE * (np.nan_to_num(np.abs(ends), posinf=0) + np.abs(steady)) + 1e-12
        offsets, layout = ends - steady + margin * [[1], [-1]], limits.layout
        bounds = np.full((2, *layout.policy_shape), np.inf)
        bounds[:, :, GAIN] = _MOST_GAIN
        bounds[0] *= -1
        penalties = np.full(len(limits), 20 * ending.terminal.level)
        penalties[COST] = 1
        return Objective(roots, offsets, bounds, penalties)


@dataclass(frozen=True, eq=False)
class Situation:
    """What all solves for one sample and one target have in common."""

    start: Polytope
    uncertainty: Uncertainty
    limits: ConstraintTable
    objective: Objective
    starts: Starts


@dataclass(frozen=True)
class Request:
    """What to solve for.

    Attributes:
        interval: The number H of open-loop stages whose cost is divided by `beta`.
        spares: The number of further open-loop stages.
        optional: Give up at the first sign that the limits cannot be kept.
    """

    interval: int
    spares: int
    beta: float
    optional: bool = False

    @property
    def open_loop(self) -> int:
        """The number of open-loop stages."""
        return self.interval + self.spares


class Instance:
    """A request in a situation. Nothing in it changes during the solve.

    Attributes:
        constants: The first argument of the workspace's kernels.
        bounds: The least and the largest coefficients, as two flat rows.
    """

    workspace: Workspace
    situation: Situation
    constants: Vector

    def __init__(self, workspace: Workspace, situation: Situation, request: Request) -> None:
        self.workspace, self.situation, self.request = workspace, situation, request
        objective = situation.objective
        discount, feedback = _stage_weights(
            workspace.layout.horizon, request.interval, request.open_loop, request.beta
        )
        self.constants = pack_constants(
            state=situation.start.lower,
            reference=situation.limits.ending.reference.packed,
            roots=objective.roots,
            offsets=objective.offsets.ravel(),
            middle=situation.starts.spread[0],
            discount=discount,
            feedback=feedback,
        )
        bounds = objective.bounds.copy()
        bounds[:, : request.open_loop, OFFSET] = objective.offsets[:, None]
        self.bounds = bounds.reshape(2, -1)

    def policy(self, coefficients: Array) -> Policy:
        """Return the policy with these flat coefficients."""
        reference = self.situation.limits.ending.reference
        shaped = coefficients.reshape(self.workspace.shape)
        return as_policy(reference, shaped, self.request.open_loop)

    def claim(self, coefficients: Array) -> Claim:
        """Return what has to be proved of the policy with these flat coefficients."""
        situation = self.situation
        return Claim(
            self.policy(coefficients), situation.start, situation.uncertainty, situation.limits
        )

    @translated
    def moved(self, coefficients: Vector, move: Vector, bounds: Matrix) -> Vector:
        """Return the coefficients after a step, within some bounds."""
        (moved,) = self.workspace.move(self.constants, coefficients, move)
        return moved.clip(bounds[0], bounds[1])

    def seed(self, gains: Array | None = None) -> Array:
        """Return coefficients to start from. The feedback stages get these gains a, or else 1."""
        coefficients, first = np.zeros(self.workspace.shape), self.request.open_loop
        coefficients[first:, GAIN] = 1 if gains is None else gains[first:]
        return self.workspace.seed(self.constants, coefficients.ravel())[0]


@functools.lru_cache(maxsize=256)
def _stage_weights(horizon: int, interval: int, open_loop: int, beta: float) -> tuple[Array, Array]:
    """Return `discount` and `feedback` for `pack_constants`."""
    discount = [beta**-0.5 if stage < interval else 1 for stage in range(horizon)]
    return frozen(discount), frozen([stage >= open_loop for stage in range(horizon)])
