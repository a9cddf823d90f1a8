"""The certified input that is left when no new plan is found."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.control.history import Sample
from stampc_core.minmax.goal import Goal
from stampc_core.minmax.plan import Plan


@dataclass(eq=False)
class _Promise:
    """A certified plan, and the inputs that its proof counts on from its sample onward."""

    plan: Plan
    step: int
    inputs: Array


class Fallback:
    """Keeps the plans whose proofs still hold, given the inputs that were really applied."""

    def __init__(self) -> None:
        self._promises: list[_Promise] = []
        self._goals: list[Goal] = []  # a lost plan can leave the plant bound for an earlier one

    @property
    def is_used(self) -> bool:
        """Whether any plan has been sent."""
        return bool(self._goals)

    def clear(self) -> None:
        """Drop every plan, because what they assumed has changed."""
        self._promises = []

    def remember(self, plan: Plan, sample: Sample) -> None:
        """Keep a plan that was sent. Only the next samples tell whether it was taken up."""
        inputs = np.concatenate([sample.committed, plan.plain_inputs])
        self._promises.append(_Promise(plan, sample.step, inputs))
        if plan.goal not in self._goals[:1]:
            self._goals = [plan.goal, *self._goals][: len(plan.law) + 1]

    def update(self, sample: Sample) -> None:
        """Drop the plans that have run out, or that the plant did not follow."""
        acted = np.concatenate([sample.applied, sample.committed])
        self._promises = [
            promise
            for promise in self._promises
            if sample.step - promise.step < len(promise.plan.law)
            and np.array_equal(
                promise.inputs[sample.step - len(sample.applied) - promise.step :][: len(acted)],
                acted,
            )
        ]

    def inputs(self, sample: Sample, goals: Iterable[Goal]) -> tuple[Array, Goal, str] | None:
        """Return certified inputs, of which the first is due, with their goal and their source.

        With no plan left they come from the first of the goals whose terminal set holds the state.
        """
        state = sample.plain_state
        for promise in reversed(self._promises):
            plan, stage = promise.plan, sample.step - promise.step
            if not plan.encloses(stage, state):
                continue
            source = f"stage {stage} of the plan from step {promise.step}"
            if stage < len(plan.plain_inputs):
                return plan.plain_inputs[stage:], plan.goal, source
            due = plan.goal.frame.input(plan.law[stage], state)[None]
            promise.inputs = np.concatenate([promise.inputs[: stage + len(sample.committed)], due])
            return due, plan.goal, source
        for candidate in (*goals, *self._goals):
            if candidate.level_share(state) <= 1:
                setpoint = candidate.frame.setpoint
                due = setpoint.input + candidate.terminal.K @ (state - setpoint.state)
                return due[None], candidate, "the terminal law"
        return None
