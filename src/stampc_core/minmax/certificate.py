"""The proof that a plan keeps every limit for every sequence of uncertainty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.minmax.workspace import Workspace
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.verification.constraints import COST

# The work that splitting may spend on one solve, in entries of the tube's generator matrix.
_EFFORT = 1_500_000


@dataclass(frozen=True, eq=False)
class UnverifiedConstraint:
    """A limit that was not proved: a bound on its scaled excess, and where the excess may be."""

    violation: float
    suspects: Array


class Certificate:
    """Bounds the limits of the law that is on the workbench."""

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        self.most_boxes = _EFFORT // workspace.tube.nnz_out()

    def violations(self, uncertainty: Uncertainty) -> tuple[Array, Array]:
        """Bound each limit's scaled excess over the whole region, where at most 0 is a proof.

        Also returns the bounds on the states, as `Plan.ends` has them.
        """
        box_bound, layout = self._workspace.box_bound, self._workspace.layout
        box_bound["w_lo"][0], box_bound["w_hi"][0] = uncertainty.lower, uncertainty.upper
        box_bound.run()
        ends = box_bound["ends"][0].copy()
        states = ends.reshape(2, -1)[:, 1:-1].reshape(2, layout.horizon, -1)[..., -layout.states :]
        return np.fmin(self._workspace.goal.limits.violation(ends), np.inf), states

    def hint(self, limit: int, uncertainty: Uncertainty) -> Array:
        """Return the sequence that is worst for the linear part of a limit's enclosure."""
        _, slopes, _, _ = self._bound(limit, uncertainty.lower[None], uncertainty.upper[None])
        return uncertainty.extreme(slopes / (uncertainty.width + ABSOLUTE))

    def refine(
        self, limit: int, uncertainty: Uncertainty, allowed: int, deadline: Deadline
    ) -> tuple[UnverifiedConstraint | None, int]:
        """Prove one limit by branch and bound, or say what doubt is left, and count the boxes."""
        assert limit != COST
        lower, upper = uncertainty.lower[None], uncertainty.upper[None]
        boxes_used, bound = 0, np.inf
        while True:
            deadline.checkpoint()
            violation, slopes, rest, branching_score = self._bound(limit, lower, upper)
            boxes_used += len(lower)
            unproved = ~(violation <= 0) & uncertainty.may_meet(lower, upper)
            if not unproved.any():
                return None, boxes_used
            lower, upper, violation = lower[unproved], upper[unproved], violation[unproved]
            slopes, rest, branching_score = (
                slopes[unproved],
                rest[unproved],
                branching_score[unproved],
            )
            bound = min(bound, violation.max())
            if boxes_used + 2 * len(lower) > allowed or not lower.size:
                worst = (-violation).argsort()[:8]
                corners = np.where(slopes[worst] > 0, upper[worst], lower[worst])
                suspects = np.concatenate([corners, 0.5 * (lower[worst] + upper[worst])])
                return UnverifiedConstraint(
                    float(bound), uncertainty.place(uncertainty.shares(suspects))
                ), boxes_used
            lower, upper = _divide(lower, upper, slopes, rest, branching_score, uncertainty)

    def _bound(self, limit: int, lower: Array, upper: Array) -> tuple[Array, Array, Array, Array]:
        """For each box: a bound on the excess, the linear form that bounds it, and the blame."""
        box_bound, limits, parts = self._workspace.box_bound, self._workspace.goal.limits, []
        for start in range(0, len(lower), box_bound.capacity):
            count = min(box_bound.capacity, len(lower) - start)
            box_bound["w_lo"][:count], box_bound["w_hi"][:count] = (
                lower[start:][:count],
                upper[start:][:count],
            )
            box_bound["selector"][:count] = limits.selectors[limit]
            box_bound.run(count)
            violation = np.fmin(limits.violation(box_bound["ends"][:count])[:, limit], np.inf)
            offset = limits.offsets[limit]
            rest = box_bound["rest"][:count, 0] - offset + RELATIVE * abs(offset)
            parts.append(
                (
                    violation,
                    box_bound["slope"][:count].copy(),
                    rest,
                    box_bound["blame"][:count].copy(),
                )
            )
        violation, slopes, rest, branching_score = map(np.concatenate, zip(*parts, strict=True))
        return violation, slopes, rest, branching_score


def _divide(
    lower: Array,
    upper: Array,
    slopes: Array,
    rest: Array,
    branching_score: Array,
    uncertainty: Uncertainty,
) -> tuple[Array, Array]:
    """Cut from each box what its linear form proves safe, and halve what is left."""
    steepness, width = np.abs(slopes), upper - lower
    # The form falls by 2 |slope| across a side, so only this share of it can be above zero.
    peak = (rest + steepness.sum(axis=1)).clip(min=0)[:, None]
    share = np.fmin(0.5 * peak / (steepness + ABSOLUTE) + 1e-6, 1)
    keep = share * width + RELATIVE * (np.abs(lower) + np.abs(upper))
    lower, upper = (
        np.where(slopes > 0, np.maximum(lower, upper - keep), lower),
        np.where(slopes < 0, np.minimum(upper, lower + keep), upper),
    )
    score = (branching_score + 0.25 * np.minimum(steepness, peak)) * share * (width > 0)
    score = np.where(np.isfinite(score), score, width / (uncertainty.width + ABSOLUTE))
    boxes, sides = np.arange(len(lower)), score.argmax(axis=1)
    middle = 0.5 * (lower[boxes, sides] + upper[boxes, sides])
    raised, lowered = lower.copy(), upper.copy()
    raised[boxes, sides] = lowered[boxes, sides] = middle
    return np.concatenate([lower, raised]), np.concatenate([lowered, upper])
