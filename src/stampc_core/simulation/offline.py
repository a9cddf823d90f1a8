"""Runs the `simulation` section of a problem in one process."""

from __future__ import annotations

from collections.abc import Callable

from stampc_core.budget import Budget
from stampc_core.control.controller import Controller
from stampc_core.events import Progress
from stampc_core.link.orders import scheduled_changes
from stampc_core.simulation.loop import Outcome, close_loop
from stampc_core.simulation.plant import SimulatedPlant, simulation_of


def simulate(
    controller: Controller,
    budget: Callable[[int], Budget | None] | None = None,
    progress: Progress | None = None,
    fine: bool = False,
) -> Outcome:
    """Run the controller afresh, with the signals, schedules and lost plans of `simulation`.

    With `fine` the plant is integrated finely, even if the problem's keys do not call for it.
    """
    problem = controller.problem
    simulation = simulation_of(problem)
    controller.reset()
    return close_loop(
        problem,
        controller,
        SimulatedPlant(problem, fine),
        simulation.steps,
        budget=budget,
        targets=simulation.targets,
        changes=scheduled_changes(problem),
        lost_plans=simulation.lost_plans,
        progress=progress,
    )
