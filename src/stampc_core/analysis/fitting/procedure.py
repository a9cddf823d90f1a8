"""A whole fit: a trial on most of each log, its test on the rest, and the fit to all of it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.bounds import OVERLAP, FittedSets, fit_sets
from stampc_core.analysis.fitting.conformance import factor_needed, with_constants_fixed
from stampc_core.analysis.fitting.entries import changes, entries
from stampc_core.analysis.fitting.influence import shares
from stampc_core.analysis.fitting.log import Log
from stampc_core.analysis.fitting.outliers import Suspect, events, without
from stampc_core.analysis.fitting.posterior import GaussianModel
from stampc_core.analysis.fitting.remarks import limit, model_remarks, outlier_remark
from stampc_core.analysis.fitting.resampling import track_of
from stampc_core.analysis.fitting.result import FitResult, HeldBack
from stampc_core.analysis.fitting.selection import Selection, select
from stampc_core.analysis.fitting.smoothing import CHUNK, smoothed
from stampc_core.analysis.fitting.start import first_guess
from stampc_core.analysis.fitting.traces import fitted_logs
from stampc_core.analysis.fitting.track import Indices, Marks, Track, chunks
from stampc_core.analysis.fitting.transitions import Explanation
from stampc_core.errors import InputError
from stampc_core.events import Progress
from stampc_core.problem.problem import Problem

MARGIN = 0.25
FEWEST_STEPS = 30
MOST_UNKNOWNS = 48
"""The most states, parameters and disturbances together. The time grows as the fourth power."""

_HELD_BACK = 0.25  # of each log
_PARTS = 6  # of a long track, each of which gives a block to the sample


def fit_problem(
    problem: Problem,
    logs: Sequence[Log],
    margin: float = MARGIN,
    keep_outliers: bool = False,
    progress: Progress = lambda text: None,
) -> FitResult:
    """Fit a problem's ranges and bounds to logs. Raise InputError if they cannot test its model."""
    check_size(problem)
    track, screens = track_of(problem, logs), not keep_outliers
    steps = int(track.linked.sum())
    if steps < FEWEST_STEPS:
        raise InputError(
            f"a fit needs {FEWEST_STEPS} steps of {problem.period:g} s between readings with every "
            f"input known, and the logs have {steps}"
        )
    held_back = _last_parts(track)
    early, late = np.flatnonzero(~held_back), np.flatnonzero(held_back)
    with np.errstate(all="ignore"):  # a guess may leave the model's domain; such steps are cut
        progress("fitting the first three quarters")
        selection, start = _selected(problem, track.rows(early), screens)
        trial = fit_sets(selection, track.rows(early), start, margin, screens)
        progress("testing the bounds on the rest")
        verdict, rest = _tested(trial, track.rows(late), screens)

        progress("fitting the whole")
        if verdict.passed and not trial.least[trial.model.sources.parameters].any():
            start = _joined(trial.estimate.point, rest, np.argsort(np.append(early, late)))
        else:
            selection, start = _selected(problem, track, screens)
        sets = fit_sets(selection, track, start, margin, screens)

        found = entries(selection, sets, shares(sets, selection.best.linear), margin)
        named = _outliers(sets.suspects, sets, track, sets.point)
        remarks = [*model_remarks(selection, sets, found)]
        remarks += [outlier_remark(event, sets, track, logs) for event in named]
        traces = fitted_logs(sets, track, logs, held_back, [it for each in named for it in each])
    is_covered = not sets.model.free[sets.model.transitions.own_lags].any()
    return FitResult(
        *(problem, margin, steps, found, changes(found), verdict, tuple(remarks)),
        *(limit(found, remarks), is_covered, traces),
    )


def check_size(problem: Problem) -> None:
    """Refuse a problem that is too large to fit."""
    count = len(problem.states) + len(problem.parameters) + len(problem.disturbances)
    if count > MOST_UNKNOWNS:
        raise InputError(
            f"{problem.name} has {count} states, parameters and disturbances, and the limit for a "
            f"fit is {MOST_UNKNOWNS}"
        )


