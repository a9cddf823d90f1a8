"""The model linearised at its target, in sizes that follow the units, and its stabilisability."""

from __future__ import annotations

from dataclasses import dataclass, replace

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import TerminalError
from stampc_core.problem.cost import stage_weight
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.scales import typical_sizes
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.problem.wording import point_text

_STEPS = 10  # stands in for the horizon, on which a terminal set must not depend


@dataclass(frozen=True, eq=False)
class Linearisation:
    """`x+ = a x + b u` at the cost `z' weight z`, where z = (x, u) is in multiples of `sizes`.

    Attributes:
        pushes: What each parameter and disturbance adds to the next state, at half its range.
        limits: The limits and the constraints' tangents that have slack, as `limits @ z <= 1`.
        movable: Whether each input has slack. A linear law cannot move one that rests at a limit.
    """

    a: Array
    b: Array
    pushes: Array
    weight: Array
    sizes: Array
    limits: Array
    movable: Array


def linearised(model: Problem, given: Array | None = None) -> Linearisation:
    """Linearise an augmented model. Raises TerminalError if a slope is not finite."""
    x, u, v, d = model.dynamics.sx_in()
    rows = model.constraints.function(x, u, d) if model.constraints else casadi.SX(0, 1)
    following, z = model.dynamics(x, u, v, d), casadi.vertcat(x, u)
    pairs = (following, z), (following, casadi.vertcat(v, d)), (rows, z)
    steady = model.setpoint.state, model.setpoint.input
    function = casadi.Function(
        "slopes", [x, u, v, d], [*(casadi.jacobian(*p) for p in pairs), rows]
    )
    results = function(*steady, *nominal_uncertainty(model))
    slope, pushes, normals, values = (result.full() for result in results)
    slope = slope if given is None else given
    if not np.isfinite(slope).all():
        raise TerminalError(f"the model has no finite slope at the target ({_target(model)})")

    weight, states = stage_weight(model), len(slope)
    fixed = replace(model, settings=replace(model.settings, horizon=_STEPS))
    sizes = typical_sizes(fixed, slope, weight.diagonal())
    slope = slope * sizes / sizes[:states, None]

    lower, upper = ranges(model.states + model.inputs)
    room = np.minimum(upper - np.concatenate(steady), np.concatenate(steady) - lower) / sizes
    normals = np.vstack([np.eye(len(sizes)), normals * sizes])
    slack = np.concatenate([room, -values.ravel()])
    kept = slack > 1e-9 * np.abs(normals).max(axis=1)
    least, most = ranges(model.parameters + model.disturbances)
    return Linearisation(
        a=slope[:, :states],
        b=slope[:, states:],
        pushes=pushes * 0.5 * (most - least) / sizes[:states, None],
        weight=weight * np.outer(sizes, sizes),
        sizes=sizes,
        limits=normals[kept] / slack[kept, None],
        movable=kept[states : len(sizes)].astype(float),
    )


def require_stabilisable(
    model: Problem, slope: Array | None = None, states: np.ndarray | None = None
) -> None:
    """Raise TerminalError if a mode of the linearised model neither decays nor answers to an input.

    This is Hautus's test. Each state is measured by how far the inputs move it, so that neither its
    unit nor its limits matter. `slope` takes the place of the model's own [A, B], and `states`
    marks those that count.
    """
    linear = linearised(model, slope)
    if states is not None:
        linear = replace(
            linear, a=linear.a * np.outer(states, states), b=linear.b * states[:, None]
        )
    coupling = np.abs(linear.a) * (1 - np.eye(len(linear.a)))
    moved = np.abs(linear.b).max(axis=1)
    for _ in moved:
        moved = np.where(moved > 0, moved, coupling @ moved)
    for part in (np.flatnonzero(moved == 0), np.flatnonzero(moved)):
        scale = np.where(moved > 0, moved, 1)[part]
        a, b = (
            linear.a[np.ix_(part, part)] * scale / scale[:, None],
            linear.b[part] / scale[:, None],
        )
        for eigenvalue in np.linalg.eigvals(a):
            left, gains, _ = np.linalg.svd(np.hstack([a - eigenvalue * np.eye(len(a)), b]))
            if abs(eigenvalue) > 1 - 1e-9 and gains[-1] < 1e-12 * max(gains[0], 1):
                names = [model.states[index].name for index in part[np.abs(left[:, -1]) > 0.05]]
                raise TerminalError(
                    f"the plant cannot be stabilised at the target ({_target(model)}): in the "
                    f"linearised model no input acts on a mode of {' and '.join(names)}, which "
                    f"does not decay (it is multiplied by {abs(eigenvalue):.4g} each step). Check "
                    "the equations. If the other states fix one of these, as in a unit quaternion, "
                    "make it a definition. If it is an unknown constant, make it a parameter"
                )


def _target(model: Problem) -> str:
    return point_text(model.states, model.setpoint.state)
