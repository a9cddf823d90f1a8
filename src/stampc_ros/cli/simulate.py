"""Run the closed loop of a problem file in one process, with no ROS.

The plant is the one that the file's `simulation` section describes. The exit status is 1 if the
controller stops, or if a limit or an assumption breaks and `on_violation` is not `steer`.
"""

from __future__ import annotations

import argparse
from pathlib import Path

from stampc_ros.cli import options, output
from stampc_ros.heartbeat import working


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_problem(parser)
    parser.add_argument("--bag", metavar="DIR", type=Path, help="record the run in a new bag")


def run(args: argparse.Namespace) -> int:
    """Simulate, and print the run."""
    from stampc_core.simulation.offline import simulate
    from stampc_core.simulation.plant import simulation_of

    problem = options.problem_from(args)
    simulation_of(problem)  # refuse a file without one before anything is compiled
    if args.bag is not None:
        from stampc_ros import bags

        bags.check_new(args.bag)
    outcome = simulate(output.build_controller(problem), progress=working)
    if args.bag is None:
        return output.show_run(args, outcome.run)
    working("writing the bag")
    bags.write_bag(outcome.run, args.bag, triggers=outcome.triggers)
    return output.show_run(args, outcome.run, bag=str(args.bag))
