"""A problem's own terminal set and law, once they have been proved."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.events import Progress
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.policy import LinearLaw
from stampc_core.problem.problem import Problem, Setpoint, Terminal, ranges
from stampc_core.verification.terminal import with_proved_terminal
from stampc_core.verification.terminal.quantities import covering_axes
from stampc_core.verification.terminal.store import plant_key


@dataclass(frozen=True, eq=False)
class TerminalIngredients:
    """A terminal set that keeps the limits, and that its law keeps the state in for ever.

    Only `proved_ingredients` makes one.

    Attributes:
        problem: The augmented problem, at the setpoint, that the proof is about.
        plant: Identifies that problem's equations, limits and uncertainty.
        reference: The setpoint and the gain of the terminal law.
        bounds: A box around the set, (states, 2).
    """

    problem: Problem
    plant: str
    terminal: Terminal
    reference: LinearLaw
    bounds: Array

    @property
    def setpoint(self) -> Setpoint:
        """The centre of the set, and its steady input."""
        return self.reference.setpoint

    def level_share(self, lower: Array, upper: Array) -> float:
        """Bound e'Pe over a box, as a share of the level. At most 1 proves the box is inside."""
        weight, radius = self.terminal.P, 0.5 * (upper - lower)
        error = 0.5 * ((lower - self.setpoint.state) + (upper - self.setpoint.state))
        extent = np.abs(error) + radius
        margin = (2 * radius + RELATIVE * extent) @ np.abs(weight) @ extent
        return float(error @ weight @ error + margin) / self.terminal.level


def proved_ingredients(problem: Problem, progress: Progress | None = None) -> TerminalIngredients:
    """Prove the terminal set of an augmented problem that has one. Raises TerminalError."""
    proved = with_proved_terminal(problem, progress)
    terminal, centre = proved.terminal, proved.setpoint.state
    assert terminal is not None
    radius = np.linalg.norm(covering_axes(terminal), axis=1)
    radius += RELATIVE * (radius + np.abs(centre)) + ABSOLUTE
    lower, upper = ranges(proved.states)
    bounds = np.array([np.maximum(centre - radius, lower), np.minimum(centre + radius, upper)]).T
    reference = LinearLaw(proved.setpoint, terminal.K)
    return TerminalIngredients(proved, plant_key(proved), terminal, reference, bounds)
