"""Measure what the controller's settings trade: cost against the interval between samples.

Usage: python benchmarks/tuning.py [plot] [settings] [robots]

Each part gives a figure or a table of docs/tuning.md. With no argument all are made.
"""

import os
import sys
from pathlib import Path

os.environ.setdefault("OMP_NUM_THREADS", "1")

from matplotlib.figure import Figure

from stampc_core import Controller
from stampc_core.problem import load_problem
from stampc_core.simulation import offline

FIGURE = Path(__file__).parents[1] / "docs" / "images" / "tuning.png"
PERIODIC = {"adapt": False, "max_interval": 1, "beta": 1}
SLACKS = {"cart": [0, 0.01, 0.02, 0.04, 0.06, 0.1], "hoist": [0, 0.1, 0.25, 0.5, 1.2, 2.5]}


def simulate(name, **settings):
    problem = load_problem(name, [f"controller.{key}={value}" for key, value in settings.items()])
    run = offline.simulate(Controller(problem)).run
    if run.failure or not run.triggers.certified.all():
        sys.exit(f"{name} with {settings} was not certified throughout: {run.failure}")
    return run


def plot():
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for axes, (name, slacks) in zip(figure.subplots(1, 2), SLACKS.items(), strict=True):
        axes.plot(1, simulate(name, **PERIODIC).cost, "k*", markersize=11, label="periodic MPC")
        for label, adapt, style, side in (
            ("ST-RMPC", False, "s--", 6),
            ("adaptive", True, "o-", -12),
        ):
            runs = [simulate(name, adapt=adapt, trigger_slack=slack) for slack in slacks]
            points = [(run.mean_interval, run.cost) for run in runs]
            (line,) = axes.plot(*zip(*points, strict=True), style, label=label, fillstyle="none")
            labelled = -1
            for slack, point in zip(slacks, points, strict=True):
                print(
                    f"{name}, {label}, slack {slack}: interval {point[0]:.2f}, cost {point[1]:.2f}"
                )
                if abs(point[0] - labelled) > 0.3:
                    labelled = point[0]
                    place = {"xytext": (0, side), "textcoords": "offset points", "ha": "center"}
                    axes.annotate(f"{slack:g}", point, color=line.get_color(), size=8, **place)
        axes.set(title=name, xlabel="mean interval (steps)", ylabel="cost of the run")
        axes.margins(0.06, 0.12)
        axes.grid(alpha=0.3)
    figure.axes[1].legend(title="labels: trigger_slack", title_fontsize=8)
    FIGURE.parent.mkdir(exist_ok=True)
    figure.savefig(FIGURE, dpi=110)


def row(label, runs):
    cells = [f"{run.cost:.2f} at {run.mean_interval:.2f}" for run in runs]
    print(f"| {' | '.join([label, *cells])} |", flush=True)


def settings():
    print("| Change | cart | hoist |\n|---|---|---|")
    for change in (
        {},
        {"beta": 1, "beta_max": 1},
        {"beta": 3},
        {"max_interval": 3},
        {"horizon": 10},
        {"horizon": 10, "max_interval": 9},
        {"estimator": "last_step"},
    ):
        label = ", ".join(f"`{key}: {value}`" for key, value in change.items())
        row(label or "none", [simulate(name, **change) for name in SLACKS])


def robots():
    print("| Problem | Periodic MPC | ST-RMPC | Adaptive |\n|---|---|---|---|")
    for name in ("pendulum", "quadrotor", "lane"):
        row(name, [simulate(name, **change) for change in (PERIODIC, {"adapt": False}, {})])


if __name__ == "__main__":
    PARTS = {part.__name__: part for part in (plot, settings, robots)}
    if not set(sys.argv[1:]) <= set(PARTS):
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        PARTS[part]()
