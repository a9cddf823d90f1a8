"""Looks for the points of a region at which a quantity is largest. It refutes; it never proves."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.verification.terminal.quantities import ProofRegion, Quantity


@dataclass(frozen=True, eq=False)
class Climbers:
    """Points of a region, with a quantity's value, its stack f and the Jacobian of f at each."""

    z: Array
    uncertain: Array
    values: Array
    stack: Array
    slope: Array


def scattered(region: ProofRegion, count: int, seed: int = 0) -> tuple[Array, Array]:
    """Return rows of z and of (v, d): most on the boundary and at corners, the others inside."""
    random = np.random.default_rng(seed)
    inside = (np.arange(count) % 4 == 3)[:, None]
    z = random.standard_normal((count, region.axes.shape[1]))
    z /= np.linalg.norm(z, axis=1, keepdims=True)
    z *= np.where(inside, random.uniform(size=(count, 1)), 1)
    share = random.uniform(size=(count, len(region.lower)))
    share = np.where((np.arange(count) % 3 == 2)[:, None], share, share.round())
    return z, region.admissible(region.lower + share * (region.upper - region.lower))


def measured(quantity: Quantity, region: ProofRegion, z: Array, uncertain: Array) -> Climbers:
    """Evaluate a quantity at the given points."""
    points = region.points(z, uncertain)
    stack, slope = quantity.stacked(points, *quantity.function.at(points))
    values = quantity.values(stack)
    # A point that has left the model's domain is already the worst there is, and stays put.
    stack, slope = (np.where(np.abs(each) < 1e50, each, 0.0) for each in (stack, slope))
    return Climbers(z, uncertain, values, stack, slope)


def climb(
    quantity: Quantity, region: ProofRegion, start: tuple[Array, Array], iterations: int
) -> Climbers:
    """Move each start uphill, towards the worst case of the model linearised where it stands."""
    here = measured(quantity, region, *start)
    step = np.ones((len(here.z), 1))
    for _ in range(iterations):
        z, uncertain = _linear_worst_case(quantity, region, here)
        trial = measured(
            quantity,
            region,
            here.z + step * (z - here.z),
            region.admissible(here.uncertain + step * (uncertain - here.uncertain)),
        )
        better = trial.values > here.values
        step = np.where(better[:, None], np.minimum(1.5 * step, 1), step / 3)
        here = Climbers(
            *(
                np.where(better.reshape(-1, *[1] * (new.ndim - 1)), new, old)
                for new, old in zip(vars(trial).values(), vars(here).values(), strict=True)
            )
        )
    return here


def worst_point(quantity: Quantity, region: ProofRegion, count: int = 200) -> tuple[float, Array]:
    """Return the largest value found, and its point y."""
    found = climb(quantity, region, scattered(region, count), iterations=4)
    best = np.argsort(-found.values, kind="stable")[: count // 8]
    found = climb(quantity, region, (found.z[best], found.uncertain[best]), iterations=16)
    index = int(found.values.argmax())
    return float(found.values[index]), region.points(found.z, found.uncertain)[index]


def _linear_worst_case(
    quantity: Quantity, region: ProofRegion, here: Climbers
) -> tuple[Array, Array]:
    direct = len(region.setpoint)
    along_z, along_uncertain = here.slope[:, :, :direct] @ region.axes, here.slope[:, :, direct:]
    rise = np.einsum("pf,pfq->pq", here.stack @ quantity.weight, along_uncertain)
    uncertain = np.where(rise > 0, region.upper, np.where(rise < 0, region.lower, here.uncertain))
    if len(region.offsets):  # a corner of the box may be cut off, so walk along the slope instead
        width = region.upper - region.lower
        pull = rise * width / np.abs(rise * width).max(axis=1, keepdims=True, initial=1e-300)
        uncertain = region.admissible(here.uncertain + pull * width)
    at_centre = (
        here.stack
        + np.einsum("pfq,pq->pf", along_uncertain, uncertain - here.uncertain)
        - np.einsum("pfn,pn->pf", along_z, here.z)
    )
    weighted = quantity.weight @ along_z
    curvature = along_z.swapaxes(1, 2) @ weighted
    return _over_ball(curvature, np.einsum("pf,pfn->pn", at_centre, weighted), here.z), uncertain


def _over_ball(curvature: Array, linear: Array, near: Array) -> Array:
    """Maximise z' curvature z + 2 linear' z over |z| <= 1, settling ties in favour of `near`."""
    eigenvalues, vectors = np.linalg.eigh(curvature)
    scale = np.abs(eigenvalues).max(axis=1) + np.abs(linear).max(axis=1) + 1e-100
    eigenvalues = eigenvalues / scale[:, None]
    pull = np.einsum("pnk,pn->pk", vectors, linear / scale[:, None] + 1e-6 * near)
    # Newton's method on the secular equation rises monotonically from this multiplier.
    multiplier = np.maximum(eigenvalues + np.abs(pull), 0).max(axis=1, keepdims=True) + 1e-14
    for _ in range(5):
        gaps = multiplier - eigenvalues
        z = pull / gaps
        length = np.sqrt((z * z).sum(axis=1, keepdims=True))
        bend = (z * z / gaps).sum(axis=1, keepdims=True) + 1e-300
        multiplier = multiplier + np.maximum(length - 1, 0) * length**2 / bend
    return np.asarray(np.einsum("pnk,pk->pn", vectors, z / np.maximum(length, 1)))
