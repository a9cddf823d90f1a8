"""Every state and input that a plan of any length can produce.

One graph takes a zonotope through `BLOCK` stages. Each stage adds a generator for every sensor
error that its feedback sees, for every uncertain value, and for every state's remainder. Between
blocks the generators are reduced to a fixed number, so the work grows linearly with the stages, and
the generated code not at all.

The first generators stand for the parameters at the forecast's anchor, and are never reduced.
"""

from __future__ import annotations

import functools
import math
from dataclasses import dataclass

import casadi
import numpy as np
from casadi import MX

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.forecast import Forecast
from stampc_core.prediction.image import BoxedZonotope, Image, diagonal, padded, radius, stacked
from stampc_core.prediction.layout import Layout
from stampc_core.prediction.policy import policy_function
from stampc_core.problem.problem import Problem, is_noisy, noise_bounds
from stampc_core.sets.enclosure import quadratic_enclosure
from stampc_core.sets.zonotope import Zonotope, reduced

BLOCK = 8
_REMEMBERED = 16  # about so many steps of each uncertain signal keep generators of their own


@dataclass(frozen=True, eq=False)
class Tube:
    """What a policy can do. Whatever is undefined is not finite.

    Attributes:
        bounds: A [min, max] for the rows (u_i, g_i, x_{i+1}) of each stage, (stages, rows, 2).
        last: Holds the state after the last stage.
        box: Bounds on that state, (states, 2).
    """

    bounds: Array
    last: Zonotope
    box: Array


def block_function(
    model: Problem,
    stage: Image,
    sensor: casadi.Function | None = None,
    curve: casadi.Function | None = None,
) -> casadi.Function:
    """Return the graph of one block. It gives the bounds and the state's zonotope at each stage.

    Args:
        sensor: The model's `sensor_error_function`. By default a reading has just its noise.
        curve: The `error_curve` of its integration. Without one, a forecast may have no errors of
            the model or of carrying.
    """
    layout, noisy = Layout.of(model), np.flatnonzero(is_noisy(model)).tolist()
    states, uncertain, parameters = layout.states, layout.uncertain, layout.parameters
    matched = stage.matching.count if stage.matching else 0
    added = layout.noisy + uncertain + matched + states  # generators, by each stage
    law = policy_function(states, layout.inputs)
    policy = Image(quadratic_enclosure(law, 1))
    inputs = {
        "centre": MX.sym("centre", states),
        "generators": MX.sym("generators", _carried(layout), states),
        "box": MX.sym("box", 2, states),
        "w": MX.sym("w", 4 * uncertain + parameters, BLOCK),
        "policy": MX.sym("policy", law.numel_in(1), BLOCK),
    }
    if curve:
        inputs["errors"] = MX.sym("errors", states, 2)
    constants = stage.constants()
    inputs |= zip(["online"], constants, strict=False)
    state = BoxedZonotope(
        inputs["centre"], inputs["generators"], *casadi.horzsplit(inputs["box"].T)
    )
    bounds, centres, generators = [], [], []
    for i in range(BLOCK):
        noise = sensor(state.lo, state.hi) if sensor else MX(casadi.DM(noise_bounds(model)))
        sample = _measured(state, noise + inputs["errors"][:, 1] if curve else noise, noisy)
        applied = policy(sample, inputs["policy"][:, i])
        w = _uncertainty(inputs["w"][:, i], layout, applied.count)
        following = stage(stacked([state, applied, w]), *constants)
        if curve:
            own = slice(layout.constraints, layout.constraints + curve.numel_in(0))
            errors = curve(_moves(state.entries(slice(curve.numel_in(0))), following.entries(own)))
            errors = casadi.vertcat(errors, MX.zeros(states - errors.numel()))
            following = _widened(following, casadi.fmin(errors, inputs["errors"][:, 0]))
        bounds += [casadi.horzcat(each.lo, each.hi).T for each in (applied, following)]

        # The input's rounding joins the state's remainder. The constraints' has no effect on it.
        mapped = following.generators[:, layout.constraints :]
        new = casadi.vertcat(mapped[sample.count : applied.count, :], mapped[-states:, :])
        kept = mapped[: sample.count, :], mapped[applied.count : w.count + matched, :]
        whole = casadi.vertcat(*kept, diagonal(radius(new) * (1 + RELATIVE)))
        rows = following.entries(slice(layout.constraints, None))
        state = BoxedZonotope(rows.centre, whole, rows.lo, rows.hi)
        centres.append(state.centre)
        generators.append(padded(whole, _carried(layout) + BLOCK * added))
    outputs = [casadi.densify(casadi.horzcat(*each)) for each in (bounds, centres, generators)]
    names = ["bounds", "centres", "zonotopes"]
    return casadi.Function("block", [*inputs.values()], outputs, [*inputs], names)


def _moves(before: BoxedZonotope, after: BoxedZonotope) -> MX:
    """Return how far each entry may have moved."""
    generators = after.generators - padded(before.generators, after.count)
    return casadi.fabs(after.centre - before.centre) + radius(generators)


def _widened(image: BoxedZonotope, errors: MX) -> BoxedZonotope:
    """Add to the remainders of an image's last entries, which are its last generators."""
    size, count = image.centre.numel(), errors.numel()
    errors = casadi.vertcat(MX.zeros(size - count), (1 + RELATIVE) * errors)
    added = casadi.vertcat(MX.zeros(image.count - size, size), diagonal(errors))
    wider = errors + (errors > 0) * RELATIVE * (casadi.fabs(image.lo) + casadi.fabs(image.hi))
    return BoxedZonotope(image.centre, image.generators + added, image.lo - wider, image.hi + wider)


