"""The shipped robots against MuJoCo, judged by MuJoCo's own state.

    python benchmarks/mujoco_robots.py [cartpole arm rover] [--runs 20] [--seconds 30]
    python benchmarks/mujoco_robots.py --ros [--real-time] [cartpole rover]

Without ROS, each seed draws the true mass, the start, and the hardware's phase and jitter. With
`--ros` each robot runs once through `stampc demo`, in a network namespace of its own. The exit
status is 1 if any run misses what is asked of it.
"""

import argparse
import os
import subprocess
import sys
import tempfile
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.isolation import isolate

LOOKS = 10  # at the limits in each step
LINK_DELAY = 0.001  # s, at most, from a step until its command reaches the driver
ROUNDING = 1e-9


@dataclass(frozen=True)
class Robot:
    """What a seed varies, and what is asked.

    Attributes:
        body: Whose mass is drawn from `masses`, or else from the range of the parameter so named.
        start: For each state, the most by which it starts away from `initial_state`.
        interval: The least mean interval.
        error: The most, in m, of the rms error from a reference, or of the final one from a target.
    """

    body: str
    start: tuple
    masses: tuple | None = None
    interval: float = 1.0
    error: float = float("inf")


ROBOTS = {
    "cartpole": Robot("cart", (0.005, 0.02, 0.005, 0.005), interval=1.5, error=0.01),
    "arm": Robot("payload", (0.005, 0.005, 0.005, 0.005), interval=2, error=0.002),
    "rover": Robot("base_link", (0.05, 0.05, 0.1), masses=(4.5, 6.5), error=0.1),
}


@dataclass(frozen=True)
class Record:
    """One run. `states` has a row a step, and `path` has every state that was looked at.

    `ages` has the age of each trigger's first reading.
    """

    states: object
    inputs: object
    decisions: list
    path: object
    ages: list
    true_parameters: dict
    events: tuple = ()


