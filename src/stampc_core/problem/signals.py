"""Checks that the simulated signals stay within the bounds that the problem declares."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import row_by_row
from stampc_core.problem.problem import Drift, Faces, Problem, Simulation, Variable, ranges

_CHUNK = 10_000
_ROUNDING = 1e-12


def signal_breaches(problem: Problem) -> list[str]:
    """Describe the first breach of each bound by the signals under `simulation`."""
    if problem.simulation is None:
        return []
    breaches: dict[tuple[str, str], str] = {}
    for first, values in signal_chunks(problem.simulation):
        for key, bound, violation in _violations(problem, values):
            if len(steps := np.flatnonzero(~(violation <= 0))):
                text = (
                    f"{key} breaks {bound} at k = {first + steps[0]}, by {violation[steps[0]]:.4g}"
                )
                breaches.setdefault((key, bound), text)
    return list(breaches.values())


def signal_chunks(simulation: Simulation) -> Iterator[tuple[int, Array]]:
    """Yield a first step and rows of (v, d, n) from it on. Chunks overlap by one step."""
    k = casadi.SX.sym("k")
    stacked = casadi.Function(
        "stacked", [k], [casadi.densify(casadi.vertcat(*simulation.signals(k)))]
    )
    kernel = row_by_row(stacked)
    for first in range(0, max(simulation.steps - 1, 1), _CHUNK):
        steps = np.arange(first, min(first + _CHUNK + 1, simulation.steps), dtype=np.float64)
        yield first, kernel(steps[:, None])[0]


def _violations(problem: Problem, values: Array) -> Iterator[tuple[str, str, Array]]:
    """Yield a key, a bound, and by how much the signal exceeds it at each step."""
    v, d, noise = np.split(
        values, np.cumsum([len(problem.parameters), len(problem.disturbances)]), axis=1
    )
    sensors = [Variable(state.name, -state.noise, state.noise) for state in problem.states]
    yield from _outside("parameters", problem.parameters, problem.parameter_faces, v)
    yield from _outside("disturbances", problem.disturbances, problem.disturbance_faces, d)
    yield from _outside("noise", sensors, None, noise)
    for parameter, signal in zip(problem.parameters, v.T, strict=True):
        if parameter.rate is not None:
            change = np.abs(np.diff(signal, prepend=signal[0])) - _ROUNDING * np.abs(signal).max()
            key = f"simulation.parameters.{parameter.name}"
            yield key, f"its rate of {parameter.rate:g}", change - parameter.rate
    if problem.drift is not None and len(v) > 1:
        misfit = _drift_misfit(problem.drift, v[:-1], v[1:])
        violation = np.where(misfit <= 1e-9 * np.abs(v).max(), 0, misfit)
        yield "simulation.parameters", "the drift equations", np.concatenate([[0], violation])


def _outside(
    kind: str, variables: Sequence[Variable], faces: Faces | None, values: Array
) -> Iterator[tuple[str, str, Array]]:
    for each, signal in zip(variables, values.T, strict=True):
        violation = np.maximum(each.min - signal, signal - each.max) - _ROUNDING * np.abs(signal)
        bound = f"its range [{each.min + 0.0:g}, {each.max:g}]"
        yield f"simulation.{kind}.{each.name}", bound, violation
    if faces is not None:
        rounding = _ROUNDING * np.abs(values) @ np.abs(faces.normals).T
        violation = (values @ faces.normals.T - faces.offsets - rounding).max(axis=1)
        yield f"simulation.{kind}", f"{kind[:-1]}_constraints", violation


def _drift_misfit(drift: Drift, before: Array, after: Array) -> Array:
    """Return, for each step, the least distance found between `after` and a drift of `before`."""
    lower, upper = ranges(drift.variables)
    v, delta = casadi.SX.sym("v", before.shape[1]), casadi.SX.sym("delta", len(lower))
    moved = drift.function(v, delta)
    outputs = [casadi.densify(moved), casadi.densify(casadi.jacobian(moved, delta))]
    kernel, count = row_by_row(casadi.Function("moved", [v, delta], outputs)), len(before)
    least = np.full(count, np.inf)
    for share in (0.5, 0.2, 0.8):
        guess = np.tile(lower + share * (upper - lower), (count, 1))
        for _ in range(12):
            value, slope = kernel(before, guess)
            misfit = after - value
            least = np.fmin(least, np.abs(misfit).max(axis=1))
            if not len(lower) or least.max() < 1e-14:
                return np.asarray(least)
            slope = np.nan_to_num(slope.reshape(count, -1, v.numel()).swapaxes(1, 2))
            pull = np.einsum("kv,kvm->km", np.nan_to_num(misfit), slope)
            free = ~((guess <= lower) & (pull < 0) | (guess >= upper) & (pull > 0))
            step = np.linalg.pinv(slope * free[:, None, :]) @ np.nan_to_num(misfit)[:, :, None]
            guess = np.clip(guess + step[:, :, 0], lower, upper)
    return least
