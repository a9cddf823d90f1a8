"""A fit's result as rows and sentences, which the command and the page share."""

from __future__ import annotations

import math

from stampc_core.analysis.fitting.conformance.programs import LARGEST_FACTOR
from stampc_core.analysis.fitting.result import FitResult, FittedRange

HEADING = ("", "", "old", "new", "unit", "")


def entry_rows(result: FitResult) -> list[tuple[str, ...]]:
    """Return a row under HEADING for each entry."""
    return [
        (it.kind, it.name, _value(it, it.old), _value(it, it.new), it.unit, _note(it))
        for it in result.entries
    ]


def basis(result: FitResult) -> str:
    """Say what was fitted to."""
    count = len(result.logs)
    return (
        f"{result.problem.name}: fitted to {result.steps:,} steps from {count} "
        f"log{'s' * (count > 1)}, with a margin of {100 * result.margin:g} % on the bounds"
    )


def held_back(result: FitResult) -> str:
    """Say how the trial's bounds fared."""
    trial = result.held_back
    rest = f"the other {trial.steps:,} steps"
    if trial.outliers:
        rest += f", but for {trial.outliers} outlier{'s' * (trial.outliers > 1)}"
    opening = "Bounds from the first three quarters"
    if trial.passed:
        share = math.ceil(100 * trial.factor)
        return f"{opening} explain {rest}, and would at {share} % of their size."
    need = f"No factor up to {LARGEST_FACTOR:g} was found with which they would."
    if math.isfinite(trial.factor):
        need = f"They would have to be {math.ceil(100 * trial.factor) / 100:g} times as large."
    return (
        f"{opening} do not explain {rest}. {need} The new values cover the whole log, but the "
        "next run may pass them too: record more, or raise --margin."
    )


def outlier_advice(result: FitResult) -> str:
    """Say what became of the outliers, if there are any."""
    if not any(remark.kind == "outlier" for remark in result.remarks):
        return ""
    return (
        "The bounds do not cover the outliers, and a controller would report such a sample as a "
        "violation. If they can happen in use, fit with --keep-outliers."
    )


def _value(entry: FittedRange, ends: tuple[float, float]) -> str:
    if entry.kind in ("parameter", "disturbance"):
        return f"[{ends[0]:.9g}, {ends[1]:.9g}]"
    return f"{ends[1]:.4g}"


def _note(entry: FittedRange) -> str:
    estimate = "" if entry.estimate is None else f"likeliest {entry.estimate:.5g}"
    return "; ".join(filter(None, [estimate, entry.note]))
