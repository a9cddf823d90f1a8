"""The graphs that make a law: one to start from, and the one after a step."""

from __future__ import annotations

import casadi
from casadi import MX, SX

from stampc_core.minmax.graphs.rollout import Rollout


def seed_function(rollout: Rollout) -> casadi.Function:
    """Return a law to start from, with the given a and b.

    Along the middle sequence its inputs are those of the terminal law, plus what best cancels that
    sequence's pull away from the target, kept within `offsets` of the steady input.
    """
    layout, reference, state = rollout.layout, rollout.reference, rollout.state
    offsets, zero = MX.sym("offsets", layout.inputs, 2), MX.zeros(layout.inputs)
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
    inputs = {"middle": rollout.middle, "offsets": offsets}
    return rollout.function("seed", inputs, seed=casadi.horzcat(*columns))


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
    """Return the law after a `move`.

    Each c is mended so that along the middle sequence the inputs change just as the linear model
    expects. Otherwise a new gain would act on the move itself, which dwarfs the uncertainty.
    """
    stage, move = _move_stage(rollout), MX.sym("move", rollout.policy.sparsity())
    state, change, columns = rollout.state, MX.zeros(rollout.layout.states), []
    for i in range(rollout.layout.horizon):
        arguments = [rollout.middle[:, i], *rollout.arguments(i), change, move[:, i]]
        state, change, column = stage(state, *arguments)
        columns.append(column)
    inputs = {"middle": rollout.middle, "move": move}
    return rollout.function("move", inputs, moved=casadi.horzcat(*columns))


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
