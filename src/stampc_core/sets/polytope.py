"""Polytopes, as a box cut by faces, with bounds that hold whatever the solver's accuracy."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.numerics.linear_program import LinearProgram
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE

_MOST_CHOICES = 2000
_TOUCH = 1e-6


@dataclass(frozen=True, eq=False)
class Polytope:
    """The points with `lower <= point <= upper` and `normals @ point <= offsets`."""

    lower: Array
    upper: Array
    normals: Array
    offsets: Array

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
        return bool(np.count_nonzero(self.lower > self.upper))

    @property
    def centre(self) -> Array:
        """A point well inside: the middle of the box, or the mean of the set's extremes."""
        if self.is_box:
            return 0.5 * (self.lower + self.upper)
        return np.asarray(
            self.extreme(np.vstack([_axes(len(self.lower)), -self.normals])).mean(axis=0)
        )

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
            return float(np.linalg.norm(self.vertices[:, None] - self.vertices, axis=2).max())
        chords = np.vstack([np.eye(len(self.lower)), self.normals])
        for _ in range(3):
            chords = self.extreme(chords) - self.extreme(-chords)
        return float(np.linalg.norm(chords, axis=1).max())

    def __and__(self, other: Polytope) -> Polytope:
        lower, upper = np.maximum(self.lower, other.lower), np.minimum(self.upper, other.upper)
        if other.is_box:
            return Polytope(lower, upper, self.normals, self.offsets)
        normals = np.vstack([self.normals, other.normals])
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
        below, above = np.split(self.support(_axes(len(self.lower))), 2)
        lower, upper = np.maximum(self.lower, -below), np.minimum(self.upper, above)
        if (lower > upper).any():
            return Polytope.box(lower, upper)
        return Polytope(lower, upper, self.normals, self.offsets).pruned()

    def pruned(self, most_faces: int | None = None) -> Polytope:
        """Drop the faces that cut nothing, and beyond `most_faces` those that cut least.

        Dropping a face can only enlarge the set, so none of this needs to be exact.
        """
        if self.is_box or self.is_empty:
            return self
        normals, offsets = self._unit_faces()
        depth = np.abs(normals).sum(axis=1) - offsets
        reach = (self.extreme(self.normals) * self.normals).sum(axis=1)
        width = np.abs(self.normals) @ (self.upper - self.lower)
        touching = (self.offsets - reach <= _TOUCH * width) & (depth > _TOUCH)
        order = [face for face in np.argsort(-depth, kind="stable") if touching[face]]
        parallel = np.triu(normals[order] @ normals[order].T > 1 - _TOUCH**2 * 100, 1).any(axis=0)
        kept = np.array(order, dtype=int)[~parallel][:most_faces]
        return Polytope(self.lower, self.upper, self.normals[kept], self.offsets[kept])

    def moved(self, steps: Polytope) -> Polytope:
        """Enclose every point plus every step in a box, which may be infinite."""
        lower = np.nextafter(self.lower + steps.lower, -np.inf)
        upper = np.nextafter(self.upper + steps.upper, np.inf)
        if self.is_box:
            return Polytope(lower, upper, self.normals, self.offsets)
        with np.errstate(invalid="ignore"):  # a face that ignores a variable ignores its infinity
            terms = np.fmax(self.normals * steps.lower, self.normals * steps.upper)
            terms[np.isnan(terms)] = 0.0
            size = np.abs(self.offsets) + np.abs(terms).sum(axis=1)
            offsets = self.offsets + terms.sum(axis=1) + RELATIVE * size
        finite = np.isfinite(offsets)
        return Polytope(lower, upper, self.normals[finite], offsets[finite])

    def _unit_faces(self) -> tuple[Array, Array]:
        """The faces, with normals of length 1, in coordinates where the box runs from -1 to 1."""
        normals = self.normals * (0.5 * (self.upper - self.lower))
        offsets = self.offsets - self.normals @ (0.5 * (self.upper + self.lower))
        lengths = np.sqrt((normals * normals).sum(axis=1)) + ABSOLUTE
        return normals / lengths[:, None], offsets / lengths

    @cached_property
    def vertices(self) -> Array:
        """The vertices, by trying every choice of faces. Empty where there are too many choices.

        Unlike a hull library this needs no interior point, and learnt sets get very thin.
        """
        size = len(self.lower)
        if math.comb(2 * size + len(self.offsets), size) > _MOST_CHOICES:
            return np.empty((0, size))
        normals, offsets = self._unit_faces()
        normals = np.concatenate([_axes(len(self.lower)), normals])
        offsets = np.concatenate([np.ones(2 * size), offsets])
        choices = _choices(len(offsets), size)
        choices = choices[np.abs(np.linalg.det(normals[choices])) > 1e-9]
        points = np.linalg.solve(normals[choices], offsets[choices][..., None])[..., 0]
        points = points[(points @ normals.T <= offsets + 1e-9).all(axis=1)].clip(-1, 1)
        return np.asarray(self.lower + 0.5 * (points + 1) * (self.upper - self.lower))

    def _program(self) -> LinearProgram:
        floor = np.full(len(self.offsets), -np.inf)
        return LinearProgram(self.lower, self.upper, self.normals, floor, self.offsets)


@cache
def _axes(size: int) -> Array:
    """Return the outward normals of a box's faces, the lower ones first."""
    return frozen(np.vstack([-np.eye(size), np.eye(size)]))


@cache
def _choices(faces: int, size: int) -> np.ndarray:
    return np.array([*itertools.combinations(range(faces), size)])
