"""This checkout against another one: are the decisions the same, and is any trigger slower?

    python benchmarks/regression.py OTHER/.venv/bin/python [PROBLEM ...] [--rounds 30] [--fallback]

Each interpreter runs the problem's simulation with the stampc that it has installed, by the public
API alone. They take turns, a whole run at a time. A trigger's time is its least over the rounds,
which leaves out what the machine adds. With `--fallback`, two triggers in three may solve nothing.
"""

import argparse
import dataclasses
import gc
import os
import pickle
import subprocess
import sys
import time

SHIPPED = ("bump", "cart", "hoist", "lane", "pendulum", "quadrotor")
SLOWEST = 1.1


def closed_loop(controller, budgets=(None,)):
    """Return the decisions of one run, as dicts, and the time that each took."""
    problem, simulation = controller.problem, controller.problem.simulation
    controller.reset()
    state, step, targets = simulation.initial_state, 0, list(simulation.targets)
    decisions, seconds = [], []
    while step < simulation.steps:
        while targets and targets[0][0] <= step:
            controller.set_target(targets.pop(0)[1])
        sample = state + simulation.signals(step)[2].full().ravel()
        budget = budgets[len(decisions) % len(budgets)]
        start = time.perf_counter()
        decision = controller.step(sample, budget=budget)
        seconds.append(time.perf_counter() - start)
        decisions.append(dataclasses.asdict(decision) | {"status": str(decision.status)})
        if not decision.interval:
            break
        for applied in [*decision.committed, *decision.inputs][: decision.interval]:
            state = problem.dynamics(state, applied, *simulation.signals(step)[:2]).full().ravel()
            step += 1
    return decisions, seconds


def serve(name, fallback):
    """Make one run for each line of input."""
    from stampc_core import Budget, Controller, load_problem

    controller = Controller(load_problem(name))
    budgets = [None] + [Budget(checkpoints=0)] * 2 * fallback
    closed_loop(controller, budgets)
    gc.freeze()
    for _ in sys.stdin:
        pickle.dump(closed_loop(controller, budgets), sys.stdout.buffer)
        sys.stdout.flush()


def compare(name, other, rounds, fallback):
    """Print how the two differ on one problem, and return whether no trigger is too slow."""
    import numpy as np

    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    workers = [
        subprocess.Popen(
            [python, __file__, "--serve", name, str(int(fallback))], env=environment, **pipes
        )
        for python in (other, sys.executable)
    ]
    runs = [[], []]
    for _ in range(rounds):
        for worker, made in zip(workers, runs, strict=True):
            worker.stdin.write(b"\n")
            worker.stdin.flush()
            made.append(pickle.load(worker.stdout))
    for worker in workers:
        worker.communicate()

    theirs, ours = (made[0][0] for made in runs)
    if [each["step"] for each in theirs] != [each["step"] for each in ours]:
        print(f"{name}: the triggers fall on other steps, so they cannot be compared")
        return False
    differing = {
        field
        for old, new in zip(theirs, ours, strict=True)
        for field in old.keys() - {"seconds", "cutoff"}
        if np.asarray(old[field]).tobytes() != np.asarray(new[field]).tobytes()
    }
    before, now = (np.min([seconds for _, seconds in made], axis=0) for made in runs)
    ratios = now / before
    print(
        f"{name}: {len(ours)} triggers, "
        + (f"different in {', '.join(sorted(differing))}" if differing else "equal to the last bit")
        + f"; time over the other's: median {np.median(ratios):.3f}, worst {ratios.max():.3f}"
        + f" (median {1e3 * np.median(now):.2f} ms)"
        + ("  SLOWER" if ratios.max() > SLOWEST else "")
    )
    return ratios.max() <= SLOWEST


def main():
    if sys.argv[1:2] == ["--serve"]:
        return serve(sys.argv[2], int(sys.argv[3]))
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("python", help="the interpreter of the other checkout")
    parser.add_argument("problems", nargs="*", default=SHIPPED)
    parser.add_argument("--rounds", type=int, default=30)
    parser.add_argument("--fallback", action="store_true")
    arguments = parser.parse_args()
    if hasattr(os, "sched_setaffinity"):  # so that both meet the same core
        os.sched_setaffinity(0, {max(os.sched_getaffinity(0))})
    kept = [
        compare(name, arguments.python, arguments.rounds, arguments.fallback)
        for name in arguments.problems
    ]
    return 0 if all(kept) else 1


if __name__ == "__main__":
    sys.exit(main())
