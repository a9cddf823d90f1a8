"""The graphs with which the search judges sequences."""

from __future__ import annotations

import casadi
from casadi import MX, SX

from stampc_core.minmax.graphs.playing import Playing


def probe_function(playing: Playing) -> casadi.Function:
    """Return the selected function of one sequence, and its gradient in the sequence."""
    state, cost, rows = playing.state, MX(0), []
    for i in range(playing.layout.horizon):
        state, row, residual = playing.stage(state, playing.sequence[:, i], *playing.arguments(i))
        cost += casadi.sumsqr(residual)
        rows.append(row)
    final = casadi.sumsqr(playing.end(state, playing.frame, playing.roots))
    value = casadi.dot(playing.selector, casadi.vertcat(cost + final, *rows, final))
    gradient = casadi.gradient(value, playing.sequence)
    inputs = [playing.sequence, playing.selector]
    return playing.flattened(playing.function("probe", inputs, value=value, gradient=gradient))


def sweep_function(playing: Playing) -> casadi.Function:
    """Return the cost of every sequence of corners.

    Sequences that begin alike share that part of the work. `corners` has one whole sequence in each
    column, and leaf n takes stage i from the column that the i-th digit of n names.
    """
    layout, count = playing.layout, 2**playing.layout.uncertain
    corners = MX.sym("corners", layout.uncertain * layout.horizon, count)
    nodes = casadi.vertcat(playing.state, 0)
    inner, outer = _branch(playing, count, last=False), _branch(playing, count, last=True)
    for i in range(layout.horizon):
        branch = outer if i == layout.horizon - 1 else inner
        level = branch.map(nodes.size2(), [False] + [True] * 5, [False])
        options = corners[i * layout.uncertain : (i + 1) * layout.uncertain, :]
        nodes = level(nodes, options, *playing.arguments(i))
    return playing.function("sweep", [corners], costs=nodes)


def _branch(playing: Playing, count: int, last: bool) -> casadi.Function:
    """From a node (state, cost so far) to its children, or to their whole costs."""
    state, _, coefficients, frame, roots, discount = playing.stage.sx_in()
    shared = [coefficients, frame, roots, discount]
    cost, options = SX.sym("cost"), SX.sym("options", playing.layout.uncertain, count)
    children = []
    for column in range(count):
        following, _, residual = playing.stage(state, options[:, column], *shared)
        total = cost + casadi.sumsqr(residual)
        final = casadi.sumsqr(playing.end(following, frame, roots))
        children.append(total + final if last else casadi.vertcat(following, total))
    inputs = [casadi.vertcat(state, cost), options, *shared]
    outputs = [casadi.densify(casadi.horzcat(*children))]
    return casadi.Function("leaves" if last else "branch", inputs, outputs, {"cse": True})
