"""What a live view shows of a trigger: named signals, and the plan's way through space."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.link.deviation import Gauge
from stampc_core.link.triggering import Trigger
from stampc_core.numerics.kernel import Kernel
from stampc_core.problem.position import position_of
from stampc_core.problem.problem import Problem, ranges
from stampc_core.problem.tracking import output_names
from stampc_core.sets.enclosure import linear_enclosure

AXES = "xyz"


class NamedSignals:
    """The numbers of a trigger, each under a name such as "state/x".

    Attributes:
        sampled: The names of the values at the sample.
        inputs: Those of the inputs, which have a value at every step.
    """

    def __init__(self, problem: Problem) -> None:
        self._gauge = Gauge(problem)
        self.sampled = [
            *(f"state/{state.name}" for state in problem.states),
            *(f"output/{name}" for name in output_names(problem)),
            *(f"{group}/{name}" for group in ("reference", "error") for name in self._gauge.names),
            *(f"parameter/{it.name}/{end}" for it in problem.parameters for end in ("min", "max")),
            "interval",
        ]
        self.inputs = [f"input/{each.name}" for each in problem.inputs]

    def at_sample(self, trigger: Trigger) -> dict[str, float]:
        """Return the values at a trigger's sample, by name."""
        deviation, decision = self._gauge.deviation(trigger), trigger.decision
        parts = deviation.values, deviation.wanted, deviation.errors
        values = np.concatenate([*parts, decision.parameter_bounds.ravel(), [decision.interval]])
        return dict(zip(self.sampled, values.tolist(), strict=True))

    def planned(self, trigger: Trigger) -> list[tuple[int, dict[str, float]]]:
        """Return each step of a trigger's interval, with its inputs by name."""
        rows = enumerate(trigger.decision.inputs.tolist(), trigger.plan.start)
        return [(step, dict(zip(self.inputs, row, strict=True))) for step, row in rows]


@dataclass(frozen=True)
class Axis:
    """One coordinate of a position, which is `zero + signal / scale`.

    Attributes:
        place: The signal's, among the states and then the outputs.
    """

    place: int
    zero: float = 0.0
    scale: float = 1.0


def named_axes(problem: Problem) -> dict[str, Axis]:
    """Return the axes that the signals' names suggest, or {} if there are fewer than two."""
    return {name: Axis(place) for name, place in position_of(problem).items()}


class PlanView:
    """Turns bounds on the states into bounds on a position.

    Args:
        axes: By "x", "y" and "z". One that is left out is zero.
    """

    def __init__(self, problem: Problem, axes: Mapping[str, Axis]) -> None:
        self._problem, self._axes = problem, axes
        has_output = any(axis.place >= len(problem.states) for axis in axes.values())
        self._enclosure: Kernel | None = None
        if problem.outputs and has_output:
            x, u, v = problem.outputs.function.sx_in()
            outputs = problem.outputs.function(x, u, v)
            whole = casadi.Function("outputs", [casadi.vertcat(x, u, v)], [outputs])
            self._enclosure = Kernel(
                linear_enclosure(whole), ("lo", "hi"), outputs=("out_lo", "out_hi")
            )

    def boxes(self, trigger: Trigger, tube: Array) -> Array:
        """Return the sample's position, and then a box for each step, (steps + 1, 3, 2).

        They end before the first that is not finite. There are none if there is no plan.

        Args:
            tube: That of `Controller.planned_tube`.
        """
        if not len(tube):
            return np.empty((0, len(AXES), 2))
        bounds = np.concatenate([np.stack([trigger.decision.state] * 2, axis=-1)[None], tube])
        if self._enclosure:
            bounds = np.concatenate([bounds, self._outputs(self._enclosure, bounds)], axis=1)
        boxes = np.zeros((len(bounds), len(AXES), 2))
        for name, axis in self._axes.items():
            boxes[:, AXES.index(name)] = np.sort(axis.zero + bounds[:, axis.place] / axis.scale)
        return boxes[np.logical_and.accumulate(np.isfinite(boxes).all(axis=(1, 2)))]

    def _outputs(self, enclosure: Kernel, bounds: Array) -> Array:
        """Enclose the outputs for boxes of states, and for any input and parameter."""
        others = np.transpose(ranges(self._problem.inputs + self._problem.parameters))
        whole = np.concatenate([bounds, np.tile(others, (len(bounds), 1, 1))], axis=1)
        return np.stack(enclosure(whole[..., 0], whole[..., 1]), axis=-1)
