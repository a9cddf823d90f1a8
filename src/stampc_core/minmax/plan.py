"""The results of solving for one interval."""

from __future__ import annotations

from dataclasses import dataclass

from stampc_core.arrays import Array
from stampc_core.minmax.goal import Goal


@dataclass(frozen=True, eq=False)
class Plan:
    """A law for the whole horizon that is proved to keep every limit.

    Attributes:
        law: The coefficients (stages, 3, inputs).
        plain_inputs: The inputs of the leading stages, which need no measurement: `interval` of
            them, and then the spares.
        value: The largest cost that the search found.
        converged: Whether no better plan is to be expected.
        ends: Upper bounds on the state after each stage, and on its negative: (2, stages, states).
    """

    goal: Goal
    law: Array
    plain_inputs: Array
    interval: int
    value: float
    converged: bool
    ends: Array

    def encloses(self, stage: int, state: Array) -> bool:
        """Say whether the proof foresaw this state at the start of a stage after the first."""
        above, below = self.ends[:, stage - 1]
        return bool(((state <= above) & (-state <= below)).all())


@dataclass(frozen=True, eq=False)
class Failure:
    """No plan was proved.

    Attributes:
        reason: The limit that is in the way, and by how much.
        too_costly: Whether the solve gave up because the value would pass its ceiling.
    """

    reason: str
    too_costly: bool = False
