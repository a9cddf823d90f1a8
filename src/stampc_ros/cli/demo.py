"""Run the controller, the actuator, a simulated plant and the recorder as separate processes.

They keep to this host, in a ROS domain and under names of their own. The run is left as a bag, with
a report.
"""

from __future__ import annotations

import argparse
import importlib.util
import signal
from pathlib import Path
from typing import TYPE_CHECKING

from stampc_core.errors import InputError, ProblemError, StampcError
from stampc_ros.cli import options, output
from stampc_ros.heartbeat import share_stream, working
from stampc_ros.system.description import (
    RECORDER,
    SIMULATORS,
    demo_processes,
    mujoco_plant,
    new_bag_path,
)
from stampc_ros.system.mujoco_files import shipped_models
from stampc_ros.system.ros_domain import local_environment, private_domain, whereabouts
from stampc_ros.system.supervisor import Shutdown, supervise
from stampc_ros.system.watchdog import Watchdog, new_progress_file

if TYPE_CHECKING:
    from stampc_core import Controller

_SOLVING_SHARE = 0.3  # later triggers can take three times as long as the first


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_problem(parser, default="cart")
    parser.set_defaults(problem=None)  # a shipped MuJoCo model brings its own
    parser.add_argument(
        "--mujoco",
        metavar="MODEL",
        nargs="?",
        const="",
        help="run against MuJoCo: an MJCF file, or a shipped model such as cartpole "
        "(default: the one with the problem's name)",
    )
    parser.add_argument(
        "--drivers",
        metavar="FILE",
        default="",
        help="with --mujoco, a drivers file or a shipped name (default: that of a shipped model)",
    )
    parser.add_argument("--bag", metavar="DIR", help="where to record (default: under ./bags)")
    pace = parser.add_mutually_exclusive_group()
    pace.add_argument(
        "--fast", action="store_true", help="run on simulated time, in lockstep, without waiting"
    )
    pace.add_argument(
        "--real-time",
        action="store_true",
        help="run in real time, even if this machine seems too slow for that",
    )
    parser.add_argument(
        "--domain",
        type=int,
        metavar="ID",
        help="run in this ROS domain under the usual topic names, for other tools to watch; "
        "a robot in it hears the demo too (default: an unused domain, and private names)",
    )


def run(args: argparse.Namespace) -> int:
    from stampc_core.problem.timing import is_continuous
    from stampc_ros.bags import check_new
    from stampc_ros.cli.report import write_report

    if args.drivers and args.mujoco is None:
        raise InputError("--drivers needs --mujoco: the problem's own model has no drivers")
    if args.problem is None:
        args.problem = args.mujoco if args.mujoco in shipped_models() else "cart"
    problem = options.problem_from(args)
    if problem.simulation is None:
        raise ProblemError("missing; the demo needs a plant to run", "simulation", args.problem)
    bag = Path(args.bag).expanduser() if args.bag else new_bag_path(problem.name)
    check_new(bag)
    _require_ros()
    mujoco = None if args.mujoco is None else mujoco_plant(problem, args.mujoco, args.drivers)
    steps = problem.simulation.steps
    watched = args.domain is not None
    with private_domain(args.domain) as domain, new_progress_file() as progress:
        # This fills the cache for the node, and finds a hopeless problem before a bag exists.
        controller, fast = output.build_controller(problem), args.fast
        is_demanding = problem.reference or mujoco or is_continuous(problem)
        if is_demanding and not (fast or args.real_time) and (why := too_slow(controller)):
            output.progress(f"{why}, so the clock will wait for the solver (see --real-time)")
            fast = True
        pace = "in lockstep" if fast else f"in real time ({steps * problem.period:.3g} s)"
        output.progress(f"Running {steps} steps {pace}, {whereabouts(domain, watched)}")
        nodes = demo_processes(
            args.problem,
            problem.period,
            bag,
            overrides=args.overrides,
            fast=fast,
            private=not watched,
            progress_file=progress,
            mujoco=mujoco,
        )
        watchdog = Watchdog(progress, problem.period)
        share_stream()
        working(f"running the nodes for {steps} steps")
        ending = supervise(nodes, local_environment(domain, watched), watchdog)

    kept = f"; what was recorded is in {bag}" if bag.exists() else ""
    if ending.freeze:
        raise StampcError(ending.freeze.message + kept)
    if ending.first is None:
        return output.report_error(f"interrupted{kept}", output.INTERRUPTED, args.json)
    status = ending.statuses[ending.first]
    if mujoco and ending.first in SIMULATORS and status == output.BAD_INPUT:
        raise InputError(_describe(ending, ending.first))
    if ending.first not in SIMULATORS or status not in (output.OK, output.FAILED):
        raise StampcError(_describe(ending, ending.first) + kept)
    if ending.statuses[RECORDER] != 0:
        raise StampcError(_describe(ending, RECORDER) + kept)
    recorded, page = write_report(bag)
    if not recorded.failure and len(recorded.inputs) < steps:
        raise StampcError(f"the run ended after {len(recorded.inputs)} of {steps} steps{kept}")
    return output.show_run(args, recorded, bag=str(bag), report=str(page))


def too_slow(controller: Controller) -> str:
    """Say so if a first trigger leaves too little of the time in which its plan is due."""
    problem, times = controller.problem, []
    assert problem.simulation is not None
    for _ in range(2):  # a first try includes imports
        times.append(controller.step(problem.simulation.initial_state).seconds)
        controller.reset()
    window = (problem.settings.delay_steps + 0.5) * problem.period
    if min(times) <= _SOLVING_SHARE * window:
        return ""
    return (
        f"A trigger takes {1e3 * min(times):.0f} ms here, which leaves too little of the "
        f"{1e3 * window:.3g} ms in which its plan is due"
    )


def _require_ros() -> None:
    if importlib.util.find_spec("rclpy") is None:
        raise StampcError(
            "the demo needs ROS 2: source a ROS workspace, or on Linux x86-64 install stampc with "
            "its 'ros' extra. `stampc simulate` runs the same loop without ROS"
        )
    if importlib.util.find_spec("stampc_ros.msg") is None:
        raise StampcError(
            "stampc's messages were not built: install it again with a C++ compiler at hand, "
            "and keep its src folder off PYTHONPATH"
        )


def _describe(ending: Shutdown, name: str) -> str:
    status = ending.statuses[name]
    if status < 0:
        return f"the {name} node was killed: {signal.strsignal(-status)}"
    return f"the {name} node ended with status {status}" + (", as it says above" if status else "")
