"""Which input is due at each step, and which plans may be taken up."""

from __future__ import annotations

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array, ArrayLike, frozen
from stampc_core.errors import InputError
from stampc_core.problem.digest import problem_digest
from stampc_core.problem.problem import Problem, ranges

__all__ = ["HISTORY", "ActuatorReport", "Applied", "Plan", "Playback", "Refusal"]

HISTORY = 128
"""How many past steps an actuator remembers."""


@dataclass(frozen=True, eq=False)
class Plan:
    """Inputs to play from the step `start` on. Tables are flat, row by row, as in messages.

    Attributes:
        follows: The plan that the actuator had last taken up when this one was made, or 0.
        assumed: The inputs of the `delay_steps` before `start` on which the proof relies.
        stop: There are no inputs, and the stop input applies from `start`.
    """

    id: int
    follows: int
    digest: int
    start: int
    inputs: Array
    assumed: Array
    spare_steps: int = 0
    certified: bool = True
    stop: bool = False


@dataclass(frozen=True, eq=False)
class Applied:
    """The input of one step, and the plan that it came from: 0 for the stop input."""

    step: int
    input: Array
    plan_id: int


@dataclass(frozen=True, eq=False)
class ActuatorReport:
    """What a controller must know of the actuator to plan from the sample at `step`.

    Attributes:
        plan_id: The plan that was last taken up, or 0.
        playing: Whether that plan still has inputs to play.
        applied: The inputs of the steps before `step`, NaN where unknown, (steps, inputs).
        committed: The inputs due from `step` until a new plan starts, (delay_steps, inputs).
    """

    step: int
    plan_id: int
    playing: bool
    applied: Array
    committed: Array


@dataclass(frozen=True)
class Refusal:
    """Why a plan was not taken up."""

    reason: str
    late: bool = False


