"""The model's compiled functions for one stage, repeated along a path of any length."""

from __future__ import annotations

import functools

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Array, Marks, Matrices, Matrix, Vector
from stampc_core.events import Progress
from stampc_core.numerics.codegen import compiled
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.translation import translated
from stampc_core.prediction.image import stage_function
from stampc_core.prediction.layout import Layout
from stampc_core.problem.augmentation import has_rate_limit
from stampc_core.problem.online import online_vector
from stampc_core.problem.problem import Outputs, is_measured, is_noisy, noise_bounds
from stampc_core.problem.rest import Ending, rests_on_limit
from stampc_core.tightening.observer import ObserverDesign
from stampc_core.tightening.regulator import Regulator
from stampc_core.verification.enclosures import Enclosures

_SHORT_DELAY = 4  # steps
_NUDGE = 1e-9  # of a size
# On a box of the first share of each size, a smooth model's remainder is far below the second.
_NEAR, _KINK = 1e-6, 1e-8


class Stages:
    """Linearises and rolls out. Arrays have one row for each stage.

    Attributes:
        constrained: Marks the states that each constraint depends on.
        stops_at_once: Whether the plant has no momentum, so that the shortest tail will do.
        rests_on_limit: Marks the inputs that end every plan on one of their limits.
        observer: The design of the one that the feedback acts through, if any.
        is_uncertain: Marks the states that a sample does not give exactly.
        online: The problem's own online values.
        sample_offset: The problem's, in periods.
    """

    layout: Layout
    ending: Ending
    estimated: int
    noise: Vector
    is_noisy: Marks
    is_uncertain: Marks
    rests_on_limit: Marks
    output_weights: Vector
    online: Vector
    sample_offset: float
    _linearise: Kernel
    _rollout: Kernel
    _outputs: Kernel | None
    _bending: Kernel | None

    def __init__(
        self,
        enclosures: Enclosures,
        progress: Progress | None = None,
        observer: ObserverDesign | None = None,
    ) -> None:
        self._enclosures, model = enclosures, enclosures.model
        self.layout = layout = Layout.of(model)
        self.noise, self.is_noisy, self.observer = noise_bounds(model), is_noisy(model), observer
        self.is_uncertain, self.estimated = (
            self.is_noisy | ~is_measured(model),
            enclosures.estimated,
        )
        stage = stage_function(model)
        graphs = [_linearise(stage), _rollout(stage, layout)]
        if model.outputs:
            graphs.append(_outputs(model.outputs, stage.numel_in(0)))
        if enclosures.ending.rest is not None:
            graphs.append(_bending(stage, layout))
        kernels = {each.name(): Kernel(each) for each in compiled(graphs, progress)}
        self._linearise, self._rollout = kernels["linearise_stage"], kernels["rollout_stage"]
        self._outputs = kernels.get("linearise_outputs")
        self._bending = kernels.get("bending_stage")
        self._can_jump = not stage(*stage.sx_in()).is_smooth()
        self.online, self.ending = online_vector(model.online), enclosures.ending
        self.output_weights = model.outputs.weights if model.outputs else np.empty(0)
        plant, self.sample_offset = enclosures.problem, model.settings.sample_offset / model.period
        is_slowed = has_rate_limit(plant) or plant.settings.delay_steps > _SHORT_DELAY
        self.stops_at_once = not (is_slowed or self.ending.settling[: len(plant.states)].any())
        self.rests_on_limit = rests_on_limit(model, self.ending.rest)
        self.constrained, self._may_block = _obstacles(stage, layout)
        self.chatter = functools.lru_cache(maxsize=1)(self._chatter)

    @translated
    def linearise(self, points: Matrix, online: Vector) -> tuple[Matrix, Matrices]:
        """Return (g, x+) at each z = (x, u, w), and its Jacobian in z."""
        rows = self.layout.constraints + self.layout.states
        return _along(self._linearise, points, online, rows)

    @translated
    def outputs(self, points: Matrix) -> tuple[Matrix, Matrices]:
        """Return the weighted outputs at each z, and their Jacobian in z."""
        if self._outputs is None:
            return np.empty((len(points), 0)), np.empty((len(points), 0, points.shape[1]))
        return _along(self._outputs, points, np.empty(0), len(self.output_weights))

    def add_bending(self, weights: Matrices, points: Matrix, costates: Matrix) -> None:
        """Add the convex part of half the diagonal of the Hessian of `costates @ x+`, in (x, u).

        Gauss-Newton leaves that out. A wheeled robot's heading, which has next to no weight of its
        own, would then swing to and fro from step to step. Other plants need nothing added.
        """
        if self._bending is None:
            return
        for stage in range(len(points)):
            (bending,) = self._bending(points[stage], costates[stage])
            convex = np.where((bending > 0) & (bending < np.inf), 0.5 * bending, 0)
            np.fill_diagonal(weights[stage], weights[stage].diagonal() + convex)

    def blocking(self, active: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the stage and the index of each active constraint that may have a way round."""
        first = self.layout.inputs
        return tuple(
            (active[:, first : first + self.layout.constraints] & self._may_block).nonzero()
        )

    @translated
    def rollout(
        self, start: Vector, points: Matrix, gains: Matrices, lower: Matrix, upper: Matrix
    ) -> Matrix:
        """Follow the points z under feedback, with each input clipped, and return the z reached."""
        reached, state = np.empty(points.shape), start.copy()
        for i in range(len(points)):
            state[:], reached[i] = self._rollout(
                state, points[i], gains[i].ravel(), lower[i], upper[i]
            )
        return reached

    def has_switch_at(self, regulator: Regulator) -> bool:
        """Return whether the model has a jump or a kink at a regulator's target."""
        magnitudes = (regulator.sizes + np.abs(regulator.steady))[: self.layout.states]
        return bool((self._chatter(regulator, _NEAR) > _KINK * magnitudes).any())

    def _chatter(self, regulator: Regulator, share: float = _NUDGE) -> Array:
        """Return the width of each next state's remainder, on a tiny box about a target."""
        if not self._can_jump:
            return np.zeros(self.layout.states)
        design, nudges = regulator.design, share * (regulator.sizes + np.abs(regulator.steady))
        point = np.concatenate([regulator.steady, design.parameters, design.disturbances])
        nudges = np.pad(nudges, (0, self.layout.uncertain))
        errors = self._enclosures.remainders(point - nudges, point + nudges)
        return np.asarray(2 * np.nan_to_num(errors, posinf=0))


def _along(kernel: Kernel, points: Matrix, online: Vector, rows: int) -> tuple[Matrix, Matrices]:
    count, width = points.shape
    values, slopes = np.empty((count, rows)), np.empty((count, rows * width))
    for stage in range(count):
        values[stage], slopes[stage] = kernel(points[stage], online)
    return values, slopes.reshape(count, rows, width)


def _obstacles(stage: casadi.Function, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """Mark each constraint's states, and the constraints that are not linear in two or more."""
    arguments = stage.sx_in()
    rows, x = stage(*arguments), arguments[0][: layout.states]
    states = np.zeros((layout.constraints, layout.states), dtype=bool)
    is_curved = np.zeros(layout.constraints, dtype=bool)
    for row in range(layout.constraints):
        states[row] = casadi.which_depends(rows[row], x, 1, False)
        is_curved[row] = not (rows[row].is_smooth() and casadi.is_linear(rows[row], x))
    return states, is_curved & (states.sum(axis=1) > 1)


# CasADi stores a matrix by columns and NumPy by rows, so each matrix below is the transposed one.


def _linearise(stage: casadi.Function) -> casadi.Function:
    arguments = stage.sx_in()
    value = stage(*arguments)
    slope = casadi.densify(casadi.jacobian(value, arguments[0]).T)
    arguments += [SX.sym("online", 0)] * (len(arguments) == 1)
    return casadi.Function(f"linearise_{stage.name()}", arguments, [value, slope], {"cse": True})


def _outputs(outputs: Outputs, width: int) -> casadi.Function:
    x, u, v = outputs.function.sx_in()
    z = casadi.vertcat(x, u, v)
    z = casadi.vertcat(z, SX.sym("d", width - z.numel()))
    return _linearise(casadi.Function("outputs", [z], [outputs.function(x, u, v)]))


def _bending(stage: casadi.Function, layout: Layout) -> casadi.Function:
    arguments, costate = stage.sx_in(), SX.sym("costate", layout.states)
    pulled = casadi.dot(costate, stage(*arguments)[layout.constraints :])
    hessian, _ = casadi.hessian(pulled, arguments[0][: layout.states + layout.inputs])
    diagonal = casadi.densify(casadi.diag(hessian))
    return casadi.Function("bending_stage", [arguments[0], costate], [diagonal], {"cse": True})


def _rollout(stage: casadi.Function, layout: Layout) -> casadi.Function:
    states, inputs = layout.states, layout.inputs
    x, z, gain = SX.sym("x", states), SX.sym("z", stage.numel_in(0)), SX.sym("K", states, inputs)
    lower, upper = SX.sym("lower", inputs), SX.sym("upper", inputs)
    point, planned, w = casadi.vertsplit(z, [0, states, states + inputs, z.numel()])
    applied = casadi.fmin(casadi.fmax(planned + gain.T @ (x - point), lower), upper)
    reached = casadi.vertcat(x, applied, w)
    outputs = [stage(reached, *stage.sx_in()[1:])[layout.constraints :], reached]
    return casadi.Function("rollout_stage", [x, z, gain, lower, upper], outputs)
