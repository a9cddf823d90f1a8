"""The choice of the interval until the next sample."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Meter, OutOfBudgetError
from stampc_core.minmax.plan import Plan
from stampc_core.minmax.planner import Planner, Request
from stampc_core.problem.problem import Settings


@dataclass(frozen=True, eq=False)
class Schedule:
    """The chosen plan, if any, and the value of each interval (see `Decision.values`)."""

    plan: Plan | None
    values: Array
    reason: str = ""


def adapted_beta(settings: Settings, whole: float, present: float) -> float:
    """Return `min(beta * whole / present, beta_max)`, for the diameters of V and of what is left."""
    if present >= whole:
        return settings.beta
    return min(settings.beta * whole / present, settings.beta_max) if present else settings.beta_max


def shortest_plan(
    planner: Planner, settings: Settings, beta: float, meter: Meter, optional: bool
) -> Schedule:
    """Solve for an interval of 1, giving up spare steps before giving up the plan.

    An `optional` plan is one that the controller can do without, so it keeps all its spares.
    """
    values, reason = np.full(settings.max_interval, np.nan), ""
    try:
        for spares in range(settings.spare_steps, settings.spare_steps - 1 if optional else -1, -1):
            result = planner.solve(Request(1, spares, beta, optional=optional), meter)
            if isinstance(result, Plan):
                values[0] = result.value
                return Schedule(result, values)
            reason = result.reason
    except OutOfBudgetError:
        return Schedule(planner.best, values, "the time budget ran out")
    values[0] = math.inf
    return Schedule(None, values, reason)


def longest_plan(
    planner: Planner, settings: Settings, beta: float, meter: Meter, first: Schedule, every: bool
) -> Schedule:
    """Choose the largest H with `V(H) <= V(1) + trigger_slack`. With `every`, find each V(H)."""
    values, chosen = first.values.copy(), None
    spares = len(first.plan.plain_inputs) - 1 if first.plan else 0
    threshold = (first.plan.value if first.plan else math.inf) + settings.trigger_slack
    with contextlib.suppress(OutOfBudgetError):
        for interval in range(settings.max_interval, 1, -1):
            request = Request(interval, spares, beta, math.inf if every else threshold)
            result = planner.solve(request, meter)
            if isinstance(result, Plan):
                values[interval - 1] = result.value
                if result.value <= threshold and chosen is None:
                    chosen = result
            elif not result.too_costly:
                values[interval - 1] = math.inf
            if chosen and not every:
                break
    if chosen is None and meter.cutoff is not None and planner.best:
        chosen = planner.best if planner.best.value <= threshold else None
    return Schedule(chosen or first.plan, values, first.reason)
