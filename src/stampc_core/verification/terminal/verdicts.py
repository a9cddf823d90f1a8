"""The terminal set of an augmented problem: given or offered, judged, and cached."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from stampc_core.errors import TerminalError
from stampc_core.events import Progress
from stampc_core.problem.problem import Problem, Terminal
from stampc_core.verification.terminal.conditions import (
    CostDecrease,
    Finding,
    cost_decrease,
    safety_findings,
)
from stampc_core.verification.terminal.linearisation import require_stabilisable
from stampc_core.verification.terminal.quantities import PlantModel
from stampc_core.verification.terminal.riccati import riccati_terminal
from stampc_core.verification.terminal.store import remembered


@dataclass(frozen=True, eq=False)
class TerminalReport:
    """The verdict on every terminal condition. The cost is judged only if the set is safe."""

    terminal: Terminal
    designed: bool
    findings: tuple[Finding, ...]
    cost_decrease: CostDecrease | None


def with_proved_terminal(problem: Problem, progress: Progress | None = None) -> Problem:
    """Return an augmented problem with its terminal proved, or else with `riccati_terminal`'s.

    Raises:
        TerminalError: With the counterexample, or if the problem has no set and none is proved.
    """
    if problem.terminal is None:
        return replace(problem, terminal=riccati_terminal(problem, progress))
    findings = _findings(problem, problem.terminal, progress)
    if failures := [each.message for each in findings if each.verdict != "proved"]:
        require_stabilisable(problem)
        raise TerminalError(
            f"terminal: {'; '.join(failures)}. Correct it, or remove it: the controller needs none"
        )
    return problem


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


def _report(progress: Progress | None, text: str) -> None:
    if progress is not None:
        progress(text)
