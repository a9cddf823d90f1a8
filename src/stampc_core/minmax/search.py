"""The search for the sequences of uncertainty that are worst for a plan."""

from __future__ import annotations

import itertools

import numpy as np

from stampc_core.arrays import Array
from stampc_core.minmax.scenarios import SPREAD, Scenarios
from stampc_core.minmax.workspace import Workspace
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.verification.constraints import COST

_CLIMBS = 12
_INNER_STARTS = 4
_PEAKS = 6
_SUBTREES = 16


class Search:
    """Looks for bad sequences, for the law that is on the workbench. It may miss the worst.

    Attributes:
        spread: A few sequences that differ widely, the middle one first.
    """

    def __init__(self, workspace: Workspace) -> None:
        self._workspace = workspace
        layout = workspace.layout
        size = layout.horizon * layout.uncertain
        random = np.random.default_rng(0)  # the same starts every time, so that runs repeat
        shares = [np.full((3, size), [[0.5], [0], [1]]), random.integers(0, 2, (SPREAD - 3, size))]
        shares.append(random.random((_INNER_STARTS, size)))
        if workspace.vertex_costs:
            corners = np.array([*itertools.product((0.0, 1.0), repeat=layout.uncertain)])
            shares.append(np.tile(corners, layout.horizon))
            digits = np.indices((len(corners),) * layout.horizon).reshape(layout.horizon, -1).T
            self._entries = np.repeat(digits, layout.uncertain, axis=1) * size + np.arange(size)
            self._firsts = np.arange(0, len(digits), max(len(digits) // _SUBTREES, 1))
        self._shares = np.concatenate(shares)

    def enter(self, uncertainty: Uncertainty) -> None:
        """Search this region from now on."""
        self._uncertainty, sequences = uncertainty, uncertainty.place(self._shares)
        self.spread, self._starts = sequences[:SPREAD], sequences[: SPREAD + _INNER_STARTS]
        if self._workspace.vertex_costs:
            self._workspace.vertex_costs["corners"][0] = sequences[len(self._starts) :].ravel()

    def costliest(self, scenarios: Scenarios, tolerance: float) -> tuple[list[float], Array]:
        """Return some of the highest costs, and their sequences."""
        vertex_costs = self._workspace.vertex_costs
        if vertex_costs is None:
            known = scenarios.sequences[(scenarios.limits == COST) & (scenarios.ages < 2)]
            starts = np.concatenate([known[: 2 * _PEAKS], self._starts])
            costs, sequences = self.climb(COST, starts, tolerance, _PEAKS + _INNER_STARTS)
            return costs.tolist(), sequences
        vertex_costs.run()
        every = vertex_costs["costs"][0]
        leaves = every.reshape(len(self._firsts), -1).argmax(axis=1) + self._firsts
        leaves = leaves[every[leaves].argsort()[-_PEAKS:]]
        peaks, corners = (
            every[leaves].tolist(),
            vertex_costs["corners"].take(self._entries.take(leaves, 0)),
        )
        # Unless the worst corner slopes inward, or a point inside is worse, this costs one probe.
        starts = np.concatenate([corners[-1:], self._starts[SPREAD:]])
        costs, sequences = self.climb(COST, starts, tolerance, 1)
        if costs[0] > peaks[-1] + tolerance:
            starts = np.concatenate([corners, starts])
            costs, sequences = self.climb(COST, starts, tolerance, _PEAKS)
        return peaks[:-1] + costs.tolist(), np.concatenate([corners[:-1], sequences])

    def worst_for(self, limit: int, hints: Array, tolerance: float) -> tuple[float, Array]:
        """Return the largest scaled excess found for a limit, and its sequence."""
        starts = np.concatenate([hints[: 3 * _PEAKS], self._starts])
        violations, sequences = self.climb(limit, starts, tolerance, _PEAKS)
        worst = violations.argmax()
        return float(violations[worst]), sequences[worst]

    def climb(self, limit: int, starts: Array, tolerance: float, best: int) -> tuple[Array, Array]:
        """Climb from the `best` highest starts by conditional gradients.

        A full step lands on a corner. A step that does not rise is shortened, which finds the
        summits inside the ranges. Where the model is undefined the value is infinite.
        """
        limits, adjoint_gradient = self._workspace.goal.limits, self._workspace.adjoint_gradient
        adjoint_gradient["selector"][: len(starts)] = limits.selectors[limit]
        values, gradients = self._evaluate(starts)
        chosen = (-values).argsort()[:best]
        values, gradients, points = (
            values[chosen],
            gradients.take(chosen, 0),
            starts.take(chosen, 0),
        )
        moves = self._uncertainty.extreme(gradients) - points
        for _ in range(_CLIMBS):
            (rising,) = ((moves * gradients).sum(axis=1) > tolerance).nonzero()
            if not len(rising):
                break
            trials = (points + moves).take(rising, 0)
            reached, slopes = self._evaluate(trials)
            better = reached > values[rising]
            moves *= 0.35
            if len(moved := rising[better]):
                points[moved], values[moved] = trials[better], reached[better]
                gradients[moved] = slopes[better]
                moves[moved] = self._uncertainty.extreme(gradients[moved]) - points[moved]
        return values - limits.offsets[limit], points

    def _evaluate(self, sequences: Array) -> tuple[Array, Array]:
        adjoint_gradient, count = self._workspace.adjoint_gradient, len(sequences)
        adjoint_gradient["sequence"][:count] = sequences
        adjoint_gradient.run(count)
        return np.fmin(adjoint_gradient["value"][:count, 0], np.inf), adjoint_gradient["gradient"][
            :count
        ]
