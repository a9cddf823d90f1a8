"""One value V(H) and its certified plan, closed in on round by round.

Each round moves the law by one step of the master. The search and the certificate then look for
what the new law overlooks, and their findings join the master's cases. A solve can be put aside and
taken up again, so that a trigger pays only for the accuracy that its choice needs.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Deadline
from stampc_core.minmax.master import Master, SqpStep
from stampc_core.minmax.oracle import Assessment, SeparationOracle
from stampc_core.minmax.plan import CertifiedPlan
from stampc_core.minmax.scenarios import Scenarios
from stampc_core.minmax.workspace import Workspace
from stampc_core.prediction.policy import CURVE, GAIN, OFFSET
from stampc_core.verification.constraints import COST

_FIRST_DAMPING, _LEAST_DAMPING, _MOST_DAMPING = 0.3, 0.01, 1e7
_MOST_ROUNDS, _MOST_RAISES, _MOST_REPAIRS = 120, 3, 8
_ROUGH = 0.3  # a step that promises more than this share of the merit is not worth examining
_SETTLED = 2e-3  # and one that promises less is worth a proof by splitting
_LOOSE = 0.1  # an enclosure that overshoots by this share of a limit's room needs a simpler law


@dataclass(frozen=True)
class Request:
    """What to solve for: `interval` discounted stages, and `spares` more that are plain too.

    An `optional` plan is given up at the first sign that it is infeasible.
    """

    interval: int
    spares: int
    beta: float
    optional: bool = False


class Solve:
    """The state of the search for one plan.

    Attributes:
        best: The cheapest plan proved so far.
        estimate: The value that the master expects.
        floor: A cautious estimate from below. It decides nothing about safety.
        ended: Whether more rounds would be of no use.
    """

    def __init__(
        self,
        workspace: Workspace,
        oracle: SeparationOracle,
        request: Request,
        policy: Array,
        scenarios: Scenarios,
    ) -> None:
        self._workspace, self.oracle, self.request = workspace, oracle, request
        self.policy, self.scenarios = policy, scenarios
        self.best: CertifiedPlan | None = None
        self.value, self.estimate, self.lower_estimate, self.ended = math.inf, math.inf, 0.0, False
        self.penalties = workspace.goal.penalties
        self._bounds = workspace.goal.bounds(request.interval + request.spares)
        self._damping, self._examined = _FIRST_DAMPING, False
        self._rounds = self._raises = self._repairs = 0
        self._step: SqpStep | None = None

    @property
    def has_failed(self) -> bool:
        """Whether the solve has ended with no plan."""
        return self.ended and self.best is None

    @property
    def is_infeasible(self) -> bool:
        """Whether it failed because a limit is out of reach, and not for want of a proof."""
        return self.has_failed and self._raises > _MOST_RAISES

    def is_within(self, tolerance: float) -> bool:
        """Say whether the best plan is within a share `tolerance` of the floor."""
        return self.value * (1 - tolerance) <= self.lower_estimate + 1e-14

    def is_done(self, tolerance: float) -> bool:
        """Say whether the solve has ended, or is within the tolerance."""
        return self.ended or self.is_within(tolerance)

    def advance(self, deadline: Deadline) -> None:
        """Do one round."""
        deadline.checkpoint()
        self._workspace.stage(self.request.interval, self.request.spares, self.request.beta)
        self._workspace.policy[:] = self.policy
        self.master = self._try(self._step, deadline) if self._step else self._linearise()
        self._propose()
        self._rounds += 1
        self.ended |= self._rounds >= _MOST_ROUNDS

    def _linearise(self) -> Master:
        return Master(self._workspace, self.scenarios, self.oracle.margins, self.penalties)

    def _try(self, step: SqpStep, deadline: Deadline) -> Master:
        """Take the step, and go back if the new law turns out much worse."""
        workspace, before = self._workspace, self.master.merit
        workspace.move(step.move, self._bounds)
        assessment = None
        if self._examined or step.predicted_reduction <= _ROUGH * before:
            settled = step.predicted_reduction <= _SETTLED * before
            assessment = self.oracle.examine(
                self.scenarios, before - 2 * step.predicted_reduction, settled, deadline
            )
            self.scenarios = self.scenarios.adding(assessment.cuts, workspace.linearise.capacity)
            if assessment.looseness > _LOOSE and workspace.stages[:, CURVE:].any():
                return self._straighten()
            self._repairs += assessment.looseness > 0
            self.ended = self._repairs > _MOST_REPAIRS or assessment.looseness > 1
        master = self._linearise()

        # The merit before is no yardstick for margins, or for a first search, that it did not know.
        tightened = assessment is not None and assessment.looseness > 0
        comparable = not tightened and (self._examined or assessment is None)
        allowance = (
            step.predicted_reduction if comparable else math.inf if tightened else 2 * before
        )
        if not master.merit < before * (1 + 1e-12) + allowance + 1e-300:
            self._damping *= 4
            workspace.policy[:] = self.policy
            return self._linearise()
        if comparable:
            gained = before - master.merit
            factor = 0.3 if gained > 0.6 * step.predicted_reduction else 1 if gained > 0 else 2
            self._damping = max(self._damping * factor, _LEAST_DAMPING)
        self.policy, self._examined = workspace.policy.copy(), assessment is not None
        if assessment:
            self._update_incumbent(assessment)
        return master

    def _update_incumbent(self, assessment: Assessment) -> None:
        """Make the present law the best plan, if it is proved and costs less."""
        if assessment.ends is not None and assessment.cost < self.value:
            goal, request = self._workspace.goal, self.request
            policy = self.policy.reshape(self._workspace.stages.shape)
            open_loop = (
                goal.reference.setpoint.input + policy[: request.interval + request.spares, OFFSET]
            )
            self.best, self.value = (
                CertifiedPlan(goal, policy, open_loop, request.interval, assessment.ends),
                assessment.cost,
            )

    def _straighten(self) -> Master:
        """Start again without the term b e'e, which is the usual cause of a wide enclosure."""
        workspace = self._workspace
        self._bounds = self._bounds.copy()
        self._bounds.reshape(2, *workspace.stages.shape)[:, :, CURVE] = 0
        workspace.stages[:, GAIN], workspace.stages[:, CURVE] = workspace.feedback[:, None], 0
        self.policy = workspace.seeded()
        self.oracle.relax()
        self._examined, self._damping = False, _FIRST_DAMPING
        return self._linearise()

    def _propose(self) -> None:
        """Find the next step, and from what it promises, the floor."""
        master, step = self.master, None
        while step is None and math.isfinite(master.merit) and self._damping < _MOST_DAMPING:
            step = master.step(
                self.scenarios.multipliers, self._damping, self._bounds - self.policy
            )
            self._damping *= 1 if step else 30
        if step is None:
            self.ended = True
            return
        self._step, self.scenarios = step, self.scenarios.weighted(step.multipliers)
        self.estimate = master.merit - step.predicted_reduction
        self.lower_estimate = max(self.estimate - step.predicted_reduction * (1 + self._damping), 0)
        if master.merit - master.levels[
            COST
        ] > 10 * step.predicted_reduction and not self.oracle.accepts(
            self.scenarios, master.values
        ):
            self._raise_penalties()

    def _raise_penalties(self) -> None:
        """The law has settled outside a limit: either the limit is too cheap, or out of reach."""
        self._raises += 1
        self.ended |= self._raises > _MOST_RAISES or self.request.optional
        if not self.ended:
            self.penalties = np.concatenate([[1], 20 * self.penalties[COST + 1 :]])
            self._step = None
