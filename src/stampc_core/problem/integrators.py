"""One period of `x' = f(x)`, by three methods. The input and the uncertainty are held.

A state is a column of SX, or a DM with one state in each column.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import TypeVar

import casadi
import numpy as np
from casadi import DM, SX

from stampc_core.arrays import Array

_M = TypeVar("_M", SX, DM)

# Eight terms of the exponential's series err by 1e-11 where h * |lambda| is at most this.
_TERMS, _SERIES_STEP = 8, 0.25


def runge_kutta(rate: Callable[[_M], _M], state: _M, period: float | SX, substeps: int) -> _M:
    """Take equal sub-steps of the classical method of fourth order."""
    step = period / substeps
    for _ in range(substeps):
        k1 = rate(state)
        k2 = rate(state + step / 2 * k1)
        k3 = rate(state + step / 2 * k2)
        k4 = rate(state + step * k3)
        state = state + step / 6 * (k1 + 2 * (k2 + k3) + k4)
    return state


def squarings(stiffness: float) -> int:
    """Return how often `zero_order_hold` must square, for this product of period and |lambda|."""
    return math.ceil(math.log2(max(stiffness / _SERIES_STEP, 1)))


def zero_order_hold(slope: _M, period: float, count: int) -> tuple[_M, _M]:
    """Return F and G with `x+ = F x + G b` for `x' = slope x + b`, by scaling and squaring."""
    step, identity = period / 2**count, type(slope).eye(slope.size1())
    series = identity
    for order in range(_TERMS, 1, -1):
        series = identity + step / order * slope @ series
    transition, gain = identity + step * slope @ series, step * series
    for _ in range(count):
        transition, gain = transition @ transition, gain + transition @ gain
    return transition, gain


class ExponentialRungeKutta:
    """Krogstad's method of fourth order, which is exact for the linear part `slope @ x`.

    The sub-steps grow geometrically, since the fast modes move most just after the input changes.

    Args:
        stiffness: The period times the largest |eigenvalue| of `slope`.
        is_linear: Marks the rows of f that are just that linear part and a constant.
    """

    def __init__(self, slope: Array, stiffness: float, is_linear: Array) -> None:
        self._slope, self._stiffness = slope, stiffness
        self._curved = casadi.sparsify(DM(np.diag(1.0 - is_linear)))

    def __call__(self, rate: Callable[[_M], _M], state: _M, period: float, substeps: int) -> _M:
        """Return the state one period later."""
        times = np.expm1(np.linspace(0, np.log1p(self._stiffness), substeps + 1))
        for step in np.diff(times) * (period / times[-1]):
            state = self._step(rate, state, step)
        return state

    def _step(self, rate: Callable[[_M], _M], x: _M, step: float) -> _M:
        first, linear = rate(x), casadi.sparsify(DM(self._slope))

        def departure(move: _M) -> _M:
            """Return what the linear part misses of the rate's change."""
            return self._curved @ (rate(x + move) - first - linear @ move)

        half1, half2, _ = _phi_functions(self._slope, step / 2)
        phi1, phi2, phi3 = _phi_functions(self._slope, step)
        halfway, whole = half1 @ first, phi1 @ first
        d2 = departure(halfway)
        d3 = departure(halfway + 2 * half2 @ d2)
        d4 = departure(whole + 2 * phi2 @ d3)
        return x + (whole + (2 * phi2 - 4 * phi3) @ (d2 + d3) + (4 * phi3 - phi2) @ d4)


def _phi_functions(slope: Array, step: float) -> list[DM]:
    """Return `h phi_k(h A)` for k = 1, 2, 3, where `phi_k(z)` is the sum of `z^j / (j + k)!`."""
    from scipy.linalg import expm, matrix_balance

    size = len(slope)
    balanced, (scale, _) = matrix_balance(step * slope, permute=False, separate=True)
    block = np.eye(4 * size, k=size)
    block[:size, :size] = balanced
    found = np.split(expm(block)[:size, size:], 3, axis=1)
    return [casadi.sparsify(DM(step * scale[:, None] * each / scale)) for each in found]
