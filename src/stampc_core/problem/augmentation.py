"""The augmented model: sensor noise, delay, latency and input rates, folded into the dynamics.

A terminal set is a set of measured states, so its problem is `augmented` by the noise too. A plan
with a backup tail needs only `with_remembered_inputs`: its tube lets the noise act through the
feedback. An observer's estimate is one more thing that is remembered.
"""

from __future__ import annotations

import itertools
import math
from dataclasses import replace

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array, frozen
from stampc_core.problem.between_steps import rows_between_steps
from stampc_core.problem.flow import late_start
from stampc_core.problem.online import (
    constraint_rows,
    constraints_of,
    online_vector,
    with_online_fixed,
)
from stampc_core.problem.problem import (
    BetweenSteps,
    Constraints,
    Disturbance,
    Faces,
    Input,
    Problem,
    Setpoint,
    State,
)

LATENCY = "the latency"
"""The name of the disturbance that stands for `controller.latency`."""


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
    under_way = problem.settings.delay_steps + remembers_acted(problem)
    return max(under_way, int(weighted or has_rate_limit(problem)))


def remembers_acted(problem: Problem) -> bool:
    """Return whether the remembered inputs begin with the last that acted, which timing needs."""
    settings = problem.settings
    return problem.derivative is not None and bool(settings.latency or settings.sample_offset)


def remembers_change(problem: Problem) -> bool:
    """Return whether that input is kept as its difference from the next, which is known by then.

    A latency multiplies this difference. As a state it gets a box of its own in the enclosures,
    which is far smaller than the boxes of two inputs together.
    """
    settings = problem.settings
    return remembers_acted(problem) and settings.latency > 0 and settings.delay_steps > 0


def remembered_state(problem: Problem, inputs: Array) -> Array:
    """Return what the state holds of the `remembered_steps` last inputs, given oldest first."""
    if remembers_change(problem):
        inputs = np.concatenate([inputs[:1] - inputs[1:2], inputs[1:]])
    return inputs.ravel()


def remembered_steady(problem: Problem, steady: Array) -> Array:
    """Return the same for an input that has never changed."""
    return remembered_state(problem, steady[None].repeat(remembered_steps(problem), axis=0))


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
    constraints = problem.constraints
    if constraints:
        function = casadi.Function("constraints", [y, u, errors], [constraints.function(x, u, d)])
        constraints = Constraints(function, constraints.labels)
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
        disturbance_faces=_padded(problem.disturbance_faces, len(added)),
        simulation=None,
        source=None,
        derivative=None,
    )


def _padded(faces: Faces | None, count: int) -> Faces | None:
    return faces and Faces(frozen(np.pad(faces.normals, ((0, 0), (0, count)))), faces.offsets)


def _narrowed(state: State) -> State:
    lower, upper = state.min + state.noise, state.max - state.noise
    return replace(
        state,
        min=math.nextafter(lower, math.inf) if math.isfinite(lower) else lower,
        max=math.nextafter(upper, -math.inf) if math.isfinite(upper) else upper,
        noise=0.0,
    )


