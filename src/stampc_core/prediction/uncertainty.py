"""The uncertainty that a plan must withstand: one set of w = (v, d) for each stage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.sets.polytope import Polytope


class Uncertainty:
    """Every sequence of w over the horizon. A sequence is a flat row, stage after stage."""

    def __init__(self, parameters: Sequence[Polytope], disturbances: Polytope) -> None:
        parts = [part for stage in parameters for part in (stage, disturbances)]
        self.lower = np.concatenate([part.lower for part in parts])
        self.upper = np.concatenate([part.upper for part in parts])
        self.width = self.upper - self.lower
        if np.count_nonzero(self.width < 0.0):  # anything could be proved of an empty set
            raise ValueError("the uncertainty is an empty set")
        self._polytopes = []
        for first, sets in enumerate((parameters, parts[1::2])):
            if not all(part.is_box for part in sets):
                columns = np.arange(len(self.lower)).reshape(len(sets), -1)
                split = np.split(columns, [len(parameters[0].lower)], axis=1)
                self._polytopes.append(_StagePolytopes(sets, split[first]))

    def extreme(self, directions: Array) -> Array:
        """Return, for each row of `directions`, the sequence that lies furthest that way."""
        sequences = np.where(directions > 0.0, self.upper, self.lower)
        for polytopes in self._polytopes:
            sequences[:, polytopes.columns] = polytopes.extreme(directions[:, polytopes.columns])
        return sequences

    def place(self, shares: Array) -> Array:
        """Turn positions within the bounding box, from 0 to 1, into sequences of the set."""
        sequences = self.lower + shares * self.width
        for polytopes in self._polytopes:
            points = sequences[:, polytopes.columns]
            outward = (shares[:, polytopes.columns] - 0.5) / (
                self.width[polytopes.columns] + ABSOLUTE
            )
            outside = polytopes.excludes(points, points)[..., None]
            sequences[:, polytopes.columns] = np.where(outside, polytopes.extreme(outward), points)
        return np.asarray(sequences)

    def shares(self, sequences: Array) -> Array:
        """Return the positions of sequences within the bounding box."""
        return np.asarray((sequences - self.lower) / (self.width + ABSOLUTE))

    def may_meet(self, lower: Array, upper: Array) -> np.ndarray:
        """Say for each box whether it may hold a sequence of the set."""
        meets = np.ones(len(lower), dtype=bool)
        for polytopes in self._polytopes:
            meets &= ~polytopes.excludes(
                lower[:, polytopes.columns], upper[:, polytopes.columns]
            ).any(axis=1)
        return meets


class _StagePolytopes:
    """One polytope for each stage, padded to a common size so that all are handled at once."""

    def __init__(self, sets: Sequence[Polytope], columns: np.ndarray) -> None:
        self.columns, self._sets = columns, sets
        faces = max(len(part.offsets) for part in sets)
        self._normals = np.zeros((len(sets), faces, columns.shape[1]))
        self._offsets = np.zeros((len(sets), faces))
        for stage, part in enumerate(sets):
            self._normals[stage, : len(part.offsets)] = part.normals
            self._offsets[stage, : len(part.offsets)] = part.offsets
        counts, self._vertices = [len(part.vertices) for part in sets], None
        if min(counts):
            padding = np.arange(max(counts))
            self._vertices = np.array(
                [part.vertices[padding % len(part.vertices)] for part in sets]
            )
            self._stages = np.arange(len(sets))

    def extreme(self, directions: Array) -> Array:
        """Map directions (rows, stages, size) to points of the same shape."""
        if self._vertices is None:
            points = [part.extreme(directions[:, stage]) for stage, part in enumerate(self._sets)]
            return np.stack(points, axis=1)
        chosen = (self._vertices @ directions.transpose(1, 2, 0)).argmax(axis=1)
        return np.asarray(self._vertices[self._stages, chosen.T])

    def excludes(self, lower: Array, upper: Array) -> Array:
        """Say for boxes (rows, stages, size) where one is proved to lie beyond a face."""
        least = np.minimum(lower[:, :, None] * self._normals, upper[:, :, None] * self._normals)
        beyond = (least - RELATIVE * np.abs(least)).sum(axis=3) > self._offsets
        return np.asarray(beyond.any(axis=2))
