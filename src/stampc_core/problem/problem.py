"""The control problem as a value."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar, Literal

import casadi
import numpy as np
from numpy.typing import NDArray

from stampc_core.arrays import Array, Vector
from stampc_core.errors import ProblemError

# A file's text, the tree of text that `build_problem` made, or why it could make none.
Origin = str | Mapping[str, Any] | ProblemError


@dataclass(frozen=True)
class Variable:
    """A named quantity and its range."""

    name: str
    min: float = -math.inf
    max: float = math.inf
    unit: str = ""


@dataclass(frozen=True)
class State(Variable):
    """A state. `noise` bounds its measurement error, and `target` is where to regulate it to.

    A `free` state has no target of its own: `target` is the steady value that was solved for.
    Values of an `angle` that are 2 pi apart are the same. A state that is not `measured` lies
    within `initial` at the first sample. A `timed` reading may be from another instant than its
    step's.
    """

    noise: float = 0.0
    target: float = 0.0
    free: bool = False
    angle: bool = False
    measured: bool = True
    initial: tuple[float, float] | None = None
    timed: bool = False


@dataclass(frozen=True)
class Input(Variable):
    """An input. `rate` limits its change in one step."""

    rate: float | None = None


@dataclass(frozen=True)
class Parameter(Variable):
    """An unknown parameter. `rate` bounds its change in one step; with None it may jump."""

    rate: float | None = None


@dataclass(frozen=True)
class Disturbance(Variable):
    """An unknown signal that may take any value in its range at every step."""


@dataclass(frozen=True, eq=False)
class Faces:
    """Inequalities `normals @ point <= offsets` that cut a box down to a polytope."""

    normals: Array
    offsets: Array


@dataclass(frozen=True, eq=False)
class Drift:
    """How the parameters move: `v+ = function(v, delta)`, with delta in the box of `variables`."""

    function: casadi.Function
    variables: tuple[Variable, ...] = ()


@dataclass(frozen=True, eq=False)
class Constraints:
    """Limits beyond boxes: `function(x, u, d) <= 0` at every step, with a label for each row.

    A user's constraints ignore d. It is there because measurement noise becomes a disturbance.

    Attributes:
        function: Has the online values that the file gives.
        general: Takes the online values as a fourth argument, if the problem has any.
    """

    function: casadi.Function
    labels: tuple[str, ...]
    general: casadi.Function | None = None


@dataclass(frozen=True, eq=False)
class BetweenSteps:
    """Rows `function(x, u, v, d, online) <= 0` that keep the limits within a step, and labels."""

    function: casadi.Function
    labels: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Outputs:
    """Values `function(x, u, v)`, each with a weight on its squared distance from its reference."""

    function: casadi.Function
    names: tuple[str, ...]
    weights: Array


@dataclass(frozen=True, eq=False)
class ReferenceFormula:
    """The reference of some states and outputs, as a function of the time in seconds."""

    names: tuple[str, ...]
    function: casadi.Function
    end: ClassVar[float] = math.inf

    def at(self, times: Array) -> Array:
        """Return the values at some times, (times, names)."""
        if not len(times):
            return np.empty((0, len(self.names)))
        return np.asarray(self.function(times[None]).full().T)


@dataclass(frozen=True, eq=False)
class Setpoint:
    """An equilibrium of the plant at the centre of its uncertainty: a target and its input."""

    state: Vector
    input: Vector


@dataclass(frozen=True, eq=False)
class Terminal:
    """With e the state's offset from the setpoint: cost e'Pe, set e'Pe <= level, and law Ke."""

    P: Array
    K: Array
    level: float


@dataclass(frozen=True)
class Settings:
    """The `controller` section of a problem file, with the defaults of format 1."""

    horizon: int
    max_interval: int
    beta: float = 1.1
    beta_max: float = 10.0
    trigger_slack: float | Literal["auto"] = 0.0
    adapt: bool = True
    estimator: Literal["last_step", "whole_interval"] = "whole_interval"
    on_violation: Literal["stop", "steer"] = "stop"
    delay_steps: int = 0
    spare_steps: int = 0
    time_budget: float | None = None
    steady_input: Literal["declared", "learned"] = "declared"
    allocation: Literal["least_norm", "least_cost"] = "least_norm"
    between_steps: bool = False
    sample_offset: float = 0.0
    latency: float = 0.0


