"""References for stress runs, of the kinds that no plant can follow."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.problem.cruising import is_weighted
from stampc_core.problem.problem import Problem
from stampc_core.problem.tracking import output_names, signal_names, with_outputs
from stampc_core.references import Changes, Trajectory
from stampc_core.simulation.stress.starts import start_box
from stampc_core.simulation.stress.uncertainty import UncertaintyModel

_REACHES = 0.7, 1.0, 1.5, 10.0  # of the start box, each as likely
_PIECES = 4  # on average, in a run
_STOPS = 0.1  # the share of them that are a stop


def random_references(
    model: UncertaintyModel, random: np.random.Generator, steps: int
) -> Iterator[tuple[int, Changes]]:
    """Yield references from step 0 on: ramps or jumps between random points, and a few stops.

    The points lie within the limits, on them, a little beyond or far beyond. They may follow one
    another within a step, or after a few horizons.
    """
    problem, known = model.problem, signal_names(model.problem)
    names = _names(problem)
    lower, upper = (end[[known.index(name) for name in names]] for end in _box(model, random))
    middle, half = 0.5 * (lower + upper), 0.5 * (upper - lower)
    for step in sorted({0, *random.integers(steps, size=_PIECES - 1).tolist()}):
        if step and random.random() < _STOPS:
            yield step, Changes(stop=True)
            continue
        gap = problem.period * (4 * problem.settings.horizon) ** random.random()
        count = min(int(problem.period * (steps - step) / gap) + 1, 200)
        times, reach = gap * np.arange(count), random.choice(_REACHES)
        shares = random.uniform(-1, 1, (count, len(names)))
        values = middle + half * reach * (np.sign(shares) if reach == 1 else shares)
        if random.random() < 0.5:  # each point holds until the next
            times, values = np.repeat(times, 2)[1:], np.repeat(values, 2, axis=0)[:-1]
        yield step, Changes(Trajectory(names, frozen(times), frozen(values)))


def _names(problem: Problem) -> tuple[str, ...]:
    """Return what the file's reference lists, or else the outputs, or else the weighted states."""
    if problem.reference:
        return problem.reference.names
    weighted = [
        each.name for each, has in zip(problem.states, is_weighted(problem), strict=True) if has
    ]
    return output_names(problem) or tuple(weighted) or (problem.states[0].name,)


def _box(model: UncertaintyModel, random: np.random.Generator) -> tuple[Array, Array]:
    """Return the start box, and then the range of the outputs on it."""
    problem, (lower, upper) = model.problem, start_box(model)
    states = random.uniform(lower, upper, (64, len(lower)))
    signals = with_outputs(problem, states, np.tile(problem.setpoint.input, (len(states), 1)))
    outputs = np.nan_to_num(signals[:, len(lower) :], posinf=0, neginf=0)
    return np.append(lower, outputs.min(axis=0)), np.append(upper, outputs.max(axis=0))
