"""What a replay must know of a run's triggers."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array
from stampc_core.runs.triggers import Ragged

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Cues:
    """What a controller was given at each trigger, apart from what its `Decision` holds.

    Attributes:
        applied: The inputs since the previous sample.
        count: The controller's own step number, which is 0 at its first sample.
        reset: Whether it was reset first.
        follow: Whether it was given a target: the last in `routes`, or after a reset its old one.
        routes: By the trigger's index, the wanted target that it took up. Release 0.1.0 recorded
            each at the first trigger after it was asked for, even if it was refused.
        ages: Those of the readings, (triggers, states). A row is NaN if none were recorded, and
            all is None if no controller of the run was stamped.
    """

    applied: Ragged
    count: NDArray[np.int64]
    reset: NDArray[np.bool_]
    follow: NDArray[np.bool_]
    routes: Mapping[int, Mapping[str, float]]
    ages: Array | None = None

    def process_starts(self) -> NDArray[np.bool_]:
        """Mark the first trigger, and each first trigger of a controller that was restarted."""
        starts: NDArray[np.bool_] = (self.count == 0) & ~self.reset
        starts[:1] = True
        return starts

    def stamped(self) -> NDArray[np.bool_]:
        """Mark the triggers of each controller that recorded ages at any of them."""
        if self.ages is None:
            return np.zeros(len(self.count), dtype=bool)
        process = np.cumsum(self.process_starts())
        return np.isin(process, process[~np.isnan(self.ages).any(axis=1)])

    def gaps(self) -> NDArray[np.int64]:
        """Return the index of each trigger that follows one which was not recorded."""
        expected = np.concatenate([[0], self.count[:-1] + self.applied.lengths[1:]])
        return np.flatnonzero((self.count != 0) & (self.count != expected[: len(self.count)]))

    def first_gap(self) -> int | None:
        """Return the first of `gaps`, if there is one."""
        return next(iter(self.gaps().tolist()), None)
