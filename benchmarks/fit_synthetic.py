"""`stampc fit` on seeded logs of four plants whose parameters and bounds are known.

    python benchmarks/fit_synthetic.py [--runs 100] [--first-seed 0]

The exit status is 1 if more than one log in a hundred loses a true parameter, or if any
disturbance's bound is more than twice the true one.
"""

import argparse
import os
import sys
import time
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))


def judge(seed):
    """Fit one log, print it, and return its figures."""
    import numpy as np

    from stampc_core.analysis.fitting.procedure import fit_problem
    from support.logged import draw

    drawn, began = draw(seed), time.process_time()
    result = fit_problem(drawn.problem, [drawn.log])

    def ends(kind, age="new"):
        return np.array([getattr(it, age) for it in result.entries if it.kind == kind]).T

    (lower, upper), noise = ends("parameter"), drawn.noise[drawn.noise > 0]
    figures = {
        "kept": bool(((lower <= drawn.parameters) & (drawn.parameters <= upper)).all()),
        "width": (upper - lower) / np.diff(ends("parameter", "old"), axis=0)[0],
        "disturbance": np.abs(ends("disturbance")).max(axis=0) / drawn.pushes,
        "noise": ends("noise")[1] / noise if len(noise) else noise,
        "held back": result.held_back.passed,
        "remarks": [remark.kind for remark in result.remarks],
    }
    with np.printoptions(precision=2, suppress=True):
        text = ", ".join(f"{key} {value}" for key, value in figures.items())
    print(f"{seed:3} {drawn.label}: {text}, {time.process_time() - began:.1f} s", flush=True)
    return figures


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--first-seed", type=int, default=0)
    args = parser.parse_args()
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"
    import numpy as np

    rows = [judge(seed) for seed in range(args.first_seed, args.first_seed + args.runs)]
    kept = sum(row["kept"] for row in rows)
    print(f"true parameters in their ranges: {kept} of {len(rows)}")
    print(f"held-back part explained: {sum(row['held back'] for row in rows)}")
    print(
        f"remarks, all of them false: {dict(Counter(it for row in rows for it in row['remarks']))}"
    )
    for key, words in (
        ("width", "new range over old"),
        ("disturbance", "disturbance's bound over the true one"),
        ("noise", "noise over the true one"),
    ):
        values = np.concatenate([row[key] for row in rows] + [[]])
        if len(values):
            least, median, most = np.quantile(values, [0, 0.5, 1])
            under = f"; {(values < 1).sum()} of {len(values)} under 1" * (key != "width")
            print(f"{words}: {least:.3g} to {most:.3g}, median {median:.3g}{under}")
    too_wide = any((row["disturbance"] > 2).any() for row in rows)
    return int(too_wide or 100 * kept < 99 * len(rows))


if __name__ == "__main__":
    sys.exit(main())
