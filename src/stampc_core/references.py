"""References given as points, and all that a controller may be told besides a target."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array, ArrayLike, frozen

if TYPE_CHECKING:
    from numpy.typing import NDArray


@dataclass(frozen=True, eq=False)
class Trajectory:
    """Points joined by straight lines. The first holds before them, and the last after them.

    Attributes:
        names: Of states and outputs. With none, there is no reference and the target applies.
        times: In seconds, never falling. Two points at one time make a jump.
        values: (points, names). An angle's values are continuous.
    """

    names: tuple[str, ...]
    times: Array
    values: Array

    @staticmethod
    def none() -> Trajectory:
        """Return the trajectory that ends a reference."""
        return Trajectory((), frozen([]), np.empty((0, 0)))

    @property
    def end(self) -> float:
        """The time from which it stands still."""
        return float(self.times[-1]) if self.names else -math.inf

    def at(self, times: Array) -> Array:
        """Return the values at some times, (times, names)."""
        if not self.names:
            return np.empty((len(times), 0))
        # A step's time is a rounded product, which must not fall just short of a jump.
        after = np.searchsorted(self.times, times + 1e-9, side="right")
        first, second = (after - 1).clip(min=0), after.clip(max=len(self.times) - 1)
        spans = self.times[second] - self.times[first]
        shares = ((times - self.times[first]) / np.where(spans > 0, spans, np.inf)).clip(0, 1)
        return np.asarray(
            self.values[first] + shares[:, None] * (self.values[second] - self.values[first])
        )

    def since(self, seconds: float) -> Trajectory:
        """Return what is left of it, timed from so many seconds later."""
        first = max(int(np.searchsorted(self.times, seconds)) - 1, 0)
        return replace(self, times=frozen(self.times[first:] - seconds), values=self.values[first:])


@dataclass(frozen=True, eq=False)
class Changes:
    """What one trigger is told, after any new target. At most one of the first three is set.

    Attributes:
        reference: Points to follow, timed from this trigger's sample.
        file_time: Follow the problem's own reference, with this `t` at the sample.
        stop: Brake, and stay wherever the plant comes to rest.
        online: New online values, by name.
    """

    reference: Trajectory | None = None
    file_time: float | None = None
    stop: bool = False
    online: Mapping[str, float] = field(default_factory=dict)

    @property
    def replaces_reference(self) -> bool:
        """Whether the reference that was in force ends here."""
        return self.reference is not None or self.file_time is not None or self.stop

    @property
    def has_points(self) -> bool:
        """Whether points are to be followed, as they are not if `reference` only ends one."""
        return self.reference is not None and bool(self.reference.names)

    def since(self, seconds: float) -> Changes:
        """Return the same changes for a sample so many seconds later."""
        if self.file_time is not None:
            return replace(self, file_time=self.file_time + seconds)
        if self.reference and self.has_points and seconds:
            return replace(self, reference=self.reference.since(seconds))
        return self

    def __bool__(self) -> bool:
        return self.replaces_reference or bool(self.online)


def unwrapped(values: ArrayLike, angles: NDArray[np.bool_]) -> Array:
    """Return rows whose marked columns go the short way round from each row to the next."""
    rows = np.array(values, dtype=np.float64)
    for column in (rows[:, place] for place in angles.nonzero()[0]):
        turns = np.rint((column[1:] - column[:-1]) / math.tau)
        column[1:] -= math.tau * np.where(np.isfinite(turns), turns, 0).cumsum()
    return rows
