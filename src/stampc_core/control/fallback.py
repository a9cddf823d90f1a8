"""The certified inputs that are left when no new plan is found."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.control.history import Sample
from stampc_core.verification.gate import CertifiedPlan

_MOST_PLANS = 64  # more pile up only while every plan sends the very same inputs


@dataclass(frozen=True, eq=False)
class _BackupPlan:
    """A certified plan that was sent.

    Attributes:
        step: The step of its sample.
        inputs: What its proof counts on from the latest sample onward, as far as that is known yet.
    """

    plan: CertifiedPlan
    step: int
    inputs: Array


class Fallback:
    """Keeps the plans whose proofs still hold, given the inputs that were really applied.

    A plan never runs out: after its stages its law applies, for ever.
    """

    def __init__(self) -> None:
        self._backups: list[_BackupPlan] = []

    def clear(self) -> None:
        """Drop every plan, because what they assumed has changed."""
        self._backups = []

    def remember(self, plan: CertifiedPlan, sample: Sample) -> None:
        """Keep a new plan. Only the next samples tell whether it was taken up."""
        inputs = np.concatenate([sample.committed, plan.policy.inputs(0, sample.augmented_state)])
        self._backups = [*self._backups[-_MOST_PLANS:], _BackupPlan(plan, sample.step, inputs)]

    def update(self, sample: Sample) -> None:
        """Drop the plans that the plant did not follow."""
        acted = np.concatenate([sample.applied, sample.committed])
        self._backups = [
            _BackupPlan(backup.plan, backup.step, backup.inputs[len(sample.applied) :])
            for backup in self._backups
            if np.array_equal(backup.inputs[: len(acted)], acted)
        ]

    def resume(self, sample: Sample, online: Array) -> tuple[CertifiedPlan, int, str] | None:
        """Return the newest plan that the plant has followed, its due stage, and its name.

        A plan that was made for other online values is proved again, or else dropped.
        """
        for place, backup in reversed(list(enumerate(self._backups))):
            stage = sample.step - backup.step
            if (plan := backup.plan.under(online, stage)) is None:
                del self._backups[place]
            elif (due := plan.inputs(stage, sample.augmented_state)) is not None:
                inputs = np.concatenate([sample.committed, due])
                self._backups[place] = _BackupPlan(plan, backup.step, inputs)
                if stage >= plan.policy.stages:
                    return plan, stage, "the terminal law"
                return plan, stage, f"stage {stage} of the plan from step {backup.step}"
        return None
