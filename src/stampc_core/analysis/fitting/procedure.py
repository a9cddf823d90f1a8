"""A whole fit: a trial on most of each log, its test on the rest, and the fit to all of it."""

from __future__ import annotations

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from stampc_core.analysis.fitting.conformance.bounds import fit_sets
from stampc_core.analysis.fitting.conformance.held_back import last_parts, tested, uncovered
from stampc_core.analysis.fitting.conformance.influence import shares
from stampc_core.analysis.fitting.identification.outliers import without
from stampc_core.analysis.fitting.identification.posterior import GaussianModel
from stampc_core.analysis.fitting.identification.sample import select_on_sample
from stampc_core.analysis.fitting.identification.smoothing import Smoothed, step
from stampc_core.analysis.fitting.identification.stamps import with_likelier_times
from stampc_core.analysis.fitting.logs.log import Log
from stampc_core.analysis.fitting.reporting.entries import changes, entries
from stampc_core.analysis.fitting.reporting.log_remarks import log_remarks
from stampc_core.analysis.fitting.reporting.remarks import limit, misfit, model_remarks
from stampc_core.analysis.fitting.reporting.traces import fitted_logs
from stampc_core.analysis.fitting.result import FitResult
from stampc_core.analysis.fitting.tracks.resampling import track_of
from stampc_core.analysis.fitting.tracks.track import Indices, Track
from stampc_core.analysis.fitting.tracks.transitions import Explanation
from stampc_core.errors import InputError, StampcError
from stampc_core.events import Progress
from stampc_core.problem.problem import Problem, is_measured

MARGIN = 0.25
FEWEST_STEPS = 30
MOST_UNKNOWNS = 40
"""The most states, parameters and disturbances together."""

MOST_ENTRIES = 20_000_000
"""The most that their number times the steps may be."""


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
    _check_track(problem, track)
    with _overflow_explained():
        logs, jitter = with_likelier_times(problem, logs)
        if jitter:
            track = track_of(problem, logs)
        held_back = last_parts(track)
        early, late = np.flatnonzero(~held_back), np.flatnonzero(held_back)
        progress("fitting the first three quarters")
        selection, start = select_on_sample(problem, track.rows(early), screens)
        trial = fit_sets(selection, track.rows(early), start, margin, screens)
        progress("testing the bounds on the rest")
        verdict, rest = tested(trial, track.rows(late), screens)

        progress("fitting the whole")
        if verdict.passed and not trial.least[trial.model.sources.parameters].any():
            start = _joined(selection.best.model, track, (early, trial.estimate), (late, rest))
        else:
            selection, start = select_on_sample(problem, track, screens)
        sets = fit_sets(selection, track, start, margin, screens)
        named, point = uncovered(sets.anomalies, sets, track, sets.point)

        found = entries(selection, sets, shares(sets, selection.best.linear), margin)
        traces = fitted_logs(replace(sets, point=point), track, logs, held_back, named)
        remarks = (
            *misfit(problem, traces),
            *model_remarks(selection, sets, found),
            *log_remarks(sets, track, logs, named, jitter),
        )
    return FitResult(
        problem=problem,
        margin=margin,
        steps=int(track.linked.sum()),
        entries=found,
        changes=changes(found),
        held_back=verdict,
        remarks=remarks,
        limit=limit(found, remarks),
        is_covered=not sets.model.free[sets.model.transitions.own_lags].any(),
        logs=traces,
    )


def check_size(problem: Problem) -> None:
    """Refuse a problem that is too large to fit."""
    if (count := _unknowns(problem)) > MOST_UNKNOWNS:
        raise InputError(
            f"{problem.name} has {count} states, parameters and disturbances, and the limit for a "
            f"fit is {MOST_UNKNOWNS}"
        )


@contextlib.contextmanager
def _overflow_explained() -> Iterator[None]:
    """A guess may leave the model's domain, and such steps are cut. Say if that is not enough."""
    try:
        with np.errstate(all="ignore"):
            yield
    except np.linalg.LinAlgError as error:
        raise StampcError(
            "the fit's arithmetic overflowed. Check the logs' units, and for values that are far "
            "from all the others"
        ) from error


def _unknowns(problem: Problem) -> int:
    return len(problem.states) + len(problem.parameters) + len(problem.disturbances)


def _check_track(problem: Problem, track: Track) -> None:
    if (steps := int(track.linked.sum())) < FEWEST_STEPS:
        raise InputError(
            f"a fit needs {FEWEST_STEPS} steps of {problem.period:g} s between readings with every "
            f"input known, and the logs have {steps}"
        )
    if steps * _unknowns(problem) > MOST_ENTRIES:
        raise InputError(
            f"the logs have {steps:,} steps, and the limit for a problem of this size is "
            f"{MOST_ENTRIES // _unknowns(problem):,}; use a shorter stretch"
        )
    if track.is_frozen[is_measured(problem)].all():
        raise InputError("no reading ever changes, so the logs say nothing of the robot")


def _joined(model: GaussianModel, track: Track, *parts: tuple[Indices, Smoothed]) -> Explanation:
    """Join the explanations of some parts of a track, and explain the steps between them."""
    order = np.argsort(np.concatenate([rows for rows, _ in parts]))
    points = [part.point for _, part in parts]
    states = np.concatenate([each.states for each in points])[order]
    deviations = np.concatenate([each.deviations for each in points])[order]
    known = [replace(it, node=rows[it.node]) for rows, part in parts for it in part.anomalies]
    point = Explanation(states, deviations, points[0].constants)
    return step(model, without(track, known), point, screens=False).point
