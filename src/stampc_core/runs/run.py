"""The record of one closed-loop run, and the figures that follow from it."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from stampc_core.arrays import Array
from stampc_core.decision import Status
from stampc_core.events import Event
from stampc_core.references import Changes
from stampc_core.runs.cost import stage_costs, when_due
from stampc_core.runs.tracking import (
    MissingChange,
    online_by_step,
    references_by_step,
    unknown_references,
)
from stampc_core.runs.tracking_error import TrackingError
from stampc_core.runs.triggers import STATUSES, Triggers

if TYPE_CHECKING:
    from numpy.typing import NDArray

    from stampc_core.problem.problem import Problem, Setpoint


@dataclass(frozen=True, eq=False)
class Run:
    """What happened in a run. Row k belongs to step k, and NaN marks what nobody recorded.

    Attributes:
        states: The true states, or the measured ones if `truth` is false, (steps + 1, states).
        inputs: The inputs as applied, (steps, inputs).
        truth: Whether `states` are the plant's own. A robot has only measurements.
        measurements: What the sensor read at each step, where that is known beside the truth.
        parameters: The true parameters, (steps, parameters) or one row more, where known.
        disturbances: The true disturbances, (steps, disturbances) or one row more, where known.
        targets: Each change of target, in order: the step from which it is in force, and its
            setpoint. Before the first, the problem's own is in force.
        events: What the triggers do not show, such as a lost plan, a refused target or a limit
            that was passed between steps.
        changes: Each reference, stop and change of online values, with the step of its trigger.
            That is negative for one from before a recording began.
        missing: The changes that a recording lacks. Nothing is judged by what they leave unknown.
    """

    problem: Problem
    states: Array
    inputs: Array
    triggers: Triggers
    truth: bool = True
    measurements: Array | None = None
    parameters: Array | None = None
    disturbances: Array | None = None
    targets: tuple[tuple[int, Setpoint], ...] = ()
    events: tuple[Event, ...] = ()
    changes: tuple[tuple[int, Changes], ...] = ()
    missing: tuple[MissingChange, ...] = ()

    def __post_init__(self) -> None:
        states = (self.steps + 1, len(self.problem.states))
        inputs = (self.steps, len(self.problem.inputs))
        if self.states.shape != states or self.inputs.shape != inputs:
            raise ValueError(
                f"a run of {self.steps} steps needs states {states} and inputs {inputs}, "
                f"not {self.states.shape} and {self.inputs.shape}"
            )

    @property
    def steps(self) -> int:
        """The number of steps."""
        return len(self.inputs)

    @property
    def known_states(self) -> int:
        """The number of rows of `states` that were recorded."""
        return int(np.count_nonzero(~np.isnan(self.states).any(axis=1)))

    def setpoints(self) -> tuple[Array, Array]:
        """Return the target state and its steady input at each step, each with steps + 1 rows."""
        return self._by_step(self.targets)

    @cached_property
    def unwrapped(self) -> Run:
        """The run with every angle continuous, and its samples and tubes in the same turn."""
        if not self._angles.any():
            return self
        from stampc_core.problem.angles import shift_towards  # these load CasADi
        from stampc_core.runs.turns import in_turns_of, unwrapped_states

        states, measured = self.states, self.measurements
        if not self.truth:
            states = unwrapped_states(self.problem, states, self.inputs)
        if measured is not None:
            measured = measured + shift_towards(measured, states, self._angles)
        triggers = in_turns_of(states, self.triggers, self._angles)
        run = replace(self, states=states, measurements=measured, triggers=triggers)
        vars(run)["unwrapped"] = run
        return run

    def target_states(self) -> Array:
        """Return the states of `wanted`, their angles in the turn nearest the `unwrapped` state.

        Only turns within the limits count, and only where the model is the same in each.
        """
        return self.wanted()[:, : len(self.problem.states)]

    @cached_property
    def references(self) -> Array:
        """The reference of each state and then each output, (steps + 1, signals), or else NaN."""
        references = references_by_step(self.problem, self.changes, self.steps + 1)
        references[self.unknown_reference] = np.nan
        return references

    @cached_property
    def unknown_reference(self) -> NDArray[np.bool_]:
        """Mark the steps of which the recording does not tell what reference was in force."""
        return unknown_references(self.changes, self.missing, self.steps + 1)

    @cached_property
    def online(self) -> Array:
        """The online values in force at each step, (steps + 1, values), or NaN if unknown."""
        return online_by_step(self.problem, self.changes, self.missing, self.steps + 1)

    @property
    def signal_names(self) -> list[str]:
        """The names of the columns of `signals`."""
        from stampc_core.problem.tracking import signal_names  # loads CasADi

        return signal_names(self.problem)

    @property
    def tracked(self) -> list[int]:
        """The columns of `signals` that have a reference at some step."""
        if not self.changes:
            return []
        return [int(it) for it in np.flatnonzero(~np.isnan(self.references).all(axis=0))]

    @cached_property
    def followed(self) -> Array:
        """The `references`, with each angle in the turn that `wanted` gives it."""
        if not self._angles.any():
            return self.references
        return np.where(np.isnan(self.references), np.nan, self.wanted())

    @property
    def errors(self) -> Array:
        """The `signals` less their references, (steps + 1, signals), and NaN without one."""
        return self.signals - self.followed

    @cached_property
    def tracking_errors(self) -> dict[str, TrackingError]:
        """The size of each signal's error, by name, for those that have one."""
        if not (tracked := self.tracked):
            return {}
        names, errors = self.signal_names, self.errors
        sizes = {names[place]: TrackingError.of(errors[:, place]) for place in tracked}
        return {name: size for name, size in sizes.items() if size}

    @cached_property
    def position_error(self) -> TrackingError | None:
        """The size of the distance from the reference, if that lists two or three axes."""
        if len(tracked := self.tracked) < 2:
            return None
        from stampc_core.problem.position import position_of  # loads CasADi

        axes = [place for place in position_of(self.problem).values() if place in tracked]
        if len(axes) < 2:
            return None
        return TrackingError.of(np.hypot.reduce(self.errors[:, axes], axis=1))

    @cached_property
    def signals(self) -> Array:
        """The `unwrapped` states and then the outputs, (steps + 1, signals)."""
        last = self.inputs[-1:] if self.steps else self.problem.setpoint.input[None]
        return self._with_outputs(self.unwrapped.states, np.concatenate([self.inputs, last]))

    def wanted(self) -> Array:
        """Return what `signals` are measured from: the reference, and else the target.

        A cruising state with no reference is measured from itself. A row is NaN where the
        reference is unknown.
        """
        return self._wanted(*self.setpoints())

    def _wanted(self, target: Array, steady: Array) -> Array:
        problem, states = self.problem, len(self.problem.states)
        wanted = self._with_outputs(target, steady)
        if problem.cruising:
            wanted[:, problem.cruising] = self.unwrapped.states[:, problem.cruising]
        if self.changes:
            wanted = np.where(np.isnan(self.references), wanted, self.references)
        wanted[:, :states] = self._nearest(wanted[:, :states])
        wanted[self.unknown_reference] = np.nan
        return wanted

    def _with_outputs(self, states: Array, inputs: Array) -> Array:
        if self.problem.outputs is None:
            return states
        from stampc_core.problem.tracking import with_outputs  # loads CasADi

        return with_outputs(self.problem, states, inputs)

    @property
    def _angles(self) -> NDArray[np.bool_]:
        return np.array([state.angle for state in self.problem.states])

    def _nearest(self, targets: Array) -> Array:
        if not self._angles.any():
            return targets
        from stampc_core.runs.turns import nearest_targets

        return nearest_targets(self.problem, targets, self.unwrapped.states)

    def _by_step(self, targets: Sequence[tuple[int, Setpoint]]) -> tuple[Array, Array]:
        points = [self.problem.setpoint, *(setpoint for _, setpoint in targets)]
        changes = np.array([step for step, _ in targets], dtype=np.int64)
        which = np.searchsorted(changes, np.arange(self.steps + 1), side="right")
        return (
            np.array([point.state for point in points])[which],
            np.array([point.input for point in points])[which],
        )

    def tube_in_force(self) -> tuple[NDArray[np.int64], NDArray[np.int64], Array]:
        """Return the rows of each tube from its sample until the next one, within the run.

        Returns:
            Each row's step, how many steps that is after its sample, and its bounds.
        """
        steps, tube = self.triggers.step, self.triggers.tube
        ahead = tube.positions
        held = ahead <= np.repeat(np.diff(steps, append=self.steps), tube.lengths)
        return (np.repeat(steps, tube.lengths) + ahead)[held], ahead[held], tube.rows[held]

    @cached_property
    def stage_costs(self) -> Array:
        """The cost of each step, measured as in `wanted`: NaN where x or u is unknown.

        In a simulation, a scheduled target counts from the step at which it is due. In format 1
        it counts from when it was taken up, so that recorded runs keep their cost.
        """
        backdated = self.truth and self.problem.format > 1
        targets = when_due(self.problem, self.targets) if backdated else self.targets
        target, steady = self._by_step(targets)
        wanted = self._wanted(target, steady)
        return stage_costs(self.problem, self.signals[:-1], self.inputs, wanted[:-1], steady[:-1])

    @property
    def cost(self) -> float:
        """The sum of the stage costs that are known."""
        return float(np.nansum(self.stage_costs))

    @property
    def cost_steps(self) -> int:
        """The number of steps that `cost` covers."""
        return int(np.count_nonzero(~np.isnan(self.stage_costs)))

    @cached_property
    def intervals(self) -> NDArray[np.int64]:
        """Each trigger's interval: as decided, or up to where a change cut it short."""
        steps, intervals = self.triggers.step, self.triggers.interval.copy()
        gaps = np.diff(steps)
        cut = np.isin(steps[1:], [step for step, _ in (*self.targets, *self.changes)]) & (gaps > 0)
        intervals[:-1][cut] = np.minimum(intervals[:-1], gaps)[cut]
        return intervals

    @property
    def mean_interval(self) -> float:
        """The mean of `intervals`: at least 1, or NaN if none sent inputs.

        A stop for lack of time is left out. A halt counts as 0, since released results pin that,
        but cannot take the mean below the shortest interval that there is.
        """
        intervals = self.intervals[~self.triggers.out_of_time]
        return max(1.0, float(intervals.mean())) if intervals.any() else math.nan

    @property
    def mean_width(self) -> Array:
        """The width of each parameter's bounds, averaged over the triggers."""
        bounds = self.triggers.parameter_bounds
        if not len(bounds):
            return np.full(len(self.problem.parameters), np.nan)
        return np.asarray((bounds[..., 1] - bounds[..., 0]).mean(axis=0))

    @cached_property
    def breaches(self) -> tuple[Event, ...]:
        """Where a limit was passed, or a true parameter or state was outside its estimate."""
        from stampc_core.runs import breaches  # loads CasADi

        recorded = self.unwrapped.states, self.inputs, self.truth, self.online
        events = list(breaches.broken_limits(self.problem, *recorded))
        events += (event for event in self.events if event.kind == "limit")
        if self.parameters is not None:
            events += breaches.lost_parameters(self.problem, self.parameters, self.triggers)
        if self.truth:
            events += breaches.lost_states(self.problem, self.states, self.unwrapped.triggers)
        return tuple(events)

    @property
    def limits_kept(self) -> bool:
        """Whether every recorded state and input is within its limits."""
        return all(event.kind != "limit" for event in self.breaches)

    @property
    def unchecked_steps(self) -> int:
        """The number of steps at which an online value is unknown, and so its constraints too."""
        return int(np.isnan(self.online[:-1]).any(axis=1).sum()) if self.missing else 0

    @cached_property
    def timeline(self) -> tuple[Event, ...]:
        """Every event in order: `events`, the triggers that were out of the ordinary, breaches."""
        others = (event for event in self.events if event.kind != "limit")
        events = (*others, *self.triggers.events(), *self.breaches)
        return tuple(sorted(events, key=lambda event: event.step))

    @property
    def failure(self) -> str | None:
        """Why the run counts as failed, or None.

        A run fails if the controller halted, or ran out of time and sent no input from then on. It
        also fails on a breach, unless the controller reported a violation under
        `on_violation: steer`.
        """
        triggers = self.triggers
        if triggers.halts.any():
            halt = triggers[int(triggers.halts.argmax())]
            return f"the controller stopped at step {halt.step}: {halt.message}"
        after_last_plan = int(np.flatnonzero(~triggers.out_of_time).max(initial=-1)) + 1
        if after_last_plan < len(triggers):
            stop = triggers[after_last_plan]
            return f"the controller stopped at step {stop.step}: {stop.message}; no plan followed"
        if self.breaches and not triggers.having(Status.VIOLATION).any():
            first = min(self.breaches, key=lambda event: event.step)
            return f"at step {first.step}, {first.message}"
        return None

    def figures(self) -> dict[str, Any]:
        """Return the figures of the run, without its tables, as plain JSON values."""
        counts = np.bincount(self.triggers.status, minlength=len(STATUSES))
        figures = {
            "name": self.problem.name,
            "steps": self.steps,
            "cost": self.cost,
            "cost_steps": self.cost_steps,
            "mean_interval": self.mean_interval,
            "mean_width": self.mean_width,
            "statuses": {status.value: int(n) for status, n in zip(STATUSES, counts, strict=True)},
            "uncertified": int(np.count_nonzero(~self.triggers.certified)),
            "true_states": self.truth,
            "failure": self.failure,
            "tracking_error": {name: asdict(it) for name, it in self.tracking_errors.items()},
            "position_error": self.position_error and asdict(self.position_error),
            "unchecked_steps": self.unchecked_steps,
        }
        return {key: jsonable(value) for key, value in figures.items()}

    def to_json(self) -> dict[str, Any]:
        """Return the whole run as plain JSON values, with None for whatever is not finite."""
        triggers = self.triggers
        columns = {
            "step": triggers.step.tolist(),
            "interval": self.intervals.tolist(),
            "status": [STATUSES[code].value for code in triggers.status.tolist()],
            "certified": triggers.certified.tolist(),
            "beta": jsonable(triggers.beta),
            "parameter_bounds": jsonable(triggers.parameter_bounds),
            "seconds": jsonable(triggers.seconds),
            "spare_steps": triggers.spare_inputs.lengths.tolist(),
            "message": [triggers.messages.get(index, "") for index in range(len(triggers))],
        }
        rows, names = zip(*columns.values(), strict=True), self.signal_names
        outputs = range(len(self.problem.states), len(names))
        return {
            **self.figures(),
            "states": jsonable(self.states),
            "inputs": jsonable(self.inputs),
            "outputs": {names[i]: jsonable(self.signals[:, i]) for i in outputs},
            "reference": {names[i]: jsonable(self.references[:, i]) for i in self.tracked},
            "online": dict(zip(self.problem.online, jsonable(self.online.T), strict=True)),
            "triggers": [dict(zip(columns, row, strict=True)) for row in rows],
            "events": [asdict(event) for event in self.timeline],
        }


def jsonable(value: Any) -> Any:
    """Turn arrays into lists, and NaN or infinity into None, since JSON has neither."""
    if isinstance(value, np.ndarray):
        if value.dtype.kind != "f" or np.isfinite(value).all():
            return value.tolist()
        objects = value.astype(object)
        objects[~np.isfinite(value)] = None
        return objects.tolist()
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, Mapping):
        return {key: jsonable(item) for key, item in value.items()}
    if isinstance(value, (list, tuple)):
        return [jsonable(item) for item in value]
    return value
