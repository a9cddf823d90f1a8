"""Run a problem many times, from random feasible starts, under the uncertainty that it declares.

The runs take turns: random signals, extreme ones, ones that greedily do the most harm, and ones
that push towards the nearest limit. A run fails if it passes a limit, loses a true parameter or
state, or has an input that is not certified. Each failing case is saved, and the status is then 1.
"""

from __future__ import annotations

import argparse
import contextlib
import itertools
import math
import os
import re
import time
from collections.abc import Callable, Generator, Iterable
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from stampc_core.errors import InputError
from stampc_ros.cli import options, output
from stampc_ros.heartbeat import working

if TYPE_CHECKING:
    from stampc_core import Problem
    from stampc_core.simulation.stress import Trial, TrialResult
    from stampc_core.simulation.stress.tally import Tally


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    add = parser.add_argument
    add("problem", metavar="FILE", nargs="?", help="a problem file, or a shipped problem's name")
    options.add_overrides(parser)
    add("--runs", type=int, default=100, metavar="N", help="how many runs (default 100)")
    add("--seed", type=int, default=0, help="the same seed gives the same runs (default 0)")
    add("--steps", type=int, metavar="N", help="the length of a run (default: the simulation's)")
    add("--jobs", type=int, metavar="N", help="how many processes (default: one a core)")
    add("--cluster", metavar="ADDRESS", help="run on the Dask cluster whose scheduler is here")
    add(
        "--cluster-wait",
        type=float,
        default=30.0,
        metavar="SECONDS",
        help="how long to wait for the scheduler, or for a worker if there is none (default 30)",
    )
    add("--journal", type=Path, metavar="FILE", help="keep finished runs here, and resume from it")
    add(
        "--solver-failures",
        type=float,
        default=0.0,
        metavar="SHARE",
        help="make the solver fail at this share of the triggers after the first",
    )
    add(
        "--random-references",
        action="store_true",
        help="follow references that are too fast, jump or leave the limits, and not the file's",
    )
    options.add_fine(parser)
    add("--save", type=Path, default=Path("stress-cases"), metavar="DIR", help="for failing cases")
    add(
        "--case",
        type=Path,
        help="run a saved case again, with its own problem unless FILE is given",
    )
    add("--bag", type=Path, metavar="DIR", help="with --case, record the run in a new bag")


def run(args: argparse.Namespace) -> int:
    """Run the trials, or one saved case, and print the result."""
    from stampc_core.simulation.stress import Trial, save_case

    _check(args)
    if args.case:
        return _rerun(args)
    problem = options.problem_from(args)
    options.check_fine(args, problem)
    steps = args.steps or (problem.simulation.steps if problem.simulation else 100)
    hardships = args.solver_failures, args.random_references, args.fine
    tally = _tally(args, problem, Trial(args.seed, 0, steps, *hardships))

    failures = []
    for index, strategy, failure in tally.failures:
        saved = None
        if case := tally.cases.get(index):
            name = re.sub(r"[^\w-]", "_", problem.name)[:60] + f"-seed{args.seed}-run{index}"
            saved = str(save_case(case, problem, args.save, name))
        failures.append({"run": index, "mood": strategy, "what": failure, "case": saved})
    figures = {"name": problem.name, "seed": args.seed, **tally.figures(), "failures": failures}
    output.show(args, figures, _summary(problem, figures))
    return output.FAILED if failures else output.OK


def _tally(args: argparse.Namespace, problem: Problem, first: Trial) -> Tally:
    """Sum up the runs, taking from the journal those that it has and making the others."""
    from stampc_core.problem.parsing.saving import problem_text
    from stampc_core.simulation.stress.journal import Journal, read_journal
    from stampc_core.simulation.stress.tally import Tally

    tally, is_done, journal = Tally(), bytearray(args.runs), None
    with contextlib.ExitStack() as stack:
        if args.journal:
            working("reading the journal")
            journal = Journal(args.journal, problem_text(problem), first)
            stack.callback(journal.close)
            for result in read_journal(args.journal):
                if result.trial.index < args.runs:
                    is_done[result.trial.index] = True
                    tally.add(result)
            if tally.runs:
                output.progress(f"{tally.runs} of {args.runs} runs are in the journal")
        if left := args.runs - tally.runs:
            trials = (replace(first, index=at) for at, done in enumerate(is_done) if not done)
            results = _results(args, problem, trials, left, stack)
            stack.callback(results.close)
            count = _counter(left)
            for result in results:
                if journal:
                    journal.add(result)
                tally.add(result)
                count(result)
    return tally


