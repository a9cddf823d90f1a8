"""Published tasks as they were written, against nominal MPC in the same run.

    python benchmarks/tasks.py [NAME ...] [--quick] [--stress] [--runs 100]

MISSED stands beside each figure that misses its target, and the exit status is then 1.
"""

import argparse
import math
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

import numpy as np

import faults
import judging
from nominal import run_nominal
from stampc_core import Controller, Status, load_problem
from stampc_core.analysis.summary import table
from stampc_core.simulation.offline import simulate
from stampc_core.simulation.stress import Trial, run_campaign

HERE = Path(__file__).parent
MISSED = "MISSED"
ROUNDS = 5
COLD_TIMEOUT = 120  # seconds

FIRST_PLAN = """
import sys, time
from stampc_core import Controller, load_problem
problem = load_problem(sys.argv[1], sys.argv[2:])
decision = Controller(problem).step(problem.simulation.initial_state)
print(time.time() if decision.certified else "nan")
"""


@dataclass(frozen=True)
class Task:
    """A problem and its targets, each the most that is allowed, or for `interval` the least.

    Attributes:
        cost_ratio: The cost over the baseline's.
        time_ratio: The median trigger over the baseline's median step.
        first_plan: Seconds from the start of a process with an empty cache to its first plan.
        always_new: Whether every trigger must have a new plan.
    """

    file: str
    overrides: tuple[str, ...] = ()
    cost: float = math.inf
    cost_ratio: float = 1.15
    interval: float = 2
    final_error: float = math.inf
    first_plan: float = 20
    time_ratio: float = 3
    always_new: bool = False

    def load(self):
        return load_problem(self.file, self.overrides)


TASKS = {file.stem: Task(str(file)) for file in sorted((HERE / "tasks").glob("*.yaml"))}
TASKS["reactor"] = Task(TASKS["reactor"].file, cost_ratio=math.inf, interval=0, final_error=0.02)
TASKS["arm"] = Task(
    str(HERE / "arm.yaml"),
    (
        "controller.horizon=20",
        "simulation.initial_state={q1: -1.5, q2: 0.5, w1: 0, w2: 0}",
        "simulation.steps=150",
    ),
    cost_ratio=math.inf,
    interval=0,
    final_error=0.02,
    always_new=True,
)
TASKS["figure_eight"] = Task("figure_eight", cost_ratio=1.25, time_ratio=math.inf)
TASKS["circuit"] = Task("circuit", cost_ratio=1.5, time_ratio=math.inf)
TASKS["parking"] = Task(TASKS["parking"].file, time_ratio=math.inf)
# The tip draws a circle of 10 cm in 2 s, twice. It starts on the circle, at rest.
TASKS["arm_circle"] = Task(
    str(HERE / "arm.yaml"),
    (
        "definitions.tip_x=l1 * cos(q1) + l2 * cos(q1 + q2)",
        "definitions.tip_y=l1 * sin(q1) + l2 * sin(q1 + q2)",
        "cost={Q: [0, 0, 1, 1], R: [0.1, 0.1], outputs: {tip_x: 1e4, tip_y: 1e4}}",
        "reference={tip_x: 0.4966 + 0.1 * cos(pi * t), tip_y: 0.3254 + 0.1 * sin(pi * t)}",
        "simulation.steps=200",
    ),
    cost_ratio=1.5,
    time_ratio=math.inf,
)
TASKS["noisy_cart"] = Task(
    "cart",
    (
        "format=2",
        "terminal=null",
        "controller.trigger_slack=auto",
        "states.position.noise=0.005",
        "states.velocity.noise=0.01",
        "simulation.noise={position: 0.005 * sin(1.7 * k), velocity: 0.01 * cos(2.3 * k)}",
    ),
    cost=12,
    cost_ratio=math.inf,
    interval=3,
    first_plan=math.inf,
    time_ratio=math.inf,
)

