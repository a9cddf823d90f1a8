"""A certified robust trigger against one step of ordinary MPC.

    python benchmarks/speed.py [PART ...] [--plants NAME ...] [--rounds 5]

The parts are `race`, `start`, `horizon` and `budget`. A trigger's time is that of the whole of
`Controller.step`, on one thread. The exit status is 1 if a target is missed.
"""

import os

for variable in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"):
    os.environ[variable] = "1"  # before NumPy is loaded

import argparse  # noqa: E402
import sys  # noqa: E402
from functools import partial  # noqa: E402

import budgets  # noqa: E402
import races  # noqa: E402
import start_up  # noqa: E402
from stampc_core.analysis.summary import table  # noqa: E402
from suite import OWN, SUITE  # noqa: E402

PARTS = ("race", "start", "horizon", "budget")


def main():
    known = OWN | SUITE
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    add = parser.add_argument
    add("parts", nargs="*", metavar="PART", help=f"of {', '.join(PARTS)} (default: all)")
    add("--plants", nargs="+", choices=known, metavar="NAME", help="(default: all)")
    add("--rounds", type=int, default=5, help="runs of each controller in a race (default 5)")
    add("--triggers", type=int, default=10_000, help="with each budget, of all plants")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part called {unknown.pop()}; choose from {', '.join(PARTS)}")
    if min(args.rounds, args.triggers) < 1:
        parser.error("--rounds and --triggers must be at least 1")

    plants = {name: known[name] for name in args.plants or known}
    parts = {
        "race": partial(races.measure, plants, args.rounds),
        "start": partial(start_up.measure, plants),
        "horizon": start_up.measure_horizons,
        "budget": partial(budgets.measure, plants, args.triggers),
    }
    rows = [["measure", "measured", "target", ""]]
    for part in args.parts or PARTS:
        tables, measures = parts[part]()
        print(*map(table, tables), sep="\n\n", end="\n\n", flush=True)
        for label, value, target in measures:
            verdict = "met" if value <= target else "MISSED"
            rows.append([label, f"{value:.3g}", f"{target:g}", verdict])
    print(table(rows))
    return int(any(row[-1] == "MISSED" for row in rows))


if __name__ == "__main__":
    sys.exit(main())
