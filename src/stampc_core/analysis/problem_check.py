"""The checks of `stampc check`, which are made before a problem is run."""

from __future__ import annotations

import functools
import itertools
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from stampc_core.analysis.dead_time import lost_in_dead_time
from stampc_core.analysis.sensing_check import sensing_findings
from stampc_core.analysis.tracking_check import online_findings, reference_findings
from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.control.controller import Controller
from stampc_core.control.targets import Targets
from stampc_core.control.workload import announce_workload
from stampc_core.errors import TargetError, TerminalError
from stampc_core.events import Progress
from stampc_core.problem.augmentation import augmented
from stampc_core.problem.problem import Problem, Terminal
from stampc_core.problem.signals import signal_breaches
from stampc_core.problem.wording import point_text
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
        return not self.failures

    @property
    def failures(self) -> set[str]:
        """The conditions with a finding that is worse than a warning."""
        return {
            it.condition for it in self.findings if it.verdict not in ("proved", "ok", "warning")
        }


def check_problem(problem: Problem, progress: Progress | None = None) -> ProblemCheck:
    """Judge how plans end, the sensing, the simulation's start and schedules, and the reference."""
    progress = progress and functools.cache(progress)  # the controller would repeat the warning
    is_large = announce_workload(problem, progress).is_large
    if is_large and (lost := lost_in_dead_time(problem)):
        return ProblemCheck((Finding("initial_state", "failed", lost),))
    ending = _unusual_ending(problem)
    tracks = problem.reference or problem.outputs or problem.online
    senses = [*sensing_findings(problem)]  # a terminal set covers none of those keys
    check = _check_terminal(problem, progress, offer=not (is_large or ending or tracks or senses))
    simulation, findings = problem.simulation, [Finding("ending", "ok", ending)] if ending else []
    findings += senses
    if simulation is not None:
        breaches = [Finding("signals", "failed", breach) for breach in signal_breaches(problem)]
        findings += breaches or [
            Finding("signals", "ok", "the simulated signals keep their bounds")
        ]
    if check.passed and (simulation is not None or check.terminal is None):
        findings += _controller_findings(problem, progress)
    return replace(check, findings=(*check.findings, *findings, *reference_findings(problem)))


def _unusual_ending(problem: Problem) -> str:
    """Say how plans end, unless that is near a steady state with every state under feedback."""
    if augmented(problem).terminal is not None and not (problem.outputs or problem.cruising):
        return ""
    try:
        ending = Targets(problem, has_terminal_set=False).ending
    except TerminalError:  # the controller's own check gives the reason
        return ""
    if ending.rest is None and ending.settling.all():
        return ""

    def names(marks: Iterable[bool]) -> str:
        return ", ".join(state.name for state in itertools.compress(problem.states, marks))

    parts = ["each plan ends near a steady state"]
    if ending.rest is not None:
        rest = point_text(problem.inputs, ending.rest[-len(problem.inputs) :])
        how = "with no feedback, at" if ending.is_open_loop else "by braking to"
        parts = [f"each plan ends {how} {rest}"]
    for words, marks in (
        ("States that settle", ending.settling),
        ("States that stay wherever the plant stops", ending.parked),
        ("States that may go on, as nothing with a limit depends on them", ending.unbounded),
    ):
        if listed := names(marks):
            parts.append(f"{words}: {listed}")
    return ". ".join(parts)


def _check_terminal(problem: Problem, progress: Progress | None, offer: bool) -> ProblemCheck:
    model, findings = augmented(problem), []
    if model.terminal is None and problem.terminal is not None:
        message = (
            "the file's terminal is not used: it leaves out the past inputs, which join the state "
            "under a delay, an input rate or a cost on an input's change. Remove it, or extend it"
        )
        findings.append(Finding("design", "warning", message))
    if model.terminal is not None and problem.outputs:
        message = "the file's terminal is not used, since cost.outputs is given. Remove it"
        return ProblemCheck((Finding("design", "warning", message),))
    if model.terminal is not None and (problem.reference or problem.online):
        message = (
            "the file's terminal is used only at the file's own target and online values, with no "
            "reference in force. Other plans end with a backup tail"
        )
        findings.append(Finding("design", "ok", message))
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
    controller.set_online(first_online(problem))
    findings, accepted = [_first_plan(controller, "initial_state", sample)], []
    for step, target in simulation.targets:
        findings.append(_target(controller, step, target, simulation.steps))
        if findings[-1].verdict == "ok":
            accepted.append((step, controller.target))
    return [*findings, *online_findings(problem, accepted)]


def first_online(problem: Problem) -> dict[str, float]:
    """Return the online values of a simulation's first step."""
    schedule = problem.simulation.online if problem.simulation else ()
    return {**problem.online, **dict(schedule).get(0, {})}


def _first_plan(controller: Controller, start: str, sample: Array) -> Finding:
    decision = controller.step(sample, budget=Budget())
    if not decision.certified:
        return Finding(start, "failed", decision.message)
    message = f"feasible: a plan is certified, with an interval of {decision.interval}"
    return Finding(start, "ok", message)


def _target(controller: Controller, step: int, target: Mapping[str, float], steps: int) -> Finding:
    subject = f"the target at k = {step}"
    if step >= steps:
        return Finding("target", "warning", f"{subject} comes after the end of the run")
    try:
        controller.follow(controller.route(target))
    except TargetError as error:
        return Finding("target", "failed", f"{subject} would be refused: {error}")
    return Finding("target", "ok", f"{subject} is accepted")