HEADER = ["task", "certified", "new plan", "limits", "cost", "baseline", "ratio", "interval"]
HEADER += ["final error", "first plan, s", "trigger, ms", "baseline, ms", "ratio"]
STRESS_HEADER = ["task", "runs", "triggers", "fallbacks", "limits passed", "parameters lost"]
STRESS_HEADER += ["uncertified", "failed runs", "starts redrawn", "within 0.1 %", "closest, %"]
STRESS_HEADER += ["inputs within 0.1 %"]


def judged(text, met):
    return str(text) if met else f"{text} {MISSED}"


def seconds_to_first_plan(task):
    """Time a new process with an empty cache. NaN means no certified plan within the timeout."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as cache:
        began = time.time()
        try:
            result = subprocess.run(
                [sys.executable, "-c", FIRST_PLAN, task.file, *task.overrides],
                env=os.environ | {"STAMPC_CACHE_DIR": cache},
                stdout=subprocess.PIPE,
                timeout=COLD_TIMEOUT,
                check=True,
            )
        except subprocess.TimeoutExpired:
            return math.nan
    return float(result.stdout.split()[-1]) - began


def median_seconds(controller):
    """Return the median trigger and the baseline's median step, over runs that take turns.

    One run can have as few as three triggers, and the machine's speed varies.
    """
    ours, theirs = [], []
    for _ in range(ROUNDS):
        ours.append(np.median(simulate(controller).run.triggers.seconds))
        theirs.append(np.median(run_nominal(controller.problem).seconds))
    return np.median(ours), np.median(theirs)


def compare(task, quick, notes):
    """Return a task's cells under `HEADER`."""
    problem = task.load()
    controller = Controller(problem)
    run = simulate(controller).run
    triggers, count = run.triggers, len(run.triggers)
    if run.steps < problem.simulation.steps:
        raise RuntimeError(run.failure)
    notes += [event.message for event in run.events if event.kind == "refused target"]
    certified = int(triggers.certified.sum())
    new = int((triggers.having(Status.OPTIMAL) | triggers.having(Status.SUBOPTIMAL)).sum())
    passed = judging.violation(problem, run.states, run.inputs)
    cost = judging.cost(problem, run.states, run.inputs)
    error, seconds = judging.final_error(problem, run.states), np.median(triggers.seconds)
    costs, times, first = ["", ""], ["", ""], ""
    if not quick:
        baseline = run_nominal(problem)
        its_cost = judging.cost(problem, baseline.states, baseline.inputs)
        seconds, its_step = median_seconds(controller)
        cost_ratio, time_ratio = cost / its_cost, seconds / its_step
        costs = [f"{its_cost:.6g}", judged(f"{cost_ratio:.3f}", cost_ratio <= task.cost_ratio)]
        times = [
            f"{1e3 * its_step:.1f}",
            judged(f"{time_ratio:.1f}", time_ratio <= task.time_ratio),
        ]
        cold = seconds_to_first_plan(task)
        first = judged("none" if math.isnan(cold) else f"{cold:.1f}", cold <= task.first_plan)
        # IPOPT itself relaxes every limit by 1e-8.
        if (amount := judging.violation(problem, baseline.states, baseline.inputs)) > 1e-6:
            notes.append(f"the baseline passes a limit by {amount:.2g}")
        if baseline.failures:
            notes.append(f"{baseline.failures} of the baseline's solves failed")
    return [
        judged(f"{certified}/{count}", certified == count),
        judged(new, new == count or not task.always_new),
        "kept" if passed <= 1e-9 else f"{passed:.2g} beyond {MISSED}",
        judged(f"{cost:.6g}", cost <= task.cost),
        *costs,
        judged(f"{run.mean_interval:.2f}", run.mean_interval >= task.interval),
        judged(f"{error:.2g}", error <= task.final_error),
        first,
        f"{1e3 * seconds:.1f}",
        *times,
    ]


