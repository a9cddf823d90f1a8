"""The campaign of guarantee.py: many short stress runs of every shipped problem and every task.

The problems take turns in rounds, so a campaign that is cut short is still balanced. A problem's
runs take turns among its series. Each series has its own seed, and a journal of `stampc stress`.
"""

import contextlib
import itertools
import os
import sys
from collections import defaultdict
from dataclasses import replace
from pathlib import Path

from tqdm import tqdm

from stampc_core import InputError
from stampc_core.analysis.summary import table
from stampc_core.problem import shipped_problems
from stampc_core.simulation.stress import Trial
from stampc_core.simulation.stress.cluster import Cluster
from stampc_core.simulation.stress.dispatch import dispatch
from stampc_core.simulation.stress.journal import Journal, journal_header, read_journal
from stampc_core.simulation.stress.pool import ProcessPool
from stampc_core.simulation.stress.tally import Tally
from tasks import TASKS, Task

# The shipped problems include those of the MuJoCo robots. The suite's arm is another one.
PROBLEMS = {name: Task(name) for name in shipped_problems()}
PROBLEMS |= {"arm_task" if name == "arm" else name: task for name, task in TASKS.items()}

# A search from a start that has no plan can take seconds. These problems draw many such starts, so
# they join only one round in so many.
SELDOM = dict.fromkeys(["figure_eight", "fishery", "hoist", "obstacles", "pendulum", "rover"], 10)
SELDOM |= dict.fromkeys(["arm", "cartpole", "reactor", "uncertain_gains"], 100)

COLUMNS = {
    "runs": "runs",
    "triggers": "triggers",
    "fallbacks": "fallbacks",
    "runs_near_limit": "within 0.1 %",
    "violations": "limits passed",
    "lost_parameters": "parameters lost",
    "lost_states": "states lost",
    "uncertified": "uncertified",
    "failed_runs": "failed runs",
}


def configure(parser):
    add = parser.add_argument
    add("--total-runs", type=int, default=100_000, metavar="N", help="of all problems together")
    add("--steps", type=int, default=10, metavar="N", help="of each run (default 10)")
    add("--journals", type=Path, metavar="DIR", help="keep finished runs here, and resume")
    add("--cluster", metavar="ADDRESS", help="of a Dask scheduler")
    add("--jobs", type=int, default=os.cpu_count(), metavar="N", help="processes, with no cluster")
    add("--problems", nargs="+", choices=PROBLEMS, metavar="NAME", help="(default: all)")


def series(problem, steps):
    """Return the first trial of each series, whose seed is its place in the list."""
    references = (False, True) if problem.reference else (False,)
    hardships = [(failures, random) for random in references for failures in (0.0, 0.5)]
    return [Trial(seed, 0, steps, *each) for seed, each in enumerate(hardships)]


def rounds(firsts, total):
    """Yield the problem's name and the trial of each run. A larger total only adds runs."""
    turns = (
        (name, number // SELDOM.get(name, 1))
        for number in itertools.count()
        for name in firsts
        if number % SELDOM.get(name, 1) == 0
    )
    for name, turn in itertools.islice(turns, total):
        index, seed = divmod(turn, len(firsts[name]))
        yield name, replace(firsts[name][seed], index=index)


def run(args):
    """Make the runs that the journals lack, print the table, and return the exit status."""
    if min(args.total_runs, args.steps, args.jobs) < 1:
        raise InputError("--total-runs, --steps and --jobs must be at least 1")
    problems = {name: PROBLEMS[name].load() for name in args.problems or PROBLEMS}
    names = {problem.source: name for name, problem in problems.items()}
    firsts = {name: series(problem, args.steps) for name, problem in problems.items()}
    tallies, journals, done = defaultdict(Tally), {}, defaultdict(set)
    with contextlib.ExitStack() as stack:
        for name, trials in firsts.items() if args.journals else ():
            for first in trials:
                key, path = (name, first.seed), args.journals / f"{name}-{first.seed}.journal"
                journals[key] = Journal(path, problems[name].source, first)
                stack.callback(journals[key].close)
                for result in read_journal(path):
                    tallies[key].add(result)
                    done[key].add(result.trial.index)

        def missing():
            for name, trial in rounds(firsts, args.total_runs):
                if trial.index not in done[name, trial.seed]:
                    yield problems[name].source, trial

        if left := sum(1 for _ in missing()):
            workers = Cluster(args.cluster) if args.cluster else ProcessPool(args.jobs)
            stack.callback(workers.close)
            results = tqdm(dispatch(workers, missing()), total=left, mininterval=10, smoothing=0)
            for source, result in results:
                key = names[source], result.trial.seed
                if journals:
                    journals[key].add(result)
                tallies[key].add(result)
    return report(tallies)


def show(args):
    """Print the table of the journals, even while a campaign writes them."""
    paths = sorted(args.journals.glob("*.journal")) if args.journals else []
    if not paths:
        raise InputError("give --journals a folder that a campaign has written")
    tallies, origins = defaultdict(Tally), set()
    for path in paths:
        header = journal_header(path)
        origins.add(f"Runs of {header['trial']['steps']} steps, by {header['code']}")
        for result in read_journal(path):
            tallies[path.stem.rsplit("-", 1)[0], result.trial.seed].add(result)
    print(*sorted(origins), sep="\n")
    return report(tallies)


def report(tallies):
    """Print a row for each problem, and the failed runs. Return 1 if there are any."""
    sums, total = defaultdict(lambda: dict.fromkeys(COLUMNS, 0)), dict.fromkeys(COLUMNS, 0)
    for (name, seed), tally in sorted(tallies.items()):
        figures = tally.figures()
        for key in COLUMNS:
            sums[name][key] += figures[key]
            total[key] += figures[key]
        for index, _, failure in tally.failures:
            print(f"{name}, seed {seed}, run {index}: {failure}", file=sys.stderr)
    rows = [[name, *map(str, row.values())] for name, row in (sums | {"all": total}).items()]
    print(table([["problem", *COLUMNS.values()], *rows]))
    return int(total["failed_runs"] > 0)