class Playback:
    """Holds the future and the past inputs, by step number. It has no clock.

    Args:
        stop_leaves_model: Whether stopping changes more than the inputs, such as a constant speed
            that drops to zero. The model does not cover such a step, so its input is reported as
            unknown.

    Attributes:
        step: The first step whose input can still change.
        plan_id: The plan that was last taken up, or 0.
    """

    def __init__(
        self, problem: Problem, stop_input: ArrayLike, stop_leaves_model: bool = False
    ) -> None:
        self.stop_input = frozen(stop_input)
        if self.stop_input.shape != (len(problem.inputs),):
            names = ", ".join(variable.name for variable in problem.inputs)
            raise InputError(
                f"stop_input needs one value for each input ({names}), not {self.stop_input.size}"
            )
        if not np.isfinite(self.stop_input).all():
            raise InputError("stop_input must be finite")
        self.step = self.plan_id = 0
        self.stop_leaves_model = stop_leaves_model
        self._problem = problem
        self._digest = problem_digest(problem)
        self._lower, self._upper = ranges(problem.inputs)
        self._unknown = frozen(np.full(len(problem.inputs), np.nan))
        self._coming: dict[int, Applied] = {}
        self._past: deque[Applied] = deque(maxlen=HISTORY)

    @property
    def is_delayed(self) -> bool:
        """Whether a plan is due later than its sample."""
        return self._problem.settings.delay_steps > 0

    @property
    def playing(self) -> bool:
        """Whether a plan has inputs left."""
        return bool(self._coming)

    def due(self) -> Applied:
        """Return the input that `step` gets unless another plan is taken up."""
        return self._at(self.step)

    def settle(self, instead: Applied | None = None) -> Applied:
        """Close `step`, with the input that is due or the one that acted `instead`."""
        applied = instead or self.due()
        self._coming.pop(self.step, None)
        self._past.append(applied)
        self.step += 1
        return self._as_modelled(applied)

    def play_until(self, step: int) -> None:
        """Settle every step before `step`. Restart first if `step` is past or too far ahead."""
        if not (self._past and self.step <= step <= self.step + HISTORY):
            self.restart(step - 1)
        while self.step < step:
            self.settle()

    def give_up(self) -> None:
        """Drop every input to come."""
        self._coming.clear()

    def interrupt(self) -> None:
        """Mark the last settled step's input as unknown, since it changed during the step."""
        if self._past:
            self._past[-1] = replace(self._past[-1], input=self._unknown)

    def restart(self, step: int) -> None:
        """Go on from another step, with no plan and no past."""
        self.give_up()
        self._past.clear()
        self.step = step

    def report(self, step: int, steps: int) -> ActuatorReport:
        """Report the inputs of the `steps` steps before `step`, and of the delay after it."""
        past = (self._as_modelled(self._at(each)) for each in range(step - steps, step))
        return ActuatorReport(
            step=step,
            plan_id=self.plan_id,
            playing=self.playing,
            applied=self._table(past),
            committed=self._inputs(step, step + self._problem.settings.delay_steps),
        )

    def offer(self, plan: Plan) -> Refusal | None:
        """Take the plan up, or refuse it whole and change nothing."""
        if reason := self._malformed(plan) or self._out_of_turn(plan):
            return Refusal(reason)
        rows = plan.inputs.reshape(-1, len(self.stop_input))
        if refusal := self._unmet_assumption(plan, rows):
            return refusal
        self._coming = {step: due for step, due in self._coming.items() if step < plan.start}
        for step, row in enumerate(rows, plan.start):
            if step >= self.step:
                self._coming[step] = Applied(step, frozen(row), plan.id)
        self.plan_id = plan.id
        return None

    def _malformed(self, plan: Plan) -> str:
        width, settings = len(self.stop_input), self._problem.settings
        steps, rest = divmod(plan.inputs.size, width)
        longest = settings.max_interval + settings.spare_steps
        if plan.digest != self._digest:
            return "it was made for another problem"
        if rest or plan.assumed.size != settings.delay_steps * width:
            return f"its tables do not fit {width} inputs and {settings.delay_steps} delay_steps"
        if plan.stop:
            return "it says stop, and has inputs" if steps else ""
        if steps <= plan.spare_steps:
            return "it has no inputs, or only spare ones"
        if steps > longest:
            return f"it has {steps} steps, and the problem allows {longest}"
        if not (np.isfinite(plan.inputs).all() and np.isfinite(plan.assumed).all()):
            return "it holds a value that is not finite"
        rows = plan.inputs.reshape(steps, width)
        for row, column in np.argwhere((rows < self._lower) | (rows > self._upper)):
            limits = self._problem.inputs[column]
            return (
                f"{limits.name} = {rows[row, column]:g} is outside [{limits.min:g}, {limits.max:g}]"
            )
        if not plan.certified and settings.on_violation != "steer":
            return "it is not certified, and on_violation is not steer"
        return ""

    def _out_of_turn(self, plan: Plan) -> str:
        settings = self._problem.settings
        if plan.id == self.plan_id:
            return "it was taken up before"
        if plan.id < self.plan_id:
            return f"it is older than plan {self.plan_id}, which was taken up"
        if plan.follows != self.plan_id:
            return f"it follows plan {plan.follows}, but plan {self.plan_id} was taken up last"
        if plan.start > self.step + settings.delay_steps + settings.horizon:
            return f"it starts {plan.start - self.step} steps from now; do the clocks agree?"
        return ""

    def _unmet_assumption(self, plan: Plan, rows: Array) -> Refusal | None:
        """Refuse a plan whose proof assumes other inputs than those that were really applied."""
        if plan.stop:
            return None
        past = max(self.step - plan.start, 0)
        if past >= len(rows):
            return Refusal("all of its steps are over", late=True)
        if not np.array_equal(rows[:past], self._inputs(plan.start, plan.start + past)):
            return Refusal("its first step had already got another input", late=True)
        before = self._inputs(plan.start - self._problem.settings.delay_steps, plan.start)
        if not np.array_equal(plan.assumed.ravel(), before.ravel()):
            return Refusal("the inputs that it assumes before its start are not those applied")
        return None

    def _at(self, step: int) -> Applied:
        if step >= self.step:
            return self._coming.get(step) or Applied(step, self.stop_input, 0)
        age = self.step - step
        return self._past[-age] if age <= len(self._past) else Applied(step, self._unknown, 0)

    def _as_modelled(self, applied: Applied) -> Applied:
        if self.stop_leaves_model and not applied.plan_id:
            return replace(applied, input=self._unknown)
        return applied

    def _inputs(self, first: int, end: int) -> Array:
        return self._table(map(self._at, range(first, end)))

    def _table(self, steps: Iterable[Applied]) -> Array:
        rows = [applied.input for applied in steps]
        return np.array(rows, dtype=np.float64).reshape(len(rows), len(self.stop_input))
