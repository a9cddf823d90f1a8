"""How a simulated plant moves in a step, and what its sensors see of that."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from stampc_core.arrays import Array, frozen
from stampc_core.problem.problem import Problem, is_measured
from stampc_core.problem.timing import is_continuous
from stampc_core.simulation.flow import Arc, Flow


@dataclass(frozen=True, eq=False)
class Conditions:
    """What the controller does not know of one step.

    Attributes:
        latency: The seconds after the step at which its input begins to act.
    """

    parameters: Array
    disturbances: Array
    latency: float = 0.0


class PlantMotion:
    """The true state of a plant, stepped by the problem's `dynamics` or integrated finely.

    Args:
        fine: Integrate finely, even if the problem's keys do not call for it.

    Attributes:
        previous: The input of the last step. Before the first, the steady input acted.
        committed: The input of the coming step, if a delay has fixed it and the plant was told.
        arcs: The way through the last step, if it was integrated finely.
    """

    def __init__(self, problem: Problem, state: Array, fine: bool = False) -> None:
        self.state, self.previous = frozen(state), problem.setpoint.input
        self.committed: Array | None = None
        self.arcs: tuple[Arc, ...] = ()
        self._problem, self._measured = problem, is_measured(problem)
        self._flow = Flow(problem) if fine or is_continuous(problem) else None

    @property
    def is_fine(self) -> bool:
        """Whether the plant is integrated finely."""
        return self._flow is not None

    @property
    def expected(self) -> Array:
        """The input that a reading after the step sees."""
        return self.previous if self.committed is None else self.committed

    def read(self, offsets: Array, coming: Conditions | None) -> Array:
        """Return each state at its own offset in seconds from the step, or NaN if not measured.

        `coming` is needed only if an offset is not zero. Under a delay, a plant that was not told
        its `committed` input is read no later than that begins.
        """
        values = np.where(self._measured, self.state, np.nan)
        offsets = np.where(self._measured, offsets, 0.0)
        if self._flow is None or not offsets.any():
            return values
        assert coming is not None
        if self.committed is None and self._problem.settings.delay_steps:
            offsets = np.minimum(offsets, coming.latency)
        if (early := offsets < 0).any():
            values[early] = self._earlier(offsets, coming)[early]
        if (late := offsets > 0).any():
            arcs = self._arcs(self.expected, coming, float(offsets.max()))
            values[late] = _each_at(arcs, offsets)[late]
        return values

    def advance(self, input: Array, conditions: Conditions) -> None:
        """Take one step."""
        input = frozen(input)
        if self._flow is None:
            acting = input, conditions.parameters, conditions.disturbances
            self.state = frozen(np.ravel(self._problem.dynamics(self.state, *acting).full()))
        else:
            self.arcs = self._arcs(input, conditions, self._problem.period)
            self.state = frozen(self.arcs[-1].last)
        self.previous, self.committed = input, None

    def _arcs(self, input: Array, conditions: Conditions, until: float) -> tuple[Arc, ...]:
        """Follow the previous input until the latency is over, and then this one."""
        assert self._flow is not None
        uncertainty, switch = (conditions.parameters, conditions.disturbances), conditions.latency
        arcs: list[Arc] = []
        for held, begin, end in ((self.previous, 0.0, min(switch, until)), (input, switch, until)):
            if begin < end:
                state = arcs[-1].last if arcs else self.state
                arcs.append(self._flow.arc(state, held, uncertainty, begin, end))
        return tuple(arcs)

    def _earlier(self, offsets: Array, coming: Conditions) -> Array:
        if self.arcs:
            return _each_at(self.arcs, np.maximum(self._problem.period + offsets, 0))
        assert self._flow is not None
        uncertainty = coming.parameters, coming.disturbances
        past = self._flow.arc(self.state, self.previous, uncertainty, 0.0, float(offsets.min()))
        values = _each_at([past], offsets)
        # A fast mode that has yet to settle at the start has no past to speak of.
        return np.where(np.isfinite(values), values, self.state)


def _each_at(arcs: Iterable[Arc], times: Array) -> Array:
    """Return each state at its own time, or NaN if no arc has that."""
    values = np.full(len(times), np.nan)
    for arc in arcs:
        within = times.clip(min(arc.begin, arc.end), max(arc.begin, arc.end))
        values = np.where(within == times, np.diagonal(arc.states(within)), values)
    return values
