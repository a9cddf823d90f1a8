"""What a controller decides at one trigger."""

from __future__ import annotations

from dataclasses import dataclass
from enum import Enum
from typing import TYPE_CHECKING

if TYPE_CHECKING:  # importing the package must not load NumPy, whose threads are fixed by then
    from stampc_core.arrays import Array


class Status(str, Enum):
    """How the inputs of a decision came about."""

    OPTIMAL = "optimal"
    """A fresh plan, from solves that converged."""

    SUBOPTIMAL = "suboptimal"
    """A fresh plan that keeps every limit, from a solve that was cut short. Allow more time."""

    FALLBACK = "fallback"
    """No fresh plan was found in time, so an earlier plan or the terminal law gave the inputs."""

    VIOLATION = "violation"
    """An assumption has broken and the controller steers on. The message names the bound."""

    STOPPED = "stopped"
    """There is no input to send. The message says why."""

    def __str__(self) -> str:
        return self.value


@dataclass(frozen=True, eq=False)
class Decision:
    """The inputs to play until the next sample, and the reasons for them.

    An angle's `tube` and `target` go on from the sample as it was given, with no wrap. So the tube
    holds the sample, and `target - state` is the way that the plant is to turn.

    Attributes:
        step: The step of the sample. The inputs start at `step + len(committed)`.
        state: The sample, (states,).
        inputs: One row for each step until the next trigger, (interval, inputs). Empty if stopped.
        spare_inputs: Further certified inputs, for when the next plan is lost, (spares, inputs).
        committed: The inputs assumed between the sample and the start, (delay_steps, inputs).
        certified: Whether a proof covers `inputs` and `spare_inputs`.
        message: What happened, whenever the status is not optimal. With any status, it also says
            if the sample could not be checked against the model.
        beta: The discount on the stages that are played without feedback.
        values: For each interval from 1 to `max_interval`, the worst-case cost of the best plan
            found, solved only as closely as the choice needed. It is infinite where none was
            found, and NaN where the choice needed none.
        parameter_bounds: A box around the parameters at `step`, (parameters, 2).
        tube: Proved bounds on the true state from `step` until the last spare input has acted,
            (steps + 1, states, 2). It has no rows if the decision is not certified.
        target: The steady state that the cost is measured from, (states,).
        seconds: The time that the whole trigger took.
        cutoff: If the time budget ran out, the number of checkpoints passed by then.
            `Budget(checkpoints=cutoff)` repeats the decision on any machine.
    """

    step: int
    state: Array
    inputs: Array
    spare_inputs: Array
    committed: Array
    status: Status
    certified: bool
    message: str
    beta: float
    values: Array
    parameter_bounds: Array
    tube: Array
    target: Array
    seconds: float
    cutoff: int | None = None

    @property
    def interval(self) -> int:
        """The number of steps until the next sample."""
        return len(self.inputs)
