"""The `start` and `horizon` of speed.py. Each figure comes from a process of its own.

A start runs from the first import to the first plan. The memory leaves out the C compiler's.
"""

import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from suite import OWN, SUITE, Plant
from tasks import Task

HORIZONS = (10, 100)

_OURS = """
import json, sys, time
file, overrides, is_robot = json.loads(sys.argv[1])
began = time.perf_counter()
from stampc_core import Controller, load_problem
problem = load_problem(file, overrides)
controller = Controller(problem, stamped=is_robot)
first = controller.step(problem.simulation.initial_state)
start = time.perf_counter() - began if first.certified else float("inf")
from suite import Plant, Task
plant = Plant(Task(file, overrides), is_robot)
runs = [plant.run(controller) for _ in range(3)] if first.certified else [[first]]
seconds = sorted(each.seconds for run in runs for each in run)
peak = next(line for line in open("/proc/self/status") if line.startswith("VmHWM"))
print(json.dumps([start, first.seconds, seconds[len(seconds) // 2], int(peak.split()[1]) / 1000]))
"""
# Reading the problem is not do-mpc's work, so the clock stops for it. Importing CasADi is.
_THEIRS = """
import json, sys, time
file, overrides, _ = json.loads(sys.argv[1])
began = time.perf_counter()
import casadi, do_mpc
imports = time.perf_counter() - began
from peers import DoMpc
from stampc_core import load_problem
problem = load_problem(file, overrides)
began = time.perf_counter()
DoMpc(problem).reset(problem.simulation.initial_state)
print(imports + time.perf_counter() - began)
"""


def _in_process(code, plant, cache=""):
    described = json.dumps([plant.task.file, plant.task.overrides, plant.robot])
    result = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", code, described],
        env=os.environ | {"STAMPC_CACHE_DIR": cache},
        cwd=Path(__file__).parent,
        stdout=subprocess.PIPE,
        check=True,
    )
    return json.loads(result.stdout.splitlines()[-1])


def measure(plants):
    """Return the table of starts, and each measure with its target."""
    rows = [
        ["plant", "cold, s", "warm, s", "do-mpc, s", "cold / do-mpc", "first trigger, ms", "MB"]
    ]
    measures = []
    for name, plant in plants.items():
        with tempfile.TemporaryDirectory() as cache:
            before = _in_process(_THEIRS, plant)
            cold, _, _, memory = _in_process(_OURS, plant, cache)
            peer = 0.5 * (before + _in_process(_THEIRS, plant))
            warm, first, _, _ = _in_process(_OURS, plant, cache)
        figures = cold, warm, peer, cold / peer, 1e3 * first, memory
        rows.append([name, *(f"{figure:.3g}" for figure in figures)])
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
        if np.isfinite(cold):
            measures.append((f"{name}: cold start / do-mpc's", cold / peer, 5))
        measures.append((f"{name}: peak memory, MB", memory, 400))
    return [rows], measures


def measure_horizons():
    """Return the table of two horizons, and each measure with its target."""
    rows, measures = [["plant", "horizon", "cold start, s", "median trigger, ms"]], []
    for name in ("cart", "arm"):
        task, found = (OWN | SUITE)[name].task, []
        for horizon in HORIZONS:
            changes = ("terminal=null", "controller.trigger_slack=auto") * (name == "cart")
            changes += (f"controller.horizon={horizon}",)
            plant = Plant(Task(task.file, task.overrides + changes))
            with tempfile.TemporaryDirectory() as cache:
                cold, _, median, _ = _in_process(_OURS, plant, cache)
            found.append(np.array([cold, 1e3 * median]))
            rows.append([name, str(horizon), *(f"{figure:.3g}" for figure in found[-1])])
        start, trigger = found[1] / found[0]
        measures.append((f"{name}: trigger at horizon 100 / at 10", trigger, 15))
        measures.append((f"{name}: cold start at horizon 100 / at 10", start, 2))
    return [rows], measures
