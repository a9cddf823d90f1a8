"""Time what `stampc check` spends on a terminal set, with nothing cached.

Usage: python benchmarks/terminal.py
"""

import os
import sys
import tempfile
import time
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from stampc_core.errors import TerminalError
from stampc_core.problem import load_problem
from stampc_core.problem.augmentation import augmented
from stampc_core.verification.terminal import examine_terminal
from support.problems import chain


def main():
    shipped = ("cart", "hoist", "lane", "pendulum", "quadrotor")
    problems = {
        "cart, its own set": load_problem("cart"),
        **{name: load_problem(name, ["terminal=null"]) for name in shipped},
        "two-link arm": load_problem(Path(__file__).with_name("arm.yaml")),
        "chain of 6 masses, cubic springs": chain(6),
    }
    print("| Plant | States | Proved | CPU seconds |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as cache:
        os.environ["STAMPC_CACHE_DIR"] = cache
        for name, problem in problems.items():
            model, start = augmented(problem), time.process_time()
            try:
                proved = all(each.verdict == "proved" for each in examine_terminal(model).findings)
            except TerminalError:
                proved = False
            row = name, len(model.states), "yes" if proved else "no"
            print(
                "|", *(f"{it} |" for it in row), f"{time.process_time() - start:.1f} |", flush=True
            )


if __name__ == "__main__":
    main()
