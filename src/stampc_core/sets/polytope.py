"""Polytopes, as a box cut by faces, with bounds that hold whatever the solver's accuracy."""

from __future__ import annotations

import itertools
import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from stampc_core.arrays import Array, Matrix, Places, Vector, frozen
from stampc_core.numerics.dense import solved
from stampc_core.numerics.linear_program import LinearProgram
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated

_MOST_CHOICES = 2000
_TOUCH = 1e-6


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points with `lower <= point <= upper` and `normals @ point <= offsets`."""

    lower: Vector
    upper: Vector
    normals: Matrix
    offsets: Vector

    @staticmethod
    def box(lower: Array, upper: Array) -> Polytope:
        """Return a polytope with no faces but those of its box."""
        return Polytope(lower, upper, np.empty((0, len(lower))), np.empty(0))

    @property
    def is_box(self) -> bool:
        """Whether nothing is cut from the box."""
        return not len(self.offsets)

    @property
    def is_empty(self) -> bool:
        """Whether the box is empty. After `simplified`, that holds for any set proved empty."""
        return any(map(operator.gt, self.lower.tolist(), self.upper.tolist()))

    @property
    def centre(self) -> Array:
        """A point well inside: the middle of the box, or the mean of the set's extremes."""
        if self.is_box:
            return 0.5 * (self.lower + self.upper)
        return np.asarray(
            self.extreme(np.vstack([_axes(len(self.lower)), -self.normals])).mean(axis=0)
        )

    @cached_property
    def extent(self) -> Vector:
        """The largest magnitude of each coordinate in the box."""
        return np.asarray(np.maximum(-self.lower, self.upper))

    @cached_property
    def negated(self) -> Polytope:
        """The set mirrored in the origin."""
        return Polytope(-self.upper, -self.lower, -self.normals, self.offsets)

    def contains(self, point: Array, tolerance: float = 0.0) -> bool:
        """Say whether the point is inside, or no further outside any face than the tolerance."""
        excess = [self.lower - point, point - self.upper, self.normals @ point - self.offsets]
        return bool((np.concatenate(excess) <= tolerance).all())

    def within(self, other: Polytope) -> bool:
        """Say whether this set's box lies inside the other's box."""
        return self is other or bool(
            ((self.lower >= other.lower) & (self.upper <= other.upper)).all()
        )

    def hull(self, other: Polytope) -> Polytope:
        """Return the least box around two boxes: this very one, if it holds the other."""
        if other.within(self):
            return self
        return Polytope.box(
            np.minimum(self.lower, other.lower), np.maximum(self.upper, other.upper)
        )

    def support(self, directions: Array) -> Array:
        """Return an upper bound on `direction @ point` for each row of `directions`."""
        if self.is_box:  # so reading a problem needs nothing compiled
            return self._program().bound(directions, np.empty((len(directions), 0)))
        return self._program().maxima(directions)

    def extreme(self, directions: Array) -> Array:
        """Return, for each row of `directions`, a point that lies furthest that way."""
        if self.is_box:
            return np.where(directions > 0, self.upper, self.lower)
        if len(self.vertices):
            return np.asarray(self.vertices[(directions @ self.vertices.T).argmax(axis=1)])
        return self._program().maximisers(directions)

    def diameter(self) -> float:
        """Return the largest distance between two points. In high dimensions it is searched for."""
        if self.is_box:
            width = self.upper - self.lower
            return math.sqrt(width @ width)
        if len(self.vertices):
            return _longest_chord(self.vertices)
        chords = np.vstack([np.eye(len(self.lower)), self.normals])
        for _ in range(3):
            chords = self.extreme(chords) - self.extreme(-chords)
        return float(np.linalg.norm(chords, axis=1).max())

    def __and__(self, other: Polytope) -> Polytope:
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        if other.is_box:
            return Polytope(lower, upper, self.normals, self.offsets)
        normals = np.concatenate([self.normals, other.normals])
        return Polytope(lower, upper, normals, np.concatenate([self.offsets, other.offsets]))

    def clipped(self, index: int, sign: float, bound: float) -> Polytope:
        """Return the box's part with `sign * point[index] <= bound`, under the same faces."""
        lower, upper = self.lower.copy(), self.upper.copy()
        if sign > 0:
            upper[index] = min(upper[index], bound)
        else:
            lower[index] = max(lower[index], -bound)
        return Polytope(lower, upper, self.normals, self.offsets)

    def simplified(self) -> Polytope:
        """Shrink the box onto the set, and then prune the faces."""
        if self.is_box or self.is_empty:
            return self
        return Polytope(*self._simplified())

    def pruned(self, most_faces: int | None = None) -> Polytope:
        """Drop the faces that cut nothing, and beyond `most_faces` those that cut least.

        Dropping a face can only enlarge the set, so none of this needs to be exact.
        """
        if self.is_box or self.is_empty:
            return self
        kept = _cutting(self._program())[:most_faces]
        return Polytope(self.lower, self.upper, self.normals[kept], self.offsets[kept])

    def moved(self, steps: Polytope, within: Polytope | None = None) -> Polytope:
        """Enclose every point plus every step in a box, which may be infinite, `within` a set."""
        within = within or Polytope.box(self.lower - np.inf, self.upper + np.inf)
        return Polytope(*self._moved(steps, within))

    @cached_property
    def vertices(self) -> Array:
        """The vertices, by trying every choice of faces. Empty where there are too many choices.

        Unlike a hull library this needs no interior point, and learnt sets get very thin.
        """
        size, faces = len(self.lower), 2 * len(self.lower) + len(self.offsets)
        if math.comb(faces, size) > _MOST_CHOICES:
            return np.empty((0, size))
        return self._vertices(_choices(faces, size))

    @translated
    def _simplified(self) -> tuple[Vector, Vector, Matrix, Vector]:
        size, whole = len(self.lower), self._program()
        ends = whole.maxima(_axes(size))
        lower, upper = np.maximum(self.lower, -ends[:size]), np.minimum(self.upper, ends[size:])
        if (lower > upper).any():
            return lower, upper, self.normals[:0], self.offsets[:0]
        kept = _cutting(LinearProgram(lower, upper, self.normals, whole.row_lower, self.offsets))
        return lower, upper, self.normals[kept], self.offsets[kept]

    @translated
    def _moved(self, steps: Polytope, within: Polytope) -> tuple[Vector, Vector, Matrix, Vector]:
        lower = np.maximum(np.nextafter(self.lower + steps.lower, -np.inf), within.lower)
        upper = np.minimum(np.nextafter(self.upper + steps.upper, np.inf), within.upper)
        # A face that ignores a variable ignores its infinity.
        ends = np.where(self.normals > 0, steps.upper, np.where(self.normals < 0, steps.lower, 0))
        terms = self.normals * ends
        size = np.abs(self.offsets) + np.abs(terms).sum(axis=1)
        offsets = self.offsets + terms.sum(axis=1) + RELATIVE * size
        finite = np.isfinite(offsets)
        normals = np.concatenate([self.normals[finite], within.normals])
        return lower, upper, normals, np.append(offsets[finite], within.offsets)

    @translated
    def _vertices(self, choices: Matrix) -> Matrix:
        size, count, (normals, offsets) = len(self.lower), 0, _unit_faces(self._program())
        normals = np.concatenate([_axes(size), normals])
        offsets = np.append(np.ones(2 * size), offsets)
        faces = np.column_stack([normals, offsets])
        points = np.empty(choices.shape)
        chosen = np.arange(size)
        for choice in choices:
            chosen[:] = choice
            system = faces[chosen]
            point = solved(system[:, :size], system[:, size:])[:, 0]
            if (normals @ point <= offsets + 1e-9).all():
                points[count], count = point.clip(-1, 1), count + 1
        return np.asarray(self.lower + 0.5 * (points[:count] + 1) * (self.upper - self.lower))

    def _program(self) -> LinearProgram:
        floor = np.full(len(self.offsets), -np.inf)
        return LinearProgram(self.lower, self.upper, self.normals, floor, self.offsets)