def _results(
    args: argparse.Namespace,
    problem: Problem,
    trials: Iterable[Trial],
    count: int,
    stack: contextlib.ExitStack,
) -> Generator[TrialResult, None, None]:
    """Prepare `count` runs, on the cluster or here. Closing `stack` leaves the cluster."""
    from stampc_core.problem.parsing.saving import problem_text
    from stampc_core.simulation.stress.campaign import run_locally
    from stampc_core.simulation.stress.cluster import Cluster
    from stampc_core.simulation.stress.dispatch import dispatch

    if args.cluster is None:
        jobs = min(args.jobs or _cores(), count)
        return run_locally(output.build_controller(problem), trials, jobs)
    working(f"waiting for the cluster at {args.cluster}")
    cluster, source = Cluster(args.cluster, args.cluster_wait), problem_text(problem)
    stack.callback(cluster.close)
    cluster.count()
    return (result for _, result in dispatch(cluster, ((source, trial) for trial in trials)))


def _check(args: argparse.Namespace) -> None:
    for name, least in (("runs", 1), ("steps", 1), ("jobs", 1), ("seed", 0)):
        if (value := getattr(args, name)) is not None and value < least:
            raise InputError(f"--{name} must be at least {least}, not {value}")
    if not 0 <= args.solver_failures <= 1:
        raise InputError(f"--solver-failures must be from 0 to 1, not {args.solver_failures}")
    if not args.problem and not args.case:
        raise InputError("give a problem FILE, or a saved --case")
    if args.bag and not args.case:
        raise InputError("--bag records one run, so it goes with --case")
    if args.case and (args.cluster is not None or args.journal):
        raise InputError("--case makes one run here, so it takes no --cluster or --journal")
    if args.jobs and args.cluster is not None:
        raise InputError("--jobs counts processes on this machine, so it cannot go with --cluster")
    if not 0 < args.cluster_wait < math.inf:
        raise InputError(f"--cluster-wait must be above 0 and finite, not {args.cluster_wait}")


def _counter(runs: int) -> Callable[[object], None]:
    """Return what to call after each run, to show how many are done and the time left."""
    from tqdm import tqdm

    began, done = time.monotonic(), itertools.count()
    form = "{n} of {total} runs done, {remaining} left"

    def count(_: object) -> None:
        working(tqdm.format_meter(next(done), runs, time.monotonic() - began, bar_format=form))

    count(None)
    return count


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _rerun(args: argparse.Namespace) -> int:
    from stampc_core import parse_problem
    from stampc_core.simulation.stress import load_case, run_case
    from stampc_ros import bags

    case, source = load_case(args.case)
    if args.bag:
        bags.check_new(args.bag)
    if args.problem:
        problem = options.problem_from(args)
    else:
        problem = parse_problem(source, args.overrides, str(args.case))
    options.check_fine(args, problem)
    controller = output.build_controller(problem)
    working("running the case")
    outcome = run_case(controller, case, args.fine)
    if not args.bag:
        return output.show_run(args, outcome.run)
    bags.write_bag(outcome.run, args.bag, triggers=outcome.triggers)
    return output.show_run(args, outcome.run, bag=str(args.bag))


def _summary(problem: Problem, figures: dict[str, Any]) -> str:
    from stampc_core.analysis.summary import table

    labels = {
        "violations": "limits passed",
        "lost_parameters": "parameters lost",
        "lost_states": "states lost",
        "uncertified": "triggers not certified",
        "fallbacks": "fallbacks",
        "suboptimal": "suboptimal plans",
        "redrawn_starts": "starts without a plan, drawn again",
        "runs_near_limit": "runs within 0.1 % of a state limit or constraint",
        "runs_near_input_limit": "runs within 0.1 % of an input limit",
    }
    if problem.online:
        labels["ended_by_online"] = "runs ended by an online value that left no plan"
    if figures["crashed_runs"]:
        labels["crashed_runs"] = "runs that ended their worker"
    counts = [[label, str(figures[name])] for name, label in labels.items()]
    spreads = {"cost": figures["cost"].values(), "mean interval": figures["mean_interval"].values()}
    for index, state in enumerate(problem.states if figures["settled"]["max"] else ()):
        unit = f" ({state.unit})" if state.unit else ""
        spreads[f"{state.name} settles within{unit}"] = [
            row[index] for row in figures["settled"].values()
        ]
    rows = [["", "least", "median", "95 %", "most"]]
    rows += [[label, *(f"{value:.4g}" for value in values)] for label, values in spreads.items()]
    verdict = f"{figures['failed_runs']} FAILED" if figures["failures"] else "none failed"
    parts = [f"{problem.name}: {figures['runs']} runs, {figures['triggers']} triggers, {verdict}"]
    parts.append(table(counts))
    if closest := figures["closest_approach"]:
        parts.append(
            f"closest approach: a margin of {100 * closest['margin']:.2g} % on {closest['limit']}, "
            f"at step {closest['step']} of run {closest['run']}"
        )
    parts.append(table(rows))
    parts += [
        f"run {failure['run']} ({failure['mood']}), {failure['what']}"
        + (f"\n  stampc stress --case {failure['case']}" if failure["case"] else "")
        for failure in figures["failures"][:5]
    ]
    return "\n\n".join(parts)
