"""Checks the keys for states that are not measured, and for what happens within a step."""

from __future__ import annotations

import math
from dataclasses import replace

from stampc_core.errors import ProblemError
from stampc_core.problem.flow import MOST_STIFFNESS, fastest_rate
from stampc_core.problem.parsing.schema import ProblemSection
from stampc_core.problem.problem import Problem, State
from stampc_core.problem.timing import with_timed_readings

_TIMED = ("between_steps", "sample_offset", "latency")


def with_initial(state: State) -> State:
    """Give a state that is not measured its bounds at the start: by default, its limits."""
    if state.measured:
        return state
    key = f"states.{state.name}.initial"
    lower, upper = state.initial or (state.min, state.max)
    if not math.isfinite(upper - lower):
        cause = "a state that is not measured needs [min, max] for the start, or else both limits"
        raise ProblemError(f"missing; {cause}", key)
    if lower > upper:
        raise ProblemError(f"min ({lower:g}) is above max ({upper:g})", key)
    if lower > state.max or upper < state.min:
        raise ProblemError(f"lies outside the limits [{state.min:g}, {state.max:g}]", key)
    return replace(state, initial=(lower, upper), noise=0.0)


def with_timing_checked(problem: Problem) -> Problem:
    """Refuse a plant that is too stiff to be followed within a step, and mark timed readings."""
    settings = problem.settings
    spans = problem.period * settings.between_steps, settings.sample_offset, settings.latency
    for key, span in zip(_TIMED, spans, strict=True):
        if span and span * (rate := fastest_rate(problem)) > MOST_STIFFNESS[key]:
            raise ProblemError(
                f"the plant has a time constant of {1 / rate:.3g} s, and this key needs one of at "
                f"least {span / MOST_STIFFNESS[key]:.3g} s. Replace the fast state by the value "
                "that it settles to, as a definition",
                f"controller.{key}",
            )
    return with_timed_readings(problem) if settings.sample_offset else problem


def check_sensing(section: ProblemSection, period: float) -> None:
    """Raise ProblemError if the keys do not fit the model, or each other."""
    controller = section.controller
    keys = [f"controller.{name}" for name in _TIMED if getattr(controller, name)]
    if keys and section.derivative is None:
        cause = "needs the model as 'derivative', since 'next' says nothing of the time in a step"
        raise ProblemError(cause, keys[0])
    hidden = [name for name, state in section.states.items() if not state.measured]
    if len(hidden) == len(section.states):
        raise ProblemError(
            f"no state is measured, so {', '.join(hidden)} cannot be observed", "states"
        )
    keys += [f"states.{name}.measured" for name in hidden]
    if keys and section.terminal is not None:
        cause = "a terminal set of your own cannot cover this; remove terminal, which no plan needs"
        raise ProblemError(cause, keys[0])
    latency, offset = controller.latency or 0.0, controller.sample_offset or 0.0
    if latency + offset > period * (1 + 1e-9):
        raise ProblemError(
            f"latency ({latency:g} s) plus sample_offset ({offset:g} s) is longer than the period "
            f"({period:g} s); count whole periods as delay_steps, or lengthen the period",
            "controller.latency" if latency else "controller.sample_offset",
        )