def stacked_boxes(sets: Sequence[Polytope], size: int) -> tuple[Matrix, Matrix]:
    """Return the lower and the upper bounds of some sets of this size, with a row for each."""
    if not (sets and size):
        return (np.empty((len(sets), size)),) * 2
    ends = np.array([each.lower for each in sets] + [each.upper for each in sets])
    return ends[: len(sets)], ends[len(sets) :]


@translated
def _cutting(program: LinearProgram) -> Places:
    """Return the faces that cut something, the deepest first, and of parallel ones only that."""
    normals, offsets = _unit_faces(program)
    depth = np.abs(normals).sum(axis=1) - offsets
    width = np.abs(program.rows) @ (program.upper - program.lower)
    reach = (program.maximisers(program.rows) * program.rows).sum(axis=1)
    touching = np.flatnonzero((program.row_upper - reach <= _TOUCH * width) & (depth > _TOUCH))
    order = touching[(-depth[touching]).argsort(kind="stable")]
    is_parallel = normals[order] @ normals[order].T > 1 - _TOUCH**2 * 100
    is_earlier = np.arange(len(order))[:, None] < np.arange(len(order))
    kept: Places = order[~(is_parallel & is_earlier).any(axis=0)]
    return kept


def _unit_faces(program: LinearProgram) -> tuple[Matrix, Vector]:
    """Return the faces, with normals of length 1, where the box runs from -1 to 1."""
    normals = program.rows * (0.5 * (program.upper - program.lower))
    offsets = program.row_upper - program.rows @ (0.5 * (program.upper + program.lower))
    lengths = np.sqrt((normals * normals).sum(axis=1)) + ABSOLUTE
    return normals / lengths[:, None], offsets / lengths


@translated
def _longest_chord(points: Matrix) -> float:
    return float(np.sqrt(((points[:, None] - points) ** 2).sum(axis=2).max()))


def _axes(size: int) -> Matrix:
    """Return the outward normals of a box's faces, the lower ones first."""
    return np.concatenate([-np.eye(size), np.eye(size)])


@cache
def _choices(faces: int, size: int) -> Matrix:
    """Return each choice of so many faces in which no two are opposite sides of the box."""
    every = itertools.combinations(range(faces), size)
    chosen = [each for each in every if not any(i + size in each for i in each if i < size)]
    return frozen(chosen).reshape(len(chosen), size)
