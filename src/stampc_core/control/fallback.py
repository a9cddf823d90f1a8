"""The certified input that is left when no new plan is found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.control.history import Sample
from stampc_core.minmax.goal import TerminalIngredients
from stampc_core.minmax.plan import CertifiedPlan


@dataclass(eq=False)
class _BackupPlan:
    """A certified plan, and the inputs that its proof counts on from its sample onward."""

    plan: CertifiedPlan
    step: int
    inputs: Array


class Fallback:
    """Keeps the plans whose proofs still hold, given the inputs that were really applied."""

    def __init__(self) -> None:
        self._backups: list[_BackupPlan] = []
        self._goals: list[
            TerminalIngredients
        ] = []  # a lost plan can leave the plant bound for an earlier one

    @property
    def is_used(self) -> bool:
        """Whether any plan has been sent."""
        return bool(self._goals)

    def clear(self) -> None:
        """Drop every plan, because what they assumed has changed."""
        self._backups = []

    def remember(self, plan: CertifiedPlan, sample: Sample) -> None:
        """Keep a plan that was sent. Only the next samples tell whether it was taken up."""
        inputs = np.concatenate([sample.committed, plan.open_loop_inputs])
        self._backups.append(_BackupPlan(plan, sample.step, inputs))
        if plan.goal not in self._goals[:1]:
            self._goals = [plan.goal, *self._goals][: len(plan.policy) + 1]

    def update(self, sample: Sample) -> None:
        """Drop the plans that have run out, or that the plant did not follow."""
        acted = np.concatenate([sample.applied, sample.committed])
        self._backups = [
            backup
            for backup in self._backups
            if sample.step - backup.step < len(backup.plan.policy)
            and np.array_equal(
                backup.inputs[sample.step - len(sample.applied) - backup.step :][: len(acted)],
                acted,
            )
        ]

    def inputs(
        self, sample: Sample, goals: Iterable[TerminalIngredients]
    ) -> tuple[Array, TerminalIngredients, str] | None:
        """Return certified inputs, of which the first is due, with their goal and their source.

        With no plan left they come from the first of the goals whose terminal set holds the state.
        """
        state = sample.augmented_state
        for backup in reversed(self._backups):
            plan, stage = backup.plan, sample.step - backup.step
            if not plan.encloses(stage, state):
                continue
            source = f"stage {stage} of the plan from step {backup.step}"
            if stage < len(plan.open_loop_inputs):
                return plan.open_loop_inputs[stage:], plan.goal, source
            due = plan.goal.reference.input(plan.policy[stage], state)[None]
            backup.inputs = np.concatenate([backup.inputs[: stage + len(sample.committed)], due])
            return due, plan.goal, source
        for candidate in (*goals, *self._goals):
            if candidate.level_share(state) <= 1:
                setpoint = candidate.reference.setpoint
                due = setpoint.input + candidate.terminal.K @ (state - setpoint.state)
                return due[None], candidate, "the terminal law"
        return None
