"""The graphs with which the search judges sequences."""

from __future__ import annotations

import itertools

import casadi
from casadi import MX, SX

from stampc_core.minmax.graphs.rollout import Rollout


def adjoint_gradient_function(rollout: Rollout) -> casadi.Function:
    """Return the selected function of one sequence, and its gradient in the sequence."""
    state, cost, rows = rollout.state, MX(0), []
    for i in range(rollout.layout.horizon):
        state, row, residual = rollout.stage(state, rollout.sequence[:, i], *rollout.arguments(i))
        cost += casadi.sumsqr(residual)
        rows.append(row)
    final = casadi.sumsqr(rollout.end(state, rollout.reference, rollout.roots))
    value = casadi.dot(rollout.selector, casadi.vertcat(cost + final, *rows, final))
    gradient = casadi.gradient(value, rollout.sequence)
    inputs = {"sequence": rollout.sequence, "selector": rollout.selector}
    return rollout.flattened(rollout.function("probe", inputs, value=value, gradient=gradient))


def vertex_costs_function(rollout: Rollout) -> casadi.Function:
    """Return the cost of every sequence of corners.

    Sequences that begin alike share that part of the work. `corners` has one whole sequence in each
    column, and leaf n takes stage i from the column that the i-th digit of n names.
    """
    layout, count = rollout.layout, 2**rollout.layout.uncertain
    corners = MX.sym("corners", layout.uncertain * layout.horizon, count)
    nodes = casadi.vertcat(rollout.state, 0)
    # Most nodes are near the leaves. Written out together, siblings share what w does not change.
    depth = min(2 if count <= 4 else 1, layout.horizon)
    branch, stem = _branch(rollout, count, 1, last=False), layout.horizon - depth
    for i in range(stem + 1):
        if i == stem:
            branch = _branch(rollout, count, depth, last=True)
        arguments = []
        for stage in range(i, i + (depth if i == stem else 1)):
            options = corners[stage * layout.uncertain : (stage + 1) * layout.uncertain, :]
            arguments += [options, rollout.policy[:, stage], rollout.discount[stage]]
        level = branch.map(nodes.size2(), [False] + [True] * (2 + len(arguments)), [False])
        nodes = level(nodes, rollout.reference, rollout.roots, *arguments)
    return rollout.function("sweep", {"corners": corners}, costs=nodes)


def _branch(rollout: Rollout, count: int, depth: int, last: bool) -> casadi.Function:
    """From a node (state, cost so far) to those `depth` stages on, or to their whole costs."""
    state, _, coefficients, reference, roots, _ = rollout.stage.sx_in()
    cost = SX.sym("cost")
    nodes, inputs = [(state, cost)], [casadi.vertcat(state, cost), reference, roots]
    for _ in range(depth):
        options = SX.sym("options", rollout.layout.uncertain, count)
        policy, discount = SX.sym("law", coefficients.numel()), SX.sym("discount")
        inputs += [options, policy, discount]
        children = []
        for (start, so_far), column in itertools.product(nodes, range(count)):
            end, _, residual = rollout.stage(
                start, options[:, column], policy, reference, roots, discount
            )
            children.append((end, so_far + casadi.sumsqr(residual)))
        nodes = children
    if last:
        columns = [
            total + casadi.sumsqr(rollout.end(end, reference, roots)) for end, total in nodes
        ]
    else:
        columns = [casadi.vertcat(*node) for node in nodes]
    outputs = [casadi.densify(casadi.horzcat(*columns))]
    return casadi.Function("leaves" if last else "branch", inputs, outputs, {"cse": True})
