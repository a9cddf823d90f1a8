"""The certified inputs that are left when no new plan is found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.control.history import Sample
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.verification.constraints import ConstraintTable
from stampc_core.verification.gate import CertifiedPlan, verify


@dataclass(frozen=True, eq=False)
class _BackupPlan:
    """A certified plan that was sent.

    Attributes:
        step: The step of its sample.
        inputs: What its proof counts on from that step onward, as far as that is known yet.
    """

    plan: CertifiedPlan
    step: int
    inputs: Array


class Fallback:
    """Keeps the plans whose proofs still hold, given the inputs that were really applied.

    Args:
        whole: The declared uncertainty, under which the terminal law must hold.
    """

    def __init__(self, whole: Uncertainty) -> None:
        self._whole = whole
        self._backups: list[_BackupPlan] = []
        # Those of recent plans. After a lost plan the plant may be bound for an earlier target.
        self._limits: list[ConstraintTable] = []

    @property
    def is_used(self) -> bool:
        """Whether any plan has been sent."""
        return bool(self._limits)

    def clear(self) -> None:
        """Drop every plan, because what they assumed has changed."""
        self._backups = []

    def remember(self, plan: CertifiedPlan, sample: Sample) -> None:
        """Keep a new plan. Only the next samples tell whether it was taken up."""
        inputs = np.concatenate([sample.committed, plan.policy.inputs(0, sample.augmented_state)])
        self._backups.append(_BackupPlan(plan, sample.step, inputs))
        if plan.limits not in self._limits[:1]:
            self._limits = [plan.limits, *self._limits][: plan.policy.stages + 1]

    def update(self, sample: Sample) -> None:
        """Drop the plans that have run out, or that the plant did not follow."""
        acted = np.concatenate([sample.applied, sample.committed])
        previous = sample.step - len(sample.applied)
        self._backups = [
            backup
            for backup in self._backups
            if sample.step - backup.step < backup.plan.policy.stages
            and np.array_equal(backup.inputs[previous - backup.step :][: len(acted)], acted)
        ]

    def resume(
        self, sample: Sample, targets: Iterable[ConstraintTable]
    ) -> tuple[CertifiedPlan, int, str] | None:
        """Return a plan that covers the sample, the stage that is due, and the plan's name.

        That is the newest plan that the plant has followed. With none left, it is the terminal law
        of the first of the targets whose terminal set holds the state.
        """
        for place, backup in reversed(list(enumerate(self._backups))):
            plan, stage = backup.plan, sample.step - backup.step
            if (due := plan.inputs(stage, sample.augmented_state)) is not None:
                inputs = np.concatenate([backup.inputs[: stage + len(sample.committed)], due])
                self._backups[place] = _BackupPlan(plan, backup.step, inputs)
                return plan, stage, f"stage {stage} of the plan from step {backup.step}"
        for limits in (*targets, *self._limits):
            no_stages = Policy(limits.ending.reference, np.empty((0, 0, 0)), 0)
            result = verify(no_stages, sample.start, self._whole, limits)
            if isinstance(result, CertifiedPlan):
                return result, 0, "the terminal law"
        return None
