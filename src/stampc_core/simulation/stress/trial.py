"""One stress run, from a random feasible start."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.control.controller import Controller
from stampc_core.decision import Status
from stampc_core.errors import StampcError
from stampc_core.problem.problem import ranges
from stampc_core.runs import Run
from stampc_core.simulation.loop import Outcome, Plant, close_loop
from stampc_core.simulation.stress.adversary import STRATEGIES, Adversary, UncertaintyModel
from stampc_core.simulation.stress.case import Case, ScriptedPlant

_MOST_STARTS = 60


@dataclass(frozen=True)
class Trial:
    """Which run to make: the same trial gives the same run.

    `failure_share` is the chance that the solver is made to fail at a trigger after the first.
    """

    seed: int
    index: int
    steps: int
    failure_share: float = 0.0


@dataclass(frozen=True, eq=False)
class TrialResult:
    """How a run went.

    Attributes:
        counts: The number of triggers, violations, fallbacks and so on, by name.
        settled: Each state's largest distance from its target in the last quarter of the run.
        failure: The first thing that went wrong, or "".
        case: What it takes to repeat a failed run, or None if it did not fail.
    """

    trial: Trial
    strategy: str
    cost: float
    mean_interval: float
    counts: dict[str, int]
    settled: Array
    failure: str
    case: Case | None


def run_trial(controller: Controller, model: UncertaintyModel, trial: Trial) -> TrialResult:
    """Draw starts, ever nearer the target, until one is feasible, and run from there."""
    random = np.random.default_rng([trial.seed, trial.index])
    strategy = STRATEGIES[trial.index % len(STRATEGIES)]
    draws = random.random(trial.steps)
    failed = tuple(index for index in range(1, trial.steps) if draws[index] < trial.failure_share)
    target, (lower, upper) = controller.problem.setpoint.state, _start_box(controller)
    for attempt in range(_MOST_STARTS):
        start = target + (random.uniform(lower, upper) - target) * 0.85 ** max(attempt - 3, 0)
        plant = Adversary(model, start, strategy, random)
        run = _run(controller, plant, trial.steps, failed).run
        if run.triggers.certified[0]:
            break
    else:
        raise StampcError(f"no feasible start was found: {run.triggers[0].message}")

    assert run.parameters is not None and run.disturbances is not None
    failure = first_failure(run)
    case = Case(start, run.parameters, run.disturbances, np.array(plant.noise), failed, trial.steps)
    errors = np.abs(run.states - run.setpoints()[0])[-max(trial.steps // 4, 1) :]
    return TrialResult(
        trial,
        strategy,
        run.cost,
        run.mean_interval,
        _counts(run),
        errors.max(axis=0),
        failure,
        case if failure else None,
    )


def run_case(controller: Controller, case: Case) -> Outcome:
    """Run a saved case again, up to and including its last sample."""
    plant = ScriptedPlant(controller.problem, case)
    return _run(controller, plant, min(case.steps, len(case.noise)), case.failed_triggers)


def first_failure(run: Run) -> str:
    """Return the earliest broken limit, lost parameter or broken assumption, or ""."""
    broken = (Status.VIOLATION.value, Status.STOPPED.value)
    events = [event for event in run.timeline if event in run.breaches or event.kind in broken]
    return f"step {events[0].step}: {events[0].message}" if events else ""


def _run(controller: Controller, plant: Plant, steps: int, failed: Collection[int]) -> Outcome:
    problem, failing = controller.problem, set(failed)
    controller.reset()
    return close_loop(
        problem,
        controller,
        plant,
        steps,
        budget=lambda index: Budget(checkpoints=0 if index in failing else None),
        targets=problem.simulation.targets if problem.simulation else (),
    )


def _start_box(controller: Controller) -> tuple[Array, Array]:
    """Return the box to draw starts from: the limits, or without them twice the terminal set."""
    problem, terminal = controller.problem, controller.terminal
    target, (lower, upper) = problem.setpoint.state, ranges(problem.states)
    reach = 2 * np.sqrt(terminal.level * np.linalg.inv(terminal.P).diagonal()[: len(target)])
    if problem.simulation:
        reach = np.maximum(reach, 1.5 * np.abs(problem.simulation.initial_state - target))
    noise = np.array([state.noise for state in problem.states])
    lower = np.where(np.isfinite(lower), lower + noise, target - reach)
    return lower, np.where(np.isfinite(upper), upper - noise, target + reach)


def _counts(run: Run) -> dict[str, int]:
    triggers, kinds = run.triggers, [event.kind for event in run.breaches]
    return {
        "triggers": len(triggers),
        "violations": kinds.count("limit"),
        "lost_parameters": kinds.count("lost parameter"),
        "model_violations": int(triggers.having(Status.VIOLATION).sum()),
        "stops": int(triggers.having(Status.STOPPED).sum()),
        "uncertified": int((~triggers.certified).sum()),
        "fallbacks": int(triggers.having(Status.FALLBACK).sum()),
        "suboptimal": int(triggers.having(Status.SUBOPTIMAL).sum()),
    }
