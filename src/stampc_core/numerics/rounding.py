"""The allowance for floating-point rounding that every enclosure adds.

Nothing switches the processor's rounding mode. Each result is widened instead, by `RELATIVE` times
a bound on the magnitudes that went into it, plus `ABSOLUTE` for underflow. A sum of n terms errs by
at most n * 2**-53 of that magnitude, so the allowance covers sums of 100,000 terms, and a C library
whose elementary functions are off by thousands of units in the last place.
"""

import math
import sys
from fractions import Fraction

RELATIVE = 2.0**-36
ABSOLUTE = 1e-100


def rounded(value: Fraction | None, towards: float) -> float:
    """Round an exact number towards an infinity, which is also what None stands for."""
    if value is None or abs(value) >= sys.float_info.max:
        return towards
    nearest = float(value)
    is_beyond = nearest >= value if towards > 0 else nearest <= value
    return nearest if is_beyond else math.nextafter(nearest, towards)
