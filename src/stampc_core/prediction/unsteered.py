"""The first rows of a plan, which no input of that plan can reach.

In `x+ = x + period * v` no input acts on x for one step. A plant at rest on a limit of x stays
exactly on it, which an enclosure that allows for rounding can never show. Exact arithmetic can.
"""

from __future__ import annotations

import math
import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from functools import cached_property

import casadi
import numpy as np

from stampc_core.arrays import Array, MarkTable
from stampc_core.numerics.rounding import rounded
from stampc_core.prediction.layout import Layout
from stampc_core.sets.nodes import Node, read_nodes

_Exact = tuple[Fraction, Fraction]
_LARGEST_GRAPH = 5000  # operations
_MOST_BITS = 4096


def _corners(rule: Callable[[Fraction, Fraction], Fraction], x: _Exact, y: _Exact) -> _Exact:
    values = [rule(a, b) for a in x for b in y]
    return min(values), max(values)


_RULES: dict[int, Callable[..., _Exact | None]] = {
    casadi.OP_NEG: lambda x: (-x[1], -x[0]),
    casadi.OP_TWICE: lambda x: (2 * x[0], 2 * x[1]),
    casadi.OP_ADD: lambda x, y: _corners(operator.add, x, y),
    casadi.OP_SUB: lambda x, y: _corners(operator.sub, x, y),
    casadi.OP_MUL: lambda x, y: _corners(operator.mul, x, y),
    casadi.OP_DIV: lambda x, y: None if y[0] <= 0 <= y[1] else _corners(operator.truediv, x, y),
}


class Unsteered:
    """The rows of one model that its inputs do not reach yet.

    Args:
        stage: The model's `stage_function`.

    Attributes:
        rows: Marks them among the (u, g, x+) of the first stages.
    """

    rows: MarkTable

    def __init__(self, stage: casadi.Function, layout: Layout) -> None:
        self._stage, self._layout = stage, layout
        states, moving = layout.states, layout.states + layout.inputs
        uses = np.array(casadi.DM.ones(stage.jac_sparsity(0, 0)), dtype=bool)[:, :moving]
        is_steered = np.arange(moving) >= states
        marks: list[np.ndarray] = []
        while len(marks) < states and not (reached := uses @ is_steered).all():
            marks.append(np.concatenate([np.zeros(layout.inputs, dtype=bool), ~reached]))
            is_steered[:states] = reached[layout.constraints :]
        self.rows = np.array(marks, dtype=bool).reshape(-1, layout.stage_rows)

    def tighten(
        self,
        bounds: Array,
        start: Array,
        uncertainty: Array,
        online: Sequence[float] | Array = (),
        model_error: Sequence[float] | Array = (),
    ) -> None:
        """Narrow the bounds of a tube, (stages, rows, 2), where those rows are plain arithmetic.

        Args:
            start: A [min, max] for each state at the sample.
            uncertainty: The same for each stage's w.
            model_error: By how much the plant may miss the first so many of the next states.
        """
        if self._stage.n_instructions() > _LARGEST_GRAPH:
            return
        layout, (nodes, outputs) = self._layout, self._graph
        state = [*map(_exact, start)]
        for stage in range(min(len(self.rows), len(bounds))):
            z = [*state, *[None] * layout.inputs, *map(_exact, uncertainty[stage])]
            values = _evaluated(nodes, [z, [(Fraction(each), Fraction(each)) for each in online]])
            rows = [values[outputs[row]] for row in range(layout.constraints + layout.states)]
            for place, error in enumerate(map(Fraction, model_error), layout.constraints):
                rows[place] = (exact := rows[place]) and (exact[0] - error, exact[1] + error)
            for ends, row in zip(bounds[stage, layout.inputs :], rows, strict=True):
                if row is not None and math.isfinite(ends.sum()):
                    lo, hi = max(row[0], Fraction(ends[0])), min(row[1], Fraction(ends[1]))
                    ends[:] = rounded(lo, -math.inf), rounded(hi, math.inf)
            state = rows[layout.constraints :]

    @cached_property
    def _graph(self) -> tuple[list[Node], dict[int, int]]:
        return read_nodes(self._stage)


def _exact(ends: Array) -> _Exact | None:
    return (Fraction(ends[0]), Fraction(ends[1])) if math.isfinite(ends.sum()) else None


def _evaluated(
    nodes: Sequence[Node], arguments: Sequence[Sequence[_Exact | None]]
) -> list[_Exact | None]:
    """Return each node's exact interval, or None where it has none."""
    values: list[_Exact | None] = []
    for node in nodes:
        operands, value = [values[operand] for operand in node.operands], None
        if (number := node.number) is not None:
            value = Fraction(number), Fraction(number)
        elif node.leaf is not None:
            (entry,) = node.leaf.coefficients
            value = arguments[entry[0]][entry[1]] if entry else None
        elif node.operation in _RULES and None not in operands:
            value = _RULES[node.operation](*operands)
        bits = sum(number.bit_length() for end in value or () for number in end.as_integer_ratio())
        values.append(value if bits <= _MOST_BITS else None)
    return values
