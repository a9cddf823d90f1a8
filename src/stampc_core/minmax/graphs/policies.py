"""The graphs that make a policy: one to start from, and the one after a step."""

from __future__ import annotations

import casadi
from casadi import MX, SX

from stampc_core.minmax.graphs.rollout import Rollout


def seed_function(rollout: Rollout) -> casadi.Function:
    """Return a policy to start from, with the given a and b.

    Along the middle sequence its inputs are the terminal law's, plus a constant that offsets that
    sequence's effect at the target. They are clipped to the inputs' limits.
    """
    layout, reference, state = rollout.layout, rollout.reference, rollout.state
    offsets, zero = rollout.offsets, MX.zeros(layout.inputs)
    steady = reference[layout.states :][: layout.inputs]
    bias = _bias(rollout)(rollout.middle[:, 0], reference, rollout.roots)
    local, columns = casadi.vertcat(bias, zero + 1, zero)[: rollout.policy.size1()], []
    for i in range(layout.horizon):
        wanted = rollout.input(state, local, reference) - steady
        wanted = casadi.fmin(casadi.fmax(wanted, offsets[:, 0]), offsets[:, 1])
        shape = rollout.policy[layout.inputs :, i]
        offset = wanted - (rollout.input(state, casadi.vertcat(zero, shape), reference) - steady)
        columns.append(casadi.vertcat(offset, shape))
        state, _, _ = rollout.stage(
            state, rollout.middle[:, i], columns[-1], reference, rollout.roots, 1
        )
    return rollout.function("seed", {}, seed=casadi.horzcat(*columns))


def _bias(rollout: Rollout) -> casadi.Function:
    _, w, coefficients, reference, roots, _ = rollout.stage.sx_in()
    target, inputs = reference[: rollout.layout.states], rollout.layout.inputs
    following, _, _ = rollout.stage(target, w, coefficients, reference, roots, 1)
    miss = rollout.end(following, reference, roots)
    lever = casadi.jacobian(miss, coefficients[:inputs])
    normal = lever.T @ lever
    normal += (1e-6 * casadi.trace(normal) + 1e-30) * SX.eye(inputs)
    bias = casadi.substitute(-casadi.solve(normal, lever.T @ miss), coefficients, 0 * coefficients)
    return casadi.Function("bias", [w, reference, roots], [casadi.densify(bias)])


def move_function(rollout: Rollout) -> casadi.Function:
    """Return the policy after a `move`, which leaves a and b of the open-loop stages alone.

    This is a second-order correction: each c is adjusted so that, along the middle sequence, the
    inputs change as the linear model predicts. Without it a new gain would also act on the change
    of the states that the move causes, which is far larger than the uncertainty.
    """
    stage, move = _move_stage(rollout), MX.sym("move", rollout.policy.sparsity())
    state, change, columns = rollout.state, MX.zeros(rollout.layout.states), []
    inputs = rollout.layout.inputs
    for i in range(rollout.layout.horizon):
        allowed = casadi.vertcat(move[:inputs, i], rollout.feedback[i] * move[inputs:, i])
        arguments = [rollout.middle[:, i], *rollout.arguments(i), change, allowed]
        state, change, column = stage(state, *arguments)
        columns.append(column)
    return rollout.function("move", {"move": move}, moved=casadi.horzcat(*columns))


def _move_stage(rollout: Rollout) -> casadi.Function:
    arguments, inputs = rollout.stage.sx_in(), rollout.layout.inputs
    state, _, coefficients, reference, *_ = arguments
    change, move = SX.sym("change", state.numel()), SX.sym("move", coefficients.numel())
    following, rows, _ = rollout.stage(*arguments)
    expected = casadi.jtimes(
        casadi.vertcat(rows[:inputs], following),
        casadi.vertcat(state, coefficients),
        casadi.vertcat(change, move),
    )
    moved = coefficients + move
    moved[:inputs] += (
        rows[:inputs] + expected[:inputs] - rollout.input(state + change, moved, reference)
    )
    outputs = [following, casadi.densify(expected[inputs:]), moved]
    return casadi.Function("move_stage", [*arguments, change, move], outputs, {"cse": True})
