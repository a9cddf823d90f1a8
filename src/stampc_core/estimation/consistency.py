"""Cutting the parameter set down to the values that explain a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.linear_program import LinearProgram
from stampc_core.numerics.rounding import RELATIVE
from stampc_core.prediction.open_loop import Reachable
from stampc_core.sets.polytope import Polytope

Relation = tuple[Array, Array, Array]
"""(A, lower, upper) with `lower <= v+ - A v <= upper`, for the parameters of successive steps."""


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
    sample: Array
    tolerance: Array
    parameters: Sequence[Polytope]
    disturbances: Polytope
    relations: Sequence[Relation]

    def on(self, parameters: Sequence[Polytope], reachable: Reachable) -> Observation:
        """Return the same sample with smaller sets, and with the enclosure over those."""
        sample, tolerance = self.sample, self.tolerance
        return Observation(
            reachable, sample, tolerance, parameters, self.disturbances, self.relations
        )

    def of_last_step(self) -> Observation:
        """Keep only the equations in which the last step's parameters appear."""
        start, size = _last_step(self), len(self.parameters[-1].lower)
        appear = self.reachable.slopes[:, start : start + size].any(axis=1)
        return replace(self, tolerance=np.where(appear, self.tolerance, np.inf))


def furthest(observation: Observation, index: int, sign: float) -> float:
    """Bound `sign` times one parameter of the last step: -inf if nothing explains the sample."""
    program = explanations(observation)
    objective = np.zeros((1, len(program.lower)))
    objective[0, _last_step(observation) + index] = sign
    return float(program.maxima(objective)[0])


def _last_step(observation: Observation) -> int:
    steps = len(observation.parameters)
    return len(observation.reachable.w_lower) // steps * (steps - 1)


def cut(observation: Observation) -> Polytope | None:
    """Enclose the parameters of the interval's last step, or return None if nothing explains it."""
    program, prior = explanations(observation), observation.parameters[-1]
    size, last, directions = len(prior.lower), _last_step(observation), _directions(observation)
    objectives = np.zeros((max(2 * len(directions), 1), len(program.lower)))
    objectives[: 2 * len(directions), last : last + size] = np.concatenate(
        [directions, -directions]
    )
    bounds = program.maxima(objectives)
    if bounds[0] == -np.inf:
        return None
    above, below = bounds[: len(directions)], bounds[len(directions) : 2 * len(directions)]
    slanted = directions[size:]
    explained = prior & Polytope(
        -below[:size],
        above[:size],
        np.concatenate([slanted, -slanted]),
        np.concatenate([above[size:], below[size:]]),
    )
    return None if explained.is_empty else explained


def _directions(observation: Observation) -> Array:
    """The axes, and the mixtures of parameters that each state responds to."""
    size, steps = len(observation.parameters[0].lower), len(observation.parameters)
    if size < 2:
        return np.eye(size)
    slopes = observation.reachable.slopes
    by_step = slopes.reshape(len(slopes), steps, -1)[:, :, :size]
    mixtures = by_step.sum(axis=1) if observation.relations else by_step[:, -1]
    mixtures = mixtures[np.count_nonzero(mixtures, axis=1) > 1]
    return np.concatenate([np.eye(size), mixtures / np.abs(mixtures).max(axis=1, keepdims=True)])


def explanations(observation: Observation) -> LinearProgram:
    """The sequences w, and the remainders, that lead to the sample: a constrained zonotope."""
    reachable, size = observation.reachable, len(observation.parameters[0].lower)
    count = len(reachable.w_lower)
    width = count // len(observation.parameters)
    # Remainders that are mere rounding go into the tolerance, which keeps the program small.
    lengths, steepness = np.abs(reachable.remainder), np.abs(reachable.slopes)
    spread = steepness.dot(reachable.w_upper - reachable.w_lower) + lengths.sum(axis=1)
    kept = (1e-5 * spread < lengths.T).any(axis=1)
    extent = steepness.dot(np.maximum(-reachable.w_lower, reachable.w_upper))
    rounding = 2 * RELATIVE * (extent + np.abs(reachable.constant))
    tolerance = observation.tolerance + lengths.dot(~kept) + rounding
    residual = observation.sample - reachable.constant
    remainder = reachable.remainder.compress(kept, axis=1)

    faces = [
        (part, step * width + start)
        for step, parameters in enumerate(observation.parameters)
        for part, start in ((parameters, 0), (observation.disturbances, size))
        if not part.is_box
    ]
    ends = [(residual - tolerance, residual + tolerance)]
    ends += [(lower, upper) for _, lower, upper in observation.relations]
    ends += [(part.offsets - np.inf, part.offsets) for part, _ in faces]
    lower, upper = map(np.concatenate, zip(*ends, strict=True))

    rows, row = np.zeros((len(lower), count + remainder.shape[1])), len(residual)
    rows[:row, :count], rows[:row, count:] = reachable.slopes, remainder
    identity = np.eye(size)
    for step, (slope, _, _) in enumerate(observation.relations):
        link, row = rows[row : row + size, step * width :], row + size
        link[:, :size], link[:, width : width + size] = -slope, identity
    for part, start in faces:
        block, row = rows[row : row + len(part.offsets), start:], row + len(part.offsets)
        block[:, : len(part.lower)] = part.normals

    box = np.empty((2, rows.shape[1]))
    box[0, :count], box[1, :count] = reachable.w_lower, reachable.w_upper
    box[0, count:], box[1, count:] = -1, 1
    usable = np.isfinite(rows.sum(axis=1)) & (upper - lower >= 0)
    if np.count_nonzero(usable) < len(rows):
        rows, lower, upper = rows[usable], lower[usable], upper[usable]
    return LinearProgram(box[0], box[1], rows, lower, upper)
