"""Branch and bound over the uncertainty, for a constraint that one enclosure does not prove."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.constraints import ConstraintTable

_SUSPECT_BOXES = 8


@dataclass(eq=False)
class Effort:
    """The number of boxes that splitting may still bound. Each constraint may take a third."""

    boxes: int


@dataclass(frozen=True, eq=False)
class UnverifiedConstraint:
    """A constraint that splitting did not prove.

    Attributes:
        index: Its place in the constraint table.
        violation: The least bound that was found on its scaled violation.
        suspects: Sequences from the boxes with the highest bounds.
    """

    index: int
    violation: float
    suspects: Array


@dataclass(frozen=True, eq=False)
class Claim:
    """That a policy keeps the limits and ends in the terminal set, under all of the uncertainty."""

    policy: Policy
    start: Polytope
    uncertainty: Uncertainty
    limits: ConstraintTable

    def __post_init__(self) -> None:
        if self.policy.law is not self.limits.ending.reference:
            raise ValueError("the policy does not end in the law that was proved")
        if not self.policy.stages:  # the claim is that the start is in the terminal set
            return
        layout = self.limits.layout
        given = self.policy.packed.shape, len(self.start.lower), len(self.uncertainty.lower)
        width = layout.states + layout.inputs * (1 + layout.states + layout.is_enumerable)
        if given != ((layout.horizon, width), layout.states, layout.horizon * layout.uncertain):
            raise ValueError("the policy, the start or the uncertainty does not fit the limits")

    def outcome(self) -> Array:
        """Bound (outcome, -outcome) from above by one enclosure. NaN is no bound."""
        lower, upper, limits = self.uncertainty.lower, self.uncertainty.upper, self.limits
        policy = self.policy.packed
        return limits.box_bounds.whole_box(self.start, lower, upper, policy, limits.terminal_set)

    def on_boxes(self, index: int, lower: Array, upper: Array) -> tuple[Array, Array, Array, Array]:
        """Return what `BoxBounds.many_boxes` does, for one constraint."""
        limits, policy = self.limits, self.policy.packed
        return limits.box_bounds.many_boxes(
            self.start, lower, upper, policy, limits.terminal_set, limits.selectors[index]
        )


def prove_by_splitting(
    claim: Claim, index: int, effort: Effort, deadline: Deadline
) -> Array | UnverifiedConstraint:
    """Prove one constraint, and return upper bounds on (outcome, -outcome) that show it."""
    uncertainty, limits, offset = claim.uncertainty, claim.limits, claim.limits.offsets[index]
    lower, upper = uncertainty.lower[None], uncertainty.upper[None]
    allowed, used, least = effort.boxes // 3, 0, np.inf
    covering = []  # the bounds of boxes that, together, hold all that has been proved
    while True:
        deadline.checkpoint()
        outcomes, slopes, rest, scores = claim.on_boxes(index, lower, upper)
        used, effort.boxes = used + len(lower), effort.boxes - len(lower)
        violations, matters = (
            limits.violations(outcomes)[:, index],
            uncertainty.may_meet(lower, upper),
        )
        covering.append(outcomes[matters & (violations <= 0)])
        if not (unproved := matters & (violations > 0)).any():
            break
        lower, upper, violations = lower[unproved], upper[unproved], violations[unproved]
        slopes, rest = slopes[unproved], rest[unproved] - offset + RELATIVE * abs(offset)
        least = min(least, violations.max())
        if used + 2 * len(lower) > allowed or not lower.size:
            worst = (-violations).argsort()[:_SUSPECT_BOXES]
            corners = np.where(slopes[worst] > 0, upper[worst], lower[worst])
            suspects = np.concatenate([corners, 0.5 * (lower[worst] + upper[worst])])
            suspects = uncertainty.place(uncertainty.shares(suspects))
            return UnverifiedConstraint(index, float(least), suspects)
        kept_lower, kept_upper, shares, peak = _contract(lower, upper, slopes, rest)
        shrunk = ((kept_lower != lower) | (kept_upper != upper)).any(axis=1)
        covering.append(outcomes[unproved][shrunk])
        width = upper - lower
        scores = (scores[unproved] + 0.25 * np.minimum(np.abs(slopes), peak)) * shares * (width > 0)
        scores = np.where(np.isfinite(scores), scores, width / (uncertainty.width + ABSOLUTE))
        lower, upper = _bisect(kept_lower, kept_upper, scores.argmax(axis=1))

    outcome: Array = np.concatenate(covering).max(axis=0, initial=-np.inf)
    place = limits.places[index]
    outcome[place] = np.fmin(outcome[place], limits.bounds[index])  # which is what was proved
    return outcome


def _contract(
    lower: Array, upper: Array, slopes: Array, rest: Array
) -> tuple[Array, Array, Array, Array]:
    """Cut from each box the part on which its linear bound, `rest + slopes @ t`, is negative.

    Returns the smaller boxes, the share of each side that is kept, and each bound's peak.
    """
    steepness = np.abs(slopes)
    peak = (rest + steepness.sum(axis=1)).clip(min=0)[:, None]
    # The bound falls by 2 |slope| across a side, so only this share of it can be above zero.
    shares = np.fmin(0.5 * peak / (steepness + ABSOLUTE) + 1e-6, 1)
    keep = shares * (upper - lower) + RELATIVE * (np.abs(lower) + np.abs(upper))
    return (
        np.where(slopes > 0, np.maximum(lower, upper - keep), lower),
        np.where(slopes < 0, np.minimum(upper, lower + keep), upper),
        shares,
        peak,
    )


def _bisect(lower: Array, upper: Array, sides: np.ndarray) -> tuple[Array, Array]:
    """Halve each box along the given side."""
    boxes = np.arange(len(lower))
    middle = 0.5 * (lower[boxes, sides] + upper[boxes, sides])
    raised, lowered = lower.copy(), upper.copy()
    raised[boxes, sides] = lowered[boxes, sides] = middle
    return np.concatenate([lower, raised]), np.concatenate([lowered, upper])
