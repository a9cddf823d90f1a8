"""The sequences of uncertainty from which the search for the worst case starts."""

from __future__ import annotations

import functools
import itertools
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array, Matrix, frozen
from stampc_core.minmax.scenarios import SPREAD
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.uncertainty import Uncertainty

INNER = 4
"""The number of starts that lie inside the ranges."""


@dataclass(frozen=True, eq=False)
class Starts:
    """Sequences, one in each row.

    Attributes:
        general: The `spread`, and then the inner starts.
        vertices: For each vertex of one stage's set, the sequence that stays at it. There are no
            rows if vertices are not enumerated.
    """

    general: Matrix
    vertices: Matrix

    @staticmethod
    def within(uncertainty: Uncertainty, layout: Layout) -> Starts:
        """Place the starts in a set of sequences."""
        sequences = uncertainty.place(_shares(layout))
        return Starts(sequences[: SPREAD + INNER], sequences[SPREAD + INNER :])

    @property
    def spread(self) -> Array:
        """A few sequences that differ widely, the middle one first."""
        return self.general[:SPREAD]


@functools.lru_cache(maxsize=8)
def _shares(layout: Layout) -> Array:
    """Return the starts as positions from 0 to 1 in a box."""
    size = layout.horizon * layout.uncertain
    random = np.random.default_rng(0)  # the same starts every time, so that runs repeat
    shares = [np.full((3, size), [[0.5], [0], [1]]), random.integers(0, 2, (SPREAD - 3, size))]
    shares.append(random.random((INNER, size)))
    if layout.is_enumerable:
        vertices = np.array([*itertools.product((0.0, 1.0), repeat=layout.uncertain)])
        shares.append(np.tile(vertices, layout.horizon))
    return frozen(np.concatenate(shares))
