"""A loop over ROS in real time: its late triggers, and the actuator's timing error.

    python benchmarks/real_time.py [pendulum] [--seconds 60] [--busy] [--set KEY=VALUE]

The controller, the actuator and cart_sim run as processes, with `sampling: request`. The timing
error of an input is the time at which it was published less the instant of its step. The problem
should have `delay_steps` of 1 or more, since otherwise a plan's first input waits for the solver.
`--busy` keeps a second controller solving without pause, so that every input goes out during a
solve.
"""

import argparse
import os
import sys
import tempfile
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.isolation import isolate


def run_loop(args, overrides, steps):
    """Return what was said, and when each command was published."""
    from std_msgs.msg import Float64MultiArray

    from support.nodes import Watch, start_simulation
    from support.probe import Probe
    from support.processes import Processes, wait_until

    with tempfile.TemporaryDirectory() as folder, Probe() as probe, Processes(folder) as processes:
        watch, sent = Watch(probe), []
        probe.node.create_subscription(
            Float64MultiArray,
            "command",
            lambda _, info: sent.append(info["source_timestamp"]),
            1000,
        )
        if args.busy:
            processes.stampc("simulate", args.problem, "--set", "simulation.steps=1000000")
        nodes = start_simulation(
            processes, sampling="request", problem=args.problem, overrides=overrides
        )
        if nodes["cart_sim"].wait(args.seconds + 120) == 0:
            wait_until(lambda: len(watch.truths) > steps, "every state")
        return watch, list(sent)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("problem", nargs="?", default="pendulum")
    parser.add_argument("--seconds", type=float, default=60.0)
    parser.add_argument("--busy", action="store_true")
    parser.add_argument("--set", dest="overrides", action="append", default=[])
    args = parser.parse_args()
    if not isolate():
        sys.exit("This user may not create a network namespace.")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

    import numpy as np

    from stampc_core import Controller, load_problem
    from stampc_ros.stamps import count

    problem = load_problem(args.problem, overrides=args.overrides)
    Controller(problem, progress=print)  # so that the node finds the cache warm
    steps, period = round(args.seconds / problem.period), round(problem.period * 1e9)
    watch, sent = run_loop(args, [*args.overrides, f"simulation.steps={steps}"], steps)

    first, last = count(watch.truths[0].stamp), count(watch.truths[-1].stamp)
    applied = [each for each in watch.applied if first <= count(each.stamp) < last]
    planned = np.array([count(each.stamp) for each in applied if each.plan_id], dtype=np.int64)
    errors = (np.array(sent)[np.searchsorted(sent, planned)] - planned) / 1e6
    solves = 1e3 * np.array([trigger.seconds for trigger in watch.triggers])
    events = Counter(event.kind for event in watch.events if first <= count(event.stamp) < last)
    statuses = Counter(trigger.status for trigger in watch.triggers)
    print(
        f"{problem.name} at {1 / problem.period:g} Hz: {(last - first) // period} of {steps} steps"
    )
    print(f"steps under a plan  {len(planned)}")
    print(f"triggers            {len(solves)}: {dict(statuses)}")
    print(f"late triggers       {events.pop('late trigger', 0)}")
    print(f"other events        {dict(events) or 'none'}")
    for name, values in (("trigger time", solves), ("timing error", errors)):
        if len(values):
            median, tail, worst = np.percentile(values, [50, 99, 100])
            print(f"{name:20}median {median:.2f}, 99 % {tail:.2f}, worst {worst:.2f} ms")
    return 0 if last - first == steps * period else 1


if __name__ == "__main__":
    sys.exit(main())
