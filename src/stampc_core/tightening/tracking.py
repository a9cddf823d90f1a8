"""What a path's cost is measured from: a target, or a reference with its preview.

A target's terminal cost would have the plant stand still at the end of the horizon, so it would lag
behind a reference that moves. Here the terminal cost is that of linear-quadratic tracking, in the
model linearised where the last path came to rest. With d the offset from that point,

    V_i(d) = d'Pd + 2 p_i'd,      p_i = [I, K'] g_i + (A + BK)'(p_{i+1} + P c)

where g_i is half the stage cost's gradient there, and c the motion of the cruising states.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector
from stampc_core.numerics.dense import inverse_root, solved
from stampc_core.numerics.matrices import riccati_by_doubling
from stampc_core.numerics.translation import translated
from stampc_core.tightening.regulator import Regulator
from stampc_core.tightening.stages import Stages

Preview = Callable[[int], Array]
"""Gives the reference of the plant's states and outputs at so many steps, with NaN for none."""

_FURTHEST = 100  # sizes from the plant, beyond which a reference would only spoil the numbers
_TIME_CONSTANTS, _LONGEST_PREVIEW = 3, 200


class Aims(NamedTuple):
    """The references of a path's stages, with one row more for its end.

    Attributes:
        points: Those of (x, u).
        outputs: Those of the outputs.
        centres: The states at which the cost to go, `cost_to_go`, is least.
        root: A square root of `cost_to_go`.
        is_target: Whether all rows are one steady state.
    """

    points: Matrix
    outputs: Matrix
    centres: Matrix
    cost_to_go: Matrix
    root: Matrix
    is_target: bool = False

    def is_still(self) -> bool:
        """Say whether the reference does not move."""
        return self.is_target or bool(
            (self.points == self.points[0]).all() and (self.outputs == self.outputs[0]).all()
        )


@translated
def aims_at(stages: Stages, regulator: Regulator, steady: Vector, w: Vector, count: int) -> Aims:
    """Return the same steady (x, u) for so many rows."""
    rows, weight = np.zeros((count, 1)), regulator.cost.cost_to_go
    points, outputs = rows + steady, rows + stages.outputs(np.append(steady, w)[None])[0]
    return Aims(points, outputs, points[:, : len(weight)], weight, regulator.roots[1], True)


class _Regulated(NamedTuple):
    """The regulator at the anchor, for the states that have a cost to go. It may be empty.

    Attributes:
        closing: [I; K].
        closed: A + BK.
    """

    cost_to_go: Matrix
    root: Matrix
    closing: Matrix
    closed: Matrix


