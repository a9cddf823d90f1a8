"""What a problem may track: its states, and then its outputs. Here both are called signals."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import TYPE_CHECKING

import casadi
import numpy as np

from stampc_core.arrays import Array, ArrayLike, frozen
from stampc_core.errors import InputError
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.wording import quoted, suggestion
from stampc_core.references import Trajectory, unwrapped

if TYPE_CHECKING:
    from numpy.typing import NDArray

LARGEST = 1e100
MOST_POINTS = 1_000_000


def signal_names(problem: Problem) -> list[str]:
    """Return the names that a reference may list."""
    return [state.name for state in problem.states] + [*output_names(problem)]


def output_names(problem: Problem) -> tuple[str, ...]:
    """Return the names of the definitions under `cost.outputs`."""
    return problem.outputs.names if problem.outputs else ()


def signal_angles(problem: Problem) -> NDArray[np.bool_]:
    """Mark the signals that are angles."""
    states = [state.angle for state in problem.states]
    return np.array(states + [False] * len(output_names(problem)), dtype=bool)


def with_outputs(problem: Problem, states: Array, inputs: Array) -> Array:
    """Return the signals for rows of states and inputs, at the middle of the parameters' ranges."""
    if problem.outputs is None:
        return states
    parameters = np.tile(np.mean(ranges(problem.parameters), axis=0), (len(states), 1))
    (outputs,) = row_by_row(problem.outputs.function)(states, inputs, parameters)
    return np.concatenate([states, outputs], axis=1)


def output_weight(problem: Problem, point: Array) -> Array:
    """Return C'WC, the outputs' cost as a weight on the offset from a point (x, u)."""
    if problem.outputs is None:
        return np.zeros((len(point), len(point)))
    x, u, v = problem.outputs.function.sx_in()
    z = casadi.vertcat(x, u)
    function = casadi.Function(
        "slope", [z, v], [casadi.jacobian(problem.outputs.function(x, u, v), z)]
    )
    slope = function(point, np.mean(ranges(problem.parameters), axis=0)).full()
    slope = np.nan_to_num(slope, posinf=0, neginf=0)
    return np.asarray(slope.T * problem.outputs.weights @ slope)


def states_behind(problem: Problem) -> NDArray[np.bool_]:
    """Mark the states that each signal depends on, (signals, states)."""
    own = np.eye(len(problem.states), dtype=bool)
    if problem.outputs is None:
        return own
    return np.vstack([own, casadi.DM.ones(problem.outputs.function.jac_sparsity(0, 0)).full() != 0])


def rests_on(problem: Problem, signals: Collection[str], states: Collection[str]) -> bool:
    """Say whether a reference of these signals rests on these states, whose target then ends it."""
    listed = [name in signals for name in signal_names(problem)]
    named = [state.name in states for state in problem.states]
    return any(listed) and any(named) and bool(states_behind(problem)[listed][:, named].any())


def checked_trajectory(
    problem: Problem, times: ArrayLike, values: Mapping[str, ArrayLike]
) -> Trajectory:
    """Return points as a trajectory, or raise an InputError that says what is malformed."""
    known = signal_names(problem)
    if not isinstance(values, Mapping):
        raise InputError(f"a reference maps names to values, as in {{'{known[0]}': [0.0, 1.0]}}")
    instants = _finite("the times", times)
    if instants.ndim > 1 or instants.size > MOST_POINTS:
        raise InputError(
            f"the times must be one list of up to {MOST_POINTS:,}, not of shape {instants.shape}"
        )
    instants = instants.ravel()
    if not values and not len(instants):
        return Trajectory.none()
    if not values or not len(instants):
        raise InputError("a reference needs at least one time, and values for at least one name")
    for index in np.flatnonzero(np.diff(instants) < 0)[:1]:
        raise InputError(
            f"the times must not fall, but {instants[index + 1]:g} follows {instants[index]:g}"
        )
    columns: dict[str, Array] = {}
    for name, given in values.items():
        columns |= _columns(name, _finite(f"the values of {quoted(name)}", given), known)
    for name, column in columns.items():
        if column.shape != instants.shape:
            raise InputError(
                f"{name} needs one value for each of the {len(instants)} times, not {column.size}"
            )
    angles = signal_angles(problem)[[known.index(name) for name in columns]]
    rows = unwrapped(np.column_stack([*columns.values()]), angles)
    return Trajectory(tuple(columns), frozen(instants), frozen(rows))


def _columns(name: str, values: Array, known: list[str]) -> dict[str, Array]:
    """Return the values of one signal, or of each entry of a vector."""
    if name in known and values.size == max(values.shape, default=1):
        return {name: values.ravel()}
    entries = [f"{name}_{index}" for index in range(values.shape[1] if values.ndim == 2 else 0)]
    if entries and set(entries) <= set(known):
        return dict(zip(entries, values.T, strict=True))
    if name in known:
        raise InputError(f"the values of {name} must be one list, not of the shape {values.shape}")
    raise InputError(
        f"{quoted(name)} is neither a state nor under cost.outputs; {suggestion(str(name), known)}"
    )


def _finite(what: str, given: ArrayLike) -> Array:
    try:
        numbers = np.array(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"{what} must be numbers, not {quoted(given)}") from None
    for number in numbers[~(np.abs(numbers) <= LARGEST)][:1]:
        raise InputError(f"{what} must be finite and within {LARGEST:g}, but one is {number:g}")
    return numbers
