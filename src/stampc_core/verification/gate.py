"""The gate: `verify` is the only maker of a `CertifiedPlan`.

It believes nothing about where a policy came from. The plan that it returns gives the inputs to
send, the tube and the fallback, all from the policy and the bounds that were proved.
"""

from __future__ import annotations

import itertools
from collections.abc import Iterable, Sequence
from dataclasses import InitVar, dataclass, replace

import numpy as np

from stampc_core.arrays import Array, Vector
from stampc_core.budget import UNLIMITED, Deadline
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.state_set import StateSet
from stampc_core.problem.online import online_vector
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.enclosures import Enclosures
from stampc_core.verification.splitting import (
    Claim,
    Effort,
    UnverifiedConstraint,
    prove_by_splitting,
)
from stampc_core.verification.tail import TailClaim

_SEAL = object()


class ContradictionError(Exception):
    """Two enclosures of one state have no point in common, so neither can be believed."""


@dataclass(frozen=True, eq=False)
class Feed:
    """What a plan's feedback needs beside the sample. None stands for a plain sample's.

    Attributes:
        errors: How far the true state may be from the sample.
        carry_errors: What carrying each reading to the step added to its error.
        estimate: The plan's observer's, from the stage before. It is zero until feedback begins.
    """

    errors: Array | None = None
    carry_errors: Array | None = None
    estimate: Array | None = None


_PLAIN = Feed()
_ROOMS = 2, 1  # a new proof allows for so many times the error, which may save the next one


