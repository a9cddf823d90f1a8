"""Small problems that once went wrong, each checked against its right result.

Each check returns its findings: pairs of what was measured, and whether that is right.
"""

from pathlib import Path

import numpy as np

import judging
from stampc_core import Controller, Status, load_problem
from stampc_core.problem.problem import ranges
from stampc_core.simulation.offline import simulate

FOLDER = Path(__file__).parents[1] / "tests" / "support" / "faults"


def _run(name, *overrides):
    return simulate(Controller(load_problem(FOLDER / f"{name}.yaml", overrides))).run


def _safe(*runs):
    safe = all(
        run.steps == run.problem.simulation.steps
        and run.triggers.certified.all()
        and judging.violation(run.problem, run.states, run.inputs) <= 1e-9
        for run in runs
    )
    return "certified and within limits to the end", safe


def _same_decisions(run, other):
    if not np.array_equal(run.triggers.interval, other.triggers.interval):
        return f"other intervals than in metres (mean {other.mean_interval:.2f})", False
    lower, upper = ranges(run.problem.inputs)
    gap = (np.abs(run.inputs - other.inputs) / (upper - lower)).max(initial=0)
    return f"the intervals in metres, and inputs within {gap:.1e} of their range", gap <= 1e-4


def stalled_cartpole():
    """A large slack must not leave the cart short of its target."""
    targets = (0.25, 0.5)
    schedules = (f"simulation.targets={{25: {{x: {target}}}}}" for target in targets)
    runs = [_run("stalled_cartpole", "controller.trigger_slack=10", each) for each in schedules]
    ends = zip((run.states[-1, 0] for run in runs), targets, strict=True)
    arrivals = [(f"x = {x:.3f} for {target}", abs(x - target) <= 0.01) for x, target in ends]
    return [_safe(*runs), *arrivals]


def lane_in_micrometres():
    """The unit of a state must not change a decision."""
    run = _run("lane_in_micrometres")
    metres = _run(
        "lane_in_micrometres",
        "states.offset={min: -0.4, max: 0.4}",
        "derivative.offset=(left + right) / 2 * sin(heading) + skid",
        "cost.Q=[10, 1]",
        "simulation.initial_state.offset=0.3",
    )
    return [_safe(run, metres), _same_decisions(run, metres)]


def cart_in_millimetres():
    """The same for a state without limits, and the cost must be the better of the two."""
    run = _run("cart_in_millimetres")
    metres = _run(
        "cart_in_millimetres",
        "states.position={min: -2, max: 2}",
        "next.position=position + period * velocity",
        "next.velocity=velocity + period / mass * (force + push"
        " - stiffness * exp(-position) * position - (damping + friction) * velocity)",
        "cost.Q=[0.64, 0.64]",
        "simulation.initial_state=[1, 1]",
    )
    cost = judging.cost(run.problem, run.states, run.inputs)
    price = f"cost {cost:.2f} at {run.mean_interval:.2f}", cost <= 11.7
    return [_safe(run, metres), _same_decisions(run, metres), price]


def offset():
    """A load that has been learned must leave no offset."""
    run = _run("offset", "format=2")
    return [_safe(run), (f"T = {run.states[-1, 0]:.4f}", abs(run.states[-1, 0] - 21) < 5e-4)]


def heat_and_cool():
    """Two inputs with opposite effects must not keep a solve from converging."""
    run = _run("heat_and_cool")
    converged = run.triggers.having(Status.OPTIMAL)
    return [
        _safe(run),
        (f"{converged.sum()} of {len(converged)} solves converge", converged.all()),
        (f"T = {run.states[-1, 0]:.2f}", abs(run.states[-1, 0] - 20) <= 0.1),
    ]


def turntable():
    """An angle must go the short way, across its seam."""
    run = _run("turntable", "states.yaw.angle=true")
    turned = np.abs(np.diff(np.unwrap(run.states[:, 0])).sum())
    return [_safe(run), (f"turns {turned:.4f} rad", abs(turned - (2 * np.pi - 6.2)) < 1e-3)]


def regimes():
    """A plan must cross a switch of the model."""
    run = _run("regimes")
    state, input = run.states[-1, 0], run.inputs[-1, 0]
    is_right = abs(state - 70) < 1e-3 and abs(input - 1.5) < 1e-3
    return [_safe(run), (f"T = {state:.3f} at u = {input:.3f}", is_right)]


def motor():
    """A stiff plant must take about the time of one whose winding is as slow as the period."""
    run, slow = _run("motor"), _run("motor", "constants.L=0.04")
    speed, volts = run.states[-1, 1], run.inputs[-1, 0]
    is_right = abs(speed - 100) < 1e-2 and abs(volts - 5.4) < 1e-2
    ratio = np.median(run.triggers.seconds) / np.median(slow.triggers.seconds)
    return [
        _safe(run),
        (f"{speed:.2f} rad/s at {volts:.2f} V", is_right),
        (f"{ratio:.2f} times a slow motor's trigger", ratio <= 1.5),
    ]


def dry_friction():
    """A trigger at rest must take about the time of one in motion."""
    run = _run("dry_friction")
    speeds, seconds = np.abs(run.states[run.triggers.step, 1]), run.triggers.seconds
    ratio = np.median(seconds[speeds < 0.01]) / np.median(seconds[speeds > 0.1])
    converged = run.triggers.having(Status.OPTIMAL)
    return [
        _safe(run),
        (f"{converged.sum()} of {len(converged)} solves converge", converged.all()),
        (f"at rest {ratio:.2f} times a trigger in motion", ratio <= 1.5),
    ]


def no_reversing():
    """A sample just beyond a limit, but within its noise, must get a plan."""
    run = _run("no_reversing")
    return [_safe(run), (f"v = {run.states[-1, 0]:.3f}", abs(run.states[-1, 0] - 0.5) <= 0.01)]


CHECKS = {
    check.__name__: check
    for check in (
        *(stalled_cartpole, lane_in_micrometres, cart_in_millimetres, offset, heat_and_cool),
        *(turntable, regimes, motor, dry_friction, no_reversing),
    )
}
