"""Validate a problem file, and prove or refute the conditions that the guarantee rests on.

If the file has a `simulation` section, its initial state, signals and targets are checked too.
Without `terminal:` in the file, a terminal set is printed if one is proved; the controller needs
none. The exit status is 1 if anything fails; a warning leaves it at 0.
"""

from __future__ import annotations

import argparse
import textwrap
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

from stampc_ros.cli import options, output
from stampc_ros.heartbeat import working

if TYPE_CHECKING:
    from stampc_core.analysis.problem_check import ProblemCheck
    from stampc_core.problem.problem import Problem, Terminal


def configure(parser: argparse.ArgumentParser) -> None:
    """Declare the arguments."""
    options.add_problem(parser)


def run(args: argparse.Namespace) -> int:
    """Check the problem and print the verdicts."""
    from stampc_core.analysis.problem_check import check_problem

    problem = options.problem_from(args)
    working("checking the problem")
    check = check_problem(problem, progress=output.progress)
    output.show(args, as_json(problem, check), as_text(problem, check))
    return output.OK if check.passed else output.FAILED


def as_json(problem: Problem, check: ProblemCheck) -> dict[str, Any]:
    """Return the verdicts as `--json` prints them."""
    terminal = check.terminal
    return {
        "problem": problem.name,
        "ok": check.passed,
        "steady_state": problem.setpoint.state,
        "steady_input": problem.setpoint.input,
        "notes": list(problem.notes),
        "terminal": terminal and {**asdict(terminal), "designed": check.designed},
        "gamma": check.gamma,
        "checks": [asdict(finding) for finding in check.findings],
    }


def as_text(problem: Problem, check: ProblemCheck) -> str:
    """Return the verdicts as lines."""
    from stampc_core.problem.wording import point_text

    lines = [
        f"{problem.name}: the file is valid",
        f"target: {point_text(problem.states, problem.setpoint.state)}",
        f"steady input: {point_text(problem.inputs, problem.setpoint.input)}",
        "",
    ]
    for finding in check.findings:
        head = f"{finding.verdict:<10}{finding.condition.replace('_', ' '):<15}"
        lines.append(textwrap.fill(head + finding.message, 100, subsequent_indent=" " * len(head)))
    if check.designed and check.terminal is not None:
        lines += ["", *_terminal_lines(problem, check.terminal)]
    return "\n".join([*lines, "", "Passed." if check.passed else "Failed."])


def _terminal_lines(problem: Problem, terminal: Terminal) -> list[str]:
    lines = [
        "The set that was proved, as it would stand in the file. The controller does not need it.",
        "terminal:",
    ]
    if len(terminal.P) > len(problem.states):
        lines[-1] += "  # on the states, and then the remembered inputs, oldest first"
    for name, matrix in (("P", terminal.P), ("K", terminal.K)):
        lines += [f"  {name}:", *(f"    - {row}" for row in matrix.tolist())]
    return [*lines, f"  level: {terminal.level}"]
