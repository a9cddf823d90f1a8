"""The graphs with which the search judges sequences."""

from __future__ import annotations

import itertools

import casadi
from casadi import MX, SX

from stampc_core.minmax.graphs.rollout import Playing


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
    inputs = {"sequence": playing.sequence, "selector": playing.selector}
    return playing.flattened(playing.function("probe", inputs, value=value, gradient=gradient))


def sweep_function(playing: Playing) -> casadi.Function:
    """Return the cost of every sequence of corners.

    Sequences that begin alike share that part of the work. `corners` has one whole sequence in each
    column, and leaf n takes stage i from the column that the i-th digit of n names.
    """
    layout, count = playing.layout, 2**playing.layout.uncertain
    corners = MX.sym("corners", layout.uncertain * layout.horizon, count)
    nodes = casadi.vertcat(playing.state, 0)
    # Most nodes are near the leaves. Written out together, siblings share what w does not change.
    depth = min(2 if count <= 4 else 1, layout.horizon)
    branch, stem = _branch(playing, count, 1, last=False), layout.horizon - depth
    for i in range(stem + 1):
        if i == stem:
            branch = _branch(playing, count, depth, last=True)
        arguments = []
        for stage in range(i, i + (depth if i == stem else 1)):
            options = corners[stage * layout.uncertain : (stage + 1) * layout.uncertain, :]
            arguments += [options, playing.law[:, stage], playing.discount[stage]]
        level = branch.map(nodes.size2(), [False] + [True] * (2 + len(arguments)), [False])
        nodes = level(nodes, playing.frame, playing.roots, *arguments)
    return playing.function("sweep", {"corners": corners}, costs=nodes)


def _branch(playing: Playing, count: int, depth: int, last: bool) -> casadi.Function:
    """From a node (state, cost so far) to those `depth` stages on, or to their whole costs."""
    state, _, coefficients, frame, roots, _ = playing.stage.sx_in()
    cost = SX.sym("cost")
    nodes, inputs = [(state, cost)], [casadi.vertcat(state, cost), frame, roots]
    for _ in range(depth):
        options = SX.sym("options", playing.layout.uncertain, count)
        law, discount = SX.sym("law", coefficients.numel()), SX.sym("discount")
        inputs += [options, law, discount]
        children = []
        for (start, so_far), column in itertools.product(nodes, range(count)):
            end, _, residual = playing.stage(start, options[:, column], law, frame, roots, discount)
            children.append((end, so_far + casadi.sumsqr(residual)))
        nodes = children
    if last:
        columns = [total + casadi.sumsqr(playing.end(end, frame, roots)) for end, total in nodes]
    else:
        columns = [casadi.vertcat(*node) for node in nodes]
    outputs = [casadi.densify(casadi.horzcat(*columns))]
    return casadi.Function("leaves" if last else "branch", inputs, outputs, {"cse": True})
