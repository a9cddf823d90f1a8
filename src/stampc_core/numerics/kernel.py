"""Calling a CasADi function on NumPy arrays in place, without conversion or allocation."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import casadi
import numpy as np

from stampc_core.arrays import Array


class Kernel:
    """A function with dense arguments, bound to arrays and evaluated on a batch of rows.

    `kernel[name]` is the array of an input or an output. Those in `shared` are the caller's own and
    serve every row. The others have one flat row for each member of the batch. CasADi stores by
    column, so a matrix of shape (m, n) reads as (n, m).
    """

    def __init__(
        self, function: casadi.Function, shared: Mapping[str, Array], capacity: int = 1
    ) -> None:
        self.capacity = capacity
        self._function = function
        self._inputs, self._outputs = function.name_in(), function.name_out()
        self._shared = shared
        self._arrays: dict[str, Array] = {}
        for name in self._inputs + self._outputs:
            is_input = name in self._inputs
            rows, columns = function.size_in(name) if is_input else function.size_out(name)
            if name in shared:
                self._arrays[name] = shared[name]
            else:
                self._arrays[name] = np.zeros((capacity, rows * columns))
        self._buffers: list[object] = []
        self._calls: list[Callable[[], None]] = []

    def __getitem__(self, name: str) -> Array:
        return self._arrays[name]

    def run(self, count: int = 1, start: int = 0) -> None:
        """Evaluate the rows from `start` up to `count`."""
        while len(self._calls) < count:
            self._bind(len(self._calls))
        for call in self._calls[start:count]:
            call()

    def _bind(self, row: int) -> None:
        buffer, call = self._function.buffer()
        for bind, names in ((buffer.set_arg, self._inputs), (buffer.set_res, self._outputs)):
            for index, name in enumerate(names):
                array = self._arrays[name] if name in self._shared else self._arrays[name][row]
                if array.size:
                    bind(index, array.data)
        self._buffers.append(buffer)  # the call holds only a raw pointer to it
        self._calls.append(call)
