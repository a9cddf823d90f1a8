"""A start that is lost before the first plan can act. Finding one needs no controller."""

from __future__ import annotations

import numpy as np

from stampc_core.arrays import Array
from stampc_core.problem.polytopes import disturbance_set, parameter_set
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.steady import nominal_uncertainty

_TRIALS = 16
_ROUNDING = 1e-6


def lost_in_dead_time(problem: Problem) -> str:
    """Say how the simulation's start passes a limit within `delay_steps`, or return "".

    Until then the steady input acts. So if any allowed uncertainty takes the plant past a limit, no
    plan can be certified. Only constant values are tried, and "" proves nothing.
    """
    if problem.simulation is None or problem.drift is not None:
        return ""
    random = np.random.default_rng(0)
    sets = parameter_set(problem), disturbance_set(problem)
    trials = [nominal_uncertainty(problem)]
    for _ in range(_TRIALS):
        v, d = (np.where(random.random(len(s.lower)) < 0.5, s.lower, s.upper) for s in sets)
        if sets[0].contains(v) and sets[1].contains(d):
            trials.append((v, d))
    start = problem.simulation.initial_state
    return next(filter(None, (_breach(problem, start, *trial) for trial in trials)), "")


def _breach(problem: Problem, state: Array, parameters: Array, disturbances: Array) -> str:
    delay, (lower, upper) = problem.settings.delay_steps, ranges(problem.states)
    is_plain = np.array([not each.angle for each in problem.states])  # an angle may be wrapped
    for step in range(delay + 1):
        gaps = np.maximum(lower - state, state - upper)
        for index in np.flatnonzero(is_plain & (gaps > _ROUNDING * (1 + np.abs(state)))):
            if not step:
                return ""  # the delay is not the cause
            entry, value = problem.states[index], state[index]
            limit = f"<= {entry.max:g}" if value > entry.max else f">= {entry.min:g}"
            return (
                f"no plan can be certified from simulation.initial_state: {entry.name} {limit} can "
                f"fail at step {step}, and with controller.delay_steps = {delay} no plan has acted "
                "by then. Try a shorter delay, a start nearer the target, or wider limits"
            )
        following = problem.dynamics(state, problem.setpoint.input, parameters, disturbances)
        state = following.full().ravel()
        if not np.isfinite(state).all():
            break
    return ""
