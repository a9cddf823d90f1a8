"""Decides which constants the data move from what the problem declares.

A real plant is never its model, so in a long log almost any change is significant. What the user
declared therefore yields only to evidence that also explains a fair share of the residuals.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.identification.posterior import (
    EVIDENT,
    GaussianModel,
    Posterior,
    best_change,
)
from stampc_core.analysis.fitting.tracks.transitions import Explanation
from stampc_core.problem.flow import MOST_STIFFNESS, fastest_rate
from stampc_core.problem.problem import Problem

_FARTHEST = 20  # how far a parameter may go from its range: a factor, or else in widths of it


def longest_latency(problem: Problem) -> float:
    """Return the longest lag that `controller.latency` covers well."""
    settings, period = problem.settings, problem.period
    if not problem.substeps or problem.terminal is not None:
        return settings.latency
    stiff = MOST_STIFFNESS["latency"] / max(fastest_rate(problem), 1e-300)
    return max(min(period / 2, period - settings.sample_offset, 0.99 * stiff), settings.latency)


def released(posterior: Posterior) -> GaussianModel | None:
    """Widen the box of the constant that is most plainly held back by it, if any is.

    That lets a parameter leave its range, or a disturbance's centre leave the declared one.
    """
    model, transitions = posterior.model, posterior.model.transitions
    options = []
    for place in np.flatnonzero(model.free[: transitions.lag]):
        lower, upper = model.lower[place], model.upper[place]
        if is_centre := place >= transitions.disturbances.start:
            ends = model.means[place] + _FARTHEST * model.doubts[place] * np.array([-1, 1])
        else:
            declared = model.sources.problem.parameters[place]
            ends = np.array([declared.min, declared.max])
            far = ends + _FARTHEST * np.ptp(ends) * np.array([-1, 1])
            ends = np.outer([1 / _FARTHEST, _FARTHEST], ends) if ends.prod() > 0 else far
        for box in ({"lower": min(ends.min(), lower)}, {"upper": max(ends.max(), upper)}):
            wider = model.setting(place, **box)
            if is_centre:
                wider = model.setting(place, lower=ends[0], upper=ends[1])
            options.append((-_rise(posterior, wider) * (0.9 if is_centre else 1), wider))
    gain, best = max(options, key=lambda option: option[0], default=(0, None))
    return best if gain > material(posterior) else None


def settled(posterior: Posterior) -> tuple[GaussianModel, Explanation]:
    """Fix each lag and each disturbance's centre that the data do not call for.

    Lags that a latency can cover become one lag for all inputs, as the controller has it.
    """
    model, point, transitions = posterior.model, posterior.linear.point, posterior.model.transitions
    problem, places = model.sources.problem, np.arange(len(model.free))
    fixed = model.setting(transitions.own_lags, free=False)
    for place in places[transitions.disturbances]:
        centre = model.means[place]
        if _rise(posterior, model.setting(place, lower=centre, upper=centre)) < EVIDENT:
            fixed = fixed.setting(place, free=False, lower=centre, upper=centre)
    latency, longest = problem.settings.latency, longest_latency(problem)
    late = [
        place
        for place in places[transitions.own_lags]
        if _rise(posterior, model.setting(place, upper=latency)) > material(posterior)
    ]
    constants = point.constants.copy()
    if late and constants[late].max() > longest:
        fixed = fixed.setting(late, free=True)
    elif most := longest if late else latency:
        fixed = fixed.setting(transitions.lag, free=True, upper=most)
        constants[transitions.lag] = min(constants[transitions.own_lags].mean(), most)
    return fixed, replace(point, constants=np.where(fixed.free, constants, fixed.means))


def material(posterior: Posterior) -> float:
    """Return a fall of the deviance that is evident, and is no mere tenth of the residuals."""
    return max(EVIDENT, len(posterior.residuals) / 10)


def _rise(posterior: Posterior, boxed: GaussianModel) -> float:
    """Return the rise of the deviance with another box for the constants."""
    constants, root = posterior.linear.point.constants, posterior.root
    return best_change(boxed, constants, root)[1] - best_change(posterior.model, constants, root)[1]
