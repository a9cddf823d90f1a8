"""The graphs that make a law: one to start from, and the one after a step."""

from __future__ import annotations

import casadi
from casadi import MX, SX

from stampc_core.minmax.graphs.rollout import Playing


def seed_function(playing: Playing) -> casadi.Function:
    """Return a law to start from, with the given a and b.

    Along the middle sequence its inputs are those of the terminal law, plus what best cancels that
    sequence's pull away from the target, kept within `offsets` of the steady input.
    """
    layout, frame, state = playing.layout, playing.frame, playing.state
    offsets, zero = MX.sym("offsets", layout.inputs, 2), MX.zeros(layout.inputs)
    steady = frame[layout.states :][: layout.inputs]
    bias = _bias(playing)(playing.middle[:, 0], frame, playing.roots)
    local, columns = casadi.vertcat(bias, zero + 1, zero)[: playing.law.size1()], []
    for i in range(layout.horizon):
        wanted = playing.input(state, local, frame) - steady
        wanted = casadi.fmin(casadi.fmax(wanted, offsets[:, 0]), offsets[:, 1])
        shape = playing.law[layout.inputs :, i]
        offset = wanted - (playing.input(state, casadi.vertcat(zero, shape), frame) - steady)
        columns.append(casadi.vertcat(offset, shape))
        state, _, _ = playing.stage(
            state, playing.middle[:, i], columns[-1], frame, playing.roots, 1
        )
    inputs = {"middle": playing.middle, "offsets": offsets}
    return playing.function("seed", inputs, seed=casadi.horzcat(*columns))


def _bias(playing: Playing) -> casadi.Function:
    _, w, coefficients, frame, roots, _ = playing.stage.sx_in()
    target, inputs = frame[: playing.layout.states], playing.layout.inputs
    following, _, _ = playing.stage(target, w, coefficients, frame, roots, 1)
    miss = playing.end(following, frame, roots)
    lever = casadi.jacobian(miss, coefficients[:inputs])
    normal = lever.T @ lever
    normal += (1e-6 * casadi.trace(normal) + 1e-30) * SX.eye(inputs)
    bias = casadi.substitute(-casadi.solve(normal, lever.T @ miss), coefficients, 0 * coefficients)
    return casadi.Function("bias", [w, frame, roots], [casadi.densify(bias)])


def move_function(playing: Playing) -> casadi.Function:
    """Return the law after a `move`.

    Each c is mended so that along the middle sequence the inputs change just as the linear model
    expects. Otherwise a new gain would act on the move itself, which dwarfs the uncertainty.
    """
    stage, move = _move_stage(playing), MX.sym("move", playing.law.sparsity())
    state, change, columns = playing.state, MX.zeros(playing.layout.states), []
    for i in range(playing.layout.horizon):
        arguments = [playing.middle[:, i], *playing.arguments(i), change, move[:, i]]
        state, change, column = stage(state, *arguments)
        columns.append(column)
    inputs = {"middle": playing.middle, "move": move}
    return playing.function("move", inputs, moved=casadi.horzcat(*columns))


def _move_stage(playing: Playing) -> casadi.Function:
    arguments, inputs = playing.stage.sx_in(), playing.layout.inputs
    state, _, coefficients, frame, *_ = arguments
    change, move = SX.sym("change", state.numel()), SX.sym("move", coefficients.numel())
    following, rows, _ = playing.stage(*arguments)
    expected = casadi.jtimes(
        casadi.vertcat(rows[:inputs], following),
        casadi.vertcat(state, coefficients),
        casadi.vertcat(change, move),
    )
    moved = coefficients + move
    moved[:inputs] += (
        rows[:inputs] + expected[:inputs] - playing.input(state + change, moved, frame)
    )
    outputs = [following, casadi.densify(expected[inputs:]), moved]
    return casadi.Function("move_stage", [*arguments, change, move], outputs, {"cse": True})
