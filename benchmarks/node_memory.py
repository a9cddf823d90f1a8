"""The resident memory of the controller and the actuator over many triggers.

    python benchmarks/node_memory.py [--triggers 10000] [--sampling subscribe]

The cart runs in lockstep with `max_interval: 1`, so every step is a trigger, and with `subscribe`
every trigger makes and destroys a subscription.
"""

import argparse
import os
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.isolation import isolate

READINGS = 10


def resident_megabytes(process):
    pages = int(Path(f"/proc/{process.pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 1e6


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--triggers", type=int, default=10_000)
    parser.add_argument("--sampling", choices=("subscribe", "request"), default="subscribe")
    args = parser.parse_args()
    if not isolate():
        sys.exit("This user may not create a network namespace.")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

    from stampc_ros.msg import InputSequence
    from stampc_ros.nodes import qos
    from support.nodes import simulate, start_simulation
    from support.probe import Probe
    from support.processes import Processes, wait_until

    periodic = "controller.max_interval=1"
    simulate(overrides=[periodic, "simulation.steps=1"])  # so that the node compiles nothing
    overrides = [periodic, f"simulation.steps={args.triggers}"]
    with tempfile.TemporaryDirectory() as folder, Probe() as probe, Processes(folder) as processes:
        plans = probe.listen(InputSequence, "plan", qos.latched(1000))
        nodes = start_simulation(
            processes,
            lockstep=True,
            sampling=args.sampling,
            overrides=overrides,
            wait_for_recorder=False,
        )
        print(f"{'triggers':>8}  {'controller':>13}  {'actuator':>11}")
        for reading in range(1, READINGS + 1):
            due = args.triggers * reading // READINGS
            # The run does not wait for the probe, which may miss its first plans.
            wait_until(lambda due=due: plans and plans[-1].id >= due, f"trigger {due}", timeout=600)
            controller, actuator = (
                resident_megabytes(nodes[n]) for n in ("controller", "actuator")
            )
            print(f"{due:8}  {controller:10.2f} MB  {actuator:8.2f} MB", flush=True)


if __name__ == "__main__":
    main()
