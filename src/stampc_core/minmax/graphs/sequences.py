"""The graphs that the search for the worst case evaluates."""

from __future__ import annotations

import itertools
import math

import casadi
from casadi import MX, SX

from stampc_core.minmax.graphs.rollout import Rollout


def adjoint_gradient_function(rollout: Rollout) -> casadi.Function:
    """Return the selected function of one sequence, and its gradient in the sequence.

    The value is infinite where the model is undefined.
    """
    state, cost, rows = rollout.state, MX(0), []
    for i in range(rollout.layout.horizon):
        state, row, residual = rollout.stage(state, rollout.sequence[:, i], *rollout.arguments(i))
        cost += casadi.sumsqr(residual)
        rows.append(row)
    final = casadi.sumsqr(rollout.end(state, rollout.reference, rollout.roots))
    value = casadi.dot(rollout.selector, casadi.vertcat(cost + final, *rows, final))
    gradient = casadi.gradient(value, rollout.sequence)
    value = casadi.if_else(value < math.inf, value, math.inf)
    inputs = {"sequence": rollout.sequence, "selector": rollout.selector}
    return rollout.flattened(
        rollout.function("adjoint_gradient", inputs, value=value, gradient=gradient)
    )


def vertex_costs_function(rollout: Rollout) -> casadi.Function:
    """Return the cost of every sequence of vertices.

    Sequences that begin alike share that part of the work. `vertices` has a whole sequence in each
    column, and leaf n takes stage i from the column that the i-th digit of n names.
    """
    layout, count = rollout.layout, 2**rollout.layout.uncertain
    vertices = MX.sym("vertices", layout.uncertain * layout.horizon, count)
    nodes = casadi.vertcat(rollout.state, 0)
    # Most nodes are near the leaves. In one graph, siblings share the work that is free of w.
    depth = min(2 if count <= 4 else 1, layout.horizon)
    branch, stem = _branch(rollout, count, 1, last=False), layout.horizon - depth
    for i in range(stem + 1):
        if i == stem:
            branch = _branch(rollout, count, depth, last=True)
        arguments = []
        for stage in range(i, i + (depth if i == stem else 1)):
            options = vertices[stage * layout.uncertain : (stage + 1) * layout.uncertain, :]
            arguments += [options, rollout.policy[:, stage], rollout.discount[stage]]
        level = branch.map(nodes.size2(), [False] + [True] * (2 + len(arguments)), [False])
        nodes = level(nodes, rollout.reference, rollout.roots, *arguments)
    return rollout.function("vertex_costs", {"vertices": vertices}, costs=nodes)


def _branch(rollout: Rollout, count: int, depth: int, last: bool) -> casadi.Function:
    """From a node (state, cost so far) to those `depth` stages on, or to their whole costs."""
    state, _, coefficients, reference, roots, _ = rollout.stage.sx_in()
    cost = SX.sym("cost")
    nodes, inputs = [(state, cost)], [casadi.vertcat(state, cost), reference, roots]
    for _ in range(depth):
        options = SX.sym("options", rollout.layout.uncertain, count)
        policy, discount = SX.sym("policy", coefficients.numel()), SX.sym("discount")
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
