"""The checks of `stampc check`, which are made before a problem is run."""

from __future__ import annotations

import functools
from collections.abc import Iterator
from dataclasses import dataclass, replace

from stampc_core.analysis.dead_time import lost_in_dead_time
from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.control.controller import Controller
from stampc_core.control.workload import announce_workload
from stampc_core.errors import TargetError, TerminalError
from stampc_core.events import Progress
from stampc_core.problem.augmentation import augmented
from stampc_core.problem.problem import Problem, Simulation, Terminal
from stampc_core.problem.signals import signal_breaches
from stampc_core.verification.terminal import examine_terminal
from stampc_core.verification.terminal.conditions import CostDecrease, Finding


@dataclass(frozen=True, eq=False)
class ProblemCheck:
    """The findings about a problem, with its terminal and the proved gamma, if there are any."""

    findings: tuple[Finding, ...]
    terminal: Terminal | None = None
    designed: bool = False
    gamma: float | None = None

    @property
    def passed(self) -> bool:
        """Whether nothing worse than a warning was found."""
        return all(each.verdict in ("proved", "ok", "warning") for each in self.findings)


def check_problem(problem: Problem, progress: Progress | None = None) -> ProblemCheck:
    """Judge the terminal conditions, and then the simulation's start, signals and targets."""
    progress = progress and functools.cache(progress)  # the controller would repeat the warning
    is_large = announce_workload(problem, progress).is_large
    if is_large and (lost := lost_in_dead_time(problem)):
        return ProblemCheck((Finding("initial_state", "failed", lost),))
    check = _check_terminal(problem, progress, offer=not is_large)
    simulation, findings = problem.simulation, []
    if simulation is not None:
        findings = [Finding("signals", "failed", breach) for breach in signal_breaches(problem)]
        findings = findings or [Finding("signals", "ok", "the simulated signals keep their bounds")]
    if check.passed and (simulation is not None or check.terminal is None):
        findings += _controller_findings(problem, progress)
    return replace(check, findings=(*check.findings, *findings))


def _check_terminal(problem: Problem, progress: Progress | None, offer: bool) -> ProblemCheck:
    model, findings = augmented(problem), []
    if model.terminal is None and problem.terminal is not None:
        message = (
            "the file's terminal is not used: it leaves out the past inputs, which join the state "
            "under a delay, an input rate or a cost on an input's change. Remove it, or extend it"
        )
        findings.append(Finding("design", "warning", message))
    if model.terminal is None and not offer:  # the search is slow, and no plan needs its result
        return ProblemCheck(tuple(findings))
    try:
        report = examine_terminal(model, progress)
    except TerminalError:  # the file gives no set, and the controller needs none
        return ProblemCheck(tuple(findings))
    findings += report.findings
    if (decrease := report.cost_decrease) is not None:
        findings.append(_cost_finding(decrease, report.designed))
    gamma = decrease.gamma if decrease else None
    return ProblemCheck(tuple(findings), report.terminal, report.designed, gamma)


def _cost_finding(decrease: CostDecrease, designed: bool) -> Finding:
    proved = f"x+'Px+ - x'Px + l(x, Kx) is at most gamma = {decrease.gamma:.4g} on the set"
    if designed:
        return Finding("cost_decrease", "ok", proved)
    if decrease.point is None:
        return Finding("cost_decrease", "ok", f"{proved}; it was not found positive undisturbed")
    where = ", ".join(f"{name} = {value:.4g}" for name, value in decrease.point.items())
    message = (
        f"{proved}. Even undisturbed it is {decrease.excess:.4g} at {where}. The limits still "
        "hold; gamma bounds how closely the plant is sure to settle"
    )
    return Finding("cost_decrease", "warning", message, decrease.point)


def _controller_findings(problem: Problem, progress: Progress | None) -> list[Finding]:
    """Ask a controller for its first plan. Without a simulation, that starts at the target."""
    try:
        controller = Controller(problem, progress=progress)
    except TerminalError as error:
        return [Finding("design", "failed", str(error))]
    if (simulation := problem.simulation) is None:
        return [_first_plan(controller, "target", problem.setpoint.state)]
    sample = simulation.initial_state + simulation.signals(0)[2].full().ravel()
    return [_first_plan(controller, "initial_state", sample), *_targets(controller, simulation)]


def _first_plan(controller: Controller, start: str, sample: Array) -> Finding:
    decision = controller.step(sample, budget=Budget())
    if not decision.certified:
        return Finding(start, "failed", decision.message)
    message = f"feasible: a plan is certified, with an interval of {decision.interval}"
    return Finding(start, "ok", message)


def _targets(controller: Controller, simulation: Simulation) -> Iterator[Finding]:
    for step, target in simulation.targets:
        subject = f"the target at k = {step}"
        if step >= simulation.steps:
            yield Finding("target", "warning", f"{subject} comes after the end of the run")
            continue
        try:
            controller.follow(controller.route(target))
        except TargetError as error:
            yield Finding("target", "failed", f"{subject} would be refused: {error}")
        else:
            yield Finding("target", "ok", f"{subject} is accepted")
