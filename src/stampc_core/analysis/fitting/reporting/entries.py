"""Turns fitted sets into the entries of a problem file, rounded outwards."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator

from stampc_core.analysis.fitting.conformance.bounds import FittedSets
from stampc_core.analysis.fitting.identification.constants import longest_latency
from stampc_core.analysis.fitting.identification.posterior import UNIFORM
from stampc_core.analysis.fitting.identification.selection import Selection
from stampc_core.analysis.fitting.result import FittedRange
from stampc_core.arrays import Array

_HARDLY = 0.9  # of its width: a range that stays so wide has not been narrowed
_NARROWEST = 1e-3  # of a parameter's value, either way; no model tells it more truly


def entries(
    selection: Selection, sets: FittedSets, shares: Array, margin: float
) -> tuple[FittedRange, ...]:
    """Return an entry for each parameter, disturbance and sensor, and for any other change."""
    return (
        *_parameters(sets, shares),
        *_disturbances(selection, sets, shares),
        *_noise(selection, sets, shares),
        *_latency(sets, margin),
    )


def changes(found: Iterable[FittedRange]) -> dict[tuple[str, ...], float]:
    """Return the values that differ from the file's, by their keys."""
    result: dict[tuple[str, ...], float] = {}
    for entry in found:
        keys = {
            "parameter": [("parameters", entry.name, end) for end in ("min", "max")],
            "disturbance": [("disturbances", entry.name, end) for end in ("min", "max")],
            "rate": [None, ("parameters", entry.name, "rate")],
            "noise": [None, ("states", entry.name, "noise")],
            "latency": [None, ("controller", "latency")],
        }[entry.kind]
        values = zip(keys, entry.old, entry.new, strict=True)  # type: ignore[call-overload]
        result |= {key: new for key, old, new in values if key and new != old}
    return result


def outwards(lower: float, upper: float) -> tuple[float, float]:
    """Round a range outwards, to about a hundredth of its width."""
    if not upper > lower:
        return float(lower), float(upper)
    digits = 2 - math.floor(math.log10((upper - lower) / 2))
    scale = 10.0**digits
    ends = math.floor(lower * scale) / scale, math.ceil(upper * scale) / scale
    return round(ends[0], digits) + 0.0, round(ends[1], digits) + 0.0


def _parameters(sets: FittedSets, shares: Array) -> Iterator[FittedRange]:
    sources, problem = sets.model.sources, sets.model.sources.problem
    for place, parameter in enumerate(problem.parameters):
        old, (lower, upper) = (parameter.min, parameter.max), sets.ranges[:, place]
        point, source = sets.estimate.point, sources.parameters[place]
        estimate: float | None = float(point.constants[place] + point.deviations[:, place].mean())
        least = _NARROWEST * max(abs(lower), abs(upper), (old[1] - old[0]) / 2)
        room = max(least - (upper - lower) / 2, 0)
        new, note = outwards(lower - room, upper + room), ""
        if not sets.outside[place]:
            new = max(new[0], old[0]), min(new[1], old[1])
        if not sets.model.free[place]:
            new, estimate, note = old, None, "left alone: the file fixes it"
        elif problem.drift is not None:
            new, note = old, "left alone: the file's `drift` says where it may go"
        elif sets.outside[place]:
            note = "outside its range"
        elif new[1] - new[0] > _HARDLY * (old[1] - old[0]):
            new, note = old, "left alone: it moves over about all of its range"
            if not sets.least[source]:
                estimate, note = None, "left alone: the log says nothing more of it"
        elif sets.least[source]:
            note = "drifts"
        elif min(abs(point.constants[place] - end) for end in old) < 1e-9 * (old[1] - old[0]):
            note = "at the end of its range, and may lie beyond"
        elif parameter.rate != 0:
            note = "may move, but was not seen to"
        name, unit = parameter.name, parameter.unit
        yield FittedRange("parameter", name, unit, old, new, estimate, note, float(shares[source]))
        rate = sets.bounds[sources.rates[place]]
        if parameter.rate is not None and rate > parameter.rate:
            before = -parameter.rate + 0.0, parameter.rate
            yield FittedRange("rate", name, unit, before, outwards(-rate, rate))


def _disturbances(selection: Selection, sets: FittedSets, shares: Array) -> Iterator[FittedRange]:
    sources = sets.model.sources
    centres = sets.point.constants[sets.model.transitions.disturbances]
    for each, source, centre in zip(
        sources.problem.disturbances, sources.disturbances, centres, strict=True
    ):
        old, bound = (each.min, each.max), sets.bounds[source]
        ends = [centre - bound, centre + bound]
        ends += [0.0] * (each.min <= 0 <= each.max)  # what never left in the log may on another day
        new, note = outwards(min(ends), max(ends)), _unseen_note(selection, sets, source)
        if selection.hidden[source]:
            note = "mostly hidden by noise, so it may be larger"
        if selection.inert[source]:
            new, note = old, "left alone: it has no effect in this log"
        elif (centre, bound) == ((each.min + each.max) / 2, (each.max - each.min) / 2):
            new = old
        yield FittedRange(
            "disturbance", each.name, each.unit, old, new, None, note, float(shares[source])
        )


def _noise(selection: Selection, sets: FittedSets, shares: Array) -> Iterator[FittedRange]:
    for source in sets.model.sources.measured.tolist():
        state, bound = sets.model.sources.problem.states[source], sets.bounds[source]
        old, note = (-state.noise + 0.0, state.noise), _unseen_note(selection, sets, source)
        new = old if bound == state.noise else outwards(-bound, bound)
        yield FittedRange("noise", state.name, state.unit, old, new, None, note, shares[source])


def _unseen_note(selection: Selection, sets: FittedSets, source: int) -> str:
    if sets.least[source]:
        return ""
    limit = UNIFORM * selection.limits[source]
    if limit == math.inf:
        return "left alone: its readings never change"
    is_large = limit > 1e-3 * sets.model.scales.units[source]
    return "not seen" + f"; this log could hide about {limit:.1g}" * bool(is_large)


def _latency(sets: FittedSets, margin: float) -> Iterator[FittedRange]:
    model, place = sets.model, sets.model.transitions.lag
    problem = model.sources.problem
    latest = sets.point.constants[place] + sets.bounds[model.sources.lag]
    if model.free[place] and model.upper[place] > (old := problem.settings.latency):
        new = min(outwards(0, (1 + margin) * latest)[1], longest_latency(problem))
        yield FittedRange("latency", "latency", "s", (0.0, old), (0.0, max(new, old)))
