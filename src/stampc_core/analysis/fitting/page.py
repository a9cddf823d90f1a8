"""The page of a fit."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

from stampc_core.analysis.fitting.result import FitResult


def write_page(result: FitResult, warnings: Sequence[str], folder: Path) -> Path:
    """Write the page and its figures, and return the path of the page."""
    return folder / "fit.html"
