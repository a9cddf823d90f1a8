"""Records a loop that runs in the user's own Python program as a bag."""

from __future__ import annotations

import math
import os
import time
import warnings
import weakref
from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from stampc_core.arrays import Array, ArrayLike
from stampc_core.errors import InputError, StampcError
from stampc_core.events import Event, Progress
from stampc_ros.bags import messages
from stampc_ros.bags.bag_recorder import FLUSH_PERIOD, BagRecorder

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller
    from stampc_core.link.playback import Plan
    from stampc_core.link.triggering import Trigger
    from stampc_core.problem.problem import Problem, Variable

_FLUSHES_PER_FILE = 2_000  # few, since the loop waits while a file's index is written


class LoopRecorder:
    """Writes a loop of your own to a new bag as it runs, for `stampc report`, `replay` and `fit`.

    The steps count as one period apart, whatever the clock says. If the disk fails, there is a
    warning and the loop goes on; `close` then raises.

    Example:
        with LoopRecorder(problem, "run") as recorder:
            for _ in range(1000):
                state = robot.read()
                force = my_law(state)
                robot.hold_for_one_period(force)
                recorder.record(state, force)

    Raises:
        BagError: If `path` exists or cannot be made.
        ProblemError: If no problem file describes the problem, since the bag holds one.
    """

    def __init__(self, problem: Problem, path: str | os.PathLike[str]) -> None:
        from stampc_core.problem import Problem  # the recorder node needs no CasADi
        from stampc_core.problem.parsing.saving import exact_text

        if not (isinstance(problem, Problem) and isinstance(path, str | os.PathLike)):
            raise InputError(
                "expected a Problem, as from load_problem, and then a path, not a "
                f"{type(problem).__name__} and a {type(path).__name__}"
            )
        self._problem, self._period = problem, round(problem.period * 1e9)
        self._measured = np.array([state.measured for state in problem.states])
        self._plans: deque[Plan] = deque(maxlen=problem.settings.delay_steps + 2)
        self._steps, self._flushed, self._has_controller = 0, -math.inf, False
        announcement = messages.run_message(exact_text(problem), self._period)
        # An absolute path, since a long run opens further files, and the program may change folder.
        self._bag = BagRecorder(
            os.path.abspath(os.path.expanduser(path)), None, _warn, _FLUSHES_PER_FILE
        )
        self._finish = weakref.finalize(self, self._bag.close)
        self._write([announcement])

    def __enter__(self) -> LoopRecorder:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        if kind is None:
            self.close()
        else:  # the loop's own error is the one to show
            self._finish()

    @property
    def steps(self) -> int:
        """The number of steps that have been recorded, which is also that of the next one."""
        return self._steps

    def controller(self, progress: Progress | None = None, *, stamped: bool = False) -> Controller:
        """Build the problem's `Controller`. All that it is told and decides goes into the bag.

        Raises:
            InputError: If this recorder has already made one.
        """
        from stampc_core.link.witnessed import WitnessedController

        self._require_open()
        if self._has_controller:
            raise InputError("a recorder has one controller; call its reset() to start afresh")
        hooks = self._passed, self._on_trigger
        controller = WitnessedController(self._problem, *hooks, progress, stamped=stamped)
        self._has_controller = True
        return controller

    def record(self, state: ArrayLike | None, applied: ArrayLike | None) -> None:
        """Record one step. Call it after the `step` of a controller that samples there.

        Args:
            state: The readings at the start of the step, with an entry for every state. Those of
                states that are not measured are ignored.
            applied: The input that acts from those readings until the next step.

        Either may be None, or hold NaN, for what is not known.

        Raises:
            InputError: If an argument is malformed. Nothing is then recorded.
        """
        self._require_open()
        readings = np.where(self._measured, _row("state", state, self._problem.states), np.nan)
        inputs = _row("applied", applied, self._problem.inputs)
        if np.isinf(readings).any() or np.isinf(inputs).any():
            raise InputError(
                f"state and applied must be finite or NaN, not {readings.tolist()} and "
                f"{inputs.tolist()}"
            )
        self._add_step(readings, inputs)

    def close(self) -> None:
        """Finish the bag, as the end of a `with` block does.

        Raises:
            StampcError: If the disk failed, so that the bag lacks the end of the run.
        """
        self._finish()
        if self._bag.failure:
            raise StampcError(self._bag.failure)

    def _passed(self) -> int | None:
        return self._steps if self._finish.alive else None

    def _on_trigger(self, trigger: Trigger, events: Sequence[Event]) -> None:
        unread, unknown = (
            np.full(len(it), np.nan) for it in (self._measured, self._problem.inputs)
        )
        while self._steps < trigger.step:  # the loop left these to the controller's account
            is_told = trigger.decision.step > 0  # after a reset it has none
            self._add_step(
                unread, trigger.applied[self._steps - trigger.step] if is_told else unknown
            )
        self._plans.append(trigger.plan)
        stamp = messages.stamp_of(trigger.step, self._period)
        told = messages.trigger_messages(trigger, stamp, self._period)
        self._write([*told, *(messages.event_message(event, stamp) for event in events)])

    def _add_step(self, readings: Array, inputs: Array) -> None:
        stamp = messages.stamp_of(self._steps, self._period)
        told = [] if np.isnan(readings).all() else [messages.state_message(readings, stamp)]
        self._write([*told, messages.applied_message(inputs, self._steps, stamp, self._plans)])
        self._steps += 1

    def _write(self, told: Sequence[messages.Message]) -> None:
        instant = messages.instant(self._steps, self._period)
        for message in told:
            self._bag.on_message(message[0], instant, messages.serialised(message))
        if time.monotonic() - self._flushed >= FLUSH_PERIOD:
            self._bag.flush()
            self._flushed = time.monotonic()

    def _require_open(self) -> None:
        if not self._finish.alive:
            raise InputError("the recorder is closed; record inside its `with` block")


def _warn(failure: str) -> None:
    warnings.warn(failure, RuntimeWarning, stacklevel=2)


def _row(name: str, given: ArrayLike | None, variables: Sequence[Variable]) -> Array:
    """Return one number for each variable, or raise InputError."""
    if given is None:
        return np.full(len(variables), np.nan)
    try:
        row = np.asarray(given, dtype=np.float64).ravel()
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, not {given!r}") from None
    if len(row) != len(variables):
        names = ", ".join(variable.name for variable in variables)
        raise InputError(f"{name} needs one value for each of {names}, and has {len(row)}")
    return row
