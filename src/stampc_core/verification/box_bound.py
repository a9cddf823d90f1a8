"""Bounds on every constraint of a policy, over boxes of sequences."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Matrix, Vector
from stampc_core.numerics.dense import radii
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.image import BoxedZonotope
from stampc_core.prediction.joint_tube import JointTube
from stampc_core.prediction.layout import Layout
from stampc_core.problem.problem import Problem
from stampc_core.sets.polytope import Polytope
from stampc_core.verification.terminal.store import plant_key

_SQUARINGS = 6
_REWEIGHTINGS = 4


class BoxBounds:
    """Turns a policy's tube into bounds.

    `policy` is `Policy.packed`, and `terminal_set` has the centre and then the rows of a computed U
    with U'U = P.

    Attributes:
        model: The augmented problem that the tube is for.
        plant: Identifies its equations, limits and uncertainty.
        tube_size: How many numbers describe a tube, a measure of the work for one box.
    """

    layout: Layout
    _tube: JointTube

    def __init__(self, tube: JointTube, model: Problem) -> None:
        self.model, self.plant, self.layout = model, plant_key(model), (layout := tube.layout)
        self.tube_size = layout.horizon * layout.stage_rows * (3 + layout.columns(layout.horizon))
        self._tube = tube

    @translated
    def whole_box(
        self, start: Polytope, lower: Vector, upper: Vector, policy: Matrix, terminal_set: Matrix
    ) -> Vector:
        """Bound the outcome (cost, rows of the tube, e'Pe) from above, and then its negative.

        The cost is not bounded, and reads 0.
        """
        tube = self._tube.of(start.lower, start.upper, lower, upper, policy)
        return _outcome(tube, _at_end(tube, terminal_set)[0])

    @translated
    def many_boxes(
        self,
        start: Polytope,
        lower: Matrix,
        upper: Matrix,
        policy: Matrix,
        terminal_set: Matrix,
        selector: Vector,
    ) -> tuple[Matrix, Matrix, Vector, Matrix]:
        """Bound one box in each row. For each, return:

        - what `whole_box` does;
        - `slope` and `rest`: the function that `selector` picks is at most `rest + slope @ t`,
          where t runs from -1 to 1 across the box;
        - an estimate of how much of `rest` each side of the box causes.
        """
        layout, rows, terminal = self.layout, selector[1:-1], selector[-1]
        outcomes, rest = np.empty((len(lower), 2 * layout.outcomes)), np.empty(len(lower))
        slopes, scores = np.empty(lower.shape), np.empty(lower.shape)
        columns = layout.states + np.arange(layout.horizon * layout.stage_columns)
        added = columns.reshape(layout.horizon, -1)
        own = added[:, layout.inputs : layout.inputs + layout.uncertain].ravel()
        for box in range(len(lower)):
            tube = self._tube.of(start.lower, start.upper, lower[box], upper[box], policy)
            largest, base, linear, curved = _at_end(tube, terminal_set)
            slope = rows @ tube.generators + terminal * linear
            value, others = rows @ tube.centre + terminal * base, np.abs(slope)
            rounding = RELATIVE * (abs(value) + others.sum())
            others[own] = 0
            outcomes[box], slopes[box] = _outcome(tube, largest), slope[own]
            rest[box] = value + others.sum() + rounding
            weights = np.abs(slope) + terminal * curved
            weights[own] = 0
            scores[box] = self._blame(tube.generators[:, own], weights) + terminal * curved[own]
        return outcomes, slopes, rest, scores

    def _blame(self, generators: Matrix, weights: Vector) -> Vector:
        """Share each stage's remainders among the uncertain values that widen its arguments."""
        layout, scores = self.layout, np.zeros(generators.shape[1])
        for stage in range(layout.horizon if layout.uncertain else 0):
            weight = weights[layout.columns(stage) : layout.columns(stage + 1)].sum()
            size, row = layout.uncertain, stage * layout.stage_rows
            scores[stage * size : (stage + 1) * size] += weight / size
            if stage:
                widths = np.abs(generators[row - layout.states : row])
                scores += weight / layout.states / (radii(widths) + ABSOLUTE) @ widths
        return scores


def _outcome(tube: BoxedZonotope, largest: float) -> Vector:
    zero = np.zeros(1)
    return np.concatenate([zero, tube.hi, zero + largest, zero, -tube.lo, zero])


def _at_end(tube: BoxedZonotope, terminal_set: Matrix) -> tuple[float, float, Vector, Vector]:
    size = terminal_set.shape[1]
    offset = tube.centre[-size:] - terminal_set[0]
    return _terminal_bounds(offset, tube.generators[-size:], terminal_set[1:])


def _terminal_bounds(
    offset: Vector, generators: Matrix, factor: Matrix
) -> tuple[float, float, Vector, Vector]:
    """Bound e'Pe for e = offset + generators @ t.

    Returns the bound; `base` and `linear` with e'Pe <= base + linear @ t; and each generator's
    share of the quadratic part.
    """
    extent = np.abs(offset) + radii(generators)
    rounding = 4 * RELATIVE * ((np.abs(factor) @ extent) ** 2).sum()
    middle, spread = factor @ offset, factor @ generators
    linear = 2 * (middle @ spread)
    quadratic = _largest_square(spread, 0)
    base = middle @ middle + quadratic + rounding
    # The first bound is the better one on small boxes, and the second on large ones.
    largest = np.fmin(
        base + np.abs(linear).sum(),
        _largest_square(np.column_stack([middle, spread]), _REWEIGHTINGS) + rounding,
    )
    return largest, base, linear, np.sqrt((spread**2).sum(axis=0)) * np.sqrt(quadratic)


def _largest_square(generators: Matrix, reweightings: int) -> float:
    """Bound |G t|^2 over the unit box by the S-procedure.

    For any positive weights w it is at most sum(w) times the largest eigenvalue of G diag(1/w) G'.
    Each reweighting is a power step towards the best weights.
    """
    size, squares = len(generators), (generators**2).sum(axis=0)
    focus, weights = np.eye(size) / np.sqrt(size), np.sqrt(squares) + ABSOLUTE
    shape = generators / weights @ generators.T
    for _ in range(reweightings):
        focus = focus @ shape / (shape.diagonal().sum() + ABSOLUTE)
        focus /= _norm(focus)
        weights = np.sqrt(((focus @ generators) ** 2).sum(axis=0) + 1e-3 * squares) + ABSOLUTE
        shape = generators / weights @ generators.T
    return float(weights.sum() * _largest_eigenvalue(shape) * (1 + 4 * size * RELATIVE))


def _largest_eigenvalue(matrix: Matrix) -> float:
    """Bound it by the Frobenius norm of a high power of the symmetric matrix."""
    norms = np.empty(_SQUARINGS)
    for squaring in range(_SQUARINGS):
        norms[squaring] = _norm(matrix)
        unit = matrix / norms[squaring]
        matrix = unit @ unit
    bound = _norm(matrix)
    for norm in norms[::-1]:
        bound = norm * np.sqrt(bound)
    return bound


def _norm(matrix: Matrix) -> float:
    return float(np.sqrt((matrix**2).sum()) + ABSOLUTE)