def _measured(state: BoxedZonotope, noise: MX, noisy: list[int]) -> BoxedZonotope:
    """Return what the sensor may read."""
    if not noisy:
        return state
    errors = diagonal(noise)[noisy, :]
    wider = noise + RELATIVE * (noise + casadi.fabs(state.lo) + casadi.fabs(state.hi))
    generators = casadi.vertcat(state.generators, errors)
    return BoxedZonotope(state.centre, generators, state.lo - wider, state.hi + wider)


def _uncertainty(packed: MX, layout: Layout, before: int) -> BoxedZonotope:
    """Unpack a row of `StageZonotopes.packed`. Its own generators come after those that exist."""
    size, count = layout.uncertain, layout.parameters
    centre, own, lo, hi = (packed[i * size : (i + 1) * size, :] for i in range(4))
    generators = MX.zeros(before + size, size)
    if count:
        generators[:count, :count] = diagonal(packed[4 * size :])
    if size:
        generators[before:, :] = diagonal(own)
    return BoxedZonotope(centre, generators, lo, hi)


def _carried(layout: Layout) -> int:
    """The number of generators that a block starts from."""
    signals = layout.parameters // 2 + layout.disturbances + layout.noisy
    return layout.parameters + 5 * layout.states + min(_REMEMBERED * signals, 12 * _REMEMBERED)


class TubeEnclosure:
    """Encloses the plans for one model.

    Args:
        block: The model's `block_function`, compiled or not.
        negligible: For each state, a width that is not worth a careful reduction.

    Attributes:
        most_generators: How many a start may have, beside those of the parameters.
    """

    def __init__(
        self, layout: Layout, block: casadi.Function, negligible: Array | float = 0.0
    ) -> None:
        self.layout, self._block, self._negligible = layout, Kernel(block), negligible
        self._carried, self._takes_errors = _carried(layout), "errors" in block.name_in()
        self._added = (
            block.numel_out("zonotopes") // (BLOCK * layout.states) - self._carried
        ) // BLOCK
        self.most_generators = self._carried - layout.parameters
        self.columns = functools.cache(self._columns)

    def __call__(
        self,
        lower: Array,
        upper: Array,
        policy: Array,
        forecast: Forecast,
        start: Zonotope | None = None,
    ) -> Tube:
        """Enclose the rows of `Policy.packed`, from every first state in a box.

        A `start` also holds the first so many states, and the others are then exact. Its first
        generators are those of the parameters.
        """
        layout, stages = self.layout, len(policy)
        states, lead = layout.states, layout.parameters
        sides = 0.5 * (upper - lower) + RELATIVE * np.maximum(-lower, upper) + ABSOLUTE
        centre, box = 0.5 * (lower + upper), np.array([lower, upper]).T
        generators = np.zeros((states, self._carried))
        if start is None:
            np.fill_diagonal(generators[:, -states:], sides)
        else:
            own, count = start.generators.shape
            centre[:own], generators[:own, :lead] = start.centre, start.generators[:, :lead]
            generators[:own, self._carried - count + lead :] = start.generators[:, lead:]
        constants = forecast.constants
        if self._takes_errors:
            constants = (forecast.errors(states)[:2].ravel(), *constants)
        elif forecast.model_error.any() or forecast.carry_errors.any():
            raise ValueError("the tube was not built for errors of the model or of carrying")
        bounds = np.full((stages, layout.stage_rows, 2), np.nan)
        for first in range(0, stages, BLOCK):
            if first:
                rest = reduced(
                    generators[:, lead:], self._carried - lead - 2 * states, self._negligible
                )
                generators = np.concatenate([generators[:, :lead], rest], axis=1)
            count = min(BLOCK, stages - first)
            rows: slice | np.ndarray = slice(first, first + BLOCK)
            if count < BLOCK:  # a short block is filled up
                rows = first + np.minimum(np.arange(BLOCK), count - 1)
            w = forecast.zonotopes.packed[rows]
            arguments = centre, generators.ravel(), box.ravel(), w.ravel(), policy[rows].ravel()
            ends, centres, zonotopes = self._block(*arguments, *constants, copy=False)
            bounds[first : first + count] = ends.reshape(BLOCK, -1, 2)[:count]
            box = bounds[first + count - 1, -states:]
            centre = centres.reshape(BLOCK, states)[count - 1].copy()
            used = self._carried + count * self._added
            generators = zonotopes.reshape(BLOCK, states, -1)[count - 1, :, :used].copy()
            if not math.isfinite(box.sum()):
                break
        is_whole = not stages or first + count == stages
        return Tube(bounds, Zonotope(centre if is_whole else np.nan * centre, generators), box)

    def _columns(self, stages: int, started: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Sort the generators after so many stages of a block.

        Returns those of the stages' own w, so many that the block started from, and those
        of the remainders. In a tube's first block there are no others but the sensor's errors and
        the parameters at the anchor.
        """
        layout, carried = self.layout, self._carried
        added = carried + np.arange(stages * self._added).reshape(stages, -1)[:, layout.noisy :]
        first = np.arange(carried - started, carried)
        return added[:, : layout.uncertain].ravel(), first, added[:, layout.uncertain :].ravel()
