"""Which code makes the runs. Results of different code must not be summed up together."""

from __future__ import annotations

import functools
import hashlib
from pathlib import Path

import casadi
import numpy as np
import scipy

from stampc_core.numerics.cache import source_files


@functools.cache
def code_version() -> str:
    """Name the source that a run can depend on, by a digest, and the numerical libraries."""
    package, digest = Path(__file__).parents[2], hashlib.sha256()
    for name in sorted(file.relative_to(package).as_posix() for file in source_files(package)):
        if not name.startswith("analysis/"):
            digest.update((name + (package / name).read_text("utf-8")).encode())
    return (
        f"stampc {digest.hexdigest()[:12]} with CasADi {casadi.__version__}, "
        f"NumPy {np.__version__} and SciPy {scipy.__version__}"
    )
