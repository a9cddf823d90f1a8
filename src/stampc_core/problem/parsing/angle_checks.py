"""What a file's angles need once it is read: a start in the right turn, and some warnings."""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import replace

from stampc_core.arrays import frozen
from stampc_core.problem.angles import NEARLY_A_TURN, TURN, Angles
from stampc_core.problem.problem import Problem, State


def with_angles_checked(problem: Problem) -> Problem:
    """Add the notes on angles, and start the simulation in the turn that a controller assumes."""
    angles, simulation = Angles(problem), problem.simulation
    if simulation and angles.counted.any():
        start = simulation.initial_state
        start = frozen(start + angles.counted * angles.of_first_sample(start))
        simulation = replace(simulation, initial_state=start)
    notes = (note for state in problem.states if state.angle for note in _notes(state))
    return replace(problem, simulation=simulation, notes=(*problem.notes, *notes))


def _notes(state: State) -> Iterator[str]:
    name, span = state.name, state.max - state.min
    limits = f"the limits [{state.min:g}, {state.max:g}] of the angle {name}"
    if state.unit.lower().startswith(("deg", "\N{DEGREE SIGN}")):
        yield f"{name} has the unit {state.unit}, but 'angle: true' is for radians: a turn is 2 pi"
    elif abs(span - TURN) <= TURN - NEARLY_A_TURN:
        yield (
            f"{limits} are kept as stops, so it never crosses them and may take the long way "
            "round. If they only describe how its sensor wraps, remove them"
        )
    elif span > TURN and (math.isfinite(state.min) or math.isfinite(state.max)):
        yield (
            f"{limits} span more than a turn, so they are kept only if the first sample, also "
            "after a restart, is in the true turn. If nothing stops it from turning, remove them"
        )
