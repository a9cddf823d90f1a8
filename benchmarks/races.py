"""The `race` of speed.py: stampc and its peers take turns, a whole run at a time.

Runs repeat exactly, so each trigger's time is its median over the rounds. That leaves out the
machine's own stalls, and keeps every trigger that is slow for a reason.
"""

import contextlib
import gc
import os
import sys
import tempfile
from collections import defaultdict
from statistics import geometric_mean

import numpy as np

from nominal import NominalMpc, run_nominal
from peers import DoMpc, Fatrop, Sqp
from stampc_core import StampcError
from suite import OWN

SCENARIOS = "do-mpc, 16 scenarios"
HEADER = ["plant", "triggers", "median, ms", "peer", "its median, ms", "median / peer's"]
HEADER += ["99 %", "worst", "whole run, ms", "peer's", "median / Fatrop's", "/ SQP's"]


@contextlib.contextmanager
def _elsewhere():
    """Work in a folder of its own, since CasADi compiles in the working directory."""
    before = os.getcwd()
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)
        try:
            yield
        finally:
            os.chdir(before)


def _peers(name, problem):
    peers = {"do-mpc": DoMpc(problem)}
    if name == "cart":
        peers[SCENARIOS] = DoMpc(problem, branchings=2)
    with _elsewhere():
        peers["Fatrop"] = Fatrop(problem)
        return peers | ({"SQP": Sqp(problem)} if name in OWN else {"IPOPT": NominalMpc(problem)})


def race(name, plant, rounds):
    """Return the milliseconds of each of a controller's steps, for each controller."""
    ours = plant.controller()
    plant.run(ours)  # a refusal shows before the peers are built
    peers, runs = _peers(name, ours.problem), defaultdict(list)
    gc.collect()
    gc.freeze()  # as the nodes do
    for _ in range(rounds):
        runs["stampc"].append([decision.seconds for decision in plant.run(ours)])
        for label, peer in peers.items():
            run = run_nominal(ours.problem, peer)
            if run.failures and label not in runs:
                print(f"{name}: {run.failures} solves of {label} fail", file=sys.stderr)
            runs[label].append(run.seconds)
    gc.unfreeze()
    return {label: 1e3 * np.median(seconds, axis=0) for label, seconds in runs.items()}


def measure(plants, rounds):
    """Return the table, and each measure with its target."""
    rows, measures, suite = [HEADER], [], {}
    for name, plant in plants.items():
        try:
            times = race(name, plant, rounds * (3 if name in OWN else 1))
        except (StampcError, RuntimeError) as error:
            print(f"{name} is not timed: {error}", file=sys.stderr)
            measures.append((f"{name}: does not run", np.inf, 0))
            continue
        ours, medians = times["stampc"], {label: np.median(each) for label, each in times.items()}
        peer = min({"do-mpc", "IPOPT"} & set(times), key=medians.get)
        median, tail, worst = np.percentile(ours, [50, 99, 100]) / medians[peer]
        cells = [medians[peer], median, tail, worst, ours.sum(), times[peer].sum()]
        cells += [medians["stampc"] / medians.get(label, np.nan) for label in ("Fatrop", "SQP")]
        figures = (f"{float(f'{cell:.3g}'):g}".replace("nan", "") for cell in cells)
        rows.append([name, str(len(ours)), f"{medians['stampc']:.3g}", peer, *figures])
        print(*rows[-1], sep=" | ", file=sys.stderr, flush=True)
        if name in OWN:
            measures.append((f"{name}: median / do-mpc's median", median, 0.4))
            measures.append((f"{name}: 99th percentile / do-mpc's median", tail, 1.2))
        else:
            suite[name] = median
            measures.append((f"{name}: median / the peer's median", median, 1.5))
            measures.append((f"{name}: worst / the peer's median", worst, 10))
        if SCENARIOS in times:
            whole = ours.sum() / times[SCENARIOS].sum()
            measures.append((f"{name}: whole run / do-mpc's with 16 scenarios", whole, 0.05))
    if suite:
        measures.append(("suite: geometric mean of medians", geometric_mean(suite.values()), 0.7))
    return [rows], measures
