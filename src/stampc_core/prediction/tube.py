"""Every state and input that a plan of any length can produce.

Each stage adds a generator for every sensor error that its feedback sees, for every uncertain
value, and for every state's remainder. After each `BLOCK` of stages the generators are reduced to a
fixed number, so the work grows linearly with the stages.

The first generators stand for the parameters at the forecast's anchor, and are never reduced.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import casadi
import numpy as np

from stampc_core.arrays import Matrices, Matrix, Places, Vector
from stampc_core.budget import UNLIMITED, Deadline
from stampc_core.numerics.dense import radii
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.numerics.translation import translated
from stampc_core.prediction.forecast import Forecast, StageZonotopes
from stampc_core.prediction.image import BoxedZonotope, Image, Mapped
from stampc_core.prediction.layout import Layout
from stampc_core.problem.problem import Problem, is_noisy, noise_bounds
from stampc_core.sets.zonotope import Zonotope, reduced

BLOCK = 8
_REMEMBERED = 16  # about so many steps of each uncertain signal keep generators of their own
_NO_START = Zonotope(np.empty(0), np.empty((0, 0)))


@dataclass(frozen=True, eq=False)
class Tube:
    """What a policy can do. Whatever is undefined is not finite.

    Attributes:
        bounds: A [min, max] for the rows (u_i, g_i, x_{i+1}) of each stage, (stages, rows, 2).
        last: Holds the state after the last stage.
        box: Bounds on that state, (states, 2).
    """

    bounds: Matrices
    last: Zonotope
    box: Matrix


class TubeEnclosure:
    """Encloses the plans for one model.

    Args:
        stage: The image under the model's `stage_function`, with its parameters leading.
        sensor: The model's `sensor_error_function`. By default a reading has just its noise.
        curve: The `error_curve` of its integration. Without one, a forecast may have no errors of
            the model or of carrying.
        negligible: For each state, a width that is not worth a careful reduction.

    Attributes:
        most_generators: How many a start may have, beside those of the parameters.
        added: How many each stage adds.
    """

    layout: Layout
    most_generators: int
    added: int
    _stage: Image
    _sensor: Kernel | None
    _curve: Kernel | None
    _noise: Vector
    _noisy: Places
    _negligible: Vector

    def __init__(
        self,
        model: Problem,
        stage: Image,
        sensor: casadi.Function | None = None,
        curve: casadi.Function | None = None,
        negligible: Vector | None = None,
    ) -> None:
        self.layout = layout = Layout.of(model)
        self._stage, self._negligible = stage, np.zeros(1) if negligible is None else negligible
        self._sensor, self._curve = (Kernel(each) if each else None for each in (sensor, curve))
        self._noise, self._noisy = noise_bounds(model), np.flatnonzero(is_noisy(model))
        signals = layout.parameters // 2 + layout.disturbances + layout.noisy
        self.most_generators = 5 * layout.states + _REMEMBERED * min(signals, 12)
        self.added = layout.noisy + layout.uncertain + stage.matched.shape[1] + layout.states

    def __call__(
        self,
        lower: Vector,
        upper: Vector,
        policy: Matrix,
        forecast: Forecast,
        start: Zonotope | None = None,
        checks: bool = True,
        deadline: Deadline = UNLIMITED,
    ) -> Tube:
        """Enclose the rows of `Policy.packed`, from every first state in a box.

        A `start` also holds the first so many states, and the others are then exact. Its first
        generators are those of the parameters. Unless it `checks` them, the constraints' bounds
        are rough.
        """
        if self._curve is None and self._has_errors(forecast):
            raise ValueError("the tube was not built for errors of the model or of carrying")
        bounds, centre, generators, box = self._enclose(
            lower, upper, policy, forecast, start or _NO_START, checks, deadline
        )
        return Tube(bounds, Zonotope(centre, generators), box)

    @staticmethod
    def _has_errors(forecast: Forecast) -> bool:
        return any(forecast.model_error.flat) or any(forecast.carry_errors.flat)

    def reading_errors(self, lower: Vector, upper: Vector) -> Vector:
        """Return by how much each reading may be off, on a box of the state."""
        if self._sensor is None:
            return self._noise
        (errors,) = self._sensor(lower, upper)
        return errors

    def integration_errors(self, moves: Vector, largest: Vector) -> Vector:
        """Return how far the plant's own next states may be from the model's.

        Args:
            moves: How far they go in the model.
            largest: The most that they can be.
        """
        if self._curve is None:
            return largest
        (errors,) = self._curve(moves)
        return np.asarray(np.fmin(errors, largest))

    @translated
    def _enclose(
        self,
        lower: Vector,
        upper: Vector,
        policy: Matrix,
        forecast: Forecast,
        start: Zonotope,
        checks: bool,
        deadline: Deadline,
    ) -> tuple[Matrices, Vector, Matrix, Matrix]:
        layout, most = self.layout, self.most_generators
        states, lead = layout.states, layout.parameters
        centre, box = 0.5 * (lower + upper), np.column_stack([lower, upper])
        generators = np.zeros((states, lead + most + BLOCK * self.added))
        own, count = start.generators.shape
        if own:
            centre[:own], generators[:own, :count] = start.centre, start.generators
        else:
            sides = 0.5 * (upper - lower) + RELATIVE * np.maximum(-lower, upper) + ABSOLUTE
            np.fill_diagonal(generators[:, lead:], sides)
            count = lead + states
        bounds = np.full((len(policy), layout.stage_rows, 2), np.nan)
        w, carrying = forecast.zonotopes, forecast.errors(states)[1]
        is_timed = deadline.is_timed
        for stage in range(len(policy)):
            if is_timed:
                deadline.interrupt()
            if stage % BLOCK == 0 and count > lead + most:
                rest = reduced(generators[:, lead:count], most - 2 * states, self._negligible)
                generators[:, lead : lead + most], count = rest, lead + most
            state = BoxedZonotope(centre, generators[:, :count], box[:, 0], box[:, 1])
            domain = self._domain(state, policy[stage], carrying, w, stage)
            image = self._stage.of(domain, forecast.online, checks)
            if len(forecast.model_error):
                self._widen(image, state, forecast.model_error)
            rows, width = bounds[stage], states + layout.inputs
            rows[:, 0] = np.concatenate([domain.lo[states:width], image.lo])
            rows[:, 1] = np.concatenate([domain.hi[states:width], image.hi])

            # The input's rounding joins the state's remainder.
            mapped, kept = image.generators, count + layout.noisy + layout.uncertain
            rounded, count = kept + layout.inputs, count + self.added
            remainder = (image.error + radii(mapped[:, kept:rounded])) * (1 + RELATIVE)
            generators[:, :kept] = mapped[:, :kept]
            generators[:, kept : count - states] = mapped[:, rounded:]
            generators[:, count - states : count] = np.diag(remainder)
            centre[:], box[:] = image.centre, rows[-states:]
            if stage + 1 < len(policy) and not math.isfinite(box.sum()):
                centre[:] = box[:] = np.nan
                break
        return bounds, centre, generators[:, :count], box

    def _domain(
        self, state: BoxedZonotope, policy: Vector, carrying: Vector, w: StageZonotopes, stage: int
    ) -> BoxedZonotope:
        """Return the set of a stage's (x, u, w).

        Its generators are the state's, and then those of the readings, of w, and of u's rounding.
        """
        layout, count = self.layout, state.generators.shape[1]
        states, width, read = layout.states, layout.states + layout.inputs, count + layout.noisy
        point, offset = policy[:states], policy[states:width]
        gain = policy[width:].reshape(layout.inputs, states)
        generators = np.zeros((width + layout.uncertain, read + layout.uncertain + layout.inputs))
        generators[:states, :count] = state.generators
        np.fill_diagonal(generators[width : width + layout.parameters], w.shared[stage])
        np.fill_diagonal(generators[width:, read:], w.own[stage])
        applied, middle = offset.copy(), offset.copy()
        size, half = np.abs(offset), np.zeros(layout.inputs)
        if gain.any():
            noise = self.reading_errors(state.lo, state.hi) + carrying
            generators[states:width, :count] = gain @ state.generators
            generators[states:width, count:read] = (gain * noise)[:, self._noisy]
            applied += gain @ (state.centre - point)
            middle += gain @ (0.5 * (state.lo + state.hi) - point)
            half += np.abs(gain) @ (0.5 * (state.hi - state.lo) + noise)
            largest = (
                np.abs(state.centre) + radii(state.generators) + np.maximum(-state.lo, state.hi)
            )
            size += np.abs(gain) @ (largest + np.abs(point) + noise)
        rounding = 2 * RELATIVE * size + ABSOLUTE
        np.fill_diagonal(generators[states:width, read + layout.uncertain :], rounding)
        reach, half = radii(generators[states:width]) + rounding, half + rounding
        lo, hi = np.fmax(middle - half, applied - reach), np.fmin(middle + half, applied + reach)
        return BoxedZonotope(
            np.concatenate([state.centre, applied, w.centre[stage]]),
            generators,
            np.concatenate([state.lo, lo, w.lower[stage]]),
            np.concatenate([state.hi, hi, w.upper[stage]]),
        )

    def _widen(self, image: Mapped, before: BoxedZonotope, largest: Vector) -> None:
        """Add the error of integration to the remainders of the plant's own next states."""
        first, own, count = self.layout.constraints, len(largest), before.generators.shape[1]
        mapped, error = image.generators[:own], image.error[:own]
        moves = np.abs(image.centre[:own] - before.centre[:own]) + error
        moves += radii(mapped[:, :count] - before.generators[:own]) + radii(mapped[:, count:])
        errors = (1 + RELATIVE) * self.integration_errors(moves, largest)
        lo, hi = image.lo[first : first + own], image.hi[first : first + own]
        wider = errors + (errors > 0) * RELATIVE * (np.abs(lo) + np.abs(hi))
        error += errors
        lo -= wider
        hi += wider

    def columns(self, count: int, stages: int) -> tuple[Places, Places]:
        """Return which of so many generators the last stages added for w, and for remainders.

        Those stages must be in one block. In a tube's first block there are no others but those of
        the parameters at the anchor, of the start, and of the sensor's errors.
        """
        layout = self.layout
        added = count - stages * self.added + np.arange(stages * self.added)
        added = added.reshape(stages, self.added)[:, layout.noisy :]
        return added[:, : layout.uncertain].ravel(), added[:, layout.uncertain :].ravel()
