"""Zonotopes, and a polytope as an intersection of them."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array, Matrix, Vector, frozen
from stampc_core.numerics.dense import eigenvectors, radii
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.sets.polytope import Polytope

_NEGLIGIBLE = 0.01  # a share of a zonotope's width that is simply boxed
_NOTHING = frozen([0.0])


@dataclass(frozen=True, eq=False)
class Zonotope:
    """The points `centre + generators @ t`, with t in the unit box."""

    centre: Vector
    generators: Matrix

    def image(self, about: Array, value: Array, slope: Array, error: Array) -> Zonotope:
        """Enclose `value + slope @ (z - about)`, give or take `error`, over the set.

        This is Alamo's zonotope inclusion: the middle of the Jacobian's range maps the generators,
        and its radius, which is part of `error`, becomes one new generator a row.
        """
        offset = self.centre - about
        size = np.abs(value) + np.abs(slope) @ (
            np.abs(offset) + np.abs(self.generators).sum(axis=1)
        )
        remainder = np.diag(error + RELATIVE * (size + error) + ABSOLUTE)
        return Zonotope(value + slope @ offset, np.hstack([slope @ self.generators, remainder]))

    def support(self, directions: Array) -> Array:
        """Return an upper bound on `direction @ point` for each row of `directions`."""
        extent = np.abs(self.centre) + np.abs(self.generators).sum(axis=1)
        reach = directions @ self.centre + np.abs(directions @ self.generators).sum(axis=1)
        return np.asarray(reach + RELATIVE * np.abs(directions) @ extent)

    def polytope(self) -> Polytope:
        """Enclose the set by its box and by the faces that its leading generators span."""
        size = len(self.centre)
        axes = np.eye(size)
        box = -self.support(-axes), self.support(axes)
        normals = np.linalg.pinv(self.generators[:, :size])
        lengths = np.linalg.norm(normals, axis=1, keepdims=True)
        normals = (normals / (lengths + ABSOLUTE))[lengths[:, 0] > 0]
        faces = np.vstack([normals, -normals]).astype(np.float64)
        return Polytope(*box, faces, self.support(faces))


def zonotopes_of(polytope: Polytope) -> list[Zonotope]:
    """Return zonotopes whose intersection is the polytope: its box, and one for each other face.

    A face's zonotope is its slab, bounded in the other directions by the polytope's support values.
    """
    size = len(polytope.lower)
    frames = [np.eye(size)]
    frames += [np.linalg.qr(normal[:, None], mode="complete")[0].T for normal in polytope.normals]
    extent = np.maximum(np.abs(polytope.lower), np.abs(polytope.upper)).sum()
    allowance = RELATIVE * extent * np.eye(size)  # a computed frame is not quite orthogonal
    zonotopes = []
    for frame in frames:
        lower, upper = -polytope.support(-frame), polytope.support(frame)
        generators = np.hstack([frame.T * (0.5 * (upper - lower)), allowance])
        zonotopes.append(Zonotope(frame.T @ (0.5 * (upper + lower)), generators))
    return zonotopes


@translated
def reduced(generators: Matrix, kept: int, negligible: Vector = _NOTHING) -> Matrix:
    """Return `kept + 2 n` generators whose zonotope holds that of the given ones, (n, many).

    The longest are kept. The others are boxed along their principal axes, and what rounding leaves
    of them along the coordinate axes. Lengths and angles are those in which the whole set is round,
    so a thin set stays thin, and units do not matter. If the others make up next to nothing of the
    set, or no more than `negligible` along each axis, they are simply boxed.
    """
    size = len(generators)
    result, scale = np.zeros((size, kept + 2 * size)), radii(generators) + ABSOLUTE
    if not math.isfinite(scale.sum()):
        return result * np.nan
    scaled = generators * (1 / scale[:, None])
    order = (-np.abs(scaled).sum(axis=0)).argsort(kind="stable")
    missed = radii(generators[:, order[kept:]])
    if (missed > _NEGLIGIBLE * scale + negligible).any():
        spreads, axes = _principal_axes(scaled)
        spreads = np.sqrt(np.abs(spreads) + 1e-10)
        rounded = (axes / spreads).T @ scaled
        order = (-(rounded**2).sum(axis=0)).argsort(kind="stable")
        rest, rounded = generators[:, order[kept:]], rounded[:, order[kept:]]
        turn = _principal_axes(rounded)[1]
        frame, coordinates = (scale[:, None] * axes * spreads) @ turn, turn.T @ rounded
        sides = frame * radii(coordinates)
        result[:, kept : kept + size] = sides
        # Nothing above needs to be accurate: whatever the frame fails to span is boxed here.
        missed = radii(rest - frame @ coordinates) + RELATIVE * radii(sides)
    result[:, :kept] = generators[:, order[:kept]]
    np.fill_diagonal(result[:, -size:], missed + RELATIVE * scale)
    return result


def _principal_axes(generators: Matrix) -> tuple[Vector, Matrix]:
    """Each generator counts by its length, as it does in the zonotope's width."""
    weights = 1 / (np.sqrt((generators**2).sum(axis=0)) + ABSOLUTE)
    return eigenvectors((generators * weights) @ generators.T)
