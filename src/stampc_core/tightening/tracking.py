"""What a path's cost is measured from: a target, or a reference with its preview.

A target's terminal cost would have the plant stand still at the end of the horizon, so it would lag
behind a reference that moves. Here the terminal cost is that of linear-quadratic tracking, in the
model linearised where the last path came to rest. With d the offset from that point,

    V_i(d) = d'Pd + 2 p_i'd,      p_i = [I, K'] g_i + (A + BK)'(p_{i+1} + P c)

where g_i is half the stage cost's gradient there, and c the motion of the cruising states.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.matrices import lqr_gain, riccati, root
from stampc_core.tightening.regulator import Regulator
from stampc_core.tightening.stages import Stages

Preview = Callable[[int], Array]
"""Gives the reference of the plant's states and outputs at so many steps, with NaN for none."""

_FURTHEST = 100  # sizes from the plant, beyond which a reference would only spoil the numbers
_TIME_CONSTANTS, _LONGEST_PREVIEW = 3, 200


@dataclass(frozen=True, eq=False)
class Aims:
    """The references of a path's stages, with one row more for its end.

    Attributes:
        points: Those of (x, u).
        outputs: Those of the outputs.
        centres: The states at which the cost to go, `cost_to_go`, is least.
        root: A square root of `cost_to_go`.
        is_target: Whether all rows are one steady state.
    """

    points: Array
    outputs: Array
    centres: Array
    cost_to_go: Array
    root: Array
    is_target: bool = False

    @property
    def is_still(self) -> bool:
        """Whether the reference does not move."""
        return self.is_target or not (
            np.diff(self.points, axis=0).any() or np.diff(self.outputs, axis=0).any()
        )

    @staticmethod
    def at_target(steady: Array, outputs: Array, regulator: Regulator, count: int) -> Aims:
        """Return the same steady state for so many rows."""
        points, weight = np.tile(steady, (count, 1)), regulator.cost.cost_to_go
        rows = points, np.tile(outputs, (count, 1)), points[:, : len(weight)]
        return Aims(*rows, weight, regulator.roots[1], is_target=True)


class Tracking:
    """The `Aims` of one trigger that has a reference.

    Args:
        steady: The target's (x, u, w), from which all that the preview leaves out is measured.
        anchor: The (x, u, w) about which the terminal cost is found.
    """

    def __init__(
        self,
        stages: Stages,
        regulator: Regulator,
        preview: Preview,
        start: Array,
        steady: Array,
        anchor: Array,
    ) -> None:
        self._stages, self._regulator, self._preview = stages, regulator, preview
        self._start, self._anchor, self._states = start, anchor, len(start)
        width, limited = len(regulator.sizes), stages.layout.constraints
        both = np.array([steady, anchor])
        values, slopes = stages.linearise(both)
        self._motions = (values[:, limited:] - both[:, : len(start)]) * regulator.design.is_cruising
        self._slope = regulator.filled(slopes[1, limited:, :width])
        (self._resting, self._outputs), seen = stages.outputs(both)
        self._steady, self._seen = steady[:width], seen[1, :, :width]
        self.aims = functools.cache(self._aims)

    def _aims(self, count: int) -> Aims:
        regulator, states = self._regulator, self._states
        if self._loop is None:
            points, outputs = self._references(count)
            return Aims(
                points, outputs, points[:, :states], regulator.cost.cost_to_go, regulator.roots[1]
            )
        (weight, closing, closed, beyond), kept = self._loop, regulator.costed
        points, outputs = self._references(max(count, self._stages.layout.horizon + beyond))
        gradients = (self._anchor[: len(self._steady)] - points) @ regulator.cost.weight
        gradients += ((self._outputs - outputs) * self._stages.output_weights) @ self._seen
        own = weight[np.ix_(kept, kept)]
        pulls = gradients @ closing + self._motions[1, kept] @ own @ closed
        pulls[-1] = np.linalg.solve(np.eye(len(own)) - closed.T, pulls[-1])
        rows = list(pulls[::-1])
        for later, earlier in itertools.pairwise(rows):
            earlier += later.dot(closed)
        centres, sizes = points[:count, :states].copy(), regulator.sizes[:states][kept]
        offsets = np.linalg.solve(own * np.outer(sizes, sizes), (pulls[:count] * sizes).T).T
        centres[:, kept] = self._anchor[:states][kept] - offsets * sizes
        return Aims(points[:count], outputs[:count], centres, weight, self._root)

    def _references(self, count: int) -> tuple[Array, Array]:
        states, sizes, wanted = self._states, self._regulator.sizes, self._preview(count)
        points = np.tile(self._steady, (count, 1))
        moving = self._regulator.design.is_cruising
        ahead = self._start + np.arange(count)[:, None] * self._motions[0]
        points[:, :states][:, moving] = ahead[:, moving]
        own = wanted.shape[1] - len(self._resting)
        reach = _FURTHEST * sizes[:own]
        listed = wanted[:, :own].clip(ahead[:, :own] - reach, ahead[:, :own] + reach)
        points[:, :own] = np.where(np.isnan(listed), points[:, :own], listed)
        reach = _FURTHEST * (np.abs(self._seen) @ sizes + np.abs(self._outputs - self._resting))
        reach[reach == 0] = np.inf
        listed = wanted[:, own:].clip(self._outputs - reach, self._outputs + reach)
        return points, np.where(np.isnan(listed), self._resting, listed)

    @functools.cached_property
    def _root(self) -> Array:
        assert self._loop is not None
        return root(self._loop[0])

    @functools.cached_property
    def _loop(self) -> tuple[Array, Array, Array, int] | None:
        """P, [I; K], A + BK and the steps to look ahead, for the states that have a cost to go."""
        regulator, states, kept = self._regulator, self._states, self._regulator.costed
        if not (kept | regulator.design.is_cruising).all() or not kept.any():
            return None
        weight = regulator.cost.weight + self._seen.T * self._stages.output_weights @ self._seen
        chosen = np.append(kept, np.ones(len(weight) - states, dtype=bool))
        try:
            own = riccati(
                self._slope[np.ix_(kept, chosen)],
                weight[np.ix_(chosen, chosen)],
                regulator.sizes[chosen],
            )
            gain = lqr_gain(self._slope[kept], weight, own, states)
            closing = np.concatenate([np.eye(states), gain])[:, kept]
            closed = self._slope[kept] @ closing
            decay = 1 - np.abs(np.linalg.eigvals(closed)).max()
            np.linalg.cholesky(own)
        except np.linalg.LinAlgError:
            return None
        if not decay > 1e-9:
            return None
        padded = np.zeros((states, states))
        padded[np.ix_(kept, kept)] = own
        return (
            padded,
            np.asarray(closing),
            closed,
            int(min(_TIME_CONSTANTS / decay, _LONGEST_PREVIEW)) + 2,
        )
