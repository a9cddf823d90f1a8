"""Cutting the parameter set down to the values that explain a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from stampc_core.arrays import Matrix, Vector
from stampc_core.estimation.time_update import Relations
from stampc_core.numerics.dense import radii
from stampc_core.numerics.linear_program import LinearProgram
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.open_loop import Reachable
from stampc_core.sets.polytope import Polytope


class _StepFaces(NamedTuple):
    """The faces of every step's parameter set, and the step of each."""

    normals: Matrix
    offsets: Vector
    steps: Vector


@dataclass(frozen=True, eq=False)
class Observation:
    """What is known of one interval.

    Attributes:
        tolerance: How far the true state may be from the sample.
        parameters: The set of each step.
        relations: What ties each step's parameters to the next's. With none they are independent,
            and only the last step tells anything: that is the paper's estimator.
    """

    reachable: Reachable
    sample: Vector
    tolerance: Vector
    parameters: Sequence[Polytope]
    disturbances: Polytope
    relations: Relations

    def on(self, parameters: Sequence[Polytope], reachable: Reachable) -> Observation:
        """Return the same sample with smaller sets, and with the enclosure over those."""
        sample, tolerance = self.sample, self.tolerance
        return Observation(
            reachable, sample, tolerance, parameters, self.disturbances, self.relations
        )

    def of_last_step(self) -> Observation:
        """Keep only the equations in which the last step's parameters appear."""
        start, size = self.last_step(), len(self.last.lower)
        appear = self.reachable.slopes[:, start : start + size].any(axis=1)
        return replace(self, tolerance=np.where(appear, self.tolerance, np.inf))

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.parameters)

    @property
    def last(self) -> Polytope:
        """The last step's set."""
        return self.parameters[-1]

    @property
    def faces(self) -> _StepFaces:
        """Those of all the steps' sets."""
        counts = [len(each.offsets) for each in self.parameters]
        if not any(counts):
            return _StepFaces(self.last.normals, self.last.offsets, self.last.offsets)
        normals = np.concatenate([each.normals for each in self.parameters])
        offsets = np.concatenate([each.offsets for each in self.parameters])
        return _StepFaces(normals, offsets, np.arange(len(counts), dtype=float).repeat(counts))

    def last_step(self) -> int:
        """Return where the last step's w begins."""
        return len(self.reachable.w_lower) // self.steps * (self.steps - 1)


@translated
def furthest(observation: Observation, index: int, sign: float) -> float:
    """Bound `sign` times one parameter of the last step: -inf if nothing explains the sample."""
    program = explanations(observation)
    objective = np.zeros((1, len(program.lower)))
    objective[0, observation.last_step() + index] = sign
    return float(program.maxima(objective)[0])


def cut(observation: Observation) -> Polytope | None:
    """Enclose the parameters of the interval's last step, or return None if nothing explains it."""
    is_explained, *parts = _cut(observation)
    explained = Polytope(*parts)
    return explained if is_explained and not explained.is_empty else None


@translated
def _cut(observation: Observation) -> tuple[bool, Vector, Vector, Matrix, Vector]:
    program = explanations(observation)
    prior = observation.last
    directions = _directions(observation)
    (count, size), last = directions.shape, observation.last_step()
    objectives = np.zeros((max(2 * count, 1), len(program.lower)))
    objectives[: 2 * count, last : last + size] = np.concatenate([directions, -directions])
    bounds = program.maxima(objectives)
    above, below = bounds[:count], bounds[count : 2 * count]
    return (
        bool(bounds[0] != -np.inf),
        np.maximum(prior.lower, -below[:size]),
        np.minimum(prior.upper, above[:size]),
        np.concatenate([prior.normals, directions[size:], -directions[size:]]),
        np.concatenate([prior.offsets, above[size:], below[size:]]),
    )


def _directions(observation: Observation) -> Matrix:
    """The axes, and the mixtures of parameters that each state responds to."""
    size, slopes = len(observation.last.lower), observation.reachable.slopes
    if size < 2:
        return np.eye(size)
    by_step = slopes.reshape(len(slopes), observation.steps, -1)[:, :, :size]
    mixtures = by_step.sum(axis=1) if len(observation.relations.lower) else by_step[:, -1]
    mixtures = mixtures[np.count_nonzero(mixtures, axis=1) > 1]
    return np.concatenate([np.eye(size), mixtures / np.abs(mixtures).max(axis=1)[:, None]])


@translated
def explanations(observation: Observation) -> LinearProgram:
    """The sequences w, and the remainders, that lead to the sample: a constrained zonotope."""
    reachable, count = observation.reachable, len(observation.reachable.w_lower)
    # Remainders that are mere rounding go into the tolerance, which keeps the program small.
    lengths, steepness = np.abs(reachable.remainder), np.abs(reachable.slopes)
    spread = steepness @ (reachable.w_upper - reachable.w_lower) + radii(lengths)
    kept = (1e-5 * spread[:, None] < lengths).any(axis=0)
    extent = steepness @ np.maximum(-reachable.w_lower, reachable.w_upper)
    rounding = 2 * RELATIVE * (extent + np.abs(reachable.constant))
    tolerance = observation.tolerance + radii(lengths[:, ~kept]) + rounding
    residual, remainder = observation.sample - reachable.constant, reachable.remainder[:, kept]

    ties, least, most = _ties(observation)
    rows = np.zeros((len(residual) + len(ties), count + remainder.shape[1]))
    rows[:, :count] = np.concatenate([reachable.slopes, ties])
    rows[: len(residual), count:] = remainder
    lower, upper = np.append(residual - tolerance, least), np.append(residual + tolerance, most)
    usable, ones = np.isfinite(radii(rows)) & (upper - lower >= 0), np.ones(remainder.shape[1])
    box = np.append(reachable.w_lower, -ones), np.append(reachable.w_upper, ones)
    return LinearProgram(*box, rows[usable], lower[usable], upper[usable])


def _ties(observation: Observation) -> tuple[Matrix, Vector, Vector]:
    """Return rows in w with their bounds: the relations, and then the faces of each step's sets."""
    slopes, lower, upper = observation.relations
    faces = observation.faces
    others = observation.disturbances
    size, steps = len(observation.last.lower), observation.steps
    width, links = len(observation.reachable.w_lower) // steps, len(slopes) * size
    first, each = links + len(faces.offsets), len(others.offsets)
    rows = np.zeros((first + steps * each, steps, width))
    for step in range(len(slopes)):
        link = rows[step * size : (step + 1) * size, :, :size]
        link[:, step], link[:, step + 1] = -slopes[step], np.eye(size)
    for face in range(len(faces.offsets)):
        rows[links + face, int(faces.steps[face]), :size] = faces.normals[face]
    for step in range(steps if each else 0):
        block = rows[first + step * each : first + (step + 1) * each, step, size:]
        block[:, : len(others.lower)] = others.normals
    offsets = np.append(faces.offsets, np.zeros((steps, 1)) + others.offsets)
    least, most = np.append(lower, offsets - np.inf), np.append(upper, offsets)
    return rows.reshape(len(rows), steps * width), least, most
