"""A certified robust trigger against one step of ordinary MPC.

    python benchmarks/speed.py [--rounds 20] [--quick]

Each controller closes the loop on the problem's own simulation, on one thread. They take turns, a
whole run at a time, so that all meet the same machine. A trigger's time is that of the whole of
`Controller.step`. `--quick` leaves out the compiled solvers, budgets and start-up.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # before NumPy is loaded

import argparse  # noqa: E402
import contextlib  # noqa: E402
import gc  # noqa: E402
import subprocess  # noqa: E402
import sys  # noqa: E402
import tempfile  # noqa: E402
import time  # noqa: E402
from collections import defaultdict  # noqa: E402
from pathlib import Path  # noqa: E402

import numpy as np  # noqa: E402

from peers import Compiled, DoMpc  # noqa: E402
from stampc_core import Budget, Controller, load_problem  # noqa: E402
from stampc_core.analysis.summary import table  # noqa: E402
from stampc_core.simulation.offline import simulate  # noqa: E402
from stampc_core.simulation.plant import SimulatedPlant  # noqa: E402

OUR_START = """
import resource, time
start = time.perf_counter()
from stampc_core import Controller, load_problem
problem = load_problem("{name}")
controller = Controller(problem)
assert controller.step(problem.simulation.initial_state).certified
seconds = time.perf_counter() - start
from stampc_core.simulation.offline import simulate
simulate(controller)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(seconds, int(peak.split()[1]) / 1000)
"""
# Reading the problem is not do-mpc's work, so the clock stops for it. Importing CasADi is.
THEIR_START = """
import time
start = time.perf_counter()
import casadi, numpy
imports = time.perf_counter() - start
from peers import DoMpc
from stampc_core import load_problem
problem = load_problem("cart")
start = time.perf_counter()
DoMpc(problem, problem.terminal.P).reset(problem.simulation.initial_state)
print(imports + time.perf_counter() - start)
"""


def our_run(controller, budget=None):
    """Return the decisions of a run. The first has no fallback, so it gets no budget."""
    run = simulate(controller, lambda index: budget if index else None).run
    assert run.triggers.certified.all() and run.failure is None
    return list(run.triggers)


def peer_run(problem, peer):
    plant, target, seconds = SimulatedPlant(problem), problem.setpoint.state.copy(), []
    names, changes = [state.name for state in problem.states], dict(problem.simulation.targets)
    peer.reset(plant.state)
    for step in range(problem.simulation.steps):
        for name, value in changes.get(step, {}).items():
            target[names.index(name)] = value
        peer.aim(target)
        start = time.perf_counter()
        applied = peer.step(plant.state)
        seconds.append(time.perf_counter() - start)
        plant.advance(applied)
    return np.array(seconds)


def race(name, rounds, solvers, folder):
    """Return each controller's times in seconds, one array a run."""
    problem = load_problem(name)
    ours = Controller(problem)
    weight = ours.terminal.P
    peers = {"do-mpc": DoMpc(problem, weight)}
    if name == "cart":
        peers["do-mpc, 16 scenarios"] = DoMpc(problem, weight, branchings=2)
    with working_in(folder):
        peers |= {f"compiled {each}": Compiled(problem, weight, each) for each in solvers}
    times = defaultdict(list)
    for _ in range(rounds):
        times["stampc"].append(np.array([decision.seconds for decision in our_run(ours)]))
        for label, peer in [*peers.items()]:
            try:
                seconds = peer_run(problem, peer)
            except RuntimeError as error:
                print(f"{label} fails on the {name}: {error}", file=sys.stderr)
                del peers[label]
            else:
                times[label].append(seconds)
    return times


@contextlib.contextmanager
def working_in(folder):
    before = os.getcwd()
    os.chdir(folder)
    try:
        yield
    finally:
        os.chdir(before)


def fresh_process(code, **environment):
    result = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        text=True,
        check=True,
    )
    return [float(word) for word in result.stdout.split()]


