"""Whether the sensors tell all that is not measured."""

from __future__ import annotations

import casadi
import numpy as np
from numpy.typing import NDArray

from stampc_core.arrays import Array
from stampc_core.errors import ProblemError
from stampc_core.problem.fine_steps import trial_points
from stampc_core.problem.problem import Problem, is_measured, ranges
from stampc_core.problem.scales import sizes_of

_POINTS = 8  # beside the target, since a robot's heading shows only while it moves
_SEEN = 1e-9


def unobservable_space(step: Array, measured: NDArray[np.bool_]) -> Array:
    """Return orthonormal columns for the offsets that never show in the measured states.

    `step` is the Jacobian of one step, for states that are scaled to like sizes.
    """
    change, seen = step - np.eye(len(step)), np.eye(len(step))[measured]
    newest, level = seen, np.abs(change).max()
    while len(newest) and len(seen) < len(step):
        further = newest @ change
        for _ in range(2):
            further = further - further @ seen.T @ seen
        _, lengths, directions = np.linalg.svd(further, full_matrices=False)
        newest = directions[lengths > _SEEN * level]
        seen = np.vstack([seen, newest])
    return np.asarray(np.linalg.svd(seen)[2][len(seen) :].T) if len(seen) else np.eye(len(step))


def names_in(problem: Problem, space: Array) -> str:
    """Name the states that have a part in some columns."""
    pairs = zip(problem.states, np.abs(space).max(axis=1), strict=False)
    return " and ".join(state.name for state, share in pairs if share > 1e-4)


def require_observable(problem: Problem) -> None:
    """Raise ProblemError if the linearised model is unobservable wherever it is tried."""
    if (measured := is_measured(problem)).all():
        return
    arguments, sizes = problem.dynamics.sx_in(), sizes_of(problem)[: len(measured)]
    jacobian = casadi.jacobian(problem.dynamics(*arguments), arguments[0])
    slope_at = casadi.Function("slope", arguments, [jacobian])
    middles = (np.mean(ranges(each), axis=0) for each in (problem.parameters, problem.disturbances))
    others = zip(*(each.T[:_POINTS] for each in trial_points(problem)), strict=True)
    spaces = []
    for point in [(problem.setpoint.state, problem.setpoint.input, *middles), *others]:
        if np.isfinite(step := slope_at(*point).full()).all():
            spaces.append(unobservable_space(step * sizes / sizes[:, None], measured))
    if spaces and (least := min(spaces, key=lambda space: space.shape[1])).size:
        sensors = ", ".join(state.name for state in problem.states if state.measured)
        raise ProblemError(
            f"the model is unobservable: the measured states ({sensors}) do not tell "
            f"{names_in(problem, least)}. Measure more, or take what they cannot tell out of the "
            "states",
            "states",
        )
