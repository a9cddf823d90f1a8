"""What the plant was given, and what the controller is told of it at a sample."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from stampc_core.arrays import Array, ArrayLike, frozen
from stampc_core.errors import InputError
from stampc_core.problem.augmentation import has_rate_limit, remembered_steps
from stampc_core.problem.problem import Problem
from stampc_core.sets.polytope import Polytope


@dataclass(frozen=True, eq=False)
class Sample:
    """One measurement and the inputs around it.

    Attributes:
        applied: What acted since the previous sample. A NaN row is unknown.
        committed: What will act before a plan made now can start.
        remembered: The inputs that belong to the augmented state, oldest first.
        predicted: The previous decision's tube at this step, if its inputs were the ones applied.
        augmented_state: The state, and then the remembered inputs.
    """

    step: int
    state: Array
    applied: Array
    committed: Array
    remembered: Array
    predicted: Array | None
    augmented_state: Array

    @property
    def start(self) -> Polytope:
        """The augmented state, as the set from which a plan starts."""
        return Polytope.box(self.augmented_state, self.augmented_state)

    def shifted(self, shift: Array) -> Sample:
        """Return the sample with whole turns added to its angles."""
        state = frozen(self.state + shift)
        augmented = np.concatenate([state, self.remembered.ravel()])
        return replace(self, state=state, augmented_state=augmented)


class History:
    """Checks each sample, and fills in what the caller leaves out from the last decision."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._delay, self._depth = problem.settings.delay_steps, remembered_steps(problem)
        self._has_rate_limit = has_rate_limit(problem)
        self.last: Sample | None = None
        self._sent = self._with_spares = np.empty((0, len(problem.inputs)))
        self._tube: Array | None = None

    def read(
        self, state: ArrayLike, applied: ArrayLike | None, committed: ArrayLike | None
    ) -> Sample:
        """Make the next sample from a caller's arguments, or raise InputError. Changes nothing."""
        steady, last = self._problem.setpoint.input, self.last
        measured = _numbers("state", state)
        names = [entry.name for entry in self._problem.states]
        if measured.size != len(names):
            raise InputError(f"the state needs {len(names)} values {names}, not {measured.size}")
        if not np.isfinite(measured).all():
            raise InputError(f"the state {names} must be finite, not {measured.ravel().tolist()}")

        if last is None:
            expected = np.tile(steady, (1 + self._delay, 1))
        else:  # after a stop the actuator plays an input of its own, which is not known here
            sent = self._sent if len(self._sent) else np.full((1, len(steady)), np.nan)
            expected = np.concatenate([last.committed, sent])
        played = expected[: len(expected) - self._delay]
        if applied is not None:
            played = self._inputs("applied", applied)
            if not len(played) and last is not None:
                raise InputError("applied needs a row for each step since the previous sample")
        if committed is not None:
            coming = self._inputs("committed", committed)
        elif last is None or not len(self._sent):
            coming = np.tile(steady, (self._delay, 1)) if last is None else expected[1:]
        else:
            coming = expected[len(played) :][: self._delay]
        if len(coming) != self._delay or not np.isfinite(coming).all():
            raise InputError(
                f"committed must give the {self._delay} inputs (delay_steps) that act from this "
                "sample until the new plan starts"
            )
        known = np.concatenate([expected[:1], played, coming])
        step = 0 if last is None else last.step + len(played)
        remembered = known[len(known) - self._depth :]
        if not self._has_rate_limit:  # the last input then bears only on the cost
            remembered = np.where(np.isnan(remembered), steady, remembered)
        measured, predicted = measured.ravel(), self._predicted(played)
        augmented = np.concatenate([measured, remembered.ravel()])
        return Sample(step, measured, played, coming, remembered, predicted, augmented)

    def record(self, sample: Sample, inputs: Array, interval: int, tube: Array | None) -> None:
        """Remember a sample, the inputs sent for it with their spares, and their tube if any."""
        self.last, self._tube = sample, tube
        self._sent, self._with_spares = inputs[:interval], inputs

    def _predicted(self, played: Array) -> Array | None:
        if self.last is None or self._tube is None or len(played) >= len(self._tube):
            return None
        planned = np.concatenate([self.last.committed, self._with_spares])[: len(played)]
        return self._tube[len(played)] if not np.count_nonzero(planned != played) else None

    def _inputs(self, name: str, rows: ArrayLike) -> Array:
        inputs, width = _numbers(name, rows), len(self._problem.inputs)
        if inputs.size and inputs.shape[1:] != (width,) and (inputs.ndim, width) != (1, 1):
            raise InputError(f"{name} needs rows of {width} inputs, not the shape {inputs.shape}")
        return inputs.reshape(-1, width)


def _numbers(name: str, values: ArrayLike) -> Array:
    try:
        return frozen(values)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {values!r}") from None
