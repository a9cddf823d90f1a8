"""The proof that a plan keeps every limit for every sequence of uncertainty."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Meter
from stampc_core.minmax.workspace import Workbench
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.uncertainty import Region
from stampc_core.verification.constraints import COST

# The work that splitting may spend on one solve, in entries of the tube's generator matrix.
_EFFORT = 1_500_000


@dataclass(frozen=True, eq=False)
class Doubt:
    """A limit that was not proved: a bound on its scaled excess, and where the excess may be."""

    excess: float
    suspects: Array


class Certificate:
    """Bounds the limits of the law that is on the workbench."""

    def __init__(self, bench: Workbench) -> None:
        self._bench = bench
        self.most_cells = _EFFORT // bench.tube.nnz_out()

    def excesses(self, region: Region) -> tuple[Array, Array]:
        """Bound each limit's scaled excess over the whole region, where at most 0 is a proof.

        Also returns the bounds on the states, as `Plan.ends` has them.
        """
        cell, layout = self._bench.cell, self._bench.layout
        cell["w_lo"][0], cell["w_hi"][0] = region.lower, region.upper
        cell.run()
        ends = cell["ends"][0].copy()
        states = ends.reshape(2, -1)[:, 1:-1].reshape(2, layout.horizon, -1)[..., -layout.states :]
        return np.fmin(self._bench.goal.limits.excess(ends), np.inf), states

    def hint(self, limit: int, region: Region) -> Array:
        """Return the sequence that is worst for the linear part of a limit's enclosure."""
        _, slopes, _, _ = self._bound(limit, region.lower[None], region.upper[None])
        return region.extreme(slopes / (region.width + ABSOLUTE))

    def refine(
        self, limit: int, region: Region, allowed: int, meter: Meter
    ) -> tuple[Doubt | None, int]:
        """Prove one limit by branch and bound, or say what doubt is left, and count the boxes."""
        assert limit != COST
        lower, upper = region.lower[None], region.upper[None]
        cells, bound = 0, np.inf
        while True:
            meter.checkpoint()
            excess, slopes, rest, blame = self._bound(limit, lower, upper)
            cells += len(lower)
            unproved = ~(excess <= 0) & region.may_meet(lower, upper)
            if not unproved.any():
                return None, cells
            lower, upper, excess = lower[unproved], upper[unproved], excess[unproved]
            slopes, rest, blame = slopes[unproved], rest[unproved], blame[unproved]
            bound = min(bound, excess.max())
            if cells + 2 * len(lower) > allowed or not lower.size:
                worst = (-excess).argsort()[:8]
                corners = np.where(slopes[worst] > 0, upper[worst], lower[worst])
                suspects = np.concatenate([corners, 0.5 * (lower[worst] + upper[worst])])
                return Doubt(float(bound), region.place(region.shares(suspects))), cells
            lower, upper = _divide(lower, upper, slopes, rest, blame, region)

    def _bound(self, limit: int, lower: Array, upper: Array) -> tuple[Array, Array, Array, Array]:
        """For each box: a bound on the excess, the linear form that bounds it, and the blame."""
        cell, limits, parts = self._bench.cell, self._bench.goal.limits, []
        for start in range(0, len(lower), cell.capacity):
            count = min(cell.capacity, len(lower) - start)
            cell["w_lo"][:count], cell["w_hi"][:count] = (
                lower[start:][:count],
                upper[start:][:count],
            )
            cell["selector"][:count] = limits.selectors[limit]
            cell.run(count)
            excess = np.fmin(limits.excess(cell["ends"][:count])[:, limit], np.inf)
            offset = limits.offsets[limit]
            rest = cell["rest"][:count, 0] - offset + RELATIVE * abs(offset)
            parts.append((excess, cell["slope"][:count].copy(), rest, cell["blame"][:count].copy()))
        excess, slopes, rest, blame = map(np.concatenate, zip(*parts, strict=True))
        return excess, slopes, rest, blame


def _divide(
    lower: Array, upper: Array, slopes: Array, rest: Array, blame: Array, region: Region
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
    score = (blame + 0.25 * np.minimum(steepness, peak)) * share * (width > 0)
    score = np.where(np.isfinite(score), score, width / (region.width + ABSOLUTE))
    boxes, sides = np.arange(len(lower)), score.argmax(axis=1)
    middle = 0.5 * (lower[boxes, sides] + upper[boxes, sides])
    raised, lowered = lower.copy(), upper.copy()
    raised[boxes, sides] = lowered[boxes, sides] = middle
    return np.concatenate([lower, raised]), np.concatenate([lowered, upper])
