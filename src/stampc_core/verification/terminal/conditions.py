"""The terminal conditions, each proved, refuted by a point, or left undecided."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Literal

import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.problem import Terminal, ranges
from stampc_core.problem.wording import point_text
from stampc_core.verification.terminal.proof import Prover
from stampc_core.verification.terminal.quantities import PlantModel, ProofRegion, Quantity
from stampc_core.verification.terminal.worst_point import worst_point

Verdict = Literal["proved", "refuted", "undecided", "ok", "warning", "failed"]

EFFORT = 20_000
"""The number of boxes after which a condition is left undecided."""


@dataclass(frozen=True)
class Finding:
    """The verdict on one condition, in words, and the point that refutes it by variable name."""

    condition: str
    verdict: Verdict
    message: str
    point: dict[str, float] | None = None


@dataclass(frozen=True)
class CostDecrease:
    """How far the terminal cost is from falling by the stage cost at every step.

    Attributes:
        gamma: A proved bound on e+'Pe+ - e'Pe + l(x, Kx) over the set and all uncertainty.
        excess: The largest value of it that was found without a disturbance.
        point: Where that was, if it is positive.
    """

    gamma: float
    excess: float
    point: dict[str, float] | None


def safety_findings(
    plant: PlantModel, terminal: Terminal, effort: int = EFFORT
) -> Iterator[Finding]:
    """Judge, in turn, each condition that the guarantee rests on."""
    try:
        region = plant.region(terminal)
    except np.linalg.LinAlgError:
        yield Finding("invariance", "undecided", "P is too close to singular for a proof")
        return
    yield _within_limits(plant, terminal, region, "states", range(plant.size))
    yield _within_limits(plant, terminal, region, "inputs", range(plant.size, len(plant.setpoint)))
    if plant.constraints:
        yield _within_constraints(plant, terminal, region, effort)
    yield _invariant(plant, terminal, region, effort)


def cost_decrease(plant: PlantModel, terminal: Terminal, effort: int = 600) -> CostDecrease:
    """Prove a gamma close to the least one, and look for a rise in cost without disturbance."""
    quantity, region = plant.cost_change(terminal), plant.region(terminal)
    prover = Prover(quantity, region, plant.rounding_bound(terminal, region))
    negligible = 1e-6 * terminal.level
    gamma, largest = np.inf, worst_point(quantity, region)[0]
    for _ in range(3 if np.isfinite(largest) else 0):
        bound = prover.bound(max(1.05 * largest, 100 * negligible), effort)
        gamma = min(gamma, bound.value)
        if bound.counterexample is None:
            break
        largest = bound.counterexample[0]

    disturbance = np.arange(len(region.lower)) >= len(plant.problem.parameters)
    undisturbed = replace(
        region,
        lower=np.where(disturbance, region.nominal, region.lower),
        upper=np.where(disturbance, region.nominal, region.upper),
    )
    excess, point = worst_point(quantity, undisturbed)
    return CostDecrease(float(gamma), excess, _named(plant, point) if excess > negligible else None)


def _named(plant: PlantModel, point: Array) -> dict[str, float]:
    return {each.name: float(value) for each, value in zip(plant.variables, point, strict=True)}


def _within_limits(
    plant: PlantModel, terminal: Terminal, region: ProofRegion, kind: str, indices: range
) -> Finding:
    lower, upper = ranges(plant.variables)
    reach, rounding_bound = (
        np.linalg.norm(region.axes, axis=1),
        plant.rounding_bound(terminal, region),
    )
    for index in indices:
        name, centre = plant.variables[index].name, plant.setpoint[index]
        for side, limit in ((-1, lower[index]), (1, upper[index])):
            slack = side * (limit - centre)
            if reach[index] + 2 * rounding_bound[index] <= slack * (1 - 1e-12):
                continue
            if reach[index] <= slack * (1 + 1e-3) and _fits_exactly(plant, terminal, index, limit):
                continue
            z = side * region.axes[index] / max(reach[index], 1e-300)
            point = region.points(z[None], region.nominal[None])[0]
            fitting = terminal.level * (max(slack, 0) / max(reach[index], 1e-300)) ** 2
            message = (
                f"{name} reaches {point[index]:.6g} in the terminal set, beyond its limit of "
                f"{limit:g}, at {point_text(plant.problem.states, point[: plant.size])}; "
                f"a level below {fitting:.4g} would fit"
            )
            return Finding(kind, "refuted", message, _named(plant, point))
    subject = "the set keeps every state" if kind == "states" else "the law keeps every input"
    return Finding(kind, "proved", f"{subject} within its limits")


def _fits_exactly(plant: PlantModel, terminal: Terminal, index: int, limit: float) -> bool:
    """Decide level * a'inv(P)a <= room^2 in rational numbers, for a set that touches its limit."""
    row = np.vstack([np.eye(plant.size), terminal.K])[index]
    bordered = np.block([[terminal.P, row[:, None]], [row, 0.0]])
    entries = np.array([[Fraction(entry) for entry in line] for line in bordered.tolist()])
    while len(entries) > 1:  # elimination leaves -a'inv(P)a in the corner
        entries = entries[1:, 1:] - np.outer(entries[1:, 0], entries[0, 1:]) / entries[0, 0]
    slack = Fraction(limit) - Fraction(plant.setpoint[index])
    return bool(-entries[0, 0] * Fraction(terminal.level) <= slack**2)


