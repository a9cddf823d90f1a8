"""The solve for one value V(H) and its plan, round by round.

Each round moves the policy by one step of the master. The oracle then looks for what the new policy
overlooks, and its cuts join the master's scenarios. A solve can be paused between rounds, so that a
trigger pays only for the accuracy that its choice of interval needs.
"""

from __future__ import annotations

import math

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.minmax.coefficients import CURVE
from stampc_core.minmax.instance import Instance
from stampc_core.minmax.master import Master, SqpStep, master_at
from stampc_core.minmax.oracle import Accuracy, Assessment, SeparationOracle
from stampc_core.minmax.scenarios import Scenarios
from stampc_core.verification.constraints import COST
from stampc_core.verification.gate import CertifiedPlan

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.3, 0.01, 1e7
_MOST_ROUNDS, _MOST_RAISES, _MOST_REPAIRS = 120, 3, 8
# Shares of the merit that a step predicts to gain.
_ROUGH = 0.3  # above this, the new policy is not worth examining
_SETTLED = 2e-3  # below this, it is worth a proof by splitting
_LOOSE = 0.1  # an enclosure too wide by this share of a constraint's slack needs a simpler policy


class Solve:
    """The state of the search for one plan.

    Attributes:
        coefficients: Those of the present policy, flat.
        penalties: The weight of each entry of the constraint table in the merit function.
        incumbent: The cheapest certified plan so far.
        value: The incumbent's worst-case cost, or infinity.
        estimate: The value that the master expects in the end.
        lower_estimate: A cautious estimate from below. It decides nothing about safety.
        ended: Whether more rounds would be of no use.
    """

    def __init__(
        self, instance: Instance, accuracy: Accuracy, coefficients: Array, scenarios: Scenarios
    ) -> None:
        self.instance, self.oracle = instance, SeparationOracle(instance, accuracy)
        self.coefficients, self.scenarios = coefficients, scenarios
        self.penalties = instance.situation.objective.penalties
        self.incumbent: CertifiedPlan | None = None
        self.value = self.estimate = math.inf
        self.lower_estimate, self.ended = 0.0, False
        self._bounds, self._damping, self._examined = instance.bounds, _FIRST_DAMPING, False
        self._rounds = self._raises = self._repairs = 0
        self._step: SqpStep | None = None

    @property
    def has_failed(self) -> bool:
        """Whether the solve has ended with no plan."""
        return self.ended and self.incumbent is None

    @property
    def is_infeasible(self) -> bool:
        """Whether it failed because a limit is out of reach, and not for want of a proof."""
        return self.has_failed and self._raises > _MOST_RAISES

    def is_within(self, tolerance: float) -> bool:
        """Say whether the incumbent is within a share `tolerance` of the lower estimate."""
        return self.value * (1 - tolerance) <= self.lower_estimate + 1e-14

    def is_done(self, tolerance: float) -> bool:
        """Say whether the solve has ended, or is within the tolerance."""
        return self.ended or self.is_within(tolerance)

    def advance(self, deadline: Deadline) -> None:
        """Do one round."""
        deadline.checkpoint()
        step = self._step
        self.master = self._try(step, deadline) if step else self._linearise(self.coefficients)
        self._propose()
        self._rounds += 1
        self.ended |= self._rounds >= _MOST_ROUNDS

    def _linearise(self, coefficients: Array) -> Master:
        margins = self.oracle.margins
        return master_at(self.instance, coefficients, self.scenarios, margins, self.penalties)

    def _try(self, step: SqpStep, deadline: Deadline) -> Master:
        """Take the step, unless the new policy turns out much worse."""
        workspace, before = self.instance.workspace, self.master.merit
        predicted = step.predicted_reduction
        trial = self.instance.moved(self.coefficients, step.move, self._bounds)
        assessment = None
        if self._examined or predicted <= _ROUGH * before:
            expected, settled = before - 2 * predicted, predicted <= _SETTLED * before
            assessment = self.oracle.examine(trial, self.scenarios, expected, settled, deadline)
            if len(assessment.cuts.constraints):
                self.scenarios = self.scenarios.adding(assessment.cuts, workspace.most_scenarios)
            if assessment.looseness > _LOOSE and trial.reshape(workspace.shape)[:, CURVE:].any():
                return self._restart_affine()
            self._repairs += assessment.looseness > 0
            self.ended = self._repairs > _MOST_REPAIRS or assessment.looseness > 1
        master = self._linearise(trial)

        # The old merit was computed without wider margins, and without the cuts of a first search.
        # So after the former any step is accepted, and after the latter the test is lenient.
        widened = assessment is not None and assessment.looseness > 0
        comparable = not widened and (self._examined or assessment is None)
        allowance = predicted if comparable else math.inf if widened else 2 * before
        if not master.merit < before * (1 + 1e-12) + allowance + 1e-300:
            self._damping *= 4
            return self._linearise(self.coefficients)
        if comparable:
            gained = before - master.merit
            factor = 0.3 if gained > 0.6 * predicted else 1 if gained > 0 else 2
            self._damping = max(self._damping * factor, _LEAST_DAMPING)
        self.coefficients, self._examined = trial, assessment is not None
        if assessment:
            self._update_incumbent(assessment)
        return master

    def _update_incumbent(self, assessment: Assessment) -> None:
        if assessment.plan and assessment.cost < self.value:
            self.incumbent, self.value = assessment.plan, assessment.cost

    def _restart_affine(self) -> Master:
        """Start again without the term b e'e, which is the usual cause of a wide enclosure."""
        self._bounds = self._bounds.copy()
        self._bounds.reshape(2, *self.instance.workspace.shape)[:, :, CURVE] = 0
        self.coefficients = self.instance.seed()
        self.oracle.relax()
        self._examined, self._damping = False, _FIRST_DAMPING
        return self._linearise(self.coefficients)

    def _propose(self) -> None:
        """Find the next step, and estimate the value from the reduction that it predicts."""
        master, room = self.master, self._bounds - self.coefficients
        while math.isfinite(master.merit) and self._damping < _MOST_DAMPING:
            step = master.step(self._damping, room[0], room[1], self.instance.workspace.is_gain)
            if math.isfinite(step.predicted_reduction):
                break
            self._damping *= 30
        else:
            self.ended = True
            return
        self._step, self.scenarios = step, self.scenarios.weighted(step.multipliers)
        self.estimate = master.merit - step.predicted_reduction
        self.lower_estimate = max(self.estimate - step.predicted_reduction * (1 + self._damping), 0)
        is_stuck = master.merit - master.levels[COST] > 10 * step.predicted_reduction
        if is_stuck and not self.oracle.accepts(self.scenarios, master.values):
            self._raise_penalties()

    def _raise_penalties(self) -> None:
        """Make violations dearer. If that has not helped before, a limit is out of reach."""
        self._raises += 1
        self.ended |= self._raises > _MOST_RAISES or self.instance.request.optional
        if not self.ended:
            self.penalties = np.concatenate([[1], 20 * self.penalties[COST + 1 :]])
            self._step = None