def stress(task, runs, notes):
    """Return a task's cells under `STRESS_HEADER`, or None if it has no uncertainty.

    In the second half of the runs, the solver fails at half of the triggers. For a task with a
    reference, four runs in five have random ones instead.
    """
    problem = task.load()
    if not (problem.parameters or problem.disturbances or any(s.noise for s in problem.states)):
        return None
    steps = problem.simulation.steps
    trials = [
        Trial(0, index, steps, 0.5 * (2 * index >= runs), bool(problem.reference and index % 5))
        for index in range(runs)
    ]
    campaign = run_campaign(Controller(problem), trials, jobs=2)
    notes += [f"run {each.trial.index}, {each.failure}" for each in campaign.failures[:3]]
    figures = campaign.figures()
    closest, trouble = figures["closest_approach"], ("violations", "lost_parameters", "uncertified")
    return [
        *(str(figures[key]) for key in ("runs", "triggers", "fallbacks")),
        *(judged(figures[key], not figures[key]) for key in (*trouble, "failed_runs")),
        *(str(figures[key]) for key in ("redrawn_starts", "runs_near_limit")),
        f"{100 * closest['margin']:.2g}" if closest else "no limits",
        str(figures["runs_near_input_limit"]),
    ]


def section(header, names, measure):
    """Print a row for each name, then the notes, and return the rows. An error is a miss."""
    rows, remarks = [], []
    for name in names:
        notes = []
        try:
            cells = measure(name, notes)
        except Exception as error:
            cells = [MISSED, *[""] * (len(header) - 2)]
            notes.append(f"{type(error).__name__}: {error}")
        if cells is not None:
            rows.append([name, *cells])
            remarks += [f"{name}: {note}" for note in notes]
            print(*filter(None, rows[-1]), *notes, sep=" | ", file=sys.stderr, flush=True)
    if rows:
        print(table([header, *rows]), *remarks, "", sep="\n", flush=True)
    return rows


def main(words=None):
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    known, add = [*TASKS, *faults.CHECKS], parser.add_argument
    add("names", metavar="NAME", nargs="*", help=f"of {', '.join(known)} (default: all)")
    add("--quick", action="store_true", help="leave out the baseline and the cold start")
    add("--stress", action="store_true", help="add stress runs of each task with uncertainty")
    add("--runs", type=int, default=100, help="stress runs of each task (default 100)")
    args = parser.parse_args(words)
    if unknown := set(args.names) - set(known):
        parser.error(f"there is no task called {unknown.pop()}; choose from {', '.join(known)}")
    if args.runs < 1:
        parser.error(f"--runs must be at least 1, not {args.runs}")
    tasks = [name for name in args.names or known if name in TASKS]
    checks = [name for name in args.names or known if name in faults.CHECKS]

    rows = section(HEADER, tasks, lambda name, notes: compare(TASKS[name], args.quick, notes))
    rows += section(
        ["problem", "result"],
        checks,
        lambda name, _: ["; ".join(judged(*finding) for finding in faults.CHECKS[name]())],
    )
    if args.stress:
        stressed = section(
            STRESS_HEADER, tasks, lambda name, notes: stress(TASKS[name], args.runs, notes)
        )
        columns = [STRESS_HEADER.index(title) for title in ("within 0.1 %", "runs")]
        near, runs = (sum(int(row[at]) for row in stressed if row[at].isdigit()) for at in columns)
        # Some tasks have no limit to come near, so this is a target only for all of them together.
        total = f"{near} of {runs} runs came within 0.1 % of a state limit or constraint"
        rows += [*stressed, [judged(total, near or args.names)]]
        print(*rows[-1])
    misses = sum(cell.count(MISSED) for row in rows for cell in row)
    print(f"Targets missed: {misses}" if misses else "Every target that was measured is met.")
    return int(misses > 0)


if __name__ == "__main__":
    sys.exit(main())
