"""Show the decision at a problem's initial state, with the worst-case cost of every interval.

The exit status is 1 if there is no certified plan.
"""

from __future__ import annotations

import argparse
import math

from stampc_ros.cli import options, output
from stampc_ros.heartbeat import working


def configure(parser: argparse.ArgumentParser) -> None:
    """Add the command's arguments."""
    options.add_problem(parser)


def run(args: argparse.Namespace) -> int:
    """Decide once, and print the decision."""
    from stampc_core.analysis.problem_check import first_online
    from stampc_core.analysis.summary import table
    from stampc_core.link.orders import describe
    from stampc_core.simulation.plant import simulation_of

    problem = options.problem_from(args)
    state = simulation_of(problem).initial_state
    controller = output.build_controller(problem)
    controller.set_online(first_online(problem))
    working("solving for every interval")
    decision = controller.step(state, every_value=True)
    given = {"reference": controller.guidance.values(), "online": controller.online}

    values = [["interval", "worst-case cost", ""]]
    for interval, value in enumerate(decision.values, 1):
        missing = "out of time" if math.isnan(value) else "no plan found"
        shown = f"{value:.6g}" if math.isfinite(value) else missing
        values.append([str(interval), shown, "chosen" if interval == decision.interval else ""])
    inputs = [["step", *(entry.name for entry in problem.inputs)]]
    for step, row in enumerate(decision.inputs, len(decision.committed)):
        inputs.append([str(step), *(f"{value:.6g}" for value in row)])
    verdict = f"{decision.status}, {'certified' if decision.certified else 'NOT certified'}"
    parts = [f"{problem.name}: {verdict}", decision.message]
    parts += [table([(key, describe(it)) for key, it in given.items() if it]), table(values)]
    if decision.interval:
        parts.append(table(inputs))

    result = {
        "interval": decision.interval,
        "inputs": decision.inputs,
        "values": decision.values,
        "status": str(decision.status),
        "certified": decision.certified,
        "message": decision.message,
        "spare_inputs": decision.spare_inputs,
        **given,
    }
    output.show(args, result, "\n\n".join(filter(None, parts)))
    return output.OK if decision.certified else output.FAILED
