"""The linear programs of reachset conformance, on a linearisation of a track.

They ask for the least bounds that explain it, for the range of a parameter within given bounds,
and for the factor by which given bounds would have to grow.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from stampc_core.analysis.fitting.conformance.chebyshev import BoundedChain, ChainOptimum, minimise
from stampc_core.analysis.fitting.identification.posterior import GaussianModel, moved
from stampc_core.analysis.fitting.tracks.sources import equations
from stampc_core.analysis.fitting.tracks.track import Indices
from stampc_core.analysis.fitting.tracks.transitions import Explanation, TrackLinearisation
from stampc_core.arrays import Array
from stampc_core.errors import StampcError

LARGEST_FACTOR = 1000.0
_PRECISION = 0.005  # of a bound, or of the way to the end of a range
_NEGLIGIBLE = 1e-7  # of its unit: a bound that the solver only could not take all the way to zero


class NoBoundsError(StampcError):
    """The search found no bounds that explain a track."""


@dataclass(frozen=True, eq=False)
class BoundSearch:
    """Where to look for each source's bound.

    Attributes:
        units: A likely size. With zero the source is left out.
        prices: The cost of one unit of it.
    """

    floors: Array
    caps: Array
    units: Array
    prices: Array


def least_bounds(
    model: GaussianModel, linear: TrackLinearisation, search: BoundSearch
) -> tuple[Array, Explanation]:
    """Return the cheapest bounds that explain a track, and an explanation within them.

    Raises:
        NoBoundsError: If none were found within the caps.
    """
    varied = np.flatnonzero(search.units)
    units, count = search.units[varied], int(model.free.sum())
    lower, upper = search.floors[varied] / units, np.minimum(search.caps[varied] / units, 1e12)
    directions = np.diag(search.units)[:, varied]
    program, signals = _program(model, linear, 0 * search.units, directions, lower, upper)
    cost = np.append(np.zeros(count), search.prices[varied])

    def is_enough(z: Array, gap: float) -> bool:
        may_vanish = ((cost * z)[count:] < 3 * gap)[lower == 0].any()
        return gap < (_NEGLIGIBLE if may_vanish else _PRECISION * max(float(z @ cost), 1))

    for growth in (2, 1e3, 1e6, 1e9)[: 1 if np.isfinite(search.caps[varied]).all() else None]:
        bounds = np.minimum(growth * np.maximum(lower, 1), (lower + upper) / 2)
        start = np.append(_inside(program, count), bounds)
        found = minimise(program, cost, start, is_enough)
        if found.feasible:
            least = np.where(found.z[count:] > 3 * _NEGLIGIBLE, found.z[count:], lower)
            return directions @ least, _explanation(model, linear, signals, found)
    raise NoBoundsError("no bounds were found with which the model explains the log")


def factor_needed(
    model: GaussianModel, linear: TrackLinearisation, bounds: Array, enough: float = 0.0
) -> tuple[float, Explanation]:
    """Return the least factor on the noise and the disturbances that explains a track.

    It is infinite if none up to LARGEST_FACTOR was found.

    Args:
        enough: A factor below which any will do.
    """
    sources, count = model.sources, int(model.free.sum())
    scaled = np.isin(np.arange(sources.count), [*sources.noise, *sources.disturbances]) * bounds
    ends = np.array([[0], [LARGEST_FACTOR]])
    program, signals = _program(model, linear, bounds - scaled, scaled[:, None], *ends)
    start, cost = np.append(_inside(program, count), 1.5), np.append(np.zeros(count), 1)
    found = minimise(
        program, cost, start, lambda z, gap: z[-1] <= enough or gap < _PRECISION * max(z[-1], 0.1)
    )
    if not found.feasible:
        return np.inf, linear.point
    return float(found.z[-1]), _explanation(model, linear, signals, found)


def furthest_constant(
    model: GaussianModel, linear: TrackLinearisation, bounds: Array, place: int, sign: int
) -> float:
    """Return the largest or the least value of a constant with which the bounds explain a track.

    Where the solver fails, that is the end of its box.
    """
    end = (model.upper if sign > 0 else model.lower)[place]
    first, value, none = linear.point.constants[place], end, np.empty(0)
    cost = -sign * (np.flatnonzero(model.free) == place).astype(np.float64)
    for _ in range(3):
        program, signals = _program(model, linear, bounds, np.empty((len(bounds), 0)), none, none)
        start, now = _inside(program, len(cost)), linear.point.constants[place]

        def is_enough(z: Array, gap: float, now: float = now) -> bool:
            return bool(gap < _PRECISION * abs(now - sign * (z @ cost) - first))

        found = minimise(program, cost, start, is_enough)
        if not np.isfinite(found.gap):
            break
        value = now + sign * (found.gap - found.z @ cost)
        # A model is seldom linear in a parameter over much more than a hundredth of its value.
        if sign * (value - end) >= 0 or abs(value - now) < 0.02 * max(abs(first), abs(end - first)):
            break
        linear = model.tangent(linear.track, _explanation(model, linear, signals, found))
    return float(np.clip(value, model.lower[place], model.upper[place]))


def _program(
    model: GaussianModel,
    linear: TrackLinearisation,
    fixed: Array,
    directions: Array,
    lower: Array,
    upper: Array,
) -> tuple[BoundedChain, Indices]:
    """Bound the sources by `fixed + directions @ b`, with b in a box. Return the signals too."""
    sources, is_present = model.sources, (fixed > 0) | directions.any(axis=1)
    signals = np.concatenate([sources.signals, sources.rates])
    signals = signals[is_present[signals]]
    carried = np.tile(signals > sources.lag, (len(linear.track), 1)).astype(np.float64)
    rows = equations(sources, model.scales, linear, model.free, signals, carried)
    box = ((side - linear.point.constants)[model.free] for side in (model.lower, model.upper))
    ends = (np.append(*pair) for pair in zip(box, (lower, upper), strict=True))
    bounds = rows.weights @ fixed + rows.floors, rows.weights @ directions
    return BoundedChain(rows.chain, *bounds, *ends), signals


def _inside(program: BoundedChain, count: int) -> Array:
    """Return a change of the constants that is next to none, and strictly inside their box."""
    lower, upper = program.lower[:count], program.upper[:count]
    return np.asarray(np.clip(0, lower + 1e-4 * (upper - lower), upper - 1e-4 * (upper - lower)))


def _explanation(
    model: GaussianModel, linear: TrackLinearisation, signals: Indices, found: ChainOptimum
) -> Explanation:
    return moved(model, linear.point, signals, found.s, found.z[: int(model.free.sum())])
