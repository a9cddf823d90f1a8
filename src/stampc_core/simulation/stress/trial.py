"""One stress run, from a random feasible start."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.control.controller import Controller
from stampc_core.decision import Status
from stampc_core.errors import StampcError
from stampc_core.link.orders import scheduled_changes
from stampc_core.references import Changes
from stampc_core.runs import Run
from stampc_core.simulation.loop import Outcome, Plant, close_loop
from stampc_core.simulation.stress import starts
from stampc_core.simulation.stress.adversary import STRATEGIES, Adversary
from stampc_core.simulation.stress.case import Case, ScriptedPlant
from stampc_core.simulation.stress.margins import Approach
from stampc_core.simulation.stress.references import random_references
from stampc_core.simulation.stress.uncertainty import UncertaintyModel
from stampc_core.simulation.stress.wrapping import WrappingPlant

COUNTS = (
    *("triggers", "violations", "lost_parameters", "lost_states", "model_violations", "stops"),
    *(
        "uncertified",
        "fallbacks",
        "suboptimal",
        "redrawn_starts",
        "ended_by_online",
        "crashed_runs",
    ),
)
"""The names in `TrialResult.counts`."""


@dataclass(frozen=True)
class Trial:
    """Which run to make: the same trial gives the same run.

    `failure_share` is the chance that the solver is made to fail at a trigger after the first.
    With `random_references`, those take the place of the file's reference and targets. With
    `fine` the plant is integrated finely, even if the problem's keys do not call for it.
    """

    seed: int
    index: int
    steps: int
    failure_share: float = 0.0
    random_references: bool = False
    fine: bool = False


@dataclass(frozen=True, eq=False)
class TrialResult:
    """How a run went.

    Attributes:
        counts: The number of triggers, violations, fallbacks and so on, by name.
        settled: Each state's largest distance from its target in the last quarter of the run.
        failure: The first thing that went wrong, or "".
        case: What it takes to repeat a failed run, or None if it did not fail.
        closest: The closest approach to a limit or constraint that involves a state, if any.
        closest_input: The same for the limits on inputs alone.
    """

    trial: Trial
    strategy: str
    cost: float
    mean_interval: float
    counts: dict[str, int]
    settled: Array
    failure: str
    case: Case | None
    closest: Approach | None
    closest_input: Approach | None


def run_trial(controller: Controller, model: UncertaintyModel, trial: Trial) -> TrialResult:
    """Draw starts until one gets a first plan, and run from there."""
    random = np.random.default_rng([trial.seed, trial.index])
    strategy = _strategy(trial)
    draws = random.random(trial.steps)
    failed = tuple(index for index in range(1, trial.steps) if draws[index] < trial.failure_share)
    signals = random.integers(2**63)
    changes = (
        tuple(random_references(model, random, trial.steps)) if trial.random_references else ()
    )
    hidden = starts.hidden_starts(model, random, extreme=strategy != "random")

    def run_from(start: Array, steps: int) -> tuple[Adversary, Outcome]:
        simulation = model.problem.simulation
        is_own = simulation and start is simulation.initial_state
        start = starts.with_hidden(model, start, hidden[:0] if is_own else hidden)
        start = start + model.angles.counted * model.angles.of_first_sample(start)
        plant = Adversary(model, start, strategy, np.random.default_rng(signals), trial.fine)
        # A stall is no failure, and looking for one would take much of a short run's time.
        return plant, _run(controller, plant, steps, failed, changes, finds_stalls=False)

    def has_plan(start: Array) -> bool:
        return bool(run_from(start, 1)[1].run.triggers.certified[0])

    refused = 0
    for start in _starts(model, trial.index, random, has_plan):
        plant, outcome = run_from(start, trial.steps)
        if (run := outcome.run).triggers.certified[0]:
            break
        refused += 1
    else:
        raise StampcError(
            f"none of {refused} starts got a first plan. The last was the target: "
            f"{run.triggers[0].message}"
        )

    # An obstacle may be scheduled to appear just where this run has taken the plant.
    online = [step for step, change in run.changes if change.online]
    cuts = run.triggers.step[~run.triggers.certified][:1]
    if is_cut := bool(np.isin(cuts, online).any()):
        plant, outcome = run_from(start, int(cuts[0]))
        run = outcome.run

    failure = first_failure(run)
    case = Case(
        run.states[0],
        np.array([each.parameters for each in plant.conditions]),
        np.array([each.disturbances for each in plant.conditions]),
        np.array(plant.noise),
        failed,
        run.steps if is_cut else trial.steps,
        changes,
        _timing(plant) if plant.motion.is_fine else None,
    )
    errors = np.abs(run.states - run.target_states())[-max(trial.steps // 4, 1) :]
    return TrialResult(
        trial,
        strategy,
        run.cost,
        run.mean_interval,
        _counts(run)
        | {"redrawn_starts": refused, "ended_by_online": int(is_cut), "crashed_runs": 0},
        errors.max(axis=0),
        failure,
        case if failure else None,
        model.margins.closest(run.states, run.inputs, run.online, outcome.peaks),
        model.input_margins.closest(run.states, run.inputs, run.online),
    )


def crashed(trial: Trial, failure: str) -> TrialResult:
    """Return the result of a run that ended its process. It has failed, and has no figures."""
    counts = dict.fromkeys(COUNTS, 0) | {"crashed_runs": 1}
    figures = np.nan, np.nan, counts, np.empty(0)
    return TrialResult(trial, _strategy(trial), *figures, failure, None, None, None)


def run_case(controller: Controller, case: Case, fine: bool = False) -> Outcome:
    """Run a saved case again, up to and including its last sample."""
    plant = ScriptedPlant(controller.problem, case, fine)
    return _run(
        controller, plant, min(case.steps, len(case.noise)), case.failed_triggers, case.changes
    )


def first_failure(run: Run) -> str:
    """Return the earliest broken limit, lost parameter or state, or broken assumption, or ""."""
    broken = (Status.VIOLATION.value, Status.STOPPED.value)
    events = [event for event in run.timeline if event in run.breaches or event.kind in broken]
    return f"step {events[0].step}: {events[0].message}" if events else ""


def _strategy(trial: Trial) -> str:
    return STRATEGIES[trial.index % len(STRATEGIES)]


def _timing(plant: Adversary) -> Array:
    """Return `Case.timing`. No latency may have been chosen after the last sample."""
    latencies = [*(each.latency for each in plant.conditions), 0.0][: len(plant.offsets)]
    return np.column_stack([latencies, plant.offsets])


def _run(
    controller: Controller,
    plant: Plant,
    steps: int,
    failed: Collection[int],
    changes: Sequence[tuple[int, Changes]],
    finds_stalls: bool = True,
) -> Outcome:
    problem, failing = controller.problem, set(failed)
    controller.reset()
    return close_loop(
        problem,
        controller,
        WrappingPlant(problem, plant),
        steps,
        budget=lambda index: Budget(checkpoints=0 if index in failing else None),
        targets=problem.simulation.targets if problem.simulation and not changes else (),
        changes=[*changes, *scheduled_changes(problem)],
        finds_stalls=finds_stalls,
    )


def _starts(
    model: UncertaintyModel,
    index: int,
    random: np.random.Generator,
    has_plan: Callable[[Array], bool],
) -> Iterator[Array]:
    """Yield the starts that a trial tries, in order."""
    simulation = model.problem.simulation
    if STRATEGIES[index % len(STRATEGIES)] == "limit-seeking":
        yield from starts.heading_for_a_limit(model, random, has_plan)
    elif simulation and index % 3 == 0:  # 3 and the number of strategies have no common factor
        if index < 3 * len(STRATEGIES):
            yield simulation.initial_state
        yield from starts.around(model, random, simulation.initial_state)
    yield from starts.anywhere(model, random)


def _counts(run: Run) -> dict[str, int]:
    triggers, kinds = run.triggers, [event.kind for event in run.breaches]
    return {
        "triggers": len(triggers),
        "violations": kinds.count("limit"),
        "lost_parameters": kinds.count("lost parameter"),
        "lost_states": kinds.count("lost state"),
        "model_violations": int(triggers.having(Status.VIOLATION).sum()),
        "stops": int(triggers.having(Status.STOPPED).sum()),
        "uncertified": int((~triggers.certified).sum()),
        "fallbacks": int(triggers.having(Status.FALLBACK).sum()),
        "suboptimal": int(triggers.having(Status.SUBOPTIMAL).sum()),
    }
