"""The closed loop in one process, made of the same objects as the nodes."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Protocol

import numpy as np

from stampc_core.arrays import Array
from stampc_core.budget import Budget
from stampc_core.events import Event, Progress
from stampc_core.link.actuation import Actuation, Receipt
from stampc_core.link.grid import Grid
from stampc_core.link.monitor import Monitor
from stampc_core.link.playback import Applied, Playback
from stampc_core.link.retargeting import Retargeting, Target
from stampc_core.link.triggering import Trigger, Triggering
from stampc_core.problem.online import online_vector
from stampc_core.problem.problem import Problem, Setpoint
from stampc_core.references import Changes
from stampc_core.runs import Run, Triggers
from stampc_core.simulation.between_steps import Peaks
from stampc_core.simulation.motion import PlantMotion

if TYPE_CHECKING:
    from stampc_core.control.controller import Controller

# Time is counted in half steps: a step begins at an even instant, and its grace ends at the next.
_GRID, _GRACE = Grid(period=2), 1


class Plant(Protocol):
    """What a loop needs of a simulated plant.

    One that also has a `motion` is told its committed input, and can be judged between steps.
    """

    @property
    def state(self) -> Array:
        """The true state."""

    def measure(self) -> Array:
        """Return what the sensor reads. It is called once for each step, sampled or not."""

    def advance(self, input: Array, /) -> tuple[Array, Array]:
        """Take one step, and return the parameters and the disturbances that acted."""


@dataclass(frozen=True, eq=False)
class Outcome:
    """A run, and its triggers with all that it takes to repeat them.

    Attributes:
        peaks: `Peaks.points`, if the run was judged between steps.
    """

    run: Run
    triggers: tuple[Trigger, ...]
    peaks: Array | None = None


def close_loop(
    problem: Problem,
    controller: Controller,
    plant: Plant,
    steps: int,
    *,
    budget: Callable[[int], Budget | None] | None = None,
    targets: Iterable[tuple[int, Target]] = (),
    changes: Iterable[tuple[int, Changes]] = (),
    lost_plans: Collection[int] = (),
    progress: Progress | None = None,
    finds_stalls: bool = True,
) -> Outcome:
    """Run a new or reset controller against a plant, for `steps` steps or until it halts.

    Where the actuator has no plan it applies the steady input.

    Args:
        budget: Gives the budget of each trigger, by its number from 0.
        targets: Pairs of a step and a target, which a trigger at that step takes up.
        changes: The same for references, stops and online values.
        lost_plans: The plans, counted from 0, that never reach the actuator.
        progress: Is told of every step.
        finds_stalls: Whether a stall is looked for, and reported as an event.
    """
    loop = _Loop(problem, controller, targets, changes, lost_plans, finds_stalls)
    motion: PlantMotion | None = getattr(plant, "motion", None)
    peaks = Peaks(problem) if motion and problem.settings.between_steps else None

    def measure(step: int) -> Array:
        if motion and problem.settings.delay_steps:
            motion.committed = loop.committed(step)
        return np.array(plant.measure())

    states, measurements = [np.array(plant.state)], [measure(0)]
    inputs, parameters, disturbances = [], [], []
    for step in range(steps):
        if progress:
            progress(f"simulating step {step:,} of {steps:,}")
        applied = loop.input_for(step, measurements[-1], budget)
        if applied is None:
            break
        parameter, disturbance = plant.advance(applied)
        inputs.append(applied)
        parameters.append(np.array(parameter))
        disturbances.append(np.array(disturbance))
        states.append(np.array(plant.state))
        measurements.append(measure(step + 1))
        if motion and peaks:
            peaks.observe(motion.arcs, online_vector(loop.online))
    decisions = (replace(trigger.decision, step=trigger.step) for trigger in loop.triggers)
    run = Run(
        problem,
        states=np.array(states),
        inputs=_table(inputs, len(problem.inputs)),
        triggers=Triggers.of(problem, decisions),
        measurements=np.array(measurements),
        parameters=_table(parameters, len(problem.parameters)),
        disturbances=_table(disturbances, len(problem.disturbances)),
        targets=tuple(_target_changes(problem, loop.triggers)),
        events=loop.events(peaks.events() if peaks else ()),
        changes=tuple((each.step, each.changes) for each in loop.triggers if each.changes),
    )
    return Outcome(run, tuple(loop.triggers), peaks.points if peaks else None)


class _Loop:
    """A controller and an actuator, joined by a link that takes no time."""

    def __init__(
        self,
        problem: Problem,
        controller: Controller,
        targets: Iterable[tuple[int, Target]],
        changes: Iterable[tuple[int, Changes]],
        lost_plans: Collection[int],
        finds_stalls: bool,
    ) -> None:
        self.triggers: list[Trigger] = []
        self.online = dict(problem.online)
        self._events: list[Event] = []
        self._retargeting = Retargeting(controller)
        self._retargeting.schedule(targets)
        self._retargeting.orders.schedule(changes)
        self._triggering = Triggering(problem, controller, self._retargeting)
        self._monitor = Monitor(problem) if finds_stalls else None
        playback = Playback(problem, problem.setpoint.input)
        self._actuation = Actuation(playback, _GRID, _GRACE, lost_plans)
        self._actuation.advance(_GRID.instant(-1))  # the actuator idles before a run
        self._settle(-1)

    def input_for(
        self, step: int, sample: Array, budget: Callable[[int], Budget | None] | None
    ) -> Array | None:
        """Return the input that acts in a step, or None if the controller halts."""
        self._actuation.advance(_GRID.instant(step))
        self._triggering.check_target(soonest=step)
        if step == self._triggering.due:
            report = self._actuation.playback.report(step, self._triggering.steps_to_report)
            limit = budget(len(self.triggers)) if budget else None
            trigger = self._triggering.trigger(sample, report, limit)
            self.triggers.append(trigger)
            self.online |= trigger.changes.online
            if self._monitor:
                self._monitor.observe(trigger)
            if trigger.halts:
                return None
            self._actuation.offer(trigger.plan)
        return self._settle(step)

    def committed(self, step: int) -> Array:
        """Return the input that a delay has already fixed for the coming step."""
        return np.asarray(self._actuation.playback.report(step, 0).committed[0])

    def events(self, others: Iterable[Event]) -> tuple[Event, ...]:
        """Return the events of both ends and some others, in order."""
        stalls = self._monitor.events if self._monitor else ()
        events = (*self._retargeting.events, *stalls, *self._events, *others)
        return tuple(sorted(events, key=lambda event: event.step))

    def _settle(self, step: int) -> Array:
        self._actuation.advance(_GRID.instant(step) + _GRACE)
        for output in self._actuation.drain():
            if isinstance(output, Applied):
                applied = output.input
            elif isinstance(output, Receipt):
                self._triggering.on_receipt(output, soonest=step + 1)
            elif isinstance(output, Event):
                self._events.append(output)
        return applied


def _table(rows: Sequence[Array], width: int) -> Array:
    return np.array(rows, dtype=np.float64).reshape(len(rows), width)


def _target_changes(
    problem: Problem, triggers: Iterable[Trigger]
) -> Iterator[tuple[int, Setpoint]]:
    before = problem.setpoint
    for trigger in triggers:
        if not np.array_equal(trigger.target.state, before.state):
            yield trigger.step, trigger.target
        before = trigger.target