def with_remembered_inputs(problem: Problem) -> Problem:
    """Append a queue of inputs to the state. Under a delay, one of them drives the plant.

    The state is still the true one, so this model keeps its sensor noise. A latency, and the
    instant of the rows between steps, become disturbances.
    """
    depth, settings = remembered_steps(problem), problem.settings
    if not (depth or (settings.between_steps and problem.derivative)):
        return problem
    x, u, v, d = _symbols(problem)
    queue = [SX.sym(f"queued{age}", u.numel()) for age in range(depth)]
    state = casadi.vertcat(x, *queue)
    sent, online = [*queue, u], SX.sym("online", len(problem.online))
    before, acting = sent[0], sent[depth - settings.delay_steps]
    shifted = sent[1:]
    if remembers_change(problem):
        before, shifted[0] = acting + sent[0], sent[1] - sent[2]
    latency, instant, start, between = SX(0), SX.sym("instant"), x, None
    added: dict[Disturbance, SX] = {}
    if settings.latency and problem.derivative:
        latency = added[Disturbance(LATENCY, 0, settings.latency, "s")] = SX.sym("latency")
        start = late_start(problem, x, before, acting, v, d, latency)
    following = casadi.vertcat(problem.dynamics(start, acting, v, d), *shifted)
    if settings.between_steps and problem.derivative:
        function, names = rows_between_steps(problem)
        values = function(x, before, acting, v, d, latency, instant, online)
        if casadi.depends_on(values, instant):
            added[Disturbance("the instant within a step", 0, 1)] = instant
        arguments = [state, u, v, casadi.vertcat(d, *added.values()), online]
        between = BetweenSteps(casadi.Function("between", arguments, [values]), names)

    rows = [constraint_rows(problem, x, acting, d, online)]
    labels = [*problem.constraints.labels] if problem.constraints else []
    for index, entry in enumerate(problem.inputs):
        if entry.rate is not None:
            change = u[index] - queue[-1][index]
            rows += [change - entry.rate, -change - entry.rate]
            labels += [
                f"{way} of {entry.name} <= {entry.rate:g} a step" for way in ("rise", "fall")
            ]
    d, values = casadi.vertcat(d, *added.values()), online_vector(problem.online)
    function, general = constraints_of(state, u, d, online, casadi.vertcat(*rows), values)
    if outputs := problem.outputs:
        seen = casadi.Function("outputs", [state, u, v], [outputs.function(x, acting, v)])
        outputs = replace(outputs, function=seen)

    steady = problem.setpoint.input
    targets = remembered_steady(problem, steady)
    places = itertools.product(range(depth, 0, -1), problem.inputs)
    remembered = tuple(
        State(f"{entry.name} sent {age} before", unit=entry.unit, target=value)
        for (age, entry), value in zip(places, targets.tolist(), strict=True)
    )
    terminal = problem.terminal
    return replace(
        problem,
        states=problem.states + remembered,
        inputs=tuple(replace(entry, rate=None) for entry in problem.inputs),
        disturbances=(*problem.disturbances, *added),
        disturbance_faces=_padded(problem.disturbance_faces, len(added)),
        dynamics=casadi.Function("dynamics", [state, u, v, d], [following]),
        between=between,
        Q=frozen(np.pad(problem.Q, (0, len(remembered)))),
        setpoint=Setpoint(frozen(np.append(problem.setpoint.state, targets)), steady),
        settings=replace(problem.settings, delay_steps=0),
        terminal=terminal if terminal and len(terminal.P) == state.numel() else None,
        constraints=Constraints(function, tuple(labels), general) if labels else None,
        outputs=outputs,
        remembers_inputs=depth > 0,
        simulation=None,
        source=None,
        derivative=None,
    )


def with_estimate(model: Problem, count: int) -> Problem:
    """Append an observer's estimate to the state, and its next value to the input.

    Feedback through an observer is then a plain gain of this model, and is proved as one. The
    model serves the proofs only, and has no cost for what was added.
    """
    if not count:
        return model
    (x, u, v, d), online = _symbols(model), SX.sym("online", len(model.online))
    estimate, following = SX.sym("estimate", count), SX.sym("following", count)
    state, sent = casadi.vertcat(x, estimate), casadi.vertcat(u, following)
    step = casadi.vertcat(model.dynamics(x, u, v, d), following)
    if constraints := model.constraints:
        rows, values = constraint_rows(model, x, u, d, online), online_vector(model.online)
        function, general = constraints_of(state, sent, d, online, rows, values)
        constraints = replace(constraints, function=function, general=general)
    if between := model.between:
        rows = between.function(x, u, v, d, online)
        function = casadi.Function("between", [state, sent, v, d, online], [rows])
        between = replace(between, function=function)
    names = [f"the estimate of {each.name}" for each in model.states[:count]]
    points = (frozen(np.pad(each, (0, count))) for each in vars(model.setpoint).values())
    return replace(
        model,
        states=(*model.states, *map(State, names)),
        inputs=(*model.inputs, *map(Input, names)),
        dynamics=casadi.Function("dynamics", [state, sent, v, d], [step]),
        setpoint=Setpoint(*points),
        constraints=constraints,
        between=between,
        derivative=None,
    )


def _symbols(problem: Problem) -> list[SX]:
    return [SX.sym(name, problem.dynamics.numel_in(index)) for index, name in enumerate("xuvd")]
