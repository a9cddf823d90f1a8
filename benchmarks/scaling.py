"""How time and memory grow with the horizon and with the number of states.

    python benchmarks/scaling.py [PLANT:HORIZON ...]

A plant is a shipped problem, `chainN` for N masses, or `arm`. Each size runs 40 steps in a process
of its own, on one thread and a cold cache. The memory leaves out the C compiler's.
"""

import multiprocessing
import os
import resource
import sys
import tempfile
import time
from pathlib import Path

os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

import numpy as np

from stampc_core import Controller, StampcError, load_problem
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.plant import SimulatedPlant
from support.problems import chain

STEPS = 40
SIZES = [f"chain2:{horizon}" for horizon in (5, 10, 20, 50)]
SIZES += [f"chain{masses}:10" for masses in (1, 4, 6, 8, 16)]


def problem_of(plant, horizon):
    if not plant.startswith("chain"):
        file = Path(__file__).with_name("arm.yaml") if plant == "arm" else plant
        return load_problem(file, [f"controller.horizon={horizon}"])
    masses = int(plant.removeprefix("chain"))
    simulation = {
        "steps": STEPS,
        "initial_state": [0.2, 0] * masses,
        "parameters": {"stiffness": 1.03},
        "disturbances": {"push": "0.02 * sin(k / 3)"},
    }
    return chain(masses, controller={"horizon": horizon, "max_interval": 4}, simulation=simulation)


def measure(size):
    plant, horizon = size.split(":")
    problem = problem_of(plant, int(horizon))
    cells, start = [plant, len(problem.states), horizon], time.perf_counter()
    with tempfile.TemporaryDirectory() as cache:
        os.environ["STAMPC_CACHE_DIR"] = cache
        try:
            controller = Controller(problem)
        except StampcError as error:
            return [*cells, str(error)]
        cells.append(f"{time.perf_counter() - start:.1f}")
        run = close_loop(problem, controller, SimulatedPlant(problem), STEPS).run
    triggers = run.triggers
    cells += [f"{value:.3g}" for value in 1e3 * np.percentile(triggers.seconds, [50, 100])]
    cells.append(f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f}")
    fresh = sum(decision.status.value in ("optimal", "suboptimal") for decision in triggers)
    return [*cells, f"{fresh} of {len(triggers)}", *filter(None, [run.failure])]


def main():
    print("| Plant | States | Horizon | Cold start, s | Median, ms | Worst, ms | MB | New plans |")
    print("|---" * 8 + "|")
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for cells in pool.imap(measure, sys.argv[1:] or SIZES):
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
