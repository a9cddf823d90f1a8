"""Chooses the panels of each figure of a fit, and its caption."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from stampc_core.analysis.fitting.reporting import panels
from stampc_core.analysis.fitting.reporting.time_axis import TimeAxis, time_axis
from stampc_core.analysis.fitting.result import FitResult, FittedRange
from stampc_core.analysis.fitting.tracks.track import chunks
from stampc_core.analysis.plots import Chart, marks
from stampc_core.analysis.plots.layout import Panel, stack
from stampc_core.problem.problem import Variable

TITLES = {
    "prediction": "Prediction against data",
    "errors": "Prediction error",
    "disturbances": "Disturbances",
    "noise": "Noise",
    "drift": "Drifting parameters",
    "patterns": "Patterns",
}
"""By the name of each kind of figure."""

_LEADING = ("reading", "estimate", "prediction", "input", "new bound", "old bound")  # in a legend
_MOST_PANELS = 8  # in a figure, so that its legend and its time axis stay in sight


def fit_charts(result: FitResult) -> Iterator[Chart]:
    """Yield the figures. One that goes on from the last has the same name, and no caption."""
    time = time_axis(result.logs)
    captions = _captions(result)
    for name, group in _groups(result, time).items():
        is_timed, caption = name != "patterns", captions[name]
        if is_timed and len(time.places) > marks.MOST_POINTS:
            caption += (
                f" Long series show the least and greatest value in each of {marks.BINS} bins."
            )
        height = 1.8 if not is_timed or len(group) == 1 else 1.15
        for rows in chunks(len(group), _MOST_PANELS):
            part = [group[row] for row in rows]
            figure = stack(part, height, time.label if is_timed else None, _LEADING)
            yield Chart(name, TITLES[name], caption if rows[0] == 0 else "", figure)


def _groups(result: FitResult, time: TimeAxis) -> dict[str, list[Panel]]:
    problem = result.problem

    def each(draw: Callable[..., None], variables: Sequence[Variable]) -> list[Panel]:
        return [partial(draw, time=time, variable=it, index=i) for i, it in enumerate(variables)]

    def bounded(draw: Callable[..., None], found: dict[int, FittedRange]) -> list[Panel]:
        return [partial(draw, time=time, entry=it, index=i) for i, it in found.items()]

    disturbances = _entries(result, "disturbance", problem.disturbances)
    drifting = {
        index: entry
        for index, entry in _entries(result, "parameter", problem.parameters).items()
        if np.ptp(np.concatenate([log.parameters[:, index] for log in time.logs]))
    }
    patterns: list[Panel] = [
        partial(panels.pattern, time=time, entry=entry, index=index, followed=state, place=place)
        for remark in result.remarks
        for index, entry in disturbances.items()
        if (remark.kind, remark.name) == ("pattern", entry.name)
        for place, state in enumerate(problem.states)
        if state.name == remark.follows
    ]
    return {
        "prediction": each(panels.state, problem.states)
        + each(panels.applied_input, problem.inputs),
        "errors": each(panels.prediction_error, problem.states),
        "disturbances": bounded(panels.disturbance, disturbances),
        "noise": bounded(panels.noise, _entries(result, "noise", problem.states)),
        "drift": bounded(panels.parameter, drifting),
        "patterns": patterns,
    }


def _entries(result: FitResult, kind: str, variables: Sequence[Variable]) -> dict[int, FittedRange]:
    """Return the entries of a kind, by the columns of their variables."""
    names = [it.name for it in variables]
    return {names.index(it.name): it for it in result.entries if it.kind == kind}


def _captions(result: FitResult) -> dict[str, str]:
    problem = result.problem
    hidden = not all(state.measured for state in problem.states)
    return {
        "prediction": (
            "The fitted model runs on the logged inputs with no disturbance, and starts again from "
            f"the fitted state after each horizon of {problem.settings.horizon} steps."
            + hidden * " A state that is not measured has only the fit's own estimate to show."
            + " The shaded part was held back to test the bounds, and then fitted too."
        ),
        "errors": (
            f"Each reading{hidden * ', or else the estimate,'} less the prediction. A shape that "
            "repeats with the motion points at the model, and an even scatter at noise."
        ),
        "disturbances": (
            "What each disturbance was in each step, by the fit's explanation of the log. Other "
            "explanations may fit the same bounds."
        ),
        "noise": "Each sensor's readings less the fitted state.",
        "drift": "Each parameter that no one value explains, with its range.",
        "patterns": (
            "Each disturbance against the state that it follows. A slope points at a term that the "
            "model lacks, such as damping, and a step at zero speed at dry friction."
        ),
    }
