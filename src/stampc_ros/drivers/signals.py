"""How a number in a reference's message becomes a state's or an output's reference."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.errors import InputError
from stampc_core.problem.problem import Problem
from stampc_core.problem.tracking import signal_names, with_outputs

_LARGEST = 1e30  # leaves room for slopes and scales


@dataclass(frozen=True)
class SignalField:
    """The signal `name` is `scale * (field - zero)`, with the difference wrapped if `wrap`.

    Attributes:
        field: x, y, z or yaw of a pose, or else the position or the velocity of `joint`.
    """

    name: str
    field: str
    joint: str | None = None
    zero: float = 0.0
    scale: float = 1.0
    wrap: bool = False

    def converted(self, values: Array) -> Array:
        """Return the signal for values of the field."""
        offsets = values - self.zero
        turns = np.rint(offsets / math.tau) if self.wrap else 0.0
        return np.asarray(self.scale * (offsets - math.tau * turns))

    def field_value(self, signals: Mapping[str, float]) -> float:
        """Undo `converted`, for one of all the signals."""
        return self.zero + signals[self.name] / self.scale


def signals_at(problem: Problem, state: Array) -> dict[str, float]:
    """Return every state and output at a sample, by name. Outputs take the steady input."""
    (row,) = with_outputs(problem, state[None], problem.setpoint.input[None]).tolist()
    return dict(zip(signal_names(problem), row, strict=True))


def check_numbers(table: Array, what: str) -> None:
    """Raise InputError unless all of a table can be used. `what` has {} for a row's number."""
    for row, column in np.argwhere(~(np.abs(table) <= _LARGEST))[:1]:
        raise InputError(f"{what.format(row)} holds {table[row, column]:g}")


def check_rising(seconds: Array, what: str) -> None:
    """Raise InputError if times fall. `what` is the word for one of the rows."""
    for row in np.flatnonzero(np.diff(seconds) < 0)[:1]:
        raise InputError(
            f"the times must not fall, but {what} {row + 1} is due "
            f"{seconds[row] - seconds[row + 1]:.3g} s before {what} {row}"
        )
