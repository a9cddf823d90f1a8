"""The evidence for the guarantee: stress runs, where they settle, and what the certificate loses.

    python benchmarks/guarantee.py [stress] [settling] [grid] [--runs 1000]
    python benchmarks/guarantee.py campaign [--total-runs 100000] [--steps 10] [--journals DIR]
        [--cluster ADDRESS | --jobs N] [--problems NAME ...]
    python benchmarks/guarantee.py table --journals DIR

`campaign` makes many short runs of every problem, and `table` prints its result from the journals.
The exit status is 1 if any run fails. `stampc stress` with the same seed saves that run.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

import short_runs
from stampc_core import Controller, StampcError, load_problem
from stampc_core.analysis.summary import table
from stampc_core.problem import shipped_problems
from stampc_core.simulation.stress import Trial, run_campaign
from support.corners import coverage

SCALES = (1, 0.5, 0.1)


def campaign(problem, runs, failures=0.0):
    trials = [Trial(0, index, problem.simulation.steps, failures) for index in range(runs)]
    result = run_campaign(Controller(problem), trials, os.cpu_count())
    for failed in result.failures:
        print(f"{problem.name}, run {failed.trial.index}: {failed.failure}", file=sys.stderr)
    return result.figures()


def regulated():
    """Return the shipped problems that have no reference. tasks.py stresses the others."""
    return [name for name in shipped_problems() if not load_problem(name).reference]


def stress(runs):
    counts = ["triggers", "violations", "lost_parameters", "uncertified", "fallbacks", "suboptimal"]
    rows, failed = [["problem", "solver failures", *counts]], 0
    for name in regulated():
        for failures in (0, 0.5):
            figures = campaign(load_problem(name), runs, failures)
            rows.append([name, f"{failures:.0%}", *(str(figures[count]) for count in counts)])
            failed += figures["failed_runs"]
            print(*rows[-1], file=sys.stderr)
    print(f"{runs} runs each\n{table(rows)}\n")
    return failed


def shrunk(name, scale):
    """Return a shipped problem with every range narrowed about its centre, and noise and rates."""
    problem, changes = load_problem(name), []
    for section in ("parameters", "disturbances"):
        for entry in getattr(problem, section):
            centre, radius = (entry.max + entry.min) / 2, scale * (entry.max - entry.min) / 2
            key = f"{section}.{entry.name}"
            changes += [f"{key}.min={centre - radius}", f"{key}.max={centre + radius}"]
            if getattr(entry, "rate", None):
                changes.append(f"{key}.rate={scale * entry.rate}")
    changes += [f"states.{state.name}.noise={scale * state.noise}" for state in problem.states]
    return load_problem(name, changes)


def settling(runs):
    runs = max(runs // 10, 3)
    rows, failed = [["problem", "state", *(f"uncertainty x {scale}" for scale in SCALES)]], 0
    for name in regulated():
        results = [campaign(shrunk(name, scale), runs) for scale in SCALES]
        failed += sum(figures["failed_runs"] for figures in results)
        for index, state in enumerate(load_problem(name).states):
            regions = (f"{figures['settled']['max'][index]:.2g}" for figures in results)
            rows.append([name, state.name, *regions])
    print(f"The largest error in the last quarter of {runs} runs\n{table(rows)}\n")
    return failed


def grid(_):
    positions, velocities = np.linspace(-1.95, 1.95, 27), np.linspace(-6, 6, 41)
    certified, missed = coverage(Controller(load_problem("cart")), positions, velocities)
    feasible = certified + len(missed)
    print(f"Of {positions.size * velocities.size} cart states, {feasible} are feasible.")
    print(f"{certified} get a certified plan ({certified / feasible:.1%}).")
    print("Missed:", np.round(missed, 2).tolist())
    return 0


def main(words=None):
    parts = {part.__name__: part for part in (stress, settling, grid)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "parts", nargs="*", help=f"of {', '.join(parts)} (default: all); or campaign, or table"
    )
    parser.add_argument("--runs", type=int, default=1000)
    short_runs.configure(parser.add_argument_group("campaign and table"))
    args = parser.parse_args(words)
    if {"campaign", "table"} & set(args.parts):
        if len(args.parts) > 1:
            parser.error("campaign and table go with no other part")
        try:
            return short_runs.run(args) if "campaign" in args.parts else short_runs.show(args)
        except StampcError as error:
            parser.exit(1, f"{error}\n")
    if unknown := set(args.parts) - set(parts):
        parser.error(f"there is no part called {unknown.pop()}")
    return int(sum(parts[name](args.runs) for name in args.parts or parts) > 0)


if __name__ == "__main__":
    sys.exit(main())
