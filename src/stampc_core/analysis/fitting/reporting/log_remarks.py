"""Puts into words what a fit says of the logs themselves: their times and their outliers."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from stampc_core.analysis.fitting.conformance.bounds import FittedSets
from stampc_core.analysis.fitting.identification.outliers import Anomaly
from stampc_core.analysis.fitting.logs.log import Log
from stampc_core.analysis.fitting.reporting.remarks import quantity
from stampc_core.analysis.fitting.reporting.spikes import spikes
from stampc_core.analysis.fitting.result import Remark
from stampc_core.analysis.fitting.tracks.resampling import SAME_INSTANT
from stampc_core.analysis.fitting.tracks.track import Track


def log_remarks(
    sets: FittedSets,
    track: Track,
    logs: Sequence[Log],
    named: Sequence[Sequence[Anomaly]],
    jitter: float,
) -> Iterator[Remark]:
    """Yield a remark on times that were evened out by up to `jitter`, and one for each outlier."""
    if jitter:
        message = (
            f"The times jitter by up to {jitter:.2g} s. The readings fit an even rate better, so "
            "that was used. If a controller gets stamps like these, controller.sample_offset must "
            "cover the jitter."
        )
        yield Remark("stamps", "time", message)
    transitions, point = sets.model.transitions, sets.estimate.point
    ends = transitions.ends(track, point, np.zeros(len(track.commands)))
    if len(lost := np.flatnonzero(track.linked & ~transitions.is_sane(point, ends)) - 1):
        first = logs[track.logs[lost[0]]].instant(track.log_times[lost[0]])
        others = f", and at {len(lost) - 1:,} later steps" * (len(lost) > 1)
        message = (
            f"Outlier {first}{others}: the model is undefined there, or leads far out of range."
        )
        yield Remark("outlier", "model", message)
    yield from (_outlier(event, sets, track, logs) for event in named)
    problem = sets.model.sources.problem
    for number, log in enumerate(logs):
        for index, (state, series) in enumerate(zip(problem.states, log.readings, strict=True)):
            used = track.log_times[(track.logs == number) & ~np.isnan(track.readings[:, index])]
            for time, size in spikes(state, series, problem.period, sets.bounds[index]):
                if np.abs(used - time).min(initial=np.inf) > SAME_INSTANT * problem.period:
                    message = (
                        f"Outlier {log.instant(time)}: the reading of {state.name} is off by "
                        f"about {quantity(size, state, 2)}. A fit takes one reading a step, and "
                        "did not take this one."
                    )
                    yield Remark("outlier", state.name, message)


def _outlier(
    event: Sequence[Anomaly], sets: FittedSets, track: Track, logs: Sequence[Log]
) -> Remark:
    """Name an event that the bounds do not cover."""
    problem, point, node = sets.model.sources.problem, sets.estimate.point, event[0].node
    if misread := [each for each in event if each.state >= 0]:
        errors = [
            track.readings[it.node, it.state] - point.states[it.node, it.state] for it in misread
        ]
        units = sets.model.scales.units[[each.state for each in misread]]
        worst = int(np.argmax(np.abs(errors) / units))
        node, state = misread[worst].node, problem.states[misread[worst].state]
        what = f"the reading of {state.name} is off by {quantity(abs(errors[worst]), state, 2)}"
    else:
        rows = np.arange(node - 1, event[-1].node + 1)
        linear = sets.model.tangent(track.rows(rows), point.rows(rows))
        jumps = np.abs(linear.defects).max(axis=0)
        worst = int(np.argmax(jumps / sets.model.scales.units[sets.model.sources.slip]))
        state = problem.states[worst]
        what = f"{state.name} is {quantity(jumps[worst], state, 2)} from where the inputs lead"
    others = f", with {len(event) - 1} more close by" * (len(event) > 1)
    when = logs[track.logs[node]].instant(track.log_times[node])
    return Remark("outlier", state.name, f"Outlier {when}: {what}{others}.")
