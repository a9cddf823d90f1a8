"""A certified plan."""

from __future__ import annotations

from dataclasses import dataclass

from stampc_core.arrays import Array
from stampc_core.minmax.goal import TerminalIngredients


@dataclass(frozen=True, eq=False)
class CertifiedPlan:
    """A law for the whole horizon that is proved to keep every limit.

    Attributes:
        law: The coefficients (stages, terms, inputs).
        plain_inputs: The inputs of the leading stages, which need no measurement: `interval` of
            them, and then the spares.
        ends: Upper bounds on the state after each stage, and on its negative: (2, stages, states).
    """

    goal: TerminalIngredients
    policy: Array
    open_loop_inputs: Array
    interval: int
    ends: Array

    def encloses(self, stage: int, state: Array) -> bool:
        """Say whether the proof foresaw this state at the start of a stage after the first."""
        above, below = self.ends[:, stage - 1]
        return bool(((state <= above) & (-state <= below)).all())
