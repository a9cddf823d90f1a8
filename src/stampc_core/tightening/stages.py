"""The model's compiled functions for one stage, repeated along a path of any length."""

from __future__ import annotations

import functools

import casadi
import numpy as np
from casadi import MX, SX

from stampc_core.arrays import Array
from stampc_core.events import Progress
from stampc_core.numerics.codegen import compiled
from stampc_core.numerics.kernel import Kernel
from stampc_core.prediction.image import stage_function
from stampc_core.prediction.layout import Layout
from stampc_core.problem.problem import noise_bounds
from stampc_core.tightening.regulator import Regulator
from stampc_core.verification.enclosures import Enclosures

_NUDGE = 1e-9  # of a size
# On a box of the first share of each size, a smooth model's remainder is far below the second.
_NEAR, _KINK = 1e-6, 1e-8


class Stages:
    """Linearises, rolls out, and makes Riccati passes. Arrays have one row for each stage."""

    def __init__(self, enclosures: Enclosures, progress: Progress | None = None) -> None:
        self._enclosures, model = enclosures, enclosures.model
        self.layout = layout = Layout.of(model)
        self.noise = noise_bounds(model)
        stage = stage_function(model)
        graphs = [_linearise(stage), _rollout(stage, layout), _riccati(layout)]
        self._functions = compiled(graphs, progress)
        self._kernels: dict[int, list[Kernel]] = {}
        self._can_jump = not stage(stage.sx_in(0)).is_smooth()
        self.chatter = functools.lru_cache(maxsize=1)(self._chatter)

    def linearise(self, points: Array) -> tuple[Array, Array]:
        """Return (g, x+) at each z = (x, u, w), and its Jacobian in z."""
        count, width = points.shape
        values, slopes = self._along(count)[0](points.ravel())
        return values.reshape(count, -1), slopes.reshape(count, -1, width)

    def rollout(
        self, start: Array, points: Array, gains: Array, lower: Array, upper: Array
    ) -> Array:
        """Follow the points z under feedback, with each input clipped, and return the z reached."""
        count = len(points)
        arguments = (each.ravel() for each in (points, gains, lower, upper))
        return self._along(count)[1](start, *arguments)[1].reshape(count, -1)

    def riccati(self, last: Array, slopes: Array, weights: Array) -> tuple[Array, Array, Array]:
        """Minimise the sum of `z' weights z`, with z = (x, u), plus `x' last x` at the end.

        Returns the first stage's cost to go, the gains K, and matrices L such that the input
        `K x + L y` costs y'y more than the best.
        """
        count, states, width = slopes.shape
        arguments = last.ravel(), slopes[::-1].ravel(), weights[::-1].ravel()
        costs, gains, factors = self._along(count)[2](*arguments, copy=False)
        return (
            costs[-states * states :].reshape(states, states).copy(),
            gains.reshape(count, width - states, states)[::-1].copy(),
            factors.reshape(count, width - states, -1)[::-1].copy(),
        )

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
        errors = self._enclosures.endings.remainders(point - nudges, point + nudges)
        return np.asarray(2 * np.nan_to_num(errors[-self.layout.states :], posinf=0))

    def _along(self, count: int) -> list[Kernel]:
        if count not in self._kernels:
            linearise, *recursions = self._functions
            repeated = linearise.map(count), *(each.mapaccum(count) for each in recursions)
            self._kernels[count] = [*map(Kernel, repeated)]
        return self._kernels[count]


# CasADi stores a matrix by columns and NumPy by rows, so each matrix below is the transposed one.


def _linearise(stage: casadi.Function) -> casadi.Function:
    z = SX.sym("z", stage.numel_in(0))
    value = stage(z)
    slope = casadi.densify(casadi.jacobian(value, z).T)
    return casadi.Function("linearise_stage", [z], [value, slope], {"cse": True})


def _rollout(stage: casadi.Function, layout: Layout) -> casadi.Function:
    states, inputs = layout.states, layout.inputs
    x, z, gain = SX.sym("x", states), SX.sym("z", stage.numel_in(0)), SX.sym("K", states, inputs)
    lower, upper = SX.sym("lower", inputs), SX.sym("upper", inputs)
    point, planned, w = casadi.vertsplit(z, [0, states, states + inputs, z.numel()])
    applied = casadi.fmin(casadi.fmax(planned + gain.T @ (x - point), lower), upper)
    reached = casadi.vertcat(x, applied, w)
    outputs = [stage(reached)[layout.constraints :], reached]
    return casadi.Function("rollout_stage", [x, z, gain, lower, upper], outputs)


def _riccati(layout: Layout) -> casadi.Function:
    states, width = layout.states, layout.states + layout.inputs
    curvature = SX.sym("curvature", layout.inputs, layout.inputs)
    # A pivot that rounding has spoilt would otherwise end the pass in NaN.
    lifted = curvature + 1e-12 * casadi.diag(casadi.diag(curvature))
    inverse_root = casadi.solve(casadi.chol(lifted + lifted.T), SX.eye(layout.inputs))
    factor_of = casadi.Function("factor", [curvature], [casadi.densify(np.sqrt(2) * inverse_root)])

    later, slope = MX.sym("P", states, states), MX.sym("slope", width, states)
    weight = MX.sym("weight", width, width)
    whole = weight + slope @ later @ slope.T
    factor = factor_of(whole[states:, states:])
    coupling = whole[:states, states:] @ factor
    cost = whole[:states, :states] - coupling @ coupling.T
    outputs = [0.5 * (cost + cost.T), -coupling @ factor.T, factor.T]
    return casadi.Function("riccati_stage", [later, slope, weight], outputs)
