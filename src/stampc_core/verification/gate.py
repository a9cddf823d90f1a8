"""The gate: `verify` is the only maker of a `CertifiedPlan`.

It believes nothing about where a policy came from. The plan that it returns gives the inputs to
send, the tube and the fallback, all from the policy and the bounds that were proved.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import InitVar, dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Budget, Deadline
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.constraints import ConstraintTable
from stampc_core.verification.splitting import (
    Claim,
    Effort,
    UnverifiedConstraint,
    prove_by_splitting,
)

_SEAL = object()


class ContradictionError(Exception):
    """Two enclosures of one state have no point in common, so neither can be believed."""


@dataclass(frozen=True, eq=False)
class CertifiedPlan:
    """A policy that keeps every limit and ends in the terminal set, whose law then takes over.

    Attributes:
        start: The box of augmented states that the proof starts from.
        outcome: The proved upper bounds on (outcome, -outcome). None if the policy has no stages.
        is_split: Whether the proof needed branch and bound.
    """

    policy: Policy
    start: Polytope
    limits: ConstraintTable
    outcome: Array | None
    is_split: bool
    seal: InitVar[object]

    def __post_init__(self, seal: object) -> None:
        if seal is not _SEAL:
            raise TypeError("only verify() makes a CertifiedPlan")

    def bounds(self, first: int, count: int) -> Array:
        """Bound the augmented state after so many stages from `first` on, (count, states, 2)."""
        layout, ending = self.limits.enclosures.layout, self.limits.ending
        if self.outcome is None:
            return ending.bounds[None].repeat(count, axis=0)
        bounds = layout.state_bounds(self.outcome)[first : first + count]
        if beyond := count - len(bounds):
            return np.concatenate([bounds, ending.bounds[None].repeat(beyond, axis=0)])
        return bounds

    def inputs(self, stage: int, state: Array) -> Array | None:
        """Return the certified inputs from a stage on, or None if the proof excludes the state.

        They are certified only if the plant got this plan's inputs at every earlier stage.
        """
        if stage > self.policy.stages:
            return None
        start = self.start
        lower, upper = self.bounds(stage - 1, 1)[0].T if stage else (start.lower, start.upper)
        if np.count_nonzero((lower <= state) & (state <= upper)) < len(state):
            return None
        if stage < self.policy.stages:
            return self.policy.inputs(stage, state)
        return self.limits.ending.input(state)[None]

    def tube(self, stage: int, sample: Array, played: Array, sets: Sequence[Polytope]) -> Array:
        """Bound the true state at a stage's sample and after each input, (steps + 1, states, 2).

        The bounds are those of the proof. Where an enclosure of the open loop from the sample can
        be tighter, the two are intersected.

        Args:
            played: The committed inputs, and then this plan's.
            sets: Where the parameters are at each of those steps.

        Raises:
            ContradictionError: If the two enclosures have no point in common.
        """
        enclosures = self.limits.enclosures
        proved = enclosures.true_state_bounds(self.bounds(stage, len(played)))
        is_first_enclosure = stage == 0 and self.outcome is not None and not self.is_split
        if is_first_enclosure and not enclosures.is_augmented:
            return np.concatenate([np.array(enclosures.open_loop.around(sample)).T[None], proved])

        open_loop = enclosures.open_loop.bounds(sample, played, sets)
        tube = open_loop.copy()
        lower = np.maximum(open_loop[1:, :, 0], proved[..., 0], out=tube[1:, :, 0])
        upper = np.minimum(open_loop[1:, :, 1], proved[..., 1], out=tube[1:, :, 1])
        if np.count_nonzero(agree := lower <= upper) < agree.size:
            step, index = np.argwhere(~agree)[0]
            raise ContradictionError(
                f"the tube contradicts its proof: {step + 1} step(s) ahead, "
                f"{enclosures.model.states[index].name} is within "
                f"{open_loop[step + 1, index].tolist()} by one and within "
                f"{proved[step, index].tolist()} by the other"
            )
        return tube


@dataclass(frozen=True, eq=False)
class Rejection:
    """Why a policy was not certified.

    Attributes:
        violations: For each entry of the constraint table, the bound on its scaled violation that
            one enclosure gives.
        unverified: The constraints that splitting could not prove either. The first was enough to
            reject the policy, so each later one is tried only when it is asked for.
    """

    violations: Array
    unverified: Iterable[UnverifiedConstraint] = ()


def verify(
    policy: Policy,
    start: Polytope,
    uncertainty: Uncertainty,
    limits: ConstraintTable,
    effort: Effort | None = None,
    deadline: Deadline | None = None,
) -> CertifiedPlan | Rejection:
    """Prove that a policy keeps the limits and ends in the terminal set.

    Args:
        policy: Has as many stages as the horizon, or none. With none, the claim is that the start
            is in the terminal set already.
        start: The proof covers every augmented state in this set's box.
        uncertainty: The proof covers every sequence of parameters and disturbances in it.
        effort: Allows branch and bound, where one enclosure is too wide.
        deadline: May end the branch and bound, by raising OutOfBudgetError.
    """
    if not policy.stages:
        violations = np.zeros(len(limits))
        violations[-1] = np.fmin(limits.ending.level_share(start.lower, start.upper) - 1, np.inf)
        if violations[-1] > 0:
            return Rejection(violations)
        return CertifiedPlan(policy, start, limits, None, False, _SEAL)

    claim = Claim(policy, start, uncertainty, limits)
    outcome = claim.outcome()
    if limits.are_kept(outcome):
        return CertifiedPlan(policy, start, limits, outcome, False, _SEAL)

    violations = limits.violations(outcome)
    if effort is None:
        return Rejection(violations)
    unproved, deadline = (violations > 0).nonzero()[0].tolist(), deadline or Deadline(Budget())
    results = (prove_by_splitting(claim, index, effort, deadline) for index in unproved)
    for result in results:
        if isinstance(result, UnverifiedConstraint):
            others = (each for each in results if isinstance(each, UnverifiedConstraint))
            return Rejection(violations, itertools.chain([result], others))
        outcome = np.fmin(outcome, result)
    if limits.are_kept(outcome):
        return CertifiedPlan(policy, start, limits, outcome, True, _SEAL)
    return Rejection(violations)
