"""The checks of `stampc check`, which are made before a problem is run."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

from stampc_core.budget import Budget
from stampc_core.control.controller import Controller
from stampc_core.control.waypoints import plan_route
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
    check = _check_terminal(problem, progress)
    simulation = problem.simulation
    if simulation is None:
        return check
    findings = [Finding("signals", "failed", breach) for breach in signal_breaches(problem)]
    findings = findings or [Finding("signals", "ok", "the simulated signals keep their bounds")]
    if check.passed:
        findings.append(_initial_state(problem, simulation, progress))
        findings += _targets(problem, simulation, progress)
    return replace(check, findings=(*check.findings, *findings))


def _check_terminal(problem: Problem, progress: Progress | None) -> ProblemCheck:
    try:
        report = examine_terminal(augmented(problem), progress)
    except TerminalError as error:
        return ProblemCheck((Finding("design", "failed", str(error)),))
    findings, decrease = list(report.findings), report.cost_decrease
    if report.designed and problem.terminal is not None:
        message = (
            "the file's terminal is not used: with a delay or an input rate the state also holds "
            "past inputs, so one was designed"
        )
        findings.insert(0, Finding("design", "warning", message))
    if decrease is not None:
        findings.append(_cost_finding(decrease))
    gamma = decrease.gamma if decrease else None
    return ProblemCheck(tuple(findings), report.terminal, report.designed, gamma)


def _cost_finding(decrease: CostDecrease) -> Finding:
    proved = f"x+'Px+ - x'Px + l(x, Kx) is at most gamma = {decrease.gamma:.4g} on the set"
    if decrease.point is None:
        return Finding("cost_decrease", "ok", f"{proved}; it was not found positive undisturbed")
    where = ", ".join(f"{name} = {value:.4g}" for name, value in decrease.point.items())
    message = (
        f"{proved}. Even undisturbed it is {decrease.excess:.4g} at {where}. The limits still "
        "hold; gamma bounds how closely the plant is sure to settle"
    )
    return Finding("cost_decrease", "warning", message, decrease.point)


def _initial_state(problem: Problem, simulation: Simulation, progress: Progress | None) -> Finding:
    sample = simulation.initial_state + simulation.signals(0)[2].full().ravel()
    decision = Controller(problem, progress=progress).step(sample, budget=Budget())
    if not decision.certified:
        return Finding("initial_state", "failed", decision.message)
    message = f"feasible: a plan is certified, with an interval of {decision.interval}"
    return Finding("initial_state", "ok", message)


def _targets(
    problem: Problem, simulation: Simulation, progress: Progress | None
) -> Iterator[Finding]:
    for step, target in simulation.targets:
        subject = f"the target at k = {step}"
        if step >= simulation.steps:
            yield Finding("target", "warning", f"{subject} comes after the end of the run")
            continue
        try:
            route = plan_route(problem, problem.setpoint.state, target, progress)
        except TargetError as error:
            yield Finding("target", "failed", f"{subject} would be refused: {error}")
            continue
        yield Finding("target", "ok", f"{subject} is reached by {len(route)} waypoint(s)")
        reached = route[-1].setpoint
        problem = replace(
            problem, setpoint=replace(reached, state=reached.state[: len(problem.states)])
        )
