"""Sensors and timing: noise, states that are not measured, latency, and limits between steps.

    python benchmarks/sensing.py [joints] [lane] [overshoot] [hidden] [--runs 16] [--jobs N]

Every `derivative` plant is integrated finely, but in the stress runs of `noisy_joints` with all
states measured: that proof is about the controller's own step. The exit status is 1 on a miss.
"""

import argparse
import os
import sys
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

from stampc_core import Controller, load_problem
from stampc_core.errors import StampcError
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.offline import simulate
from stampc_core.simulation.stress import Trial, run_campaign
from stampc_core.simulation.stress.adversary import Adversary
from stampc_core.simulation.stress.uncertainty import UncertaintyModel

HERE = Path(__file__).parent
JOINTS = HERE.parent / "tests" / "support" / "faults" / "noisy_joints.yaml"
OVERSHOOT = HERE.parent / "tests" / "support" / "models" / "overshoot.yaml"
TIMED = ["controller.sample_offset=0.01", "controller.latency=0.01"]


def unmeasured(**initial):
    """Return the overrides that take these states' sensors away, and bound them at the start."""
    keys = [f"states.{name}.measured=false" for name in initial]
    return keys + [f"states.{name}.initial={list(ends)}" for name, ends in initial.items()]


SLOW = (-0.5, 0.5)
SPEEDS = {
    "measured": [],
    "within 0.5 rad/s": unmeasured(w0=SLOW, w1=SLOW),
    "within their limits": unmeasured(w0=(-8, 8), w1=(-8, 8)),
}
HIDDEN = {
    "noisy_joints": (JOINTS, ["period=0.02", *unmeasured(w0=SLOW, w1=SLOW)]),
    "pendulum": ("pendulum", unmeasured(speed=SLOW)),
    "lane": ("lane", [*unmeasured(heading=(-0.2, 0.2)), *TIMED]),
    "quadrotor": ("quadrotor", unmeasured(vx=SLOW, vz=SLOW, spin=SLOW)),
    "cart": ("cart", ["terminal=null", "states.position.noise=0.01", *unmeasured(velocity=(0, 1))]),
    "hoist": ("hoist", ["terminal=null", "states.height.noise=0.001", *unmeasured(speed=SLOW)]),
    "four_tanks": (
        HERE / "tasks" / "four_tanks.yaml",
        [
            *("states.h1.noise=0.002", "states.h2.noise=0.002"),
            *unmeasured(h3=(0.55, 0.75), h4=(0.55, 0.75)),
        ],
    ),
}


def simulated(label, controller):
    """Return the file's own run, and the finding that it was certified and safe to the end."""
    run = simulate(controller, fine=True).run
    is_safe = not (run.failure or run.breaches) and run.triggers.certified.all()
    said = f"{len(run.triggers)} triggers at a mean interval of {run.mean_interval:.2f}"
    return run, (f"{label}: {run.failure or said}", bool(is_safe))


def stressed(label, controller, runs, steps, jobs):
    """Return the figures and the finding of a campaign. In every other four runs, solves fail."""
    trials = [Trial(0, i, steps, 0.5 * (i // 4 % 2)) for i in range(runs)]
    campaign = run_campaign(controller, trials, jobs)
    figures = campaign.figures()
    counts = "runs triggers fallbacks runs_near_limit lost_states lost_parameters violations"
    said = ", ".join(f"{figures[name]} {name}" for name in [*counts.split(), "uncertified"])
    said += f", median of mean intervals {figures['mean_interval']['median']:.2f}"
    said += "".join(f"\n  run {it.trial.index}, {it.failure}" for it in campaign.failures[:3])
    return figures, (f"{label}, stress: {said}", not campaign.failures)


def joints(runs, steps, jobs, names=SPEEDS):
    """`noisy_joints` at 20 ms must be certified, also with the speeds unmeasured."""
    for name in names:
        label, keys = f"speeds {name}", SPEEDS[name]
        controller = Controller(load_problem(JOINTS, ["period=0.02", *keys]))
        run, (said, is_safe) = simulated(label, controller)
        error = np.abs(run.states - run.target_states())[-1, :2].max()
        yield said + f", ends {error:.1g} rad from the target" * is_safe, is_safe and error < 0.01
        if not keys:
            yield stressed(label, controller, runs, steps, jobs)[1]


def lane(runs, steps, jobs):
    """`lane` with 10 ms of offset and of latency must have a mean interval of at least 2."""
    controller = Controller(load_problem("lane", TIMED))
    run, (said, is_safe) = simulated("simulation", controller)
    yield said, is_safe and run.mean_interval >= 2
    figures, finding = stressed("lane", controller, runs, steps, jobs)
    yield finding
    least = figures["mean_interval"]["min"]
    yield f"the least mean interval of those is {least:.2f}", least >= 2


def furthest(run):
    """Return the double integrator's largest |x| at any instant, from its parabolas."""
    (x, v), (a,) = run.states[:-1].T, run.inputs.T
    turns = np.divide(-v, a, out=np.zeros_like(v), where=a != 0).clip(0, run.problem.period)
    return float(np.abs([*run.states[:, 0], *(x + v * turns + a * turns**2 / 2)]).max())


def overshoot(runs, steps, jobs):
    """The double integrator must be refused, or keep its limit at every instant."""
    controller = Controller(load_problem(OVERSHOOT))
    problem, model = controller.problem, UncertaintyModel(controller.problem)

    def run_from(x, steps):
        controller.reset()
        plant = Adversary(model, np.array([x, 1.5]), "random", np.random.default_rng(0))
        return close_loop(problem, controller, plant, steps).run

    run = run_from(0.95, steps)
    said = f"peaks at {furthest(run):.4f}" if run.steps else f"refused: {run.triggers[0].message}"
    yield f"from (0.95, 1.5): {said}", furthest(run) <= 1
    inside, outside = 0.0, 1.0
    for _ in range(10):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if run_from(middle, 1).steps else (inside, middle)
    run = run_from(inside, steps)
    said = f"from ({inside:.3f}, 1.5), the furthest that is accepted: peaks at {furthest(run):.4f}"
    yield said, not run.failure and furthest(run) <= 1
    yield stressed("overshoot", controller, runs, steps, jobs)[1]


def hidden(runs, steps, jobs, names=HIDDEN):
    """With states that are not measured, the true state must never leave its set."""
    for name in names:
        try:
            yield stressed(name, Controller(load_problem(*HIDDEN[name])), runs, steps, jobs)[1]
        except StampcError as error:
            yield f"{name}: {error}", False


PARTS = {part.__name__: part for part in (joints, lane, overshoot, hidden)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"of {', '.join(PARTS)} (default: all)")
    parser.add_argument("--runs", type=int, default=16, help="of each campaign (default 16)")
    parser.add_argument("--steps", type=int, default=100, help="of each run (default 100)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="how many processes")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"there is no part called {unknown.pop()}")
    missed = 0
    for name in args.parts or PARTS:
        print(PARTS[name].__doc__)
        for said, is_right in PARTS[name](args.runs, args.steps, args.jobs):
            print(" ", "ok  " if is_right else "MISS", said, flush=True)
            missed += not is_right
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
