"""The augmented model: sensor noise, delay and input rates, folded into the dynamics.

A terminal set is a set of measured states, so its problem is `augmented` by all three. A plan with
a backup tail needs only `with_remembered_inputs`: its tube lets the noise act through the feedback.
"""

from __future__ import annotations

import math
from dataclasses import replace

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import frozen
from stampc_core.problem.online import (
    constraint_rows,
    constraints_of,
    online_vector,
    with_online_fixed,
)
from stampc_core.problem.problem import Constraints, Disturbance, Faces, Problem, Setpoint, State


def augmented(problem: Problem) -> Problem:
    """Return the problem with no noise, delay or rate limits left.

    Its state is the measured state and then the remembered inputs, oldest first. A terminal set
    that does not cover the remembered inputs is dropped, and online values are the file's.
    """
    return with_remembered_inputs(_absorb_noise(with_online_fixed(problem)))


def remembered_steps(problem: Problem) -> int:
    """Return how many inputs join the state: those under way, or the last one.

    The last one is needed for a limit or a weight on an input's change.
    """
    weighted = problem.rate_weights is not None and not problem.remembers_inputs
    return max(problem.settings.delay_steps, int(weighted or has_rate_limit(problem)))


def has_rate_limit(problem: Problem) -> bool:
    """Return whether some input's change is limited, so that safety rests on the last input."""
    return any(entry.rate is not None for entry in problem.inputs)


def _absorb_noise(problem: Problem) -> Problem:
    """With y = x + n, control y+ = F(y - n, u, v, d) + n+, inside limits narrowed by the noise."""
    noisy = [(index, state) for index, state in enumerate(problem.states) if state.noise]
    if not noisy:
        return problem
    y, u, v, d = _symbols(problem)
    now, later = SX.sym("now", len(noisy)), SX.sym("later", len(noisy))
    place = casadi.sparsify(casadi.DM(np.eye(y.numel())[:, [index for index, _ in noisy]]))
    x, errors = y - place @ now, casadi.vertcat(d, now, later)
    following = problem.dynamics(x, u, v, d) + place @ later
    constraints, faces = problem.constraints, problem.disturbance_faces
    if constraints:
        function = casadi.Function("constraints", [y, u, errors], [constraints.function(x, u, d)])
        constraints = Constraints(function, constraints.labels)
    if faces:
        faces = Faces(frozen(np.pad(faces.normals, ((0, 0), (0, 2 * len(noisy))))), faces.offsets)
    added = tuple(
        Disturbance(f"{when} noise of {state.name}", -state.noise, state.noise, state.unit)
        for when in ("present", "next")
        for _, state in noisy
    )
    return replace(
        problem,
        states=tuple(_narrowed(state) if state.noise else state for state in problem.states),
        disturbances=problem.disturbances + added,
        dynamics=casadi.Function("dynamics", [y, u, v, errors], [following]),
        constraints=constraints,
        disturbance_faces=faces,
        simulation=None,
        source=None,
        derivative=None,
    )


def _narrowed(state: State) -> State:
    lower, upper = state.min + state.noise, state.max - state.noise
    return replace(
        state,
        min=math.nextafter(lower, math.inf) if math.isfinite(lower) else lower,
        max=math.nextafter(upper, -math.inf) if math.isfinite(upper) else upper,
        noise=0.0,
    )


def with_remembered_inputs(problem: Problem) -> Problem:
    """Append a queue of inputs to the state. Under a delay, the oldest drives the plant.

    The state is still the true one, so this model keeps its sensor noise.
    """
    depth = remembered_steps(problem)
    if not depth:
        return problem
    x, u, v, d = _symbols(problem)
    queue = [SX.sym(f"queued{age}", u.numel()) for age in range(depth)]
    state = casadi.vertcat(x, *queue)
    acting = queue[0] if problem.settings.delay_steps else u
    following = casadi.vertcat(problem.dynamics(x, acting, v, d), *queue[1:], u)

    online = SX.sym("online", len(problem.online))
    rows = [constraint_rows(problem, x, acting, d, online)]
    labels = [*problem.constraints.labels] if problem.constraints else []
    for index, entry in enumerate(problem.inputs):
        if entry.rate is not None:
            change = u[index] - queue[-1][index]
            rows += [change - entry.rate, -change - entry.rate]
            labels += [
                f"{way} of {entry.name} <= {entry.rate:g} a step" for way in ("rise", "fall")
            ]
    values = online_vector(problem.online)
    function, general = constraints_of(state, u, d, online, casadi.vertcat(*rows), values)
    if outputs := problem.outputs:
        seen = casadi.Function("outputs", [state, u, v], [outputs.function(x, acting, v)])
        outputs = replace(outputs, function=seen)

    steady = problem.setpoint.input
    remembered = tuple(
        State(f"{entry.name} sent {depth - age} before", unit=entry.unit, target=float(value))
        for age in range(depth)
        for entry, value in zip(problem.inputs, steady, strict=True)
    )
    terminal = problem.terminal
    return replace(
        problem,
        states=problem.states + remembered,
        inputs=tuple(replace(entry, rate=None) for entry in problem.inputs),
        dynamics=casadi.Function("dynamics", [state, u, v, d], [following]),
        Q=frozen(np.pad(problem.Q, (0, len(remembered)))),
        setpoint=Setpoint(
            frozen(np.concatenate([problem.setpoint.state, *[steady] * depth])), steady
        ),
        settings=replace(problem.settings, delay_steps=0),
        terminal=terminal if terminal and len(terminal.P) == state.numel() else None,
        constraints=Constraints(function, tuple(labels), general) if labels else None,
        outputs=outputs,
        remembers_inputs=True,
        simulation=None,
        source=None,
        derivative=None,
    )


def _symbols(problem: Problem) -> list[SX]:
    return [SX.sym(name, problem.dynamics.numel_in(index)) for index, name in enumerate("xuvd")]
