"""Keeps linear algebra on one thread."""

import os


def use_one_blas_thread() -> None:
    """Call before NumPy is imported. A setting of the user's own stays.

    The matrices are too small to gain from more, and a BLAS thread spins while it waits, on a core
    that the actuator may need.
    """
    os.environ.setdefault("OMP_NUM_THREADS", "1")
