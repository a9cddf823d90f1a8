"""Run periodic MPC, ST-RMPC and the adaptive controller on one problem, and compare them.

Periodic MPC samples at every step. ST-RMPC is self-triggered but learns nothing. All three are
robust, and meet the same parameters and disturbances.
"""

from __future__ import annotations

import argparse
import re
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stampc_ros.cli import options, output
from stampc_ros.cli.report import show_comparison
from stampc_ros.heartbeat import working

if TYPE_CHECKING:
    from stampc_core.problem import Problem
    from stampc_core.runs import Run

CONTROLLERS: dict[str, dict[str, Any]] = {
    "periodic MPC": {"adapt": False, "max_interval": 1, "beta": 1.0},
    "ST-RMPC": {"adapt": False},
    "adaptive": {"adapt": True},
}
"""The settings in which each differs from the problem file."""


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_problem(parser)
    options.add_fine(parser)
    options.add_figure_options(parser, "NAME-comparison, after the problem")


def run(args: argparse.Namespace) -> int:
    """Simulate each controller. The status is 1 if a run failed."""
    from stampc_core.analysis.page import ReportedRun
    from stampc_core.analysis.report_files import make_folder, write_files
    from stampc_core.simulation.plant import simulation_of

    problem = options.problem_from(args)
    simulation_of(problem)
    options.check_fine(args, problem)
    folder = Path(args.out or re.sub(r"[^\w-]+", "_", problem.name)[:60] + "-comparison")
    make_folder(folder)
    subjects = {}
    for label, changes in CONTROLLERS.items():
        output.progress(f"Running {label}")
        variant = replace(problem, settings=replace(problem.settings, **changes))
        said = ", ".join(f"{key}: {str(value).lower()}" for key, value in changes.items())
        subjects[label] = ReportedRun(
            _simulate(variant, args.fine), origin=f"The problem file below, with {said}."
        )
    working("drawing the figures")
    paths = write_files(subjects, folder, args.formats or ["png"], args.csv)
    return show_comparison(args, subjects, paths)


def _simulate(problem: Problem, fine: bool) -> Run:
    from stampc_core.simulation.offline import simulate

    return simulate(output.build_controller(problem), progress=working, fine=fine).run
