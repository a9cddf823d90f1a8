"""From a rough problem file and a bag to a certified run, against MuJoCo.

    python benchmarks/fit_mujoco.py [cartpole arm] [--runs 3] [--seconds 30] [--keep FOLDER]

For each seed, a hand-set linear law drives the robot for 30 s, and its encoders and commands are
written as a bag. `stampc fit` gets that bag and a file whose masses are known to 30 % and whose
disturbances are zero. The fitted file then controls the same robot, and is judged as the shipped
one is in mujoco_robots.py. The exit status is 1 if any fit or run misses what is asked of it.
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

from mujoco_robots import report, run_without_ros, true_masses

FRICTIONS = {  # the joint at which each disturbance acts
    "cartpole": {"rail_friction": "slider", "hinge_friction": "hinge"},
    "arm": {"shoulder_friction": "shoulder", "elbow_friction": "elbow"},
}


def fit(name, seed, folder):
    """Record a bag, run the command on it, and return its answer."""
    from support.hand_flown import record_flight, rough_file

    (folder / "rough.yaml").write_text(rough_file(name))
    record_flight(folder / "bag", name, seed=seed)
    words = ["fit", "rough.yaml", "bag", "--drivers", name, "--out", "new.yaml", "--json"]
    command = [sys.executable, "-m", "stampc_ros.cli", *words]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)
    return json.loads(done.stdout) if done.stdout else {"error": done.stderr}


def true_values(name):
    """Return MuJoCo's masses and dry frictions, and half a count of each encoder, by entry."""
    from cart_sim.wired_robot import wire_robot
    from stampc_core import load_problem, parse_problem
    from support.hand_flown import rough_file

    physics = wire_robot(load_problem(name), name).model.physics
    rough = parse_problem(rough_file(name))
    return {
        **true_masses(rough, physics),
        **{key: physics.joint(joint).frictionloss[0] for key, joint in FRICTIONS[name].items()},
        **{it.name: it.noise for it in rough.states if it.measured},
    }


def report_fit(name, answer):
    """Print the fitted values beside the true ones, and return the names of what the fit misses."""
    truth, misses = true_values(name), [] if answer["ok"] else ["stampc fit exits with 1"]
    for entry in answer["entries"]:
        key, (low, high) = entry["name"], entry["new"]
        true = f"true {truth[key]:.4g}" if key in truth and entry["kind"] != "rate" else ""
        values = f"[{low:.5g}, {high:.5g}] {entry['unit']}"
        print(f"    {entry['kind']:12}{key:18}{values:30}{true:16}{entry['note']}".rstrip())
        if entry["kind"] == "parameter" and not low <= truth[key] <= high:
            misses.append(f"the true {key} is outside its range")
    print(f"    the part held back needs {answer['held_back']['factor']:.2f} of the trial's bounds")
    check, remarks = answer["check"], [remark["message"] for remark in answer["remarks"]]
    failed = [it for it in check.get("checks", ()) if it["verdict"] == "failed"]
    faults = [f"the check of {it['condition']} failed: {it['message']}" for it in failed]
    for words in filter(None, [*answer["warnings"], *remarks, *faults, check.get("error")]):
        print(f"    {words}")
    return misses


def trial(name, seed, seconds, folder):
    """Fit, and run the fitted file. Return whether both did all that is asked."""
    from stampc_core import Controller, load_problem

    began = time.monotonic()
    answer = fit(name, seed, folder)
    if "entries" not in answer:
        print(f"{name} {seed:2}: no fit: {answer['error']}", flush=True)
        return False
    print(f"{name} {seed:2}: recorded, fitted and checked in {time.monotonic() - began:.0f} s")
    misses = report_fit(name, answer)
    print(f"    the fit: {', '.join(misses) or 'ok'}", flush=True)
    if "error" in answer["check"]:
        return False

    problem = load_problem(folder / "new.yaml")
    steps = max(round(seconds / problem.period), 1)
    record = run_without_ros(Controller(problem, stamped=True), name, seed, steps, draws_mass=False)
    missed = report(name, problem, [record], steps, seed)
    certified = sum(decision.certified for decision in record.decisions)
    print(f"    {certified} of {len(record.decisions)} triggers certified", flush=True)
    return not (misses or missed)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("robots", nargs="*", help=f"any of {', '.join(FRICTIONS)} (default: all)")
    parser.add_argument("--runs", type=int, default=3, help="each has its own log and fit")
    parser.add_argument("--first-seed", type=int, default=0)
    parser.add_argument("--seconds", type=float, default=30.0, help="of the fitted file's run")
    parser.add_argument("--keep", type=Path, help="a new folder for the bags, files and pages")
    args = parser.parse_args()
    if unknown := set(args.robots) - FRICTIONS.keys():
        parser.error(f"no robot {', '.join(unknown)}")
    if args.keep and args.keep.exists():
        parser.error(f"{args.keep} exists")
    os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = "1"

    passed = dict.fromkeys(args.robots or FRICTIONS, 0)
    with tempfile.TemporaryDirectory() as scratch:
        for name in passed:
            for seed in range(args.first_seed, args.first_seed + args.runs):
                folder = Path(args.keep or scratch, f"{name}-{seed}")
                folder.mkdir(parents=True)
                passed[name] += trial(name, seed, args.seconds, folder)
    for name, count in passed.items():
        print(f"{name}: {count} of {args.runs} fits and runs ok")
    return int(min(passed.values()) < args.runs)


if __name__ == "__main__":
    sys.exit(main())