def run_without_ros(controller, name, seed, steps, draws_mass=True):
    """Close the loop on the newest sensor message before each trigger.

    A problem with no `simulation` section starts where the shipped one does.
    """
    import numpy as np

    from cart_sim.driver_messages import command_for
    from cart_sim.mujoco_robot import MujocoRobot, mujoco
    from cart_sim.wired_robot import wire_robot
    from stampc_core import load_problem

    problem, robot, random = controller.problem, ROBOTS[name], np.random.default_rng(seed)
    wired, period = wire_robot(problem, name), round(problem.period * 1e9)
    ranges = {it.name: (it.min, it.max) for it in problem.parameters}
    physics = wired.model.physics
    if draws_mass:
        mass, body = random.uniform(*robot.masses or ranges[robot.body]), physics.body(robot.body)
        body.inertia[:] *= mass / body.mass[0]
        body.mass[0] = mass
        mujoco.mj_setConst(physics, mujoco.MjData(physics))
    start = (problem.simulation or load_problem(name).simulation).initial_state
    start = start + random.uniform(-1, 1, len(robot.start)) * robot.start

    plant = MujocoRobot(wired.model, wired.states.quantities(start), -2 * period, seed)
    delay, measured = problem.settings.delay_steps, [it.measured for it in problem.states]
    inputs = [problem.setpoint.input] * delay
    plant.send(command_for(wired.drivers, problem.setpoint.input, False), plant.now)
    readings = plant.advance(0)
    plant.release(0)
    controller.reset()
    path, decisions, ages, due = [wired.states.state(plant.truth())], [], [], 0
    for step in range(steps):
        if step == due:
            sample = np.where(measured, wired.states.state(readings[-1]), np.nan)
            ages.append((plant.now - readings[-1].stamp) / 1e9)
            decisions.append(controller.step(sample, ages=np.full(len(sample), ages[-1])))
            if not decisions[-1].interval:
                break
            inputs += list(decisions[-1].inputs)
            due += decisions[-1].interval
        arrives = plant.now + round(1e9 * random.uniform(0, LINK_DELAY))
        plant.send(command_for(wired.drivers, inputs[step], False), arrives)
        for look in range(1, LOOKS + 1):
            readings = readings[-1:] + plant.advance(step * period + look * period // LOOKS)
            path.append(wired.states.state(plant.truth()))
    path = np.array(path)
    states = path[::LOOKS]
    known = true_masses(problem, physics)
    return Record(states, np.array(inputs[: len(states) - 1]), decisions, path, ages, known)


def true_masses(problem, physics):
    """Return the mass of each body that a parameter is named after."""
    masses = {physics.body(number).name: mass for number, mass in enumerate(physics.body_mass)}
    return {it.name: masses[it.name] for it in problem.parameters if it.name in masses}


def run_over_ros(name, steps, overrides, real_time):
    """Run the demo, and read MuJoCo's state from the bag."""
    from stampc_ros.bags import read_bag

    settings = [word for it in (*overrides, f"simulation.steps={steps}") for word in ("--set", it)]
    with tempfile.TemporaryDirectory() as folder:
        words = [name, "--mujoco", "--real-time" if real_time else "--fast", *settings]
        demo = [sys.executable, "-m", "stampc_ros.cli", "demo", *words, "--bag", f"{folder}/bag"]
        subprocess.run(demo, stdout=subprocess.DEVNULL, check=False)
        recording = read_bag(Path(folder, "bag"))
    run, ages = recording.run.unwrapped, list(recording.cues.ages[:, 0])
    return Record(run.states, run.inputs, list(run.triggers), run.states, ages, {}, run.events)


def error_of(name, problem, record):
    """Return the cart's distance from its target at the end, or the rms one from the reference."""
    import numpy as np

    if not problem.reference:
        return abs(record.states[-1, 0] - problem.setpoint.state[0])
    places = record.states[:, :2]
    if name == "arm":  # MuJoCo's kinematics, and not the problem's
        from cart_sim.mjcf import load_mjcf, mujoco
        from stampc_ros.system.mujoco_files import shipped_models

        physics = load_mjcf(shipped_models()[name]).physics
        data, tips = mujoco.MjData(physics), []
        for data.qpos[:] in places:
            mujoco.mj_kinematics(physics, data)
            tips.append(data.site("tip").xpos[[0, 2]])
        places = np.array(tips)
    wanted = problem.reference.at(problem.period * np.arange(len(places)))[:, :2]
    return float(np.sqrt(((places - wanted) ** 2).sum(axis=1).mean()))


def judge(name, problem, record, steps):
    """Return a run's figures, and the names of what it misses."""
    import numpy as np

    from stampc_core.problem.problem import ranges

    def outside(values, lower, upper):
        return bool((~((lower - ROUNDING <= values) & (values <= upper + ROUNDING))).any())

    def leaves_tube(decision, rows):
        states = record.states[decision.step :][: min(rows, len(decision.tube))]
        return outside(states, *np.moveaxis(decision.tube[: len(states)], 2, 0))

    decisions, robot = record.decisions, ROBOTS[name]
    broken = outside(record.path, *ranges(problem.states))
    broken |= outside(record.inputs, *ranges(problem.inputs))
    if problem.constraints:
        inputs, none = problem.setpoint.input, np.zeros(len(problem.disturbances))
        broken |= problem.constraints.function(record.path.T, inputs, none).full().max() > ROUNDING
    names = [it.name for it in problem.parameters]
    figures = {
        "interval": len(record.inputs) / len(decisions),
        "error": error_of(name, problem, record),
    }
    failed = {
        "halted": len(record.inputs) < steps,
        "uncertified": not all(it.certified for it in decisions),
        "broken limit": broken,
        "outside the estimated set": any(leaves_tube(it, 1) for it in decisions),
        "outside the tube": any(leaves_tube(it, it.interval + 1) for it in decisions),
        "lost parameter": any(
            outside(np.array(value), *it.parameter_bounds[names.index(key)])
            for it in decisions
            for key, value in record.true_parameters.items()
        ),
        "short interval": figures["interval"] < robot.interval,
        "large error": not figures["error"] <= robot.error,
    }
    return figures, [what for what, holds in failed.items() if holds]


def report(name, problem, records, steps, first_seed):
    """Print each run as it ends, and then all together. Return how many missed something."""
    import numpy as np

    rows, statuses, times, ages, missed = [], Counter(), [], [], 0
    for number, record in enumerate(records, first_seed):
        figures, misses = judge(name, problem, record, steps)
        rows.append(figures)
        statuses.update(str(it.status) for it in record.decisions)
        times += [1e3 * it.seconds for it in record.decisions]
        ages += [1e3 * age for age in record.ages]
        missed += bool(misses)
        print(
            f"{name} {number:2}: {len(record.inputs)} steps, interval {figures['interval']:.2f}, "
            f"error {1e3 * figures['error']:.2f} mm: {', '.join(misses) or 'ok'}",
            flush=True,
        )
        if doubted := [it for it in record.decisions if not it.certified]:
            print(
                f"    {len(doubted)} uncertified, from step {doubted[0].step}: {doubted[0].message}"
            )
        if record.events:
            print(f"    events: {dict(Counter(event.kind for event in record.events))}")
    intervals, errors = ([row[key] for row in rows] for key in ("interval", "error"))
    print(
        f"{name}: {len(rows) - missed} of {len(rows)} runs ok; "
        f"interval {min(intervals):.2f} to {max(intervals):.2f}; "
        f"error {1e3 * min(errors):.2f} to {1e3 * max(errors):.2f} mm\n"
        f"    {len(times)} triggers {dict(statuses)}, {statuses['fallback'] / len(times):.1%} "
        f"fallbacks; median {np.median(times):.1f} ms, 99 % {np.percentile(times, 99):.1f} ms\n"
        f"    readings {np.nanmin(ages):.1f} to {np.nanmax(ages):.1f} ms old",
        flush=True,
    )
    return missed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("robots", nargs="*", help=f"any of {', '.join(ROBOTS)} (default: all)")
    parser.add_argument("--runs", type=int, default=20)
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=30.0)
    parser.add_argument("--ros", action="store_true", help="run the nodes, in lockstep")
    parser.add_argument("--real-time", action="store_true", help="run the nodes, in real time")
    parser.add_argument("--set", dest="overrides", action="append", default=[])
    args = parser.parse_args()
    if unknown := set(args.robots) - ROBOTS.keys():
        parser.error(f"no robot {', '.join(unknown)}")
    over_ros = args.ros or args.real_time
    if over_ros and not isolate():
        sys.exit("This user may not create a network namespace.")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

    from stampc_core import Controller, load_problem

    missed = 0
    for name in args.robots or ROBOTS:
        problem = load_problem(name, overrides=args.overrides)
        steps = round(args.seconds / problem.period)
        if over_ros:
            records = [run_over_ros(name, steps, args.overrides, args.real_time)]
        else:
            controller = Controller(problem, stamped=True)
            seeds = range(args.first_seed, args.first_seed + args.runs)
            records = (run_without_ros(controller, name, seed, steps) for seed in seeds)
        missed += report(name, problem, records, steps, args.first_seed)
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
