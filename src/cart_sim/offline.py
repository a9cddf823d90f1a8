"""A problem's own simulation, in one process."""

from __future__ import annotations

from collections.abc import Callable

from cart_sim.plant import SimulatedPlant, simulation_of
from stampc_core import Budget, Controller
from stampc_core.link import Outcome, close_loop


def simulate(
    controller: Controller, budget: Callable[[int], Budget | None] | None = None
) -> Outcome:
    """Run the controller afresh, with the signals, targets and lost plans of `simulation`."""
    problem = controller.problem
    simulation = simulation_of(problem)
    controller.reset()
    return close_loop(
        problem,
        controller,
        SimulatedPlant(problem),
        simulation.steps,
        budget=budget,
        targets=simulation.targets,
        lost_plans=simulation.lost_plans,
    )
