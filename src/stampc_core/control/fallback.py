"""The certified inputs that are left when no new plan is found."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.control.history import Sample
from stampc_core.verification.gate import CertifiedPlan, Feed

_MOST_PLANS = 64  # more pile up only while every plan sends the very same inputs


@dataclass(frozen=True, eq=False)
class _BackupPlan:
    """A certified plan that was sent.

    Attributes:
        step: The step of its sample.
        inputs: What its proof counts on from the latest sample onward, as far as that is known yet.
        observed: A later step, and the estimate that the plan's observer has for it.
    """

    plan: CertifiedPlan
    step: int
    inputs: Array
    observed: tuple[int, Array] | None = None

    def feed(self, sample: Sample) -> Feed:
        """Return what the plan's feedback needs at a sample."""
        if self.observed is None or self.observed[0] != sample.step:
            return sample.feed
        return replace(sample.feed, estimate=self.observed[1])


@dataclass(frozen=True, eq=False)
class Resumed:
    """A backup plan with its due stage, its name, and its inputs from there on."""

    plan: CertifiedPlan
    stage: int
    name: str
    inputs: Array


class Fallback:
    """Keeps the plans whose proofs still hold, given the inputs that were really applied.

    A plan never runs out: after its stages its law applies, for ever.

    Attributes:
        note: Why the last `resume` found no plan, if the cause was the readings' age.
    """

    def __init__(self) -> None:
        self._backups: list[_BackupPlan] = []
        self.note = ""

    def copy(self) -> Fallback:
        """Return one with the same plans, which can be resumed with no effect on this one."""
        other = Fallback()
        other._backups = self._backups.copy()
        return other

    def clear(self) -> None:
        """Drop every plan, because what they assumed has changed."""
        self._backups = []

    def remember(self, plan: CertifiedPlan, sample: Sample, due: Array | None) -> None:
        """Keep a new plan with its first inputs. Only the next samples tell if it was taken up."""
        inputs = sample.committed if due is None else np.concatenate([sample.committed, due])
        self._backups = [*self._backups[-_MOST_PLANS:], _BackupPlan(plan, sample.step, inputs)]

    def update(self, sample: Sample) -> None:
        """Drop the plans that the plant did not follow."""
        acted, steps = sample.applied.tolist() + sample.committed.tolist(), len(sample.applied)
        self._backups = [
            _BackupPlan(backup.plan, backup.step, backup.inputs[steps:], backup.observed)
            for backup in self._backups
            if backup.inputs[: len(acted)].tolist() == acted
        ]

    def resume(self, sample: Sample, online: Array) -> Resumed | None:
        """Return the newest plan that the plant has followed.

        A plan that was made for other online values, or for fresher readings, is proved again, or
        else dropped.
        """
        self.note = ""
        for place, backup in reversed(list(enumerate(self._backups))):
            stage, state = sample.step - backup.step, sample.augmented_state
            feed, plan = backup.feed(sample), backup.plan.under(online, stage)
            if plan is None:
                del self._backups[place]
            elif (plan := plan.allowing_for(feed, stage)) is None:
                self.note = "the plan in force was not proved for readings of this age"
                del self._backups[place]
            elif (due := plan.inputs(stage, state, feed)) is not None:
                inputs, observed = np.concatenate([sample.committed, due]), None
                if stage >= plan.policy.open_loop:
                    observed = sample.step + 1, plan.estimate_after(stage, state, feed)
                self._backups[place] = _BackupPlan(plan, backup.step, inputs, observed)
                name = f"stage {stage} of the plan from step {backup.step}"
                return Resumed(
                    plan, stage, name if stage < plan.policy.stages else "the terminal law", due
                )
        return None
