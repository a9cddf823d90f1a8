"""What a fit found, in the terms of the problem file."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

from stampc_core.arrays import Array, Marks
from stampc_core.problem.problem import Problem

RemarkKind = Literal[
    "misfit", "sign", "delay", "unreached", "outside", "drift", "pattern", "constraints", "stamps",
    "feedback", "outlier",
]  # fmt: skip

CAVEAT = (
    "Bounds from data are evidence, not proof. A log can refute a bound, but cannot show that it "
    "holds at another load, speed or temperature, or for what did not happen while it was recorded."
)


@dataclass(frozen=True)
class FittedRange:
    """One entry of the file, before and after.

    Attributes:
        old, new: [min, max]. For noise and a rate they are plus and minus the bound.
        estimate: A parameter's likeliest value, if the log tells it.
        note: Why the entry is as it is, if that needs a word.
        share: Of the variance of a prediction over the longest interval.
    """

    kind: Literal["parameter", "rate", "disturbance", "noise", "latency"]
    name: str
    unit: str
    old: tuple[float, float]
    new: tuple[float, float]
    estimate: float | None = None
    note: str = ""
    share: float = 0.0


@dataclass(frozen=True)
class Remark:
    """Something that the log says of the model or of itself, with the variable that it is about.

    Attributes:
        follows: For a pattern, the state that the residual follows.
    """

    kind: RemarkKind
    name: str
    message: str
    follows: str = ""


@dataclass(frozen=True)
class HeldBack:
    """How bounds that were fitted to the rest fared on the last part of each log.

    Attributes:
        factor: The least on the noise and the disturbances, margin included, that explains it.
        outliers: The suspect readings and steps that this leaves out.
    """

    steps: int
    factor: float
    outliers: int

    @property
    def passed(self) -> bool:
        """Whether the bounds were enough."""
        return self.factor <= 1


@dataclass(frozen=True, eq=False)
class FittedLog:
    """One log beside the fitted model, with a row for each node. Times are as remarks give them.

    Attributes:
        readings: (nodes, states), NaN where there is none. Angles run on.
        states: As the fit explains them. `readings - states` is the noise.
        predicted: By the model with no disturbance, from `states` at every `horizon`-th node. It is
            NaN where there is no prediction.
        inputs, disturbances, parameters: As they act from each node to the next.
        linked: Whether the model leads to the node from the one before. If not, there is a gap.
        held_back: The nodes that the trial was not fitted to.
        outliers: (nodes, states), the readings that were left out and that the bounds do not cover.
        jumps: The nodes at which the same holds for the step before.
    """

    name: str
    times: Array
    readings: Array
    states: Array
    predicted: Array
    inputs: Array
    disturbances: Array
    parameters: Array
    linked: Marks
    held_back: Marks
    outliers: Marks
    jumps: Marks


@dataclass(frozen=True, eq=False)
class FitResult:
    """The new ranges and bounds of a problem.

    Attributes:
        problem: As it was given.
        changes: The new values, by their keys in the file.
        limit: What limits the result most, in words.
        is_covered: Whether the new file explains the logs as it stands. It does not if an input
            acts later than a file can say.
    """

    problem: Problem
    margin: float
    steps: int
    entries: tuple[FittedRange, ...]
    changes: Mapping[tuple[str, ...], float]
    held_back: HeldBack
    remarks: tuple[Remark, ...]
    limit: str
    is_covered: bool
    logs: tuple[FittedLog, ...]
