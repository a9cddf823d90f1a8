"""Which problem a trigger solves: the paper's, or the one with a backup tail.

The paper's needs a terminal set, so it is solved for a problem that has one, at that set's target.
"""

from __future__ import annotations

import functools
import math
from dataclasses import replace

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import UNLIMITED, Deadline
from stampc_core.control.history import Sample
from stampc_core.control.schedule import Schedule
from stampc_core.control.tail_scheduler import TailScheduler
from stampc_core.control.targets import Targets
from stampc_core.control.terminal_scheduler import TerminalScheduler
from stampc_core.estimation.estimator import Estimator
from stampc_core.events import Progress
from stampc_core.minmax.instance import Situation
from stampc_core.minmax.planner import Planner
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.policy import Policy
from stampc_core.prediction.uncertainty import Uncertainty
from stampc_core.problem.cruising import is_cruising
from stampc_core.problem.online import online_vector
from stampc_core.problem.polytopes import disturbance_set
from stampc_core.problem.tracking import signal_names
from stampc_core.sets.polytope import Polytope
from stampc_core.tightening.attempt import Attempt
from stampc_core.tightening.guesses import Task
from stampc_core.tightening.nominal import Start
from stampc_core.tightening.observer import ObserverDesign
from stampc_core.tightening.planner import TailPlanner
from stampc_core.tightening.tracking import Preview
from stampc_core.verification.constraints import ConstraintTable
from stampc_core.verification.enclosures import Enclosures
from stampc_core.verification.gate import CertifiedPlan, verify
from stampc_core.verification.splitting import Claim
from stampc_core.verification.tail import TailClaim
from stampc_core.verification.terminal_set import TerminalIngredients

AUTO_SLACK = 2.0
"""`trigger_slack: auto` is so many times V(1) at the target, under the declared uncertainty.

Uncertainty may act only on a plant that moves. So with a reference, or where the plant rests
without feedback, the cost that it causes along the path counts if that is larger.
"""


