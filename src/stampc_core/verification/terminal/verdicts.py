"""The terminal set of an augmented problem: given or designed, judged, and cached."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from stampc_core.arrays import frozen
from stampc_core.errors import TerminalError
from stampc_core.events import Progress
from stampc_core.problem.problem import Problem, Terminal
from stampc_core.verification.terminal.conditions import (
    CostDecrease,
    Finding,
    cost_decrease,
    keeps_state_limits,
    safety_findings,
)
from stampc_core.verification.terminal.design import carried_over, design
from stampc_core.verification.terminal.linearisation import require_stabilisable
from stampc_core.verification.terminal.quantities import PlantModel
from stampc_core.verification.terminal.riccati import riccati_terminal
from stampc_core.verification.terminal.store import remembered
from stampc_core.verification.terminal.symmetry import recentred


@dataclass(frozen=True, eq=False)
class TerminalReport:
    """The verdict on every terminal condition. The cost is judged only if the set is safe."""

    terminal: Terminal
    designed: bool
    findings: tuple[Finding, ...]
    cost_decrease: CostDecrease | None


def with_proved_terminal(problem: Problem, progress: Progress | None = None) -> Problem:
    """Return an augmented problem with its terminal proved, or with one designed if it has none.

    Raises:
        TerminalError: With the counterexample, or with what is in the way of a design.
    """
    if problem.terminal is None:
        return replace(problem, terminal=_designed(problem, progress))
    findings = _findings(problem, problem.terminal, progress)
    if failures := [each.message for each in findings if each.verdict != "proved"]:
        require_stabilisable(problem)
        raise TerminalError(
            f"terminal: {'; '.join(failures)}. Correct it, or remove it to have one designed"
        )
    return problem


def with_moved_terminal(problem: Problem, progress: Progress | None = None) -> Problem:
    """Prove a terminal that was made for another setpoint, or else design a new one."""
    anywhere = recentred(problem)
    terminal = _carried_over(anywhere, progress) if anywhere else None
    # Only the limits of the states depend on where such a set is put.
    if terminal and keeps_state_limits(PlantModel(problem), terminal):
        return replace(problem, terminal=terminal)
    terminal = _carried_over(problem, progress)
    return replace(
        problem, terminal=terminal or _designed(replace(problem, terminal=None), progress)
    )


def _carried_over(problem: Problem, progress: Progress | None) -> Terminal | None:
    def compute() -> dict[str, Any] | None:
        _report(progress, "Proving the terminal set at a new target")
        with np.errstate(all="ignore"):
            found = problem.terminal and carried_over(PlantModel(problem), problem.terminal)
        return vars(found) if found else None

    stored = remembered("moved", problem, compute)
    return _terminal(stored) if stored else None


def examine_terminal(problem: Problem, progress: Progress | None = None) -> TerminalReport:
    """Judge the terminal of an augmented problem in full, or else that of `riccati_terminal`.

    Raises:
        TerminalError: If the problem has none and none is proved.
    """
    designed = problem.terminal is None
    terminal = problem.terminal or riccati_terminal(problem, progress)
    complete = replace(problem, terminal=terminal)
    findings = _findings(complete, terminal, progress)
    effort = 60 if designed else 600  # boxes; no plan depends on a set that was only offered

    def compute() -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return asdict(cost_decrease(PlantModel(problem), terminal, effort))

    safe = all(each.verdict == "proved" for each in findings)
    decrease = CostDecrease(**remembered(f"cost {effort}", complete, compute)) if safe else None
    return TerminalReport(terminal, designed, findings, decrease)


def _findings(
    problem: Problem, terminal: Terminal, progress: Progress | None
) -> tuple[Finding, ...]:
    def compute() -> list[dict[str, Any]]:
        _report(progress, "Proving the terminal set (once for each model)")
        with np.errstate(all="ignore"):
            return [asdict(each) for each in safety_findings(PlantModel(problem), terminal)]

    return tuple(Finding(**each) for each in remembered("findings", problem, compute))


def _designed(problem: Problem, progress: Progress | None) -> Terminal:
    def compute() -> dict[str, Any]:
        _report(progress, "Designing and proving a terminal set (once for each model)")
        with np.errstate(all="ignore"):
            return vars(design(PlantModel(problem)))

    return _terminal(remembered("design", problem, compute))


def _terminal(stored: dict[str, Any]) -> Terminal:
    return Terminal(frozen(stored["P"]), frozen(stored["K"]), stored["level"])


def _report(progress: Progress | None, text: str) -> None:
    if progress is not None:
        progress(text)
