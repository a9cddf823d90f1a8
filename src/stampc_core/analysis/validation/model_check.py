"""Decides whether the model explains a run, and puts the result in words."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from stampc_core.analysis.validation.data import (
    RecordedSteps,
    most_informative,
    recorded_steps,
)
from stampc_core.analysis.validation.fit import Fit, fit
from stampc_core.analysis.validation.model import StepModel
from stampc_core.problem.problem import is_measured
from stampc_core.problem.timing import can_carry
from stampc_core.runs.cues import Cues
from stampc_core.runs.run import Run

_LARGEST_SCALE = 1000.0
_MOST_UNKNOWNS = 15_000  # a linear program of this size takes about a second
_DRIVER_DOUBT = (
    "This assumes that the recorded inputs reached the plant: first check that the driver was "
    "active and the hardware on."
)


@dataclass(frozen=True)
class ModelCheck:
    """Whether some admissible parameters, disturbances and sensor errors reproduce a run.

    Attributes:
        explained: None if there is nothing to judge by, or the search did not settle.
        scale: The smallest factor on the disturbance bounds that explains the run, if any does.
        first_step: The first step whose state the declared bounds do not explain.
        variable: The state or parameter with the largest error there.
        miss: That error, in the variable's own unit.
        steps: The number of steps that lie between known states and have a known input.
        steps_fitted: How many of those were fitted together: a selection, in a long run.
        inputs_acted: Whether the recorded inputs are known to have acted, as in a simulation.
        note: What else the verdict rests on, or leaves out.
    """

    explained: bool | None
    scale: float | None = None
    first_step: int | None = None
    variable: str | None = None
    miss: float | None = None
    steps: int = 0
    steps_fitted: int = 0
    inputs_acted: bool = True
    note: str = ""

    def __str__(self) -> str:
        if not self.steps:
            return "Cannot tell: no two recorded states have all the inputs between them."
        if self.explained is None:
            return "Cannot tell: the search for an explanation of the data did not settle."
        doubt = "" if self.explained or self.inputs_acted else _DRIVER_DOUBT
        parts = self._answer(), self._remedy(), self._basis(), self.note, doubt
        return " ".join(filter(None, parts))

    def _answer(self) -> str:
        if self.explained:
            whole = self.steps_fitted == self.steps
            return f"Yes: the declared bounds explain the {'data' if whole else 'steps fitted'}."
        answer = f"No: the declared bounds first fail to explain step {self.first_step}"
        return answer + (
            f", where {self.variable} is off by {self.miss:.3g}." if self.miss else "."
        )

    def _remedy(self) -> str:
        if self.scale is None:
            return "" if self.explained else (
                f"No scaling of the disturbance bounds up to {_LARGEST_SCALE:g} was found that "
                "would: look at the equations, the parameters' ranges and the sensor noise."
            )  # fmt: skip
        if self.scale < 1e-3:
            return "They would with no disturbance at all."
        # Rounded up, so that the factor as printed is enough.
        digits = 2 - math.floor(math.log10(self.scale))
        factor = math.ceil(self.scale * 10**digits - 1e-3) / 10**digits
        if self.explained and factor >= 1:
            return "The disturbance bounds have no room to spare."
        still = "still " if self.explained else ""
        return f"They {still}would with the disturbance bounds scaled by {factor:g}."

    def _basis(self) -> str:
        if self.steps_fitted == self.steps:
            return f"Based on {self.steps:,} steps."
        return (
            f"All {self.steps:,} steps were screened, and the {self.steps_fitted:,} most "
            "informative were fitted, so the others may need more."
        )


def check_model(run: Run, cues: Cues | None = None) -> ModelCheck:
    """Judge the problem's bounds by the run's states and inputs alone.

    Args:
        cues: A recording's, which tell when its readings were measured, and whether it has the
            controller's first sample. Without them each reading is taken as its step's own.
    """
    ages = np.zeros(1) if cues is None or cues.ages is None else np.nan_to_num(cues.ages)
    model = StepModel(run.problem, run.truth, oldest=float(np.abs(ages).max()))
    with np.errstate(all="ignore"):  # data may leave the model's domain; the fit then says so
        everything = recorded_steps(run.unwrapped, model, cues)
        if not everything.transitions:
            return ModelCheck(None)
        data = most_informative(everything, model, _MOST_UNKNOWNS // len(model.centre))
        check = _judge(data, model, everything.transitions)
    return replace(check, inputs_acted=run.truth, note=_note(run, cues, model, check))


def _note(run: Run, cues: Cues | None, model: StepModel, check: ModelCheck) -> str:
    problem = run.problem
    keys = ["initial"] * (len(run.triggers) > 0 and not is_measured(problem).all())
    keys += ["sample_offset"] * bool(problem.settings.sample_offset)
    if check.explained:
        if run.truth and keys:
            return f"The true states were used, which do not test {_either(['noise', *keys])}."
        return ""
    keys = [] if run.truth else keys
    keys += ["latency"] * model.is_continuous
    notes = [f"The cause may also lie in {_either(keys)}."] if keys else []
    if not run.truth and can_carry(problem) and (cues is None or cues.ages is None):
        notes.append("No ages were recorded, so each reading was taken as its step's own.")
    return " ".join(notes)


def _either(keys: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(keys[:-1]), keys[-1]]))


def _judge(data: RecordedSteps, model: StepModel, steps: int) -> ModelCheck:
    sizes = (steps, data.transitions)
    scalable = bool(model.problem.disturbances)
    declared = fit(data, model, 1.0, least_scale=scalable)
    if declared.exact:
        return ModelCheck(True, declared.scale if scalable else None, None, None, None, *sizes)
    row, failure = _first_failure(data, model)
    if failure.exact:  # the bounds do explain it; only the search for the least s failed
        return ModelCheck(True, None, None, None, None, *sizes)
    if not failure.settled:
        return ModelCheck(None, None, None, None, None, *sizes)
    widened = fit(data, model, _LARGEST_SCALE, least_scale=True) if scalable else declared
    if widened.exact and widened.scale <= 1:
        return ModelCheck(True, widened.scale, None, None, None, *sizes)
    problem = model.problem
    names = [variable.name for variable in (*problem.states, *problem.parameters, *problem.states)]
    scale = widened.scale if widened.exact else None
    step = int(data.steps[row])
    return ModelCheck(False, scale, step, names[failure.output], failure.miss, *sizes)


def _first_failure(data: RecordedSteps, model: StepModel) -> tuple[int, Fit]:
    """Find the shortest prefix of the data with no explanation, by doubling and bisection."""
    ends = np.flatnonzero(data.sampled)

    def up_to(index: int) -> Fit:
        return fit(data.rows(np.arange(ends[index] + 1)), model, 1.0, least_scale=False)

    good, bad = 0, 1
    while (failure := up_to(bad)).exact and bad < len(ends) - 1:
        good, bad = bad, min(2 * bad, len(ends) - 1)
    while not failure.exact and bad - good > 1:
        middle = (good + bad) // 2
        if (found := up_to(middle)).exact:
            good = middle
        else:
            bad, failure = middle, found
    return int(ends[bad]), failure
