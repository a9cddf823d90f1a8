"""The uncertainty that a plan must withstand: one set of w = (v, d) for each stage."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from stampc_core.arrays import Marks, MarkTable, Matrices, Matrix, Vector
from stampc_core.numerics.linear_program import LinearProgram
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.sets.polytope import Polytope


class Uncertainty:
    """Every sequence of w over the horizon. A sequence is a flat row, stage after stage."""

    lower: Vector
    upper: Vector
    width: Vector
    _stages: int
    _parameters: _StagePolytopes | None
    _disturbances: _StagePolytopes | None

    def __init__(self, parameters: Sequence[Polytope], disturbances: Polytope) -> None:
        parts = [part for stage in parameters for part in (stage, disturbances)]
        self.lower = np.concatenate([part.lower for part in parts])
        self.upper = np.concatenate([part.upper for part in parts])
        self.width, self._stages = self.upper - self.lower, len(parameters)
        if np.count_nonzero(self.width < 0.0):  # anything could be proved of an empty set
            raise ValueError("the uncertainty is an empty set")
        self._parameters = self._disturbances = None
        if not all(part.is_box for part in parameters):
            self._parameters = _StagePolytopes(parameters, 0)
        if not disturbances.is_box:
            self._disturbances = _StagePolytopes(parts[1::2], len(parameters[0].lower))

    @translated
    def extreme(self, directions: Matrix) -> Matrix:
        """Return, for each row of `directions`, the sequence that lies furthest that way."""
        sequences = self._by_stage(np.where(directions > 0.0, self.upper, self.lower))
        if self._parameters is not None:
            self._parameters.set_extreme(sequences, self._by_stage(directions))
        if self._disturbances is not None:
            self._disturbances.set_extreme(sequences, self._by_stage(directions))
        return sequences.reshape(directions.shape)

    @translated
    def place(self, shares: Matrix) -> Matrix:
        """Turn positions within the bounding box, from 0 to 1, into sequences of the set."""
        sequences = self._by_stage(self.lower + shares * self.width)
        outward = self._by_stage((shares - 0.5) / (self.width + ABSOLUTE))
        if self._parameters is not None:
            self._parameters.take_in(sequences, outward)
        if self._disturbances is not None:
            self._disturbances.take_in(sequences, outward)
        return sequences.reshape(shares.shape)

    def shares(self, sequences: Matrix) -> Matrix:
        """Return the positions of sequences within the bounding box."""
        return np.asarray((sequences - self.lower) / (self.width + ABSOLUTE))

    def may_meet(self, lower: Matrix, upper: Matrix) -> Marks:
        """Say for each box whether it may hold a sequence of the set."""
        meets = np.ones(len(lower), dtype=bool)
        for polytopes in filter(None, (self._parameters, self._disturbances)):
            meets &= ~polytopes.excludes(self._by_stage(lower), self._by_stage(upper)).any(axis=1)
        return meets

    def _by_stage(self, rows: Matrix) -> Matrices:
        return rows.reshape(len(rows), self._stages, rows.shape[1] // self._stages)


class _StagePolytopes:
    """One polytope for each stage, padded to a common size. Arrays are (rows, stages, size of w).

    Args:
        first: Where their coordinates begin in w.
    """

    _first: int
    _last: int
    _boxes: Matrices
    _normals: Matrices
    _offsets: Matrix
    _vertices: Matrices | None

    def __init__(self, sets: Sequence[Polytope], first: int) -> None:
        faces, size = max(len(part.offsets) for part in sets), len(sets[0].lower)
        self._first, self._last = first, first + size
        self._boxes = np.array([(part.lower, part.upper) for part in sets])
        self._normals = np.zeros((len(sets), faces, size))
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

    def set_extreme(self, points: Matrices, directions: Matrices) -> None:
        """Set their coordinates of the points to what lies furthest in these directions."""
        for stage in range(len(self._offsets)):
            own = directions[:, stage, self._first : self._last]
            found, offsets = points[:, stage, self._first : self._last], self._offsets[stage]
            if self._vertices is None:
                box, faces = self._boxes[stage], self._normals[stage]
                program = LinearProgram(box[0], box[1], faces, offsets - np.inf, offsets)
                found[:] = program.maximisers(own)
            else:
                for row in range(len(own)):
                    found[row] = self._vertices[stage, (self._vertices[stage] @ own[row]).argmax()]

    def take_in(self, points: Matrices, outward: Matrices) -> None:
        """Replace what lies outside by the set's extreme in its own direction."""
        extremes = points.copy()
        self.set_extreme(extremes, outward)
        points[:] = np.where(self.excludes(points, points)[..., None], extremes, points)

    def excludes(self, lower: Matrices, upper: Matrices) -> MarkTable:
        """Say for each box and stage whether it is proved to lie beyond a face."""
        beyond = np.zeros((len(lower), len(self._offsets)), dtype=bool)
        for stage in range(len(self._offsets)):
            normals, first, last = self._normals[stage], self._first, self._last
            below, above = lower[:, stage, None, first:last], upper[:, stage, None, first:last]
            least = np.minimum(below * normals, above * normals)
            reached = (least - RELATIVE * np.abs(least)).sum(axis=2)
            beyond[:, stage] = (reached > self._offsets[stage]).any(axis=1)
        return beyond
