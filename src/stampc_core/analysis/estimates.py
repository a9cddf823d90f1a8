"""What a run's controller knew of the states, where that is not just what the sensors read."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.problem import is_measured, noise_bounds
from stampc_core.runs.run import Run

_ALIKE = 0.01  # of the noise: a set that differs by less is just the reading's
_ROUNDING = 1e-9


def estimated_sets(run: Run) -> Array:
    """Return the bounds on the state at each trigger, (triggers, states, 2). NaN if uncertified."""
    tube = run.triggers.tube
    sets = np.full((len(run.triggers), len(run.problem.states), 2), np.nan)
    sets[tube.lengths > 0] = tube.rows[tube.starts[:-1][tube.lengths > 0]]
    return sets


def estimated_states(run: Run) -> list[int]:
    """Return the states that are not measured, and those whose readings are filtered or carried."""
    problem, readings, noise = run.problem, run.triggers.state, noise_bounds(run.problem)
    gaps = np.abs(np.abs(estimated_sets(run) - readings[..., None]) - noise[:, None]).max(axis=-1)
    is_other = (gaps > _ALIKE * noise + _ROUNDING * (1 + np.abs(readings))).any(axis=0)
    return [int(it) for it in np.flatnonzero(is_other | ~is_measured(problem))]


def distances_outside(run: Run) -> Array:
    """Return how far each true state was outside its set, (triggers, states).

    It is 0 inside the set, and NaN where there is no set or no truth.
    """
    low, high = np.moveaxis(estimated_sets(run.unwrapped), -1, 0)
    if not run.truth:
        return np.full(low.shape, np.nan)
    true = run.states.take(run.triggers.step, axis=0, mode="clip")
    distances = np.maximum(low - true, true - high)
    return np.where(distances <= _ROUNDING * (1 + np.abs(true)), 0.0, distances)


def source_of_states(run: Run) -> str:
    """Say where a run's `states` come from."""
    if run.truth:
        return "true"
    return "measured" if is_measured(run.problem).all() else "measured and estimated"
