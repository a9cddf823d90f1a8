"""Evaluates a CasADi function on many rows at once."""

from __future__ import annotations

import casadi
import numpy as np

from stampc_core.arrays import Array

_BLOCK = 8192


def evaluate(function: casadi.Function, *arguments: Array) -> list[Array]:
    """Return each output for each row of the arguments, flattened column by column.

    The outputs must be dense. Buffers are used because converting a long array to CasADi's own
    matrix takes far longer than evaluating it.
    """
    count = len(arguments[0])
    inputs = [np.ascontiguousarray(argument, dtype=np.float64) for argument in arguments]
    outputs = [np.empty((count, function.nnz_out(i))) for i in range(function.n_out())]
    for start in range(0, count, _BLOCK):
        size = min(_BLOCK, count - start)
        buffer, call = function.map(size).buffer()
        for bind, arrays in ((buffer.set_arg, inputs), (buffer.set_res, outputs)):
            for index, rows in enumerate(arrays):
                if rows.size:
                    bind(index, rows[start : start + size].reshape(-1).data)
        call()
    return outputs
