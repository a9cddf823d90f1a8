"""What `stampc check` says of states that are not measured, and of the time within a step."""

from __future__ import annotations

from collections.abc import Iterator

from stampc_core.link.actuation import latency_warning
from stampc_core.link.sampler import WHO_CARRIES
from stampc_core.problem.integration_error import integration_error
from stampc_core.problem.problem import Problem
from stampc_core.problem.timing import can_carry, is_continuous
from stampc_core.verification.terminal.conditions import Finding


def sensing_findings(problem: Problem) -> Iterator[Finding]:
    """Tell what the proofs take for granted, if the problem has any of the keys for it."""
    starts = [
        f"{state.name} in [{state.initial[0]:g}, {state.initial[1]:g}] {state.unit}".strip()
        for state in problem.states
        if state.initial and not state.measured
    ]
    if starts:
        message = f"not measured, so estimated from a start with {', '.join(starts)}"
        yield Finding("sensors", "ok", message)
    if not is_continuous(problem):
        return
    yield Finding("timing", "ok", _timing(problem))
    if not can_carry(problem):
        message = f"each reading is taken as its step's own, since {WHO_CARRIES}"
        yield Finding("timing", "warning", message)
    if warning := latency_warning(problem):
        yield Finding("timing", "warning", warning)
    errors = ", ".join(
        f"{state.name} {error:.2g} {state.unit}".strip()
        for state, error in zip(problem.states, integration_error(problem), strict=True)
    )
    message = (
        f"the proofs allow for up to this error in a step, and less in a slow one: {errors}. That "
        "is an estimate against a finer integration, and is not proved"
    )
    yield Finding("integration", "ok", message)


def _timing(problem: Problem) -> str:
    settings = problem.settings
    offset, latency = (f"{it * 1e3:g} ms" for it in (settings.sample_offset, settings.latency))
    own = "its stamp" if can_carry(problem) else "its step"
    reading = f"within {offset} of" if settings.sample_offset else "exactly at"
    start = f"within {latency} after" if settings.latency else "exactly at"
    limits = "at every instant" if settings.between_steps else "at the steps only"
    return (
        f"each reading must be made {reading} {own}, and each input must begin {start} its step. "
        f"Limits then hold {limits}"
    )
