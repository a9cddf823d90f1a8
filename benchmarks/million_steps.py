"""Times `stampc report` on a bag of a million steps, against rosbags merely decoding that bag.

    python benchmarks/million_steps.py [--steps N] [--keep DIR] [--set KEY=VALUE]...

Solving a million steps would take hours, so the bag repeats a stretch of a real run of the cart in
which the signals are periodic. Every message is as the nodes write it, and so are the flushes.
"""

from __future__ import annotations

import argparse
import os
import struct
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from rosbags.rosbag2 import Reader

from stampc_core import Controller
from stampc_core.problem import load_problem
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.plant import SimulatedPlant
from stampc_ros import topics
from stampc_ros.bags import write_bag
from stampc_ros.bags.bag_recorder import BagRecorder

CYCLE, SETTLING, PERIOD = 400, 400, 400_000_000
SIGNALS = (
    "simulation.parameters.friction=0.1 * sin(2 * pi * k / 100)",
    "simulation.disturbances.push=0.09 * sin(2 * pi * k / 20)",
)
MOST_RATIO, MOST_MEMORY, MOST_PAGE = 3.0, 1e9, 1e7

DECODE = """
import sys
from pathlib import Path
from rosbags.highlevel import AnyReader
with AnyReader([Path(sys.argv[1])]) as reader:
    for connection, _, data in reader.messages():
        reader.deserialize(data, connection.msgtype)
"""


def make_bag(path: Path, steps: int, scratch: Path, overrides: list[str]) -> None:
    problem = load_problem("cart", overrides=[*SIGNALS, *overrides])
    outcome = close_loop(problem, Controller(problem), SimulatedPlant(problem), SETTLING + CYCLE)
    write_bag(outcome.run, scratch / "seed", outcome.triggers)
    with Reader(scratch / "seed") as reader:
        start = reader.start_time
        seed = [
            (c.topic[1:], (at - start) // PERIOD, bytes(data)) for c, at, data in reader.messages()
        ]
    recorder = BagRecorder(str(path), {name: f"/{name}" for name in topics.RECORDED}, sys.exit)
    for name, step, data in seed:
        if step < SETTLING:
            recorder.on_message(name, start + step * PERIOD, data)
    cycle = [message for message in seed if SETTLING <= message[1] < SETTLING + CYCLE]
    for shift in range(0, steps - SETTLING + 1, CYCLE):
        for name, step, data in cycle:
            if step + shift <= steps:
                instant = start + (step + shift) * PERIOD
                at = 20 if name == topics.PLAN else 4  # where the stamp lies
                stamp = struct.pack("<iI", *divmod(instant, 10**9))
                recorder.on_message(name, instant, data[:at] + stamp + data[at + 8 :])
    recorder.close()


def measure(*argv: object) -> tuple[float, float, int]:
    """Return the seconds on the clock and on the processor, and the peak bytes, of a command."""
    began = time.perf_counter()
    child = subprocess.Popen([sys.executable, *map(str, argv)])
    _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {argv}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return time.perf_counter() - began, usage.ru_utime + usage.ru_stime, peak


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=1_000_000)
    parser.add_argument("--keep", type=Path, help="keep the bag and the report here, and reuse it")
    parser.add_argument("--set", action="append", default=[], help="change the cart's problem")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = args.keep or Path(scratch)
        bag = folder / f"steps-{args.steps}"
        if not bag.exists():
            make_bag(bag, args.steps, Path(scratch), args.set)
        size = sum(path.stat().st_size for path in bag.iterdir())
        decode = measure("-c", DECODE, bag)
        report = measure("-m", "stampc_ros.cli", "report", bag, "--out", folder / "report")
        page = (folder / "report" / "report.html").stat().st_size
    print(f"\n{args.steps:,} steps in {size / 1e6:.0f} MB")
    for name, (clock, processor, peak) in (("rosbags decodes", decode), ("stampc report", report)):
        print(f"{name:16}{clock:7.1f} s  ({processor:.1f} s of processor)  {peak / 1e6:5.0f} MB")
    ratio = report[0] / decode[0]
    print(f"ratio {ratio:.2f} ({report[1] / decode[1]:.2f} in processor time)")
    print(f"page {page / 1e6:.2f} MB")
    met = ratio <= MOST_RATIO and report[2] < MOST_MEMORY and page < MOST_PAGE
    print("targets (ratio 3, 1 GB, 10 MB):", "met" if met else "MISSED")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
