"""Puts into words what a fit says of the model."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from stampc_core.analysis.fitting.conformance.bounds import FittedSets
from stampc_core.analysis.fitting.identification.added_terms import reversed_inputs
from stampc_core.analysis.fitting.identification.posterior import UNIFORM
from stampc_core.analysis.fitting.identification.selection import Selection
from stampc_core.analysis.fitting.result import FittedLog, FittedRange, Remark
from stampc_core.analysis.fitting.tracks.excitation import is_pure_feedback
from stampc_core.problem.problem import Problem, Variable

_REMEDIES = {
    "parameter": "the range of {name}. A log that stirs it more would narrow it",
    "disturbance": "the disturbance {name}. A model that leaves less to it would shrink it",
    "noise": "the noise of {name}. A finer sensor, or truer stamps, would shrink it",
}


def quantity(value: float, variable: Variable | FittedRange, digits: int = 3) -> str:
    """Write a value with its unit."""
    return f"{value:.{digits}g} {variable.unit}".strip()


def model_remarks(
    selection: Selection, sets: FittedSets, found: Sequence[FittedRange]
) -> Iterator[Remark]:
    """Yield the remarks on the model, those that would change the rest of the result first."""
    backwards = [
        sets.model.sources.problem.inputs[it].name for it in reversed_inputs(selection.best)
    ]
    for name in backwards:
        message = (
            f"The log fits the model far better with the sign of {name} reversed. Check the wiring "
            "and the equations before you trust the rest."
        )
        yield Remark("sign", name, message)
    yield from (remark for remark in _delays(sets, found) if remark.name not in backwards)
    if is_pure_feedback(selection.best.linear.track):
        message = (
            "The inputs only answer the readings, so this log can hardly tell the parameters from "
            "the disturbances. Record one with a dither, or a setpoint that moves."
        )
        yield Remark("feedback", sets.model.sources.problem.name, message)
    yield from _unreached(selection)
    yield from _parameters(sets, found)
    yield from _patterns(selection)
    if sets.model.sources.problem.disturbance_faces is not None:
        message = (
            "disturbance_constraints were neither used nor changed. Check that they allow what the "
            "new bounds do."
        )
        yield Remark("constraints", "disturbance_constraints", message)


def misfit(problem: Problem, logs: Sequence[FittedLog]) -> Iterator[Remark]:
    """Yield a remark if the model predicts no state much better than standing still would."""
    horizon, errors, moves = problem.settings.horizon, [], []
    for log in logs:
        clean = np.where(log.outliers, np.nan, log.readings)
        errors.append(clean - log.predicted)
        moves += [clean[age:] - clean[:-age] for age in range(1, horizon + 1)]
    error, move = (np.ma.masked_invalid(np.vstack(each)) for each in (errors, moves))
    if (np.mean(error**2, axis=0) / np.mean(move**2, axis=0)).filled(1).min() > 0.4:
        message = (
            f"Over {horizon} steps the model predicts little better than that nothing moves. "
            "Either the inputs hardly stir the robot in this log, or a sign, a unit, a column or "
            "an equation is wrong. Settle that before you trust the rest."
        )
        yield Remark("misfit", problem.name, message)


def limit(found: Sequence[FittedRange], remarks: Sequence[Remark]) -> str:
    """Say what limits the result most."""
    if any(remark.kind == "sign" for remark in remarks):
        return "the model, which does not fit the log."
    if any(remark.kind == "unreached" for remark in remarks):
        names = " and ".join(remark.name for remark in remarks if remark.kind == "unreached")
        return f"the model: no disturbance reaches {names}, so the other bounds are far too wide."
    largest = max(found, key=lambda entry: entry.share)
    if not largest.share:
        return "nothing: the model explains the log exactly."
    remedy = _REMEDIES[largest.kind].format(name=largest.name)
    return f"{remedy}. It makes about {100 * largest.share:.0f} % of a prediction's variance."


def _delays(sets: FittedSets, found: Sequence[FittedRange]) -> Iterator[Remark]:
    model, problem = sets.model, sets.model.sources.problem
    lags = model.transitions.lags(sets.estimate.point.constants)
    has_latency = any(entry.kind == "latency" for entry in found)
    for each, lag, is_own in zip(
        problem.inputs, lags, model.free[model.transitions.own_lags], strict=True
    ):
        steps = f"{round(lag / problem.period, 1) or lag / problem.period:.2g}"
        late = f"{each.name} acts about {steps} step{'s' * (steps != '1')} late ({lag:.2g} s)."
        if is_own:
            advice = (
                "The fit took that delay out, so the new file does not explain the log as it "
                "stands. If the delay is the logger's, mend the log. If it is the robot's, give "
                "the model states for it, or lengthen the period until a latency covers it."
            )
            yield Remark("delay", each.name, f"{late} {advice}")
        elif has_latency:
            yield Remark("delay", each.name, f"{late} controller.latency now covers that.")


def _unreached(selection: Selection) -> Iterator[Remark]:
    model = selection.best.model
    for state, sigma in zip(
        model.sources.problem.states, model.sigmas[model.sources.slip], strict=True
    ):
        if sigma:
            message = (
                f"No disturbance reaches {state.name} by itself, yet it departs from its equation "
                f"by some {quantity(UNIFORM * sigma, state, 2)} a step. The other bounds had to "
                f"grow to cover that. Add a disturbance to the equation of {state.name}, or mend "
                "the equation, and fit again."
            )
            yield Remark("unreached", state.name, message)


def _parameters(sets: FittedSets, found: Sequence[FittedRange]) -> Iterator[Remark]:
    point, problem = sets.estimate.point, sets.model.sources.problem
    rates = {entry.name for entry in found if entry.kind == "rate"}
    for place, each in enumerate(problem.parameters):
        values = point.constants[place] + point.deviations[:, place]
        lower, upper = sets.ranges[:, place]
        span = f"between about {values.min():.4g} and {quantity(values.max(), each, 4)}"
        if sets.outside[place]:
            how = "is plainly" if lower > each.max or upper < each.min else "seems to lie"
            where = span if np.ptp(values) else f"at {quantity(values[0], each, 4)}"
            message = (
                f"{each.name} {how} outside its range [{each.min:g}, {each.max:g}]: the log puts "
                f"it {where}. Check the units and the model before you trust that."
            )
            yield Remark("outside", each.name, message)
        if np.ptp(values):
            message = f"{each.name} drifts, {span}."
            if each.name in rates:
                message += f" That is faster than its rate of {each.rate:g}, which was raised."
            yield Remark("drift", each.name, f"{message} Its range covers only what was logged.")


def _patterns(selection: Selection) -> Iterator[Remark]:
    sources, problem = selection.best.model.sources, selection.best.model.sources.problem
    names = dict(zip(sources.disturbances, (it.name for it in problem.disturbances), strict=True))
    slips = dict(zip(sources.slip, (it.name for it in problem.states), strict=True))
    for pattern in selection.patterns:
        state, name = problem.states[pattern.state].name, (names | slips)[pattern.source]
        subject = name if pattern.source in names else f"The residual of {name} in a step"
        followed, term = state, state
        if pattern.is_sign:
            followed, term = f"the sign of {state}", f"sign({state})"
        message = (
            f"{subject} follows {followed}, as about {pattern.coefficient:.2g} * {term}. With such "
            "a term in the model, and a parameter for its size, less would be left to bound."
        )
        yield Remark("pattern", name, message, state)
