"""Weighted least squares for residuals that each tie a node to the one before it."""

from __future__ import annotations

import functools
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from stampc_core.arrays import Array

_DAMPING = 1e-12  # on an unknown in its unit, which keeps one that nothing tells where it is


@dataclass(frozen=True, eq=False)
class Chain:
    """The residuals `e[k] = own[k] s[k] + before[k] s[k-1] + shared[k] g + offsets[k]`.

    Each node has the unknowns s, and all share the unknowns g. Each row has one of its node's own
    unknowns, with a coefficient of 1, or else is unused and all zero.

    Attributes:
        own: For each row, the index of that unknown.
        used: (nodes, rows), 1 or 0.
        before: (nodes, rows, unknowns).
        shared: (nodes, rows, shared unknowns).
        units: About how large a change in each of s is. It only conditions the arithmetic.
    """

    own: np.ndarray
    used: Array
    before: Array
    shared: Array
    offsets: Array
    units: Array

    def residuals(self, s: Array, g: Array) -> Array:
        """Return e."""
        earlier = np.einsum("krs,ks->kr", self.before, np.roll(s, 1, axis=0))
        return np.asarray(self.used * s[:, self.own] + earlier + self.shared @ g + self.offsets)

    @functools.cached_property
    def band(self) -> Array:
        """The matrix `[[0, G], [G', 0]]` in the units, node by node, as LAPACK stores a band."""
        count, rows, size = self.before.shape
        earlier, later = np.nonzero(self.before.any(axis=0))
        reach = size + earlier - later
        width = max(reach.max(initial=0), (rows + self.own - np.arange(rows)).max())
        band = np.zeros((count, rows + size, 3 * width + 1))
        middle, every = 2 * width, np.arange(rows)
        distance = rows + self.own - every
        band[:, every, middle + distance] = band[:, rows + self.own, middle - distance] = self.used
        values = self.before[1:, earlier, later] * (self.units[later] / self.row_units[earlier])
        band[1:, earlier, middle - reach] = band[:-1, rows + later, middle + reach] = values
        band[:, rows:, middle] = _DAMPING
        return band

    @property
    def row_units(self) -> Array:
        """The unit of each row."""
        return np.asarray(self.units[self.own])


class ChainFactors:
    """Solves `min sum(e^2 / variances)` over s, in time that grows as the nodes do.

    Variances may differ by many orders, and all but vanish for an exact equation. The normal
    equations would lose those, so this factors the augmented ones, by banded LU.

    Attributes:
        log_determinant: Of the augmented matrix. It is the likelihood's, but for a constant.
    """

    def __init__(self, chain: Chain, variances: Array) -> None:
        self._chain, band = chain, chain.band.copy()
        self._width = width = band.shape[2] // 3
        scaled = np.where(chain.used > 0, variances / chain.row_units**2, 1)
        band[:, : len(chain.own), 2 * width] = -scaled
        flat = band.reshape(-1, band.shape[2]).T
        self._factors, self._pivots, _ = lapack.dgbtrf(flat, width, width, overwrite_ab=True)
        self.log_determinant = float(np.log(np.abs(self._factors[2 * width])).sum())

    def solve(self, offsets: Array, forces: Array | None = None) -> tuple[Array, Array]:
        """Return the multipliers `e / variances` and s, for each column of the offsets.

        Args:
            offsets: (nodes, rows, columns).
            forces: (nodes, unknowns, columns), the gradient in s of a further linear cost.
        """
        chain, (count, rows, columns) = self._chain, offsets.shape
        right = np.zeros((columns, count, rows + len(chain.units)))
        right[:, :, :rows] = np.moveaxis(offsets, 2, 0) / -chain.row_units
        if forces is not None:
            right[:, :, rows:] = np.moveaxis(forces, 2, 0) * -chain.units
        if columns:
            flat, width = right.reshape(columns, -1).T, self._width
            found, _ = lapack.dgbtrs(self._factors, width, width, flat, self._pivots, overwrite_b=1)
            right = found.T.reshape(right.shape)
        multipliers, s = right[:, :, :rows] / chain.row_units, right[:, :, rows:] * chain.units
        return np.moveaxis(multipliers, 0, 2), np.moveaxis(s, 0, 2)


def inner(first: Array, second: Array) -> Array:
    """Return the inner products of the columns of two arrays of (nodes, rows, columns)."""
    return np.asarray(np.tensordot(first, second, axes=((0, 1), (0, 1))))
