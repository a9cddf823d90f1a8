"""Run the closed loop of a problem file in one process, with no ROS.

The plant is the one that the file's `simulation` section describes. The exit status is 1 if the
controller stops, or if a limit or an assumption breaks and `on_violation` is not `steer`.
"""

from __future__ import annotations

import argparse
from pathlib import Path
from typing import TYPE_CHECKING

from stampc_core.errors import StampcError
from stampc_ros.cli import options, output
from stampc_ros.heartbeat import working

if TYPE_CHECKING:
    from stampc_core.problem.problem import Problem


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_problem(parser)
    options.add_fine(parser)
    parser.add_argument("--bag", metavar="DIR", type=Path, help="record the run in a new bag")


def run(args: argparse.Namespace) -> int:
    """Simulate, and print the run."""
    from stampc_core.simulation.offline import simulate
    from stampc_core.simulation.plant import simulation_of

    problem = options.problem_from(args)
    simulation_of(problem)  # refuse a file without one before anything is compiled
    options.check_fine(args, problem)
    if args.bag is not None:
        from stampc_ros import bags

        bags.check_new(args.bag)
    _refuse_lost_start(problem, is_recorded=args.bag is not None)
    outcome = simulate(output.build_controller(problem), progress=working, fine=args.fine)
    if args.bag is None:
        return output.show_run(args, outcome.run)
    working("writing the bag")
    bags.write_bag(outcome.run, args.bag, triggers=outcome.triggers)
    return output.show_run(args, outcome.run, bag=str(args.bag))


def _refuse_lost_start(problem: Problem, is_recorded: bool) -> None:
    """Spare the user a long start that is sure to end in a stop at step 0."""
    from stampc_core.analysis.dead_time import lost_in_dead_time
    from stampc_core.control.workload import workload

    if not (problem.settings.delay_steps and workload(problem).is_large):
        return
    if lost := lost_in_dead_time(problem):
        if problem.settings.on_violation == "stop" and not is_recorded:
            raise StampcError(lost)
        output.warn(lost)