class Tracking:
    """The `Aims` of one trigger that has a reference.

    Args:
        steady: The target's (x, u, w), from which all that the preview leaves out is measured.
        anchor: The (x, u, w) about which the terminal cost is found.
    """

    _stages: Stages
    _regulator: Regulator
    _start: Vector
    _anchor: Vector
    _steady: Vector
    _motions: Matrix
    _outputs: Matrix
    _seen: Matrix
    _loop: _Regulated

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
        self._start, self._anchor, self._steady = start, anchor, steady[: len(regulator.sizes)]
        self._motions, self._outputs, self._seen, self._loop = self._linearised(steady)
        self._ahead = 0  # the steps to look at, if there is a terminal cost of its own
        closed = self._loop.closed
        if len(closed) and (decay := 1 - np.abs(np.linalg.eigvals(closed)).max()) > 1e-9:
            beyond = int(min(_TIME_CONSTANTS / decay, _LONGEST_PREVIEW)) + 2
            self._ahead = stages.layout.horizon + beyond
        self._found: dict[int, Aims] = {}

    def aims(self, count: int) -> Aims:
        """Return so many rows."""
        if count not in self._found:
            wanted = self._preview(max(count, self._ahead))
            self._found[count] = self._aims(wanted, count, self._ahead > 0)
        return self._found[count]

    @translated
    def _linearised(self, steady: Vector) -> tuple[Matrix, Matrix, Matrix, _Regulated]:
        """Return the motions and outputs at the target and anchor, their slope, and the loop."""
        stages, regulator, states = self._stages, self._regulator, len(self._start)
        both, width = np.array([steady, self._anchor]), len(self._steady)
        values, slopes = stages.linearise(both, stages.online)
        motions = (values[:, -states:] - both[:, :states]) * regulator.design.is_cruising
        outputs, seen = stages.outputs(both)
        seen, slope = seen[1, :, :width], regulator.filled(slopes[1, -states:, :width])
        weight = regulator.cost.weight + seen.T * stages.output_weights @ seen
        return motions, outputs, seen, _regulated(regulator, slope, weight)

    @translated
    def _aims(self, wanted: Matrix, count: int, has_loop: bool) -> Aims:
        regulator = self._regulator
        states = len(self._start)
        own, root, closing, closed = self._loop
        (points, outputs), kept = self._references(wanted), np.flatnonzero(regulator.costed)
        centres = points[:count, :states].copy()
        if not has_loop:
            return Aims(points, outputs, centres, regulator.cost.cost_to_go, regulator.roots[1])
        gradients = (self._anchor[: len(self._steady)] - points) @ regulator.cost.weight
        gradients += ((self._outputs[1] - outputs) * self._stages.output_weights) @ self._seen
        pulls = gradients @ closing + self._motions[1, kept] @ own @ closed
        pulls[-1] = solved(np.eye(len(own)) - closed.T, pulls[-1, :, None])[:, 0]
        for step in range(len(pulls) - 1, 0, -1):
            pulls[step - 1] += closed.T @ pulls[step]
        sizes = regulator.sizes[kept]
        offsets = solved(own * np.outer(sizes, sizes), (pulls[:count] * sizes).T).T
        centres[:, kept] = self._anchor[kept] - offsets * sizes
        place = np.eye(states)[kept]
        return Aims(points[:count], outputs[:count], centres, place.T @ own @ place, root @ place)

    def _references(self, wanted: Matrix) -> tuple[Matrix, Matrix]:
        states, sizes, resting = len(self._start), self._regulator.sizes, self._outputs[0]
        ahead = self._start + np.arange(len(wanted))[:, None] * self._motions[0]
        points = np.zeros((len(wanted), 1)) + self._steady
        moving = self._regulator.design.is_cruising
        points[:, :states][:, moving] = ahead[:, moving]
        own = wanted.shape[1] - len(resting)
        reach = _FURTHEST * sizes[:own]
        listed = wanted[:, :own].clip(ahead[:, :own] - reach, ahead[:, :own] + reach)
        points[:, :own] = np.where(np.isnan(listed), points[:, :own], listed)
        reach = _FURTHEST * (np.abs(self._seen) @ sizes + np.abs(self._outputs[1] - resting))
        reach[reach == 0] = np.inf
        listed = wanted[:, own:].clip(self._outputs[1] - reach, self._outputs[1] + reach)
        return points, np.where(np.isnan(listed), resting, listed)


def _regulated(regulator: Regulator, slope: Matrix, weight: Matrix) -> _Regulated:
    kept, states, none = regulator.costed, len(slope), np.empty((0, 0))
    if not (kept | regulator.design.is_cruising).all() or not kept.any():
        return _Regulated(none, none, none, none)
    chosen, slope = np.append(kept, np.full(len(weight) - states, True)), slope[kept]
    own = riccati_by_doubling(slope[:, chosen], weight[chosen][:, chosen], regulator.sizes[chosen])
    whole = weight + slope.T @ own @ slope
    gain = -solved(whole[states:, states:], whole[states:, :states])
    closing = np.concatenate([np.eye(states), gain])[:, kept]
    closed, root = slope @ closing, inverse_root(own).T @ own
    if not math.isfinite(closed.sum() + root.sum()):
        return _Regulated(none, none, none, none)
    return _Regulated(own, root, closing, closed)
