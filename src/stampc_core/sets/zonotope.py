"""Zonotopes, and a polytope as an intersection of them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.sets.polytope import Polytope

_NEGLIGIBLE = 0.01  # a share of a zonotope's width that is simply boxed


@dataclass(frozen=True, eq=False)
class Zonotope:
    """The points `centre + generators @ t`, with t in the unit box."""

    centre: Array
    generators: Array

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


def reduced(generators: Array, kept: int) -> Array:
    """Return `kept + 2 n` generators whose zonotope holds that of the given ones, (n, many).

    The longest are kept. The others are boxed along their principal axes, and what rounding leaves
    of them along the coordinate axes. Lengths and angles are those in which the whole set is round,
    so a thin set stays thin, and units do not matter.
    """
    size = len(generators)
    lengths = np.abs(generators)
    scale = lengths.sum(axis=1)[:, None] + ABSOLUTE
    if not np.isfinite(scale).all():
        return np.full((size, kept + 2 * size), np.nan)
    order = (-(lengths / scale).max(axis=0)).argsort()
    missed = lengths[:, order[kept:]].sum(axis=1) + RELATIVE * scale[:, 0]
    if (missed <= _NEGLIGIBLE * scale[:, 0]).all():
        return np.concatenate(
            [generators[:, order[:kept]], np.zeros((size, size)), np.diag(missed)], axis=1
        )

    spreads, axes = _principal_axes(generators / scale)
    spreads = np.sqrt(spreads.clip(min=0) + 1e-10)
    rounded = (axes.T / spreads[:, None] / scale.T) @ generators
    order = (-np.einsum("ij,ij->j", rounded, rounded)).argsort()
    rest, rounded = generators[:, order[kept:]], rounded[:, order[kept:]]

    _, turn = _principal_axes(rounded)
    frame, coordinates = (scale * axes * spreads) @ turn, turn.T @ rounded
    sides = frame * np.abs(coordinates).sum(axis=1)
    # Nothing above needs to be accurate: whatever the frame fails to span is boxed here.
    missed = np.abs(rest - frame @ coordinates).sum(axis=1)
    missed += RELATIVE * (scale[:, 0] + np.abs(sides).sum(axis=1))
    return np.concatenate([generators[:, order[:kept]], sides, np.diag(missed)], axis=1)


def _principal_axes(generators: Array) -> tuple[Array, Array]:
    """Each generator counts by its length, as it does in the zonotope's width."""
    lengths = np.sqrt(np.einsum("ij,ij->j", generators, generators)) + ABSOLUTE
    spreads, axes = np.linalg.eigh((generators / lengths) @ generators.T)
    return spreads, axes
