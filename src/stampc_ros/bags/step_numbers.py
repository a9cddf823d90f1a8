"""Gives each message a step number. The numbers keep rising even if the clock jumped back."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from stampc_ros import topics
from stampc_ros.bags.columns import TopicColumns

if TYPE_CHECKING:
    from numpy.typing import NDArray

    IntArray = NDArray[np.int64]

_LONGEST_SILENCE, _SILENCE_KEPT = 10_000, 200  # steps
# Each of these has one publisher, whose stamps go back only if the clock does.
_PACED = (topics.APPLIED, topics.TRUTH, topics.TRIGGER, topics.STATE)


@dataclass(frozen=True, eq=False)
class StepNumbers:
    """The step of each message by topic (-1 before the run), and notes on jumps and gaps.

    Attributes:
        first: The run's own number for step 0, which is positive if the recording began late.
    """

    steps: Mapping[str, IntArray]
    notes: tuple[str, ...]
    first: int


def number_steps(columns: Mapping[str, TopicColumns], start: int, period: int) -> StepNumbers:
    """Place every message, given the instant of step 0 and the period in nanoseconds."""
    raw = {name: (it.stamps - start + period // 2) // period for name, it in columns.items()}
    epochs, jumps = _epochs(columns, period)
    steps = {name: np.full(len(values), -1, dtype=np.int64) for name, values in raw.items()}
    notes, free, first = [], 0, 0
    for epoch in range(jumps + 1):
        inside = {n: (epochs[n] == epoch) & ((raw[n] >= 0) | (epoch > 0)) for n in raw}
        seen = np.unique(np.concatenate([raw[name][inside[name]] for name in _PACED]))
        if not len(seen):
            continue
        gaps = np.diff(seen)
        long = gaps > _LONGEST_SILENCE
        placed = free + np.concatenate([[0], np.cumsum(np.where(long, _SILENCE_KEPT, gaps))])
        for name, which in inside.items():
            before = np.maximum(np.searchsorted(seen, raw[name][which], side="right") - 1, 0)
            beyond = np.clip(raw[name][which] - seen[before], 0, _LONGEST_SILENCE)
            room = np.append(np.diff(placed) - 1, _LONGEST_SILENCE)[before]
            steps[name][which] = placed[before] + np.minimum(beyond, room)
        if epoch > 0:
            notes.append(f"the clock jumped back; what followed is counted on from step {free}")
        elif seen[0] > 0:
            first = int(seen[0])
            notes.append(f"the recording began {first:,} steps into the run, at its own step 0")
        notes += [
            f"nothing was recorded for {gap:,} steps after step {step:,}, "
            f"which are counted as {_SILENCE_KEPT}"
            for gap, step in zip(gaps[long].tolist(), placed[:-1][long].tolist(), strict=True)
        ]
        free = int(placed[-1]) + 2  # leave an unknown step, since the model does not span a jump
    return StepNumbers(steps, tuple(notes), first)


def _epochs(columns: Mapping[str, TopicColumns], period: int) -> tuple[dict[str, IntArray], int]:
    """Return the number of backward jumps of the clock before each message, and in all."""
    own = {}
    for name in _PACED:
        stamps = columns[name].stamps
        own[name] = np.flatnonzero(np.diff(stamps, prepend=stamps[:1]) < -period // 2)
    guide = next((name for name in _PACED if len(columns[name])), topics.APPLIED)
    places = columns[guide].places[own[guide]]
    epochs = {}
    for name, it in columns.items():
        if name in own and len(own[name]) == len(places):
            epochs[name] = np.searchsorted(own[name], np.arange(len(it)), side="right")
        else:  # a sparse topic need not show every jump, so go by the order of recording
            epochs[name] = np.searchsorted(places, it.places, side="right")
    return epochs, len(places)
