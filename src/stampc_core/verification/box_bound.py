"""The graph that bounds every constraint of a policy over one box of sequences."""

from __future__ import annotations

import math

import casadi
import numpy as np
from casadi import MX, fabs

from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.layout import Layout
from stampc_core.problem.problem import Problem
from stampc_core.verification.terminal.store import plant_key

_SQUARINGS = 6
_REWEIGHTINGS = 4


class BoxBounds:
    """Kernels of `box_bound_function`.

    Attributes:
        model: The augmented problem that the function is for.
        plant: Identifies its equations, limits and uncertainty.
        whole_box: On one box, giving its `outcome`.
        many_boxes: On a batch of boxes.
        tube_size: How many numbers describe a tube, a measure of the work for one box.
    """

    def __init__(self, function: casadi.Function, model: Problem) -> None:
        self.model, self.plant, self.layout = model, plant_key(model), (layout := Layout.of(model))
        self.tube_size = layout.horizon * layout.stage_rows * (3 + layout.columns(layout.horizon))
        self.whole_box = Kernel(function, inputs=function.name_in()[:-1], outputs=["outcome"])
        capacity = 32 if self.tube_size < 20_000 else 2
        self.many_boxes = Kernel(function, ("w_lo", "w_hi"), capacity=capacity)


def box_bound_function(tube: casadi.Function, layout: Layout) -> casadi.Function:
    """Return the function that turns a policy's tube into bounds.

    It takes the tube's inputs, and then `terminal_set` (the centre, and a computed Cholesky factor
    of P) and `selector`. Its outputs are:

    - `outcome`: upper bounds on the outcome (cost, rows of the tube, e'Pe), and then on its
      negative. The cost is not bounded, and reads 0.
    - `slope` and `rest`: the function that `selector` picks is at most `rest + slope @ t`, where t
      runs from -1 to 1 across the box.
    - `branching_score`: an estimate of how much of `rest` each side of the box causes.
    """
    size = layout.states
    inputs = {name: MX.sym(name, tube.sparsity_in(name)) for name in tube.name_in()}
    centre, generators, lo, hi, _, _ = tube(*inputs.values())
    inputs["terminal_set"] = terminal_set = MX.sym("terminal_set", size + size * size)
    inputs["selector"] = selector = MX.sym("selector", layout.outcomes)
    factor = casadi.reshape(terminal_set[size:], size, size)

    final = layout.state_rows(layout.horizon)
    offset = centre[final] - terminal_set[:size]
    largest, base, linear, curved = _terminal_bounds(offset, generators[:, final].T, factor)

    rows, terminal = selector[1:-1], selector[-1]
    slopes = generators @ rows + terminal * linear
    value = casadi.dot(rows, centre) + terminal * base
    columns = [column for stage in layout.uncertain_columns() for column in stage]
    others = sorted(set(range(layout.columns(layout.horizon))) - set(columns))
    rest = value + casadi.sum1(fabs(slopes[others]))
    rest += RELATIVE * (fabs(value) + casadi.sum1(fabs(slopes)))

    branching_score = _branching_score(generators, fabs(slopes) + terminal * curved, layout)
    outputs = {
        "outcome": casadi.vertcat(0, hi, largest, 0, -lo, 0),
        "slope": slopes[columns] if columns else MX(0, 1),
        "rest": rest,
        "branching_score": branching_score + terminal * curved[columns] if columns else MX(0, 1),
    }
    dense = [casadi.densify(output) for output in outputs.values()]
    return casadi.Function("box_bound", [*inputs.values()], dense, [*inputs], [*outputs])


def _terminal_bounds(offset: MX, generators: MX, factor: MX) -> tuple[MX, MX, MX, MX]:
    """Bound e'Pe for e = offset + generators @ t.

    Returns the bound; `base` and `linear` with e'Pe <= base + linear @ t; and each generator's
    share of the quadratic part.
    """
    extent = fabs(offset) + fabs(generators) @ MX.ones(generators.size2())
    rounding = 4 * RELATIVE * casadi.sumsqr(fabs(factor) @ extent)
    middle, spread = factor @ offset, factor @ generators
    linear = 2 * (spread.T @ middle)
    quadratic = _largest_square(spread, 0)
    base = casadi.sumsqr(middle) + quadratic + rounding
    # The first bound is the better one on small boxes, and the second on large ones.
    largest = casadi.fmin(
        base + casadi.sum1(fabs(linear)),
        _largest_square(casadi.horzcat(middle, spread), _REWEIGHTINGS) + rounding,
    )
    lengths = casadi.sqrt(_column_sums(spread * spread))
    return largest, base, linear, lengths * casadi.sqrt(quadratic)


def _largest_square(generators: MX, reweightings: int) -> MX:
    """Bound |G t|^2 over the unit box by the S-procedure.

    For any positive weights w it is at most sum(w) times the largest eigenvalue of G diag(1/w) G'.
    Each reweighting is a power step towards the best weights.
    """
    size = generators.size1()
    squares = _column_sums(generators * generators)
    focus, weights = casadi.densify(MX.eye(size)) / math.sqrt(size), casadi.sqrt(squares) + ABSOLUTE
    for remaining in range(reweightings, -1, -1):
        shape = generators @ (generators.T / casadi.repmat(weights, 1, size))
        if remaining:
            focus = focus @ shape / (casadi.trace(shape) + ABSOLUTE)
            focus /= casadi.norm_fro(focus) + ABSOLUTE
            seen = focus @ generators
            weights = casadi.sqrt(_column_sums(seen * seen) + 1e-3 * squares) + ABSOLUTE
    return casadi.sum1(weights) * _largest_eigenvalue(shape) * (1 + 4 * size * RELATIVE)


def _largest_eigenvalue(matrix: MX) -> MX:
    """Bound it by the Frobenius norm of a high power of the symmetric matrix."""
    norms = []
    for _ in range(_SQUARINGS):
        norms.append(casadi.norm_fro(matrix) + ABSOLUTE)
        unit = matrix / norms[-1]
        matrix = unit @ unit
    bound = casadi.norm_fro(matrix) + ABSOLUTE
    for norm in reversed(norms):
        bound = norm * casadi.sqrt(bound)
    return bound


def _branching_score(generators: MX, weights: MX, layout: Layout) -> MX:
    """Share each stage's remainders among the uncertain values that widen its arguments."""
    stages = layout.uncertain_columns()
    columns = [column for stage in stages for column in stage]
    if not columns:
        return MX(0, 1)
    branching_score = MX.zeros(len(columns))
    for i, own in enumerate(stages):
        remainders = sorted(set(range(layout.columns(i), layout.columns(i + 1))) - set(own))
        shares = MX(casadi.DM(np.isin(columns, own) / len(own)))
        if i:
            widths = fabs(generators[columns, layout.state_rows(i)])
            shares += widths @ (1 / (_column_sums(widths) + ABSOLUTE)) / layout.states
        branching_score += casadi.sum1(weights[remainders]) * shares
    return branching_score


def _column_sums(matrix: MX) -> MX:
    return (MX.ones(1, matrix.size1()) @ matrix).T