def _decide(
    quantity: Quantity, region: ProofRegion, rounding_bound: Array, goal: float, effort: int
) -> tuple[Verdict, float, Array]:
    """Return a verdict on `quantity <= goal`, with the largest value found and its point."""
    value, point = worst_point(quantity, region)
    if value <= goal:
        bound = Prover(quantity, region, rounding_bound).bound(goal, effort)
        if bound.value <= goal:
            return "proved", value, point
        value, point = bound.counterexample or (value, point)
    # The region is larger than the set by rounding, so a hair beyond the goal refutes nothing.
    return "refuted" if value > goal + 1e-7 else "undecided", value, point


def _within_constraints(
    plant: PlantModel, terminal: Terminal, region: ProofRegion, effort: int
) -> Finding:
    for label, quantity in plant.constraints:
        verdict, value, point = _decide(
            quantity, region, plant.rounding_bound(terminal, region), 0, effort
        )
        if verdict == "refuted":
            where = point_text(plant.variables, point)
            message = f"the terminal set breaks '{label}' by {value:.4g} at {where}"
            return Finding("constraints", verdict, message, _named(plant, point))
        if verdict == "undecided":
            message = f"'{label}' could be neither proved nor refuted; try a lower level"
            return Finding("constraints", verdict, message)
    return Finding("constraints", "proved", "the set and its law keep every constraint")


def _invariant(plant: PlantModel, terminal: Terminal, region: ProofRegion, effort: int) -> Finding:
    quantity = plant.growth(terminal.P / terminal.level)
    verdict, value, point = _decide(
        quantity, region, plant.rounding_bound(terminal, region), 1, effort
    )
    if verdict == "refuted":
        outcome = (
            f"has x'Px = {value * terminal.level:.6g}, above the level of {terminal.level:g}"
            if np.isfinite(value)
            else "is not a finite number"
        )
        where = point_text(plant.variables, point)
        message = f"the terminal set is not invariant: from {where} the next state {outcome}"
        return Finding("invariance", verdict, message, _named(plant, point))
    closest = f"the worst next state found has x'Px at {value:.2%} of the level"
    if verdict == "undecided":
        message = f"invariance could be neither proved nor refuted in {effort} boxes; {closest}"
        return Finding("invariance", verdict, message)
    return Finding("invariance", verdict, f"no uncertainty takes a state out of the set; {closest}")
