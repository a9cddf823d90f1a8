"""Simulates a robot with a position, and draws the run as the animation in the README.

python benchmarks/animation.py [FILE] [--out docs/images/circuit.gif]
"""

from __future__ import annotations

import argparse
from pathlib import Path

import matplotlib
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from PIL import Image

from stampc_core import Controller, load_problem
from stampc_core.analysis.inverse import SignalMap
from stampc_core.analysis.plots import plane
from stampc_core.analysis.plots.panels import COLOURS, GREY, INK
from stampc_core.simulation.offline import simulate

STEPS_A_FRAME, SPEED = 2, 2.5


class PlanKeeper(Controller):
    """Keeps the tube of each whole plan, of which a run records only the start."""

    def reset(self):
        super().reset()
        self.tubes = []

    def step(self, *arguments, **options):
        decision = super().step(*arguments, **options)
        self.tubes.append(self.planned_tube())
        return decision


def frames(run, tubes):
    places, problem = plane.places_of(run), run.problem
    path, wanted = run.signals[:, places], run.wanted()[:, places]
    figure = Figure(figsize=(6.4, 4.4), dpi=100)
    canvas, axes = FigureCanvasAgg(figure), figure.add_axes((0.1, 0.11, 0.67, 0.81))
    view = plane.view_of([run], np.empty((0, 2, 2)))
    plane.surroundings(axes, run, view + np.ptp(view, axis=1, keepdims=True) * [-0.06, 0.06])
    (plan,) = axes.plot([], [], color=COLOURS[1], linewidth=2, label="certified plan", zorder=4)
    (trail,) = axes.plot([], [], color=COLOURS[0], linewidth=1.2, label="path", zorder=3)
    (samples,) = axes.plot([], [], "o", color=INK, markersize=2.5, label="sample", zorder=4)
    (goal,) = axes.plot([], [], "o", color=GREY, markerfacecolor="none", markersize=10, zorder=4)
    (robot,) = axes.plot([], [], "o", color=COLOURS[0], markersize=7, label="robot", zorder=5)
    position = SignalMap(problem, places)
    for step in range(0, run.steps, STEPS_A_FRAME):
        taken = run.triggers.step[run.triggers.step <= step]
        tube = tubes[len(taken) - 1][step - taken[-1] :]
        bounds = position.image(tube, np.tile(problem.setpoint.input, (len(tube), 1)))
        boxes = plane.add_boxes(axes, bounds, "tube")
        plan.set_data(*bounds.mean(axis=2).T)
        trail.set_data(*path[: step + 1].T)
        samples.set_data(*path[taken].T)
        goal.set_data(*wanted[step, :, None])
        robot.set_data(*path[step, :, None])
        title = f"{step * problem.period:.1f} s    steps: {step + 1}    samples: {len(taken)}"
        axes.set_title(title, loc="left", fontsize=10)
        if not figure.legends:
            entries = {it.get_label(): it for it in axes.get_legend_handles_labels()[0]}
            figure.legend(entries.values(), entries.keys(), loc="center right")
        canvas.draw()
        yield Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        boxes.remove()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", default="circuit")
    parser.add_argument("--out", type=Path, default=Path("docs/images/circuit.gif"))
    args = parser.parse_args()
    controller = PlanKeeper(load_problem(args.file))
    run = simulate(controller).run
    matplotlib.rcParams.update({"font.size": 9, "legend.frameon": False})
    images = list(frames(run, controller.tubes))
    # With one palette and no dithering, a frame stores only what has changed.
    palette = images[len(images) // 3].quantize(128, Image.Quantize.MEDIANCUT)
    first, *others = (it.quantize(palette=palette, dither=Image.Dither.NONE) for it in images)
    milliseconds = round(1e3 * STEPS_A_FRAME * run.problem.period / SPEED)
    first.save(args.out, save_all=True, append_images=others, duration=milliseconds, loop=0)
    print(f"{args.out}: {len(images)} frames, {args.out.stat().st_size / 1e3:.0f} kB")


if __name__ == "__main__":
    main()
