"""How far a run was from its reference."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array


@dataclass(frozen=True)
class TrackingError:
    """The root mean square and the largest size of an error, over the steps that have one.

    Attributes:
        step: Where it is largest.
        steps: How many steps have a reference and a known state.
    """

    rms: float
    largest: float
    step: int
    steps: int

    @staticmethod
    def of(errors: Array) -> TrackingError | None:
        """Sum up one error a step, with NaN for none. Return None if all are NaN."""
        sizes = np.abs(errors)
        known = sizes[~np.isnan(sizes)]
        if not len(known):
            return None
        rms = np.hypot.reduce(known) / np.sqrt(len(known))  # a sum of squares could overflow
        return TrackingError(float(rms), float(known.max()), int(np.nanargmax(sizes)), len(known))
