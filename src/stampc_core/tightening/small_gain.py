"""How much of a tube's width comes back to it through the proof's remainder.

An unknown parameter or latency multiplies the feedback's own action. A proof takes that product as
a disturbance, which widens the tube, and so the action again. With a loop gain near 1 it fails,
however stable the true loop is.
"""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.prediction.matched import Matching

_DOUBLINGS = 8


def loop_gain(closed: Array, seen: Array, couplings: Array, matching: Matching | None) -> float:
    """Return the factor by which a bound on the remainder returns, or inf for an unstable loop.

    Args:
        closed: One step of the loop, whose state begins with the model's.
        seen: Gives the model's (x, u) from that state.
        couplings: What each uncertainty adds to [A, B] at an end of its range.
        matching: For the model's states alone.
    """
    states = couplings.shape[1]
    frame, mixing = np.eye(states), np.eye(states)
    if matching:
        frame, mixing = np.hstack([frame, matching.directions]), matching.mixing
    reach = np.pad(frame, ((0, len(closed) - states), (0, 0)))[None]
    for _ in range(_DOUBLINGS):
        reach, closed = np.concatenate([reach, closed @ reach]), closed @ closed
    gains = np.abs((mixing @ couplings @ seen)[:, None] @ reach).sum(axis=(0, 1))
    return float(np.abs(np.linalg.eigvals(gains)).max()) if np.isfinite(gains).all() else np.inf
