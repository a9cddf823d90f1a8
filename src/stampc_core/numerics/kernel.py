"""Calling a CasADi function on NumPy arrays, once or on a batch of rows.

An ordinary CasADi call converts each array to its own matrix type, which takes far longer than
running the generated code. A kernel copies into buffers that are bound to the function once.
"""

from __future__ import annotations

from collections.abc import Callable, Collection, Sequence
from typing import Any

import casadi
import numpy as np

from stampc_core.arrays import Array, Vector, frozen

_Binding = tuple[list[tuple[int, Array]], list[Callable[[], None]], list[Array]]


class Kernel:
    """A function with dense arguments, called on flat arrays. It is not for two threads at once.

    CasADi stores a matrix column by column, so a flat (m, n) matrix reshapes to (n, m).

    Args:
        batched: The inputs that have one row for each member of a batch. The other inputs are
            shared by all members. If any is batched, each result has one row for each member too.
        inputs: The inputs that a call gives, in order. Those left out are zero. By default, all.
        outputs: The outputs that a call returns, in order. By default, all.
        capacity: The rows in the buffers. A longer batch is evaluated in parts.

    Attributes:
        signature: For translated code, which calls a compiled function directly: its address or
            zero, the sizes of its four work spaces, the number of inputs, and each argument's size.
    """

    signature: Vector

    def __init__(
        self,
        function: casadi.Function,
        batched: Collection[str] = (),
        *,
        inputs: Sequence[str] | None = None,
        outputs: Sequence[str] | None = None,
        capacity: int = 32,
    ) -> None:
        inputs, outputs = inputs or function.name_in(), outputs or function.name_out()
        sparsities = [*map(function.sparsity_in, inputs), *map(function.sparsity_out, outputs)]
        if not all(sparsity.is_dense() for sparsity in sparsities):
            raise ValueError(f"{function.name()} has a sparse argument")
        self._function, self._capacity = function, capacity if batched else 1
        self._batched = [place for place, name in enumerate(inputs) if name in batched]
        self._inputs = {
            name: np.zeros((capacity if name in batched else 1, function.numel_in(name)))
            for name in inputs
        }
        self._outputs = {
            name: np.zeros((self._capacity, function.numel_out(name))) for name in outputs
        }
        is_whole = (inputs, outputs) == (function.name_in(), function.name_out()) and not batched
        address = vars(function).get("address", 0) if is_whole else 0
        spaces = function.sz_arg(), function.sz_res(), function.sz_iw(), function.sz_w()
        self.signature = frozen([address, *spaces, len(inputs), *(x.numel() for x in sparsities)])
        self._rows: list[tuple[Any, Callable[[], None]]] = []
        self._bindings: dict[int, _Binding] = {}

    def __call__(self, *arguments: Any, copy: bool = True) -> list[Array]:
        """Return the outputs. With `copy=False` they are valid only until the next call."""
        count = len(arguments[self._batched[0]]) if self._batched else 1
        if count > self._capacity:
            return self._in_parts(arguments, count)
        inputs, calls, outputs = self._bindings.get(count) or self._bind(count)
        for place, buffer in inputs:
            buffer[...] = arguments[place]
        for call in calls:
            call()
        return [*map(np.ndarray.copy, outputs)] if copy else outputs

    def _in_parts(self, arguments: Sequence[Any], count: int) -> list[Array]:
        results = [np.empty((count, output.shape[1])) for output in self._outputs.values()]
        part = list(arguments)
        for start in range(0, count, self._capacity):
            rows = slice(start, start + self._capacity)
            for place in self._batched:
                part[place] = arguments[place][rows]
            for result, output in zip(results, self(*part, copy=False), strict=True):
                result[rows] = output
        return results

    def _bind(self, count: int) -> _Binding:
        """Return views of the first `count` rows of the buffers, and the calls that use them."""
        self._rows += [self._bind_row(row) for row in range(len(self._rows), count)]
        inputs = [
            (place, buffer[:count] if place in self._batched else buffer[0])
            for place, buffer in enumerate(self._inputs.values())
        ]
        outputs = [each[:count] if self._batched else each[0] for each in self._outputs.values()]
        self._bindings[count] = inputs, [call for _, call in self._rows[:count]], outputs
        return self._bindings[count]

    def _bind_row(self, row: int) -> tuple[Any, Callable[[], None]]:
        """Return CasADi's buffer and its call, which holds only a raw pointer to the buffer."""
        function = self._function
        binding, call = function.buffer()
        for bind, index, buffers in (
            (binding.set_arg, function.index_in, self._inputs),
            (binding.set_res, function.index_out, self._outputs),
        ):
            for name, buffer in buffers.items():
                if buffer.size:
                    bind(index(name), buffer[min(row, len(buffer) - 1)].data)
        return binding, call


def row_by_row(function: casadi.Function) -> Kernel:
    """Return a kernel all of whose inputs are batched."""
    return Kernel(function, function.name_in(), capacity=64)
