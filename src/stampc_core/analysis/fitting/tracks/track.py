"""All logs on one time axis, as the nodes at which a fit knows or estimates the state."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.analysis.fitting.logs.log import Series
from stampc_core.arrays import Array, Marks

if TYPE_CHECKING:
    from numpy.typing import NDArray

    Indices = NDArray[np.int64]
else:
    Indices = np.ndarray


@dataclass(frozen=True, eq=False)
class Track:
    """Nodes in order of time, about a period apart or less.

    Attributes:
        readings: (nodes, states), with NaN where a state was not read.
        linked: Whether the model must lead to the node from the one before.
        commands: As in a `Log`.
        logs: The number of each node's log.
        log_times: Each node's seconds from the start of its log.
    """

    times: Array
    readings: Array
    linked: Marks
    commands: tuple[Series, ...]
    logs: Indices
    log_times: Array

    def __len__(self) -> int:
        return len(self.times)

    @property
    def is_frozen(self) -> Marks:
        """Mark the states that are read, and whose readings are all the same."""
        return np.asarray(np.fmax.reduce(self.readings) == np.fmin.reduce(self.readings))

    def rows(self, kept: Indices) -> Track:
        """Return some of the nodes. The link across any that are left out is cut."""
        linked = self.linked[kept] & (np.diff(kept, prepend=-2) == 1)
        return replace(
            self,
            times=self.times[kept],
            readings=self.readings[kept],
            linked=linked,
            logs=self.logs[kept],
            log_times=self.log_times[kept],
        )


def chunks(count: int, size: int, overlap: int = 0) -> Iterator[Indices]:
    """Yield equal runs of at most `size` indices, each with `overlap` of those before it."""
    ends = np.linspace(0, count, -(-count // size) + 1).astype(np.int64)
    for start, end in itertools.pairwise(ends):
        yield np.arange(max(start - overlap, 0), end)


def held(series: Series, times: Array) -> Array:
    """Return the command in force at each time, or NaN."""
    places = np.searchsorted(series.times, times, side="right") - 1
    return np.where(places >= 0, series.values[places], np.nan)
