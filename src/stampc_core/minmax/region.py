"""The uncertainty that a plan must withstand: one set of w = (v, d) for each stage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stampc_core.arrays import Array
from stampc_core.sets.polytope import Polytope
from stampc_core.sets.rounding import ABSOLUTE, RELATIVE


class Region:
    """All sequences of w. A sequence is a flat row, stage after stage."""

    def __init__(self, parameters: Sequence[Polytope], disturbances: Polytope) -> None:
        parts = [part for stage in parameters for part in (stage, disturbances)]
        self.lower = np.concatenate([part.lower for part in parts])
        self.upper = np.concatenate([part.upper for part in parts])
        self.width = self.upper - self.lower
        self._cut: list[tuple[slice, Polytope]] = []
        start = 0
        for part in parts:
            stop = start + len(part.lower)
            if not part.is_box:
                self._cut.append((slice(start, stop), part))
            start = stop

    def extreme(self, directions: Array) -> Array:
        """Return, for each row of `directions`, the sequence that lies furthest that way."""
        sequences = np.where(directions > 0, self.upper, self.lower)
        for columns, part in self._cut:
            sequences[:, columns] = part.extreme(directions[:, columns])
        return sequences

    def place(self, shares: Array) -> Array:
        """Turn positions within the bounding box, from 0 to 1, into sequences of the region."""
        sequences = self.lower + shares * self.width
        for columns, part in self._cut:
            outside = (sequences[:, columns] @ part.normals.T > part.offsets).any(axis=1)
            outward = (shares[outside, columns] - 0.5) / (self.width[columns] + ABSOLUTE)
            sequences[outside, columns] = part.extreme(outward)
        return np.asarray(sequences)

    def shares(self, sequences: Array) -> Array:
        """Return the positions of sequences within the bounding box."""
        return np.asarray((sequences - self.lower) / (self.width + ABSOLUTE))

    def may_meet(self, lower: Array, upper: Array) -> Array:
        """Say for each box whether it may hold a sequence of the region."""
        meets = np.ones(len(lower), dtype=bool)
        for columns, part in self._cut:
            ends = lower[:, None, columns] * part.normals, upper[:, None, columns] * part.normals
            least = np.minimum(*ends)
            meets &= ((least - RELATIVE * np.abs(least)).sum(axis=2) <= part.offsets).all(axis=1)
        return meets
