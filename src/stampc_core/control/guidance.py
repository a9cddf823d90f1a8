"""The reference in force, and a stop. Either of them ends as a target, if it can."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from stampc_core.arrays import Array
from stampc_core.control.history import Sample
from stampc_core.control.targets import Route, Targets
from stampc_core.numerics.kernel import Kernel
from stampc_core.problem.angles import Angles
from stampc_core.problem.problem import Problem, ReferenceFormula
from stampc_core.problem.tracking import rests_on, signal_angles, signal_names
from stampc_core.references import Trajectory, unwrapped
from stampc_core.tightening.tracking import Preview

_LEAST_BRAKING = 50  # steps, for which a stop may go on moving its target
_STOPPED, _SHAKEN = 5e-3, 5e-2  # of a size
_SLOWING = 0.8  # of the motion at the last sample
_TIMES = 16  # at which one call evaluates a formula
_DITHER = 0.3  # radians by which another turn of an angle's reference must be nearer


class Guidance:
    """Keeps the reference's time, and previews it at each sample.

    Attributes:
        reference: The one in force, if any.
        time: Its time at the last sample, or at the next if it is new.
        is_stopping: Whether the plant is being braked.
        has_moved_target: Whether the last sample gave a stop or a reference's end a new target.
        note: What the user should know of the last preview, or "".
    """

    def __init__(self, problem: Problem, targets: Targets) -> None:
        self._problem, self._targets, self._angles = problem, targets, Angles(problem)
        self._names, self._is_angle = signal_names(problem), signal_angles(problem)
        self.has_moved_target = False
        self.follow(problem.reference)

    def follow(self, reference: Trajectory | ReferenceFormula | None, time: float = 0.0) -> None:
        """Put a reference in force, or none, with this time at the next sample."""
        self.reference = reference if reference and reference.names else None
        self.time, self.is_stopping, self.note = time, False, ""
        self._first: tuple[int, float] | None = None  # the first sample's step and time
        self._places = [self._names.index(name) for name in reference.names] if reference else []
        self._values = _evaluator(reference) if reference else None
        self._is_holding, self._motion = False, math.inf
        self._shifted: Array | None = None  # the states' reference at the last sample

    def stop(self) -> None:
        """Brake from the next sample on."""
        self.follow(None)
        self.is_stopping = True

    def on_target(self, names: tuple[str, ...]) -> None:
        """End a stop, and a reference that rests on one of the states with a new target."""
        listed = self.reference.names if self.reference else ()
        if self.is_stopping or rests_on(self._problem, listed, names):
            self.follow(None)

    @property
    def is_moving(self) -> bool:
        """Whether what the plant heads for has yet to come to its last value."""
        return self.is_stopping or (self.reference is not None and not self._is_holding)

    @property
    def refusal(self) -> str:
        """Why this controller can take no reference and no stop, or ""."""
        if self._targets.regulator is None:
            return "no linear law holds this plant, so it can use only its terminal set"
        return ""

    @property
    def route(self) -> Route:
        """The target in force, which a stop or the end of a reference may have moved."""
        return self._targets.route

    def values(self) -> dict[str, float]:
        """Return the reference at the last sample, by name."""
        if self.reference is None:
            return {}
        (row,) = self.reference.at(np.array([self.time])).tolist()
        return dict(zip(self.reference.names, row, strict=True))

    def advance(self, sample: Sample) -> Preview | None:
        """Go on to a sample. Return its preview, or None if the target alone applies."""
        step, time = self._first = self._first or (sample.step, self.time)
        steps, self.note = sample.step - step, ""
        self.time = time + steps * self._problem.period
        self.has_moved_target = self.is_stopping
        if self.is_stopping:
            patience = max(4 * self._problem.settings.horizon, _LEAST_BRAKING)
            before, self._motion = self._motion, self._targets.brake(sample.augmented_state)
            # A disturbance never lets the plant come quite to rest.
            has_stopped = self._motion <= _STOPPED or _SLOWING * before < self._motion <= _SHAKEN
            self.is_stopping = not has_stopped and steps < patience
        if self.reference is None:
            return None
        preview = functools.partial(self._preview, self._turns(sample.state))
        if self.time >= self.reference.end - 1e-9 and not self._is_holding:
            self._is_holding, states = True, len(sample.state)
            # As a target it gets its own steady input, and so is reached with no offset.
            if max(self._places) < states and self._targets.hold(preview(1)[0, :states]):
                self.follow(None)
                self.has_moved_target = True
                return None
        return preview

    def _rows(self, count: int) -> Array:
        assert self.reference is not None and self._values is not None
        listed = self._values(self.time + self._problem.period * np.arange(count))
        for name, value in zip(self.reference.names, listed[0].tolist(), strict=True):
            if not (math.isfinite(value) or self.note):
                self.note = (
                    f"the reference of {name} is not a finite number at t = {self.time:g}, so its "
                    "target applies"
                )
        rows = np.full((count, len(self._names)), np.nan)
        rows[:, self._places] = np.where(np.isfinite(listed), listed, np.nan)
        return unwrapped(rows, self._is_angle) if count > 1 else rows

    def _turns(self, state: Array) -> Array:
        """Return the whole turns that bring each angle's reference nearest to the plant."""
        shift, angles = np.zeros(len(self._names)), self._angles
        if angles.which.any():
            wanted, near = self._rows(1)[0, : len(state)], state
            if self._shifted is not None:
                near = state + np.nan_to_num(self._shifted - state).clip(-_DITHER, _DITHER)
            near = np.where(angles.periodic, near, self._problem.setpoint.state)
            shift[: len(state)] = np.nan_to_num(angles.nearest_allowed(wanted, near, angles.which))
            self._shifted = wanted + shift[: len(state)]
        return shift

    def _preview(self, shift: Array, count: int) -> Array:
        return np.asarray(self._rows(count) + shift)


def _evaluator(reference: Trajectory | ReferenceFormula) -> Callable[[Array], Array]:
    """Return what does as `reference.at` does. For a formula it is quicker, but for one thread."""
    if isinstance(reference, Trajectory):
        return reference.at
    kernel = Kernel(reference.function.map(_TIMES), reference.function.name_in(), capacity=16)

    def at(times: Array) -> Array:
        padded = np.concatenate([times, times[-1:].repeat(-len(times) % _TIMES)])
        return kernel(padded.reshape(-1, _TIMES))[0].reshape(len(padded), -1)[: len(times)]

    return at
