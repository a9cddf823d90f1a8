"""The graph that gives the master a scenario's derivatives with respect to the policy."""

from __future__ import annotations

import casadi
from casadi import MX, SX

from stampc_core.minmax.graphs.rollout import Rollout


def linearise_function(rollout: Rollout) -> casadi.Function:
    """Return the selected function of one sequence, with its derivatives.

    If the function is a sum of squares (the cost or e'Pe), `jacobian` is that of the residuals.
    The derivatives in a and b of an open-loop stage are zero. A state depends only on the stages
    before it, so its sensitivity grows by one block a stage.
    """
    layout, selector, width = rollout.layout, rollout.selector, rollout.policy.size1()
    stage, feedback = _linear_stage(rollout), rollout.feedback
    state, sensitivity, value, blocks = rollout.state, MX.zeros(0, layout.states), MX(0), []
    for i in range(layout.horizon):
        rows = selector[1 + i * layout.stage_rows : 1 + (i + 1) * layout.stage_rows]
        arguments = [rollout.sequence[:, i], *rollout.arguments(i), selector[0], rows, feedback[i]]
        state, term, by_state, by_policy = stage(state, *arguments)
        block = casadi.vertcat(sensitivity @ by_state, by_policy) if i else by_policy
        sensitivity, value = block[:, : layout.states], value + term
        later = MX.zeros(width * (layout.horizon - 1 - i), block.size2() - layout.states)
        blocks.append(casadi.vertcat(block[:, layout.states :], later))
    weight = selector[0] + selector[-1]
    term, by_state = _linear_end(rollout)(state, rollout.reference, rollout.roots, weight)
    blocks.append(sensitivity @ by_state)
    function = rollout.function(
        "linearise",
        {"sequence": rollout.sequence, "selector": selector},
        value=value + term,
        gradient=sum(block[:, 0] for block in blocks),
        jacobian=casadi.horzcat(*(block[:, 1:] for block in blocks)),
    )
    return rollout.flattened(function, 2 * width * (layout.horizon * layout.states) ** 2)


def _linear_stage(rollout: Rollout) -> casadi.Function:
    """One stage, with the transposed Jacobians of (next state, selected term, residual)."""
    arguments, inputs = rollout.stage.sx_in(), rollout.layout.inputs
    state, _, coefficients, *_ = arguments
    following, rows, residual = rollout.stage(*arguments)
    cost_weight, row_weights = SX.sym("cost_weight"), SX.sym("row_weights", rows.numel())
    feedback = SX.sym("feedback")
    term = cost_weight * casadi.sumsqr(residual) + casadi.dot(row_weights, rows)
    stacked = casadi.vertcat(following, term, cost_weight * residual)
    jacobian = casadi.jacobian(stacked, casadi.vertcat(state, coefficients)).T
    free = casadi.vertcat(SX.ones(inputs), casadi.repmat(feedback, coefficients.numel() - inputs))
    by_state, by_policy = (
        jacobian[: state.numel(), :],
        casadi.diag(free) @ jacobian[state.numel() :, :],
    )
    return casadi.Function(
        "linear_stage",
        [*arguments, cost_weight, row_weights, feedback],
        [following, term, casadi.densify(by_state), casadi.densify(by_policy)],
        {"cse": True},
    )


def _linear_end(rollout: Rollout) -> casadi.Function:
    arguments = rollout.end.sx_in()
    residual, weight = rollout.end(*arguments), SX.sym("weight")
    term = weight * casadi.sumsqr(residual)
    jacobian = casadi.jacobian(casadi.vertcat(term, casadi.sqrt(weight) * residual), arguments[0])
    return casadi.Function("linear_end", [*arguments, weight], [term, casadi.densify(jacobian.T)])
