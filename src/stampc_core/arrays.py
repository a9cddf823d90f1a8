"""The array type of the whole package."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from numpy.typing import ArrayLike, NDArray

    Array = NDArray[np.float64]
else:  # NumPy 1.21 cannot subscript its arrays on every Python
    Array = np.ndarray
    ArrayLike = Any

__all__ = ["Array", "ArrayLike", "frozen"]


def frozen(values: ArrayLike) -> Array:
    """Return a read-only copy in double precision, fit for a field of a frozen dataclass."""
    array = np.array(values, dtype=np.float64)
    array.flags.writeable = False
    return array
