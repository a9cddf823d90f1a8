"""Gathers the messages of one topic as columns, since millions of objects would not fit."""

from __future__ import annotations

from array import array
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.runs.triggers import Ragged
from stampc_ros.stamps import count

if TYPE_CHECKING:
    from numpy.typing import NDArray


class TopicColumns:
    """The stamps of a topic's messages, their positions in the bag, and some of their arrays."""

    def __init__(self, fields: Sequence[str] = ()) -> None:
        self._stamps, self._places = array("q"), array("q")
        self._fields = {name: (bytearray(), array("I")) for name in fields}

    def __len__(self) -> int:
        return len(self._stamps)

    def append(self, message: Any, place: int) -> None:
        """Add a decoded message, which is message number `place` of the whole bag."""
        self._stamps.append(count(message.stamp))
        self._places.append(place)
        for name, (numbers, sizes) in self._fields.items():
            values = getattr(message, name)
            numbers += values.astype(np.float64, copy=False).tobytes()
            sizes.append(len(values))

    @property
    def stamps(self) -> NDArray[np.int64]:
        """Each message's stamp, in nanoseconds."""
        return np.array(self._stamps, dtype=np.int64)

    @property
    def places(self) -> NDArray[np.int64]:
        """Each message's number in the whole bag."""
        return np.array(self._places, dtype=np.int64)

    def sizes(self, name: str) -> NDArray[np.int64]:
        """Return the length of an array in each message."""
        return np.array(self._fields[name][1], dtype=np.int64)

    def table(self, name: str, kept: NDArray[np.bool_], *shape: int) -> Array:
        """Return an array of each kept message, all of which must have this shape."""
        return self._numbers(name, kept).reshape(int(kept.sum()), *shape)

    def ragged(self, name: str, kept: NDArray[np.bool_], *row: int) -> Ragged:
        """Return an array of each kept message, as any number of rows of this shape."""
        lengths = self.sizes(name)[kept] // int(np.prod(row))
        starts = np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)
        return Ragged(self._numbers(name, kept).reshape(-1, *row), starts)

    def _numbers(self, name: str, kept: NDArray[np.bool_]) -> Array:
        data = self._fields[name][0]
        numbers = np.frombuffer(data, dtype=np.float64) if data else np.empty(0)
        return numbers if kept.all() else numbers[np.repeat(kept, self.sizes(name))]