def _last_parts(track: Track) -> Marks:
    counts = np.bincount(track.logs)
    remaining = np.cumsum(counts)[track.logs] - np.arange(len(track))
    return np.asarray(remaining <= np.ceil(_HELD_BACK * counts)[track.logs])


def _selected(problem: Problem, track: Track, screens: bool) -> tuple[Selection, Explanation]:
    """Choose a model on a sample of the track, and return it with a start for all of the track."""
    rows = _sample(problem, track)
    selection = select(problem, track.rows(rows), screens)
    model, point = selection.best.model, selection.best.linear.point
    if len(rows) < len(track):
        point = _states_only(model, track, point.constants, screens)[0]
    return selection, point


def _sample(problem: Problem, track: Track) -> Indices:
    """Return the liveliest block in each part of a track that is too long to be taken whole."""
    size = len(problem.states) + len(problem.disturbances)
    most = int(np.clip(CHUNK * (10 / size) ** 2, 600, CHUNK))
    if len(track) <= most:
        return np.arange(len(track))
    states = first_guess(problem, track, np.empty(0)).states
    moves = np.abs(np.diff(states, axis=0, prepend=0)) * track.linked[:, None]
    moved, length = np.cumsum((moves / (moves.mean(axis=0) + 1e-300)).sum(axis=1)), most // _PARTS
    blocks = []
    for part in np.array_split(np.arange(len(track)), _PARTS):
        starts = part[: len(part) - length + 1]
        blocks.append(starts[np.argmax(moved[starts + length - 1] - moved[starts])])
    return np.add.outer(blocks, np.arange(length)).ravel()


def _states_only(
    model: GaussianModel, track: Track, constants: np.ndarray, screens: bool
) -> tuple[Explanation, list[Suspect]]:
    """Explain a new track with given constants."""
    point = first_guess(model.sources.problem, track, constants)
    result = smoothed(with_constants_fixed(model), track, point, screens, most=4)
    return result.point, result.suspects


def _tested(trial: FittedSets, track: Track, screens: bool) -> tuple[HeldBack, Explanation]:
    """Explain a new track with the parameters anywhere in their new ranges."""
    model = trial.model
    point, suspects = _states_only(model, track, trial.point.constants, screens)
    named = _outliers(suspects, trial, track, point)
    steps, factor = int(track.linked.sum()), 0.0
    track = without(track, [suspect for event in named for suspect in event])
    for rows in chunks(len(track), CHUNK, OVERLAP):
        linear = model.linearise(track.rows(rows), point.rows(rows))
        factor = max(factor, factor_needed(_as_written(model), linear, trial.bounds, factor)[0])
    return HeldBack(steps, factor, len(named)), point


def _as_written(model: GaussianModel) -> GaussianModel:
    """Fix the centres of the disturbances' ranges, and any parameter whose range is one point."""
    model = replace(model, free=model.free & (model.upper > model.lower))
    return model.setting(model.transitions.disturbances, free=False)


def _outliers(
    suspects: Sequence[Suspect], sets: FittedSets, track: Track, point: Explanation
) -> list[list[Suspect]]:
    """Return the events among the suspects that the bounds do not explain."""
    found = []
    for event in events(suspects):
        first, last = max(event[0].node - OVERLAP, 0), min(event[-1].node + OVERLAP, len(track) - 1)
        rows = np.arange(first, last + 1)
        others = [each for each in suspects if first <= each.node <= last and each not in event]
        near = without(track.rows(rows), [replace(it, node=it.node - first) for it in others])
        linear = sets.model.linearise(near, point.rows(rows))
        if factor_needed(_as_written(sets.model), linear, sets.bounds, enough=1)[0] > 1:
            found.append(event)
    return found


def _joined(first: Explanation, second: Explanation, order: Indices) -> Explanation:
    states = np.concatenate([first.states, second.states])
    deviations = np.concatenate([first.deviations, second.deviations])
    return Explanation(states[order], deviations[order], first.constants)