@dataclass(frozen=True, eq=False)
class Simulation:
    """The true plant of a simulated run. A controller never reads it.

    Attributes:
        signals: Maps the step number k to the true parameters, disturbances and sensor errors.
        targets: Pairs of a step and the target, by state name, that is asked for at that step.
        lost_plans: The plans, counted from 0, that never reach the actuator.
        online: Pairs of a step and the online values, by name, that change at that step.
    """

    steps: int
    initial_state: Array
    signals: casadi.Function
    targets: tuple[tuple[int, Mapping[str, float]], ...] = ()
    lost_plans: tuple[int, ...] = ()
    online: tuple[tuple[int, Mapping[str, float]], ...] = ()


@dataclass(frozen=True, eq=False)
class Problem:
    """A plant with its limits, uncertainty and cost, and the settings of its controller.

    Attributes:
        period: The length of one step, in seconds.
        dynamics: One step of the plant, `x+ = dynamics(x, u, v, d)`, as a graph of SX.
        Q: Weight of the state's offset from the setpoint, (states, states).
        R: Weight of the input's offset from the setpoint, (inputs, inputs).
        terminal: The file's own terminal set, if it gives one.
        drift: None means that each parameter moves within its own `rate`.
        source: The problem file with every override applied, or None if built in Python.
        rate_weights: For each input, the weight of the square of its change in a step, if any.
        notes: What the user should know of how the file was read.
        remembers_inputs: Whether this is an augmented model whose state ends with past inputs.
        format: The format of the file.
        derivative: The rate of change that `dynamics` integrates, with the same arguments, if any.
        outputs: The definitions that have a weight in the cost.
        reference: What is followed from the first sample on, if anything.
        online: The first value of each number in the constraints that may change during a run.
        cruising: The indices of the states that need not come to rest, since nothing that has a
            limit depends on them.
        between: In an augmented model, what `between_steps` adds to the constraints.
        substeps: The steps of RK4 that `dynamics` consists of, if that is its method.
        origin: What `save_problem` writes. `dataclasses.replace` does not pass it on.
    """

    name: str
    period: float
    states: tuple[State, ...]
    inputs: tuple[Input, ...]
    parameters: tuple[Parameter, ...]
    disturbances: tuple[Disturbance, ...]
    dynamics: casadi.Function
    Q: Array
    R: Array
    setpoint: Setpoint
    settings: Settings
    terminal: Terminal | None = None
    constraints: Constraints | None = None
    parameter_faces: Faces | None = None
    disturbance_faces: Faces | None = None
    drift: Drift | None = None
    simulation: Simulation | None = None
    source: str | None = None
    rate_weights: Array | None = None
    notes: tuple[str, ...] = ()
    remembers_inputs: bool = False
    format: int = 1
    derivative: casadi.Function | None = None
    outputs: Outputs | None = None
    reference: ReferenceFormula | None = None
    online: Mapping[str, float] = field(default_factory=dict)
    cruising: tuple[int, ...] = ()
    between: BetweenSteps | None = None
    substeps: int | None = None
    origin: Origin | None = field(default=None, init=False, repr=False)


def noise_bounds(problem: Problem) -> Array:
    """Return the most by which each state's sample is off."""
    return np.array([state.noise for state in problem.states], dtype=np.float64)


def is_measured(problem: Problem) -> NDArray[np.bool_]:
    """Mark the states that a sensor gives."""
    return np.array([state.measured for state in problem.states], dtype=bool)


def initial_ranges(problem: Problem) -> Array:
    """Return each state's `initial` as [min, max]. It is zero for a state that is measured."""
    return np.array([state.initial or (0.0, 0.0) for state in problem.states], dtype=np.float64)


def is_noisy(problem: Problem) -> NDArray[np.bool_]:
    """Mark the states whose reading may be off, by noise or by its timing."""
    return np.array([state.noise > 0 or state.timed for state in problem.states], dtype=bool)


def is_exact(problem: Problem) -> NDArray[np.bool_]:
    """Mark the states that the problem says are read without any error."""
    is_offset = np.array([state.timed for state in problem.states]) & (
        problem.settings.sample_offset > 0
    )
    return np.asarray(is_measured(problem) & (noise_bounds(problem) == 0) & ~is_offset)


def constraint_labels(problem: Problem) -> tuple[str, ...]:
    """Return the label of each row g of a stage: the constraints, and then those between steps."""
    parts = problem.constraints, problem.between
    return tuple(label for part in parts if part for label in part.labels)


def ranges(variables: Sequence[Variable]) -> tuple[Array, Array]:
    """Return the lower and the upper ends of the variables' ranges."""
    return (
        np.array([variable.min for variable in variables], dtype=np.float64),
        np.array([variable.max for variable in variables], dtype=np.float64),
    )
