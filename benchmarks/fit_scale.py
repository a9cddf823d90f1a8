"""The time and the memory of `stampc fit` on long logs at 100 Hz.

    python benchmarks/fit_scale.py [--minutes 10 100]

The plant is a boat with three parameters, two disturbances and an unmeasured turn rate. Each log is
a CSV file, and the whole command is timed, with its page and its check, from an empty cache. The
exit status is 1 if ten minutes take a minute or 1 GB, or a longer log more than in proportion.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

RATE = 100  # Hz
TRUE = {"mass": 5.0, "drag": 2.2, "lever": 0.3}
SECONDS, BYTES = 60, 1e9  # for ten minutes
SETTINGS = (
    f"period={1 / RATE}",
    "states.turn.measured=false",
    "states.turn.initial=[-0.01, 0.01]",
)


def write_log(path, minutes):
    import numpy as np

    from support.logged import PLANTS, simulate

    steps, random = round(60 * RATE * minutes), np.random.default_rng(0)
    pushes = np.array(PLANTS["boat"].pushes) * random.uniform(-1, 1, (steps, 2))
    states, commands = simulate("boat", steps, [*TRUE.values()], pushes, period=1 / RATE)
    readings = states[:, :2] + [3e-4, 1e-6] * random.uniform(-1, 1, (steps, 2))
    table = np.column_stack([np.arange(steps) / RATE, readings, commands])
    np.savetxt(path, table, "%.12g", ",", header="time,surge,heading,left,right", comments="")


def measure(folder, minutes):
    """Return the seconds, the peak bytes and the result of one command."""
    from support.logged import rough_text

    (folder / "rough.yaml").write_text(rough_text("boat"))
    # In a process of its own, since a child starts with its parent's peak memory.
    subprocess.run(
        [sys.executable, __file__, "--write", folder / "log.csv", "--minutes", f"{minutes}"],
        check=True,
    )
    command = [sys.executable, "-m", "stampc_ros.cli", "fit", "rough.yaml", "log.csv", "--json"]
    command += ["--out", "new.yaml", *(word for each in SETTINGS for word in ("--set", each))]
    environment, began = {**os.environ, "STAMPC_CACHE_DIR": str(folder / "cache")}, time.monotonic()
    with open(folder / "result.json", "w") as out, open(folder / "progress.txt", "w") as errors:
        child = subprocess.Popen(command, cwd=folder, env=environment, stdout=out, stderr=errors)
        _, _, usage = os.wait4(child.pid, 0)
    result = json.loads((folder / "result.json").read_text())
    return time.monotonic() - began, 1024 * usage.ru_maxrss, result


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--minutes", type=float, nargs="+", default=[10, 100])
    parser.add_argument("--write", metavar="FILE", help="only write the first log")
    args = parser.parse_args()
    if args.write:
        return write_log(args.write, args.minutes[0])
    missed = False
    for minutes in args.minutes:
        with tempfile.TemporaryDirectory() as folder:
            seconds, peak, result = measure(Path(folder), minutes)
        if "error" in result:
            sys.exit(result["error"])
        ranges = {it["name"]: it["new"] for it in result["entries"] if it["kind"] != "noise"}
        is_right = result["ok"] and all(ranges[k][0] <= v <= ranges[k][1] for k, v in TRUE.items())
        share = max(minutes / 10, 1)
        is_met = is_right and seconds < SECONDS * share and peak < BYTES * share
        missed |= not is_met
        verdict = "ok" if is_met else "MISSED"
        print(
            f"{minutes:g} min: {seconds:.1f} s, {peak / 1e6:.0f} MB, {ranges}: {verdict}",
            flush=True,
        )
    return int(missed)


if __name__ == "__main__":
    sys.exit(main())