@dataclass(frozen=True, eq=False)
class CertifiedPlan:
    """A policy that keeps every limit through its stages, and under its law for ever after.

    Attributes:
        start: The box of samples, with their remembered inputs, that the proof starts from.
        rows: The proved [min, max] of (u_i, g_i, x_{i+1}) at each stage, (stages + 1, rows, 2).
            The last holds at every step of the law, for the state before the step too.
        is_tight: Whether the first stages' bounds are as tight as an enclosure of the open loop.
        claim: What was proved.
    """

    policy: Policy
    start: Polytope
    enclosures: Enclosures
    rows: Array
    is_tight: bool
    claim: TailClaim | Claim
    seal: InitVar[object]

    def __post_init__(self, seal: object) -> None:
        if seal is not _SEAL:
            raise TypeError("only verify() makes a CertifiedPlan")
        self.rows.setflags(write=False)

    def under(self, online: Array, stage: int) -> CertifiedPlan | None:
        """Return this plan as proved for some online values from a stage on, or None."""
        claim = self.claim
        if isinstance(claim, Claim):  # a terminal set is proved for the file's values alone
            is_same = np.array_equal(online, online_vector(self.enclosures.problem.online))
            return self if is_same else None
        if np.array_equal(online, claim.online):
            return self
        result = verify(replace(claim, change=(stage, online), hint=None))
        return result if isinstance(result, CertifiedPlan) else None

    def allowing_for(self, feed: Feed, stage: int) -> CertifiedPlan | None:
        """Return this plan as proved for the errors of carrying that a stage meets, or None."""
        claim = self.claim
        if stage < self.policy.open_loop or self._covers(stage, feed):
            return self
        if isinstance(claim, Claim) or feed.carry_errors is None:
            return None
        allowed = claim.forecast.errors(len(feed.carry_errors))[1:]
        is_due = np.arange(2)[:, None] == (stage >= self.policy.stages)
        for room in _ROOMS:
            errors = np.maximum(allowed, room * feed.carry_errors * is_due)
            forecast = replace(claim.forecast, carry_errors=errors)
            result = verify(replace(claim, forecast=forecast, hint=None))
            if isinstance(result, CertifiedPlan):
                return result
        return None

    def bounds(self, first: int, count: int) -> Array:
        """Bound the model's true state after so many stages from `first` on, (count, states, 2)."""
        rows = self.rows[:, -self.enclosures.layout.states :]
        if first + count <= len(rows):
            return rows[first : first + count].copy()
        return np.asarray(rows[np.minimum(np.arange(first, first + count), self.policy.stages)])

    def inputs(self, stage: int, state: Array, feed: Feed = _PLAIN) -> Array | None:
        """Return the certified inputs from a stage on, or None if the proof excludes the sample.

        They are certified only if the plant got this plan's inputs at every earlier stage, and the
        `feed` has the `estimate_after` the last.
        """
        lower, upper = self.start.lower, self.start.upper
        if stage:
            lower, upper = self.bounds(stage - 1, 1)[0].T
            noise = self.enclosures.noise if feed.errors is None else feed.errors
            noise = noise * (1 + RELATIVE) + RELATIVE * np.abs(state)
            lower, upper = lower - noise, upper + noise
        if not _is_between(lower, state, upper):
            return None
        if stage >= self.policy.open_loop:
            is_in_step = (feed.estimate is None) == (stage == self.policy.open_loop)
            if not self._covers(stage, feed) or (self.enclosures.estimated and not is_in_step):
                return None
        inputs = self._outputs(stage, state, feed)[:, : self.enclosures.layout.inputs]
        # The proved set is smaller than its box. From a corner, where only a broken assumption can
        # put the plant, the feedback could pass an input's limit.
        ends = self.rows[min(stage, self.policy.stages), : inputs.shape[1]]
        return inputs if _is_between(ends[:, 0], inputs[0], ends[:, 1]) else None

    def estimate_after(self, stage: int, state: Array, feed: Feed = _PLAIN) -> Array:
        """Return the observer's estimate for the next stage. It is empty if there is none."""
        return self._outputs(stage, state, feed)[0, self.enclosures.layout.inputs :]

    def _outputs(self, stage: int, state: Array, feed: Feed) -> Array:
        estimate = np.zeros(self.enclosures.estimated) if feed.estimate is None else feed.estimate
        return self.policy.inputs(stage, np.concatenate([state, estimate]))

    def _covers(self, stage: int, feed: Feed) -> bool:
        """Say whether the proof allows for the errors of carrying that a stage would feed back."""
        policy, is_last = self.policy, stage >= self.policy.stages
        if feed.carry_errors is None or isinstance(self.claim, Claim):
            return feed.carry_errors is None
        count, gain = len(feed.carry_errors), policy.law.gain if is_last else policy.gains[stage]
        allowed = self.claim.forecast.errors(count)[1 + is_last]
        return bool(((feed.carry_errors <= allowed) | ~gain[:, :count].any(axis=0)).all())

    def tube(
        self, stage: int, sample: Array | StateSet, played: Array, sets: Sequence[Polytope]
    ) -> Array:
        """Bound the true state at a stage's sample and after each input, (steps + 1, states, 2).

        The bounds are those of the proof. Where an enclosure of the open loop from the sample can
        be tighter, the two are intersected.

        Args:
            played: The committed inputs, and then this plan's.
            sets: Where the parameters are at each of those steps.

        Raises:
            ContradictionError: If the two enclosures have no point in common.
        """
        enclosures, start = self.enclosures, self.enclosures.open_loop.around(sample)
        proved = self.bounds(stage, len(played))[:, : len(start.lower)]
        if stage == 0 and self.is_tight and len(played) <= self.policy.stages:
            return np.concatenate([start.bounds[None], proved])

        open_loop = enclosures.open_loop.bounds(start, played, sets)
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
        bounds: For a `TailClaim`, the rows as in `CertifiedPlan`, with NaN where there is no bound.
            For a `Claim`, the bound that one enclosure gives on the scaled violation of each entry
            of the constraint table.
        unverified: The entries that splitting could not prove either. The first was enough to
            reject the policy, so each later one is tried only when it is asked for.
    """

    bounds: Array
    unverified: Iterable[UnverifiedConstraint] = ()


@translated
def _is_between(lower: Vector, values: Vector, upper: Vector) -> bool:
    return bool(((lower <= values) & (values <= upper)).all())


def verify(
    claim: TailClaim | Claim, effort: Effort | None = None, deadline: Deadline | None = None
) -> CertifiedPlan | Rejection:
    """Prove that a policy keeps the limits for ever, from every start in the claim's box.

    Args:
        claim: Says how the plan ends: near a steady state, or in the problem's own terminal set.
        effort: Allows branch and bound for a `Claim`, where one enclosure is too wide.
        deadline: May end a proof that has several parts, by raising OutOfBudgetError.
    """
    if isinstance(claim, TailClaim):
        enclosures = claim.enclosures
        rows, is_tight = claim.rows(deadline or UNLIMITED), True
    else:
        enclosures, found = claim.limits.enclosures, _into_terminal_set(claim, effort, deadline)
        if isinstance(found, Rejection):
            return found
        rows, is_split = found
        is_tight = not is_split and not claim.limits.is_noisy
    if enclosures.limits.are_kept(rows):
        is_tight &= claim.policy.open_loop > 0
        return CertifiedPlan(claim.policy, claim.start, enclosures, rows, is_tight, claim, _SEAL)
    return Rejection(rows if isinstance(claim, TailClaim) else np.full(len(claim.limits), np.inf))


def _into_terminal_set(
    claim: Claim, effort: Effort | None, deadline: Deadline | None
) -> tuple[Array, bool] | Rejection:
    """Return the proved rows of a plan that ends in the terminal set, and whether it was split."""
    limits, start = claim.limits, claim.start
    if not claim.policy.stages:
        violations = np.zeros(len(limits))
        violations[-1] = np.fmin(limits.ending.level_share(start.lower, start.upper) - 1, np.inf)
        return Rejection(violations) if violations[-1] > 0 else (limits.rows(None), False)

    outcome = claim.outcome()
    if limits.are_kept(outcome):
        return limits.rows(outcome), False

    violations = limits.violations(outcome)
    if effort is None:
        return Rejection(violations)
    unproved, deadline = (violations > 0).nonzero()[0].tolist(), deadline or UNLIMITED
    results = (prove_by_splitting(claim, index, effort, deadline) for index in unproved)
    for result in results:
        if isinstance(result, UnverifiedConstraint):
            others = (each for each in results if isinstance(each, UnverifiedConstraint))
            return Rejection(violations, itertools.chain([result], others))
        outcome = np.fmin(outcome, result)
    return (limits.rows(outcome), True) if limits.are_kept(outcome) else Rejection(violations)
