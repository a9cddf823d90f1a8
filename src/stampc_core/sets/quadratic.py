"""The range of a Taylor model's quadratic part over a symmetric set, from the set's supports.

The set is `lead @ t + rest`, with t in the unit box. For an upper triangular U, and d in the set,

    d'Ud = t'(lead'U lead)t + sum_p t_p (lead_p'(U + U') rest) + sum_i rest_i (U_i rest).

The first term is expanded in t. Each factor of the others is linear in `rest`, so a support bounds
it. Terms that cancel on the set, as an input does with the load that it carries, cancel here too,
and the work grows only linearly with the generators of `rest`.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi
import numpy as np
from casadi import SX, fabs, fmax, fmin

from stampc_core.arrays import Array
from stampc_core.numerics.rounding import RELATIVE


@dataclass(frozen=True, eq=False)
class QuadraticRange:
    """Two functions of the entries of a `quadratic_enclosure`'s curvature, and of `lead`.

    Attributes:
        directions: `(curvature, lead) -> D`. The supports of `rest` are needed along D's columns.
        bounds: `(curvature, lead, extents, supports, radius) -> (lo, hi)` for each row of the
            model. `extents` are the supports along the axes, and `radius` also bounds |d|.
        rows: The row of the model that each direction serves.
    """

    directions: casadi.Function
    bounds: casadi.Function
    rows: tuple[int, ...]


def quadratic_range(
    pattern: casadi.Sparsity,
    leading: int,
    independent: int = 0,
    mixing: Array | None = None,
    skipped: int = 0,
) -> QuadraticRange:
    """Return the functions for a curvature of this sparsity, and so many leading generators.

    The last `independent` variables are taken out as factors in place of those that they multiply.
    A latency times the difference of two inputs is then small if that difference is.

    With `mixing`, the ranges are those of `mixing @ rows`. The first `skipped` get none.
    """
    size = pattern.size2()
    first = size - independent
    entries, lead = SX.sym("curvature", pattern.nnz()), SX.sym("lead", size, leading)
    blocks = casadi.vertsplit(SX(pattern, entries), size)
    extents, radius = SX.sym("extents", size), SX.sym("radius", size)
    reach = extents + fabs(lead) @ SX.ones(leading)
    sides = fmin(radius, (1 + RELATIVE) * reach)

    directions, supports, lower, upper = [], [], [], []
    magnitudes = [casadi.bilin(fabs(block), reach, reach) for block in blocks]
    if mixing is not None:
        blocks = [_mixed(row, blocks) for row in mixing]
        # A weight is rounded too, and may have cancelled against 1.
        weights = np.abs(mixing) + np.eye(*mixing.shape)
        magnitudes = [4 * _mixed(row, magnitudes) for row in weights]
    for block, magnitude in zip(blocks[skipped:], magnitudes[skipped:], strict=True):
        rows = casadi.horzcat(block[:, :first], SX(size, independent))
        parts = [rows[i, :].T if i < first else block[:, i] for i in range(size)]
        factors = [(extents[i], part) for i, part in enumerate(parts) if part.nnz()]
        if factors:
            factors += [(SX(1), (block + block.T) @ lead[:, p]) for p in range(leading)]
        own = SX.sym("supports", len(factors))
        directions += [direction for _, direction in factors]
        supports.append(own)
        spread = sum((factor * own[i] for i, (factor, _) in enumerate(factors)), SX(0))
        spread += 2 * RELATIVE * magnitude
        lo, hi = _on_unit_box(lead.T @ block @ lead)
        box_lo, box_hi = _on_unit_box(casadi.diag(sides) @ block @ casadi.diag(sides))
        if mixing is not None:
            box_lo, box_hi = box_lo - RELATIVE * magnitude, box_hi + RELATIVE * magnitude
        lower.append(fmax(lo - spread, box_lo))
        upper.append(fmin(hi + spread, box_hi))

    ends = [casadi.densify(casadi.vertcat(*each)) for each in (lower, upper)]
    arguments = [entries, lead, extents, casadi.vertcat(*supports), radius]
    return QuadraticRange(
        casadi.Function("directions", [entries, lead], [casadi.horzcat(SX(size, 0), *directions)]),
        casadi.Function("quadratic_bounds", arguments, ends, {"cse": True}),
        tuple(row for row, own in enumerate(supports) for _ in range(own.numel())),
    )


def _mixed(weights: Array, parts: list[SX]) -> SX:
    terms = (weight * part for weight, part in zip(weights.tolist(), parts, strict=True) if weight)
    return sum(terms, SX(*parts[0].shape))


def _on_unit_box(matrix: SX) -> tuple[SX, SX]:
    """Bound t'Mt. A square is never negative, so a diagonal entry counts on one side only."""
    if not matrix.nnz():
        return SX(0), SX(0)
    squares = casadi.sum1(casadi.diag(matrix))
    sizes = casadi.sum1(fabs(casadi.diag(matrix)))
    mixed = casadi.sum1(casadi.sum2(fabs(casadi.triu(matrix + matrix.T, False))))
    half = (0.5 * sizes + mixed) * (1 + 2 * RELATIVE)
    return 0.5 * squares - half, 0.5 * squares + half
