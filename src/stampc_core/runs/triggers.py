"""The decisions of a run, held as columns so that a million of them fit in memory."""

from __future__ import annotations

from array import array
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.decision import Decision, Status
from stampc_core.events import Event

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from stampc_core.problem.problem import Problem

STATUSES = tuple(Status)
_CODES = {status: code for code, status in enumerate(STATUSES)}

UNCHECKED_SAMPLE = "unchecked sample"


def event_kind(status: Status, message: str) -> str:
    """Return the kind of event that a decision counts as, or "" for an ordinary one.

    An optimal decision has a message only if its sample could not be checked against the model.
    """
    if status is Status.OPTIMAL:
        return UNCHECKED_SAMPLE if message else ""
    return str(status)


@dataclass(frozen=True, eq=False)
class Ragged:
    """Blocks of rows that differ in length: block i is `rows[starts[i]:starts[i + 1]]`."""

    rows: Array
    starts: NDArray[np.int64]

    @property
    def lengths(self) -> NDArray[np.int64]:
        """The number of rows in each block."""
        return np.diff(self.starts)

    @property
    def positions(self) -> NDArray[np.int64]:
        """The place of each row within its block."""
        return np.arange(len(self.rows)) - np.repeat(self.starts[:-1], self.lengths)

    def __getitem__(self, index: int) -> Array:
        return self.rows[self.starts[index] : self.starts[index + 1]]


@dataclass(frozen=True, eq=False)
class Triggers:
    """A sequence of decisions. Each attribute is a field of `Decision`, with one row a trigger.

    Attributes:
        status: Indices into `STATUSES`.
        cutoff: -1 where the budget did not run out.
        messages: By the trigger's index, for the few that have one.
    """

    step: NDArray[np.int64]
    status: NDArray[np.int64]
    certified: NDArray[np.bool_]
    cutoff: NDArray[np.int64]
    beta: Array
    seconds: Array
    state: Array
    target: Array
    values: Array
    parameter_bounds: Array
    inputs: Ragged
    spare_inputs: Ragged
    committed: Ragged
    tube: Ragged
    messages: Mapping[int, str]

    @staticmethod
    def of(problem: Problem, decisions: Iterable[Decision]) -> Triggers:
        """Collect the decisions that a controller of `problem` made."""
        log = TriggerLog(problem)
        for decision in decisions:
            log.append(decision)
        return log.finish()

    @cached_property
    def interval(self) -> NDArray[np.int64]:
        """The steps from each sample to the next, as decided: 0 where the controller stopped."""
        return self.inputs.lengths

    def having(self, *statuses: Status) -> NDArray[np.bool_]:
        """Mark the triggers with any of the given statuses."""
        return np.isin(self.status, [_CODES[status] for status in statuses])

    @property
    def out_of_time(self) -> NDArray[np.bool_]:
        """Mark the stops for lack of time. After one, the controller tries at the next step."""
        return self.having(Status.STOPPED) & (self.cutoff >= 0)

    @property
    def halts(self) -> NDArray[np.bool_]:
        """Mark the stops that were for good."""
        return self.having(Status.STOPPED) & ~self.out_of_time

    def events(self) -> Iterator[Event]:
        """Yield an event for each trigger that was not optimal, or has a message."""
        not_optimal = np.flatnonzero(~self.having(Status.OPTIMAL)).tolist()
        for index in sorted({*not_optimal, *self.messages}):
            message = self.messages.get(index, "")
            kind = event_kind(STATUSES[self.status[index]], message)
            yield Event(int(self.step[index]), kind, message)

    def __len__(self) -> int:
        return len(self.step)

    def __iter__(self) -> Iterator[Decision]:
        return (self[index] for index in range(len(self)))

    def __getitem__(self, index: int) -> Decision:
        index = range(len(self))[index]
        return Decision(
            step=int(self.step[index]),
            state=self.state[index],
            inputs=self.inputs[index],
            spare_inputs=self.spare_inputs[index],
            committed=self.committed[index],
            status=STATUSES[self.status[index]],
            certified=bool(self.certified[index]),
            message=self.messages.get(index, ""),
            beta=float(self.beta[index]),
            values=self.values[index],
            parameter_bounds=self.parameter_bounds[index],
            tube=self.tube[index],
            target=self.target[index],
            seconds=float(self.seconds[index]),
            cutoff=None if self.cutoff[index] < 0 else int(self.cutoff[index]),
        )


class TriggerLog:
    """Collects decisions one at a time into compact arrays, and does not keep the objects."""

    def __init__(self, problem: Problem) -> None:
        states, inputs = len(problem.states), len(problem.inputs)
        self._shapes = {
            "state": (states,),
            "target": (states,),
            "values": (problem.settings.max_interval,),
            "parameter_bounds": (len(problem.parameters), 2),
        }
        self._row_shapes = {
            "inputs": (inputs,),
            "spare_inputs": (inputs,),
            "committed": (inputs,),
            "tube": (states, 2),
        }
        self._numbers = {name: bytearray() for name in (*self._shapes, *self._row_shapes)}
        self._ends = {name: array("q", [0]) for name in self._row_shapes}
        self._whole = array("q")
        self._real = array("d")
        self._messages: dict[int, str] = {}
        self._count = 0

    def append(self, decision: Decision) -> None:
        """Add the next decision."""
        for name, column in self._numbers.items():
            column += np.asarray(getattr(decision, name), dtype=np.float64).tobytes()
        for name, ends in self._ends.items():
            ends.append(ends[-1] + len(getattr(decision, name)))
        cutoff = -1 if decision.cutoff is None else decision.cutoff
        self._whole.extend(
            (decision.step, _CODES[decision.status], int(decision.certified), cutoff)
        )
        self._real.extend((decision.beta, decision.seconds))
        if decision.message:
            self._messages[self._count] = decision.message
        self._count += 1

    def finish(self) -> Triggers:
        """Return the columns. They share this log's memory, so nothing can be added afterwards."""
        columns: dict[str, Any] = {
            name: self._column(name, (self._count, *shape)) for name, shape in self._shapes.items()
        }
        for name, shape in self._row_shapes.items():
            starts = np.array(self._ends[name], dtype=np.int64)
            columns[name] = Ragged(self._column(name, (starts[-1], *shape)), starts)
        step, status, certified, cutoff = np.array(self._whole, dtype=np.int64).reshape(-1, 4).T
        beta, seconds = np.array(self._real, dtype=np.float64).reshape(-1, 2).T
        return Triggers(
            step, status, certified != 0, cutoff, beta, seconds, messages=self._messages, **columns
        )

    def _column(self, name: str, shape: tuple[int, ...]) -> Array:
        data = self._numbers[name]
        column = np.frombuffer(data, dtype=np.float64) if data else np.empty(0)
        column.flags.writeable = False
        return column.reshape(shape)
