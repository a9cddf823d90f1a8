"""Searches for parameters, disturbances and sensor errors that reproduce the data.

    minimise s   over z_k,   with   (x, v)_{k+1} = G(z_k, u_k),   v in V,   d in c + s (D - c)

by a sequence of linear programs, which is exact where G is affine in the unknowns. The equations
have penalised slack variables, so that a fit that fails still shows where, and by how much.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stampc_core.analysis.validation.data import RecordedSteps, StepModel
from stampc_core.arrays import Array
from stampc_core.problem.problem import Faces

_ITERATIONS = 14
_FULL_STEPS = 5  # after these a shrinking trust region applies, so that the search converges
# An error is divided by the most that the uncertainty can move the state in one step, which is
# taken as at least _FLOOR. A ratio below _TOLERANCE counts as rounding.
_FLOOR, _TOLERANCE = 1e-5, 1e-3
# An error this small costs nothing. Exact data give more equations than unknowns, and would
# otherwise stall the solver.
_FREE_ERROR = 1e-5
_SCALE_COST, _ERROR_COST = 1e2, 1e6
_OPTIMAL, _INEXACT = 0, 4  # linprog's statuses


@dataclass(frozen=True, eq=False)
class Fit:
    """The best explanation found.

    Attributes:
        exact: Whether it reproduces the data through the model itself, not a linearisation.
        settled: Whether the search converged. If not, the fit means nothing unless it is exact.
        scale: The scaling of the disturbance bounds that it needs.
        output: The index in (x, v) with the largest relative error.
        miss: That error, in the variable's own unit.
    """

    exact: bool
    settled: bool
    scale: float
    output: int
    miss: float


def fit(data: RecordedSteps, model: StepModel, largest: float, least_scale: bool) -> Fit:
    """Explain the data with a scaling up to `largest`, and the least one if `least_scale`."""
    program = _Program(data, model, largest, _SCALE_COST if least_scale else 0.0)
    z = np.clip(data.guess, program.lower, program.upper)
    error, slope = program.linearise(z)
    weights = program.weights(z, slope)
    best = last = Fit(exact=False, settled=False, scale=np.inf, output=0, miss=np.nan)
    for iteration in range(_ITERATIONS):
        reach = np.inf if iteration < _FULL_STEPS else 0.4 ** (iteration - _FULL_STEPS)
        found = program.solve(z, error, slope, weights, reach)
        if found is None:
            break
        before, (z, scale, expected) = slope, found
        error, slope = program.linearise(z)
        relative = np.abs(error / weights)
        row, output = np.unravel_index(np.nan_to_num(relative, nan=np.inf).argmax(), error.shape)
        affine = np.allclose(before, slope, rtol=1e-9, atol=1e-12)
        as_expected = np.abs(error / weights - expected).max() <= _TOLERANCE
        steady = affine or abs(scale - last.scale) <= 1e-3 * scale or not least_scale
        exact = bool(relative.max() <= _TOLERANCE)
        settled = bool(steady and (exact or (as_expected and (affine or iteration > 0))))
        last = Fit(exact, settled, _rounded(scale), int(output), _rounded(error[row, output]))
        if exact and last.scale <= best.scale:
            best = last
        if settled:
            break
    return best if best.exact else last


def _rounded(value: float) -> float:
    """Return the absolute value to four digits. The tolerances allow no more."""
    return float(f"{abs(value):.4g}")


class _Program:
    """The linear program for one step of the search.

    Its variables are the rise and the fall of each unknown; the excess, the shortfall and the free
    error of each equation; and s. A small cost on moving keeps undetermined unknowns in place.
    """

    def __init__(
        self, data: RecordedSteps, model: StepModel, largest: float, scale_cost: float
    ) -> None:
        self._data, self._model = data, model
        self._largest, self._scale_cost = largest, scale_cost
        count = len(data.steps)
        self._gaps = np.diff(data.steps).astype(np.float64)
        self._active = np.repeat(data.linked[:-1, None], model.outputs, axis=1)
        self._active[:, model.v] |= model.problem.drift is None  # a rate holds across any gap
        hidden = np.isnan(data.states)
        self.lower, self.upper = np.tile(model.lower, (count, 1)), np.tile(model.upper, (count, 1))
        self.lower[:, model.x] = np.where(hidden, -np.inf, data.states - data.noise)
        self.upper[:, model.x] = np.where(hidden, np.inf, data.states + data.noise)
        for bound in (self.lower, self.upper):
            nominal = model.centre[model.d]
            bound[:, model.d] = nominal + largest * (bound[:, model.d] - nominal)
        self._units = np.where(model.radius > 0, model.radius, 1.0)
        self._hidden = np.zeros(self.lower.shape, dtype=bool)  # set by the dynamics alone
        self._hidden[:, model.x] = hidden
        self._faces, self._offsets, self._growth = self._inequalities(count)

    def linearise(self, z: Array) -> tuple[Array, Array]:
        """Return the error of each equation, and its slope in the unknowns of its own step."""
        value, slope = self._model.step(z[:-1], self._data.inputs[:-1], self._gaps)
        error = np.where(self._active, value - z[1:, : self._model.outputs], 0.0)
        return error, np.where(self._active[..., None], slope, 0.0)

    def weights(self, z: Array, slope: Array) -> Array:
        """Return the size against which the error of each equation is judged."""
        model = self._model
        radius = model.radius.copy()
        radius[model.x] = self._data.noise
        floor = _FLOOR * (1 + np.abs(z[1:, : model.outputs]))
        weights = np.fmax(np.abs(slope) @ radius, floor)
        # Between recorded states, uncertainty also reaches a state by way of the others.
        typical = np.nan_to_num(np.abs(slope[self._data.linked[:-1], model.x])).mean(axis=0)
        for _ in range(3):
            radius[model.x] = typical @ radius
        hidden = (self._hidden[:-1] | self._hidden[1:])[:, model.x]
        weights[:, model.x] = np.fmax(weights[:, model.x], hidden * radius[model.x])
        weights[:, model.v] = 1e-3 * self._units[model.v]  # errors add up along a parameter's path
        return np.asarray(weights)

    def solve(
        self, z: Array, error: Array, slope: Array, weights: Array, reach: float
    ) -> tuple[Array, float, Array] | None:
        """Return the next z, s and the errors expected there, or None if there is no answer."""
        if not all(np.isfinite(it).all() for it in (z, error / weights, slope.T / weights.T)):
            return None
        # Scale a state that was not recorded by the weight of the equation that determines it.
        units = np.tile(self._units, (len(z), 1))
        hidden = self._hidden[1:, : self._model.outputs]
        units[1:, : self._model.outputs][hidden] = weights[hidden]
        active, scaling = self._active.ravel(), sparse.diags(units.ravel())
        moves, faces = self._equations(slope, weights)[active] @ scaling, self._faces @ scaling
        count = moves.shape[0]
        elastic, zeros = sparse.identity(count), sparse.csr_matrix
        effort = np.where(self._hidden.ravel(), 0.0, 0.1 / len(z))
        penalty = np.repeat([_ERROR_COST, _ERROR_COST, 0.0], count)
        result = linprog(
            np.concatenate([effort, effort, penalty, [self._scale_cost]]),
            A_ub=sparse.hstack(
                [faces, -faces, zeros((faces.shape[0], 3 * count)), zeros(-self._growth[:, None])]
            ),
            b_ub=self._offsets - self._faces @ z.ravel(),
            A_eq=sparse.hstack([moves, -moves, -elastic, elastic, elastic, zeros((count, 1))]),
            b_eq=_FREE_ERROR - (error / weights).ravel()[active],
            bounds=self._bounds(z, units, reach),
            method="highs",
            options={"maxiter": 30 * (z.size + count) + 1000},
        )
        # An older HiGHS often ends just outside its own tolerance. What it found is checked anyway.
        if result.x is None or result.status not in (_OPTIMAL, _INEXACT):
            return None
        rise, fall, excess, shortfall, _, (scale,) = np.split(
            result.x, np.cumsum([z.size, z.size, count, count, count])
        )
        expected = np.zeros(error.shape)
        expected[self._active] = excess - shortfall
        moved = np.clip(z + units * (rise - fall).reshape(z.shape), self.lower, self.upper)
        return moved, float(scale), expected

    def _bounds(self, z: Array, units: Array, reach: float) -> Array:
        """Return the range of each variable. A hidden state's rise is free, and it has no fall."""
        rise, fall = (
            np.column_stack([np.zeros(z.size), np.clip(slack / units, 0.0, reach).ravel()])
            for slack in (self.upper - z, z - self.lower)
        )
        rise[self._hidden.ravel()], fall[self._hidden.ravel()] = (-np.inf, np.inf), 0.0
        errors = [(0.0, np.inf), (0.0, np.inf), (0.0, 2 * _FREE_ERROR)]
        each = np.repeat(errors, self._active.sum(), axis=0)
        return np.vstack([rise, fall, each, [(0.0, self._largest)]])

    def _equations(self, slope: Array, weights: Array) -> Any:
        """Return the slope of every weighted error in all the unknowns."""
        count, outputs, width = slope.shape
        shape = (count * outputs, (count + 1) * width)
        blocks = np.arange(count + 1)
        following = np.broadcast_to(np.eye(outputs, width), slope.shape)
        own, next_ = (
            sparse.bsr_matrix((values / weights[..., None], columns, blocks), shape=shape).tocsr()
            for values, columns in ((slope, blocks[:-1]), (following, blocks[1:]))
        )
        return own - next_

    def _inequalities(self, count: int) -> tuple[Any, Array, Array]:
        """Return `faces @ z <= offsets + s * growth` for all steps: V's faces, and all of D's."""
        model, problem = self._model, self._model.problem
        axes = np.eye(len(model.centre))
        none = Faces(np.zeros((0, 0)), np.zeros(0))
        of_v, of_d = problem.parameter_faces or none, problem.disturbance_faces or none
        v_rows = of_v.normals.reshape(len(of_v.offsets), len(axes[model.v])) @ axes[model.v]
        d_rows = of_d.normals.reshape(len(of_d.offsets), len(axes[model.d])) @ axes[model.d]
        d_rows = np.vstack([d_rows, axes[model.d], -axes[model.d]])
        d_ends = np.concatenate([of_d.offsets, model.upper[model.d], -model.lower[model.d]])
        nominal = d_rows @ model.centre
        faces = np.vstack([v_rows, d_rows])
        offsets = np.concatenate([of_v.offsets, nominal])
        growth = np.concatenate([np.zeros(len(v_rows)), d_ends - nominal])
        size = np.maximum(np.abs(faces) @ self._units, 1e-300)
        every = sparse.kron(sparse.identity(count), sparse.csr_matrix(faces / size[:, None]))
        return every.tocsr(), np.tile(offsets / size, count), np.tile(growth / size, count)