def start_up(rounds):
    """Return the ratio of the warm starts, and our peak memory in MB."""
    ours, theirs = [], []
    for _ in range(rounds):
        ours.append(fresh_process(OUR_START.format(name="cart")))
        theirs.append(fresh_process(THEIR_START))
    (seconds, memory), (peer,) = np.median(ours, axis=0), np.median(theirs, axis=0)
    rows = [["start to first plan, cart, warm cache", f"{seconds:.2f} s"]]
    rows.append(["do-mpc's import and set-up", f"{peer:.2f} s"])
    for name in ("cart", "quadrotor"):
        with tempfile.TemporaryDirectory() as cache:
            cold, _ = fresh_process(OUR_START.format(name=name), STAMPC_CACHE_DIR=cache)
        rows.append([f"start to first plan, {name}, cold cache", f"{cold:.1f} s"])
    print(table(rows), end="\n\n")
    return seconds / peer, memory


def budgets(rounds):
    """Print how long triggers take, and what they return, when the clock is short."""
    rows = [["budget, ms", "triggers", "over", "worst, ms", "optimal", "suboptimal", "fallback"]]
    for name, limits in (("cart", (1, 2)), ("quadrotor", (3, 6))):
        controller = Controller(load_problem(name))
        gc.collect()
        gc.freeze()  # as the nodes do: a full collection can take 0.1 s
        for limit in limits:
            runs = [our_run(controller, Budget(seconds=limit / 1e3))[1:] for _ in range(rounds)]
            decisions = [decision for run in runs for decision in run]
            times = 1e3 * np.array([decision.seconds for decision in decisions])
            statuses = [decision.status.value for decision in decisions]
            counts = [len(times), (times > limit).sum(), f"{times.max():.2f}"]
            counts += map(statuses.count, rows[0][-3:])
            rows.append([f"{name}, {limit}", *map(str, counts)])
    print(table(rows), end="\n\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rounds", type=int, default=20)
    parser.add_argument("--quick", action="store_true")
    args = parser.parse_args()

    rows = [["ms", "median", "99 %", "worst", "whole run", "our median / its"]]
    measures = []
    for name in ("cart", "hoist", "quadrotor"):
        with tempfile.TemporaryDirectory() as folder:
            times = race(name, args.rounds, () if args.quick else ("fatrop", "sqpmethod"), folder)
        spread, totals = {}, {}
        for label, runs in times.items():
            spread[label] = np.percentile(np.concatenate(runs), [50, 99, 100]) * 1e3
            totals[label] = np.median([run.sum() for run in runs]) * 1e3
            figures = [*spread[label], totals[label], spread["stampc"][0] / spread[label][0]]
            rows.append([f"{name}, {label}", *(f"{figure:.3g}" for figure in figures)])
        median, tail, _ = spread["stampc"] / spread["do-mpc"][0]
        measures.append(
            (f"{name}: median / do-mpc's median", median, 3 if name == "quadrotor" else 1)
        )
        if name != "quadrotor":
            measures.append((f"{name}: 99th percentile / do-mpc's median", tail, 4))
        if name == "cart":
            whole = totals["stampc"] / totals["do-mpc, 16 scenarios"]
            measures.append(("cart: whole run / do-mpc's with 16 scenarios", whole, 0.1))
    print(table(rows), end="\n\n")

    if not args.quick:
        budgets(min(args.rounds, 10))
        ratio, memory = start_up(min(args.rounds, 5))
        measures += [
            ("warm start / do-mpc's", ratio, 1),
            ("peak memory on the cart, MB", memory, 250),
        ]
    rows = [["measure", "measured", "target", ""]]
    for label, value, target in measures:
        rows.append([label, f"{value:.3g}", f"{target:g}", "met" if value <= target else "MISSED"])
    print(table(rows))


if __name__ == "__main__":
    main()
