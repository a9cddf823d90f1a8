"""How many steps get a certified input over a link that loses packets, for each way of sampling.

    python benchmarks/link_loss.py [--seconds 60] [--percent 10]

The tests' slider (period 0.1 s, intervals of 3, 3 spare steps) runs in real time on two network
namespaces. It needs `ip` and `nft`.
"""

import argparse
import contextlib
import io
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.isolation import isolate

STOP_INPUT = [-0.5]


def measure(sampling, percent, seconds):
    """Return the number of steps, of those with the stop input, and of lost packets."""
    if not isolate():
        sys.exit("This user may not create a network namespace.")
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "SUBNET"

    from stampc_core.problem import load_problem
    from stampc_ros.msg import AppliedInput
    from support.hosts import FarHost
    from support.probe import Probe
    from support.processes import Processes, wait_until
    from support.rig import start_nodes
    from support.robots import SLIDER, JointRobot

    settings = {"drivers": "forward_command", "sampling": sampling}
    with contextlib.ExitStack() as stack:
        stack.enter_context(contextlib.redirect_stderr(io.StringIO()))  # the nodes' logs
        far, probe = stack.enter_context(FarHost()), stack.enter_context(Probe())
        stack.enter_context(JointRobot(probe.node, load_problem(SLIDER), STOP_INPUT))
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        processes = stack.enter_context(Processes(folder))
        applied = probe.listen(AppliedInput, "applied")
        start_nodes(processes, SLIDER, role="plant", stop_input=STOP_INPUT, **settings)
        start_nodes(processes, SLIDER, far.prefix, role="controller", **settings)
        wait_until(lambda: applied and applied[-1].plan_id >= 5, "plans", timeout=180)
        far.lose(percent)
        applied.clear()
        time.sleep(seconds)
        plans = [each.plan_id for each in applied]
        return len(plans), plans.count(0), far.dropped()


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60, help="how long to run each case")
    parser.add_argument("--percent", type=int, default=10, help="packets lost, each way")
    args = parser.parse_args()
    print("| Sampling | Steps | Steps with `stop_input` | Packets lost |\n|---|---|---|---|")
    for sampling in ("request", "subscribe"):
        with ProcessPoolExecutor(1) as fresh:  # Fast DDS does not notice new interfaces
            counts = fresh.submit(measure, sampling, args.percent, args.seconds).result()
        print(f"| `{sampling}` | {' | '.join(map(str, counts))} |", flush=True)


if __name__ == "__main__":
    main()
