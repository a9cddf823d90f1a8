"""Time the design and proof of a terminal set, with nothing cached.

Usage: python benchmarks/terminal.py
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from stampc_core.problem import load_problem
from stampc_core.problem.augmentation import augmented
from stampc_core.verification.terminal import with_proved_terminal
from support.problems import chain


def main():
    problems = {
        "cart, its own set": load_problem("cart"),
        "cart": load_problem("cart", ["terminal=null"]),
        **{name: load_problem(name) for name in ("lane", "pendulum", "quadrotor")},
        "chain of 6 masses, cubic springs": chain(6),
    }
    print("| Plant | States | CPU seconds |\n|---|---|---|")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["STAMPC_CACHE_DIR"] = cache
        for name, problem in problems.items():
            start = time.process_time()
            states = with_proved_terminal(augmented(problem)).states
            print(f"| {name} | {len(states)} | {time.process_time() - start:.2f} |", flush=True)


if __name__ == "__main__":
    main()
