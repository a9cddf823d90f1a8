"""The array types of the whole package.

All but `Array` also give a rank, which a translated function needs: `Matrices` and `MarkTable` have
three axes and two.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    Array = NDArray[np.float64]
    Marks = NDArray[np.bool_]
    Places = NDArray[np.intp]
else:  # NumPy 1.21 cannot subscript its arrays on every Python
    Array = Marks = Places = np.ndarray
    ArrayLike = Any

Vector: TypeAlias = Array
Matrix: TypeAlias = Array
Matrices: TypeAlias = Array
MarkTable: TypeAlias = Marks

__all__ = [
    "Array",
    "ArrayLike",
    "MarkTable",
    "Marks",
    "Matrices",
    "Matrix",
    "Places",
    "Vector",
    "frozen",
]


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy in double precision, fit for a field of a frozen dataclass."""
    array = np.array(values, dtype=np.float64)
    array.setflags(write=False)
    return array