class Planning:
    """Makes the plans of one controller, for its present target and parameter set.

    Args:
        own: The problem's own terminal set, if it has one.

    Attributes:
        online: The values with which the constraints are to hold.
        preview: The reference from the present sample on, if there is one.
        is_braking: Whether the plant is to stop.
    """

    def __init__(
        self,
        enclosures: Enclosures,
        own: TerminalIngredients | None,
        estimator: Estimator,
        targets: Targets,
        progress: Progress | None,
        observer: ObserverDesign | None,
    ) -> None:
        model = enclosures.model
        self._enclosures, self._estimator, self._targets = enclosures, estimator, targets
        self._settings, self._disturbances = model.settings, disturbance_set(model)
        self._as_written = self.online = online_vector(model.online)
        self.preview: Preview | None = None
        self.is_braking = False
        signals = len(signal_names(enclosures.problem))
        # A cruising state that has a weight is measured from where it would be.
        is_paced = (is_cruising(model) & (model.Q.diagonal() > 0)).any()
        self._no_preview = (lambda count: np.full((count, signals), np.nan)) if is_paced else None
        declared = functools.cache(
            functools.partial(
                self._estimator.forecast, disturbances=self._disturbances, declared=True
            )
        )
        self._tails = TailPlanner(enclosures, declared, progress, observer)
        self._scheduler = TailScheduler(self._tails, model.settings)
        self._own = own and _OwnTerminalSet(ConstraintTable(enclosures, own), estimator, progress)
        self._used_tail = self._has_tracked = False

    def reset(self) -> None:
        """Forget the warm starts."""
        self._scheduler.reset()
        self._used_tail = self._has_tracked = False
        if self._own:
            self._own.planner.reset()

    def schedule(
        self, sample: Sample, beta: float, deadline: Deadline, every_value: bool, is_covered: bool
    ) -> Schedule:
        """Choose the interval, and find its certified plan.

        Args:
            is_covered: Whether an earlier proof shows that the true state keeps the limits now.
        """
        self._has_tracked |= not self._is_as_written
        if self._own and self._targets.is_home and self._is_as_written:
            schedule = self._own.schedule(sample, beta, deadline, every_value, self._used_tail)
            if schedule.plan or deadline.cutoff is not None or not self._may_use_tail:
                self._used_tail &= schedule.plan is None
                return schedule
        task = self._task(sample)
        if preview := self.preview or self._no_preview:
            task = self._tails.with_reference(task, preview)
        self._used_tail = True
        solve = functools.partial(
            self._scheduler.schedule,
            beta=beta,
            slack=functools.partial(self._slack, task),
            deadline=deadline,
            every_value=every_value,
        )
        state, possible = sample.augmented_state, self._enclosures.possible
        present = sample.known or possible.around(state, state)
        kept = possible.within_limits(present, *[self.online] * bool(len(self.online)))
        if not kept.limits:
            return solve(task)
        inside = solve(task._replace(start=task.start.within(kept)))
        if is_covered or inside.plan is None:
            return inside
        # The true state may be just beyond a limit, so a plan that covers that too is the better.
        if (whole := solve(task)).plan:
            return whole
        proviso = (
            f"the proof counts on {' and '.join(kept.limits)} at this sample, which is too near "
            "the limit to show that"
        )
        return replace(inside, proviso=proviso)

    def law(self, sample: Sample) -> CertifiedPlan | None:
        """Return the linear law at the target as a plan, if that is proved from the sample."""
        if self._own and self._has_own_values and (plan := self._own.law(sample)):
            return plan
        if self._has_own_values and not self._may_use_tail:
            return None
        policy, whole = self._tails.law(self._task(sample)), self._forecast(0)
        pieces = (1,) * self._enclosures.layout.parameters
        result = verify(
            TailClaim(policy, sample.start, whole, self._enclosures, pieces, known=sample.known)
        )
        return result if isinstance(result, CertifiedPlan) else None

    def least_violation(self, sample: Sample, beta: float, deadline: Deadline) -> tuple[Array, str]:
        """After a `schedule` with no plan, return the input that passes the limits least.

        It is not certified. Also returns a diagnosis, if there is a better one than the schedule's.
        """
        if self._own and not self._used_tail:
            return self._own.planner.least_violation(self._own.situation(sample), beta, deadline)
        return self._tails.least_violation(), ""

    def unfinished(self, sample: Sample) -> Array:
        """After a `schedule` that ran out of time, return its path's first input, or NaN."""
        return self._tails.unfinished(sample.step)

    def _forecast(self, stages: int) -> Forecast:
        forecast = self._estimator.forecast(stages, self._disturbances)
        if forecast.carry_errors.size and self._enclosures.ending.is_exact:
            # An error that feedback passes on would keep the plant from resting.
            forecast = replace(forecast, carry_errors=forecast.carry_errors * [[1], [0]])
        return replace(forecast, online=self.online) if len(self.online) else forecast

    def _slack(self, task: Task, attempt: Attempt) -> float:
        if (slack := self._settings.trigger_slack) != "auto":
            return slack
        value = self._tails.value_at_target(task.regulator)
        if task.tracking or self._enclosures.ending.rest is not None:
            value = max(value, self._tails.value_along(attempt))
        return AUTO_SLACK * value

    @property
    def _has_own_values(self) -> bool:
        return bool(self.online.tolist() == self._as_written.tolist())

    @property
    def _is_as_written(self) -> bool:
        return self.preview is None and self._has_own_values

    @property
    def _may_use_tail(self) -> bool:
        """With a terminal set about the origin, a start out of its reach gets no plan."""
        targets = self._targets
        if self._own is None or targets.regulator is None:
            return self._own is None
        has_left = targets.has_left_home or self._has_tracked
        return has_left or bool(targets.route.target.state.any())

    def _task(self, sample: Sample) -> Task:
        targets, forecast = self._targets, functools.cache(self._forecast)
        assert targets.regulator is not None
        return Task(
            sample.step,
            Start.around(sample.augmented_state, self._enclosures.noise, sample.known),
            targets.steady,
            targets.regulator,
            forecast,
            is_braking=self.is_braking,
        )


class _OwnTerminalSet:
    """The paper's problem."""

    def __init__(
        self, limits: ConstraintTable, estimator: Estimator, progress: Progress | None
    ) -> None:
        model = limits.model
        self._limits, self._estimator, self._settings = limits, estimator, model.settings
        self.planner, self._disturbances = Planner(model, progress), disturbance_set(model)
        self._whole = Uncertainty([estimator.whole] * model.settings.horizon, self._disturbances)
        slack = model.settings.trigger_slack
        self._slack = AUTO_SLACK * self._value_at_target() if slack == "auto" else slack

    def situation(self, sample: Sample) -> Situation:
        sets = self._estimator.sets[: self._settings.horizon]
        return self.planner.situation(
            sample.start, Uncertainty(sets, self._disturbances), self._limits
        )

    def schedule(
        self, sample: Sample, beta: float, deadline: Deadline, every_value: bool, optional: bool
    ) -> Schedule:
        scheduler = TerminalScheduler(
            self.planner,
            self.situation(sample),
            self._settings,
            beta,
            self._slack,
            deadline,
            optional,
        )
        return scheduler.schedule(every_value)

    def law(self, sample: Sample) -> CertifiedPlan | None:
        policy = Policy.of_law(self._limits.ending.reference)
        result = verify(Claim(policy, sample.start, self._whole, self._limits))
        return result if isinstance(result, CertifiedPlan) else None

    def _value_at_target(self) -> float:
        target = self._limits.ending.setpoint.state
        situation = self.planner.situation(Polytope.box(target, target), self._whole, self._limits)
        periodic = replace(self._settings, max_interval=1, spare_steps=0)
        scheduler = TerminalScheduler(
            self.planner, situation, periodic, periodic.beta, 0, UNLIMITED, optional=False
        )
        with np.errstate(all="ignore"):
            (value,) = scheduler.schedule(every_value=False).values
        return float(value) if math.isfinite(value) else 0.0
