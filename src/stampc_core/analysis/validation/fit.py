"""Searches for parameters, disturbances and sensor errors that reproduce the data.

    minimise s   over z_k,   with   (x, v)_{k+1} = G(z_k, u_k),   v in V,   d in c + s (D - c)

and with y_k = H(z_k, u_k) for readings that are carried, by a sequence of linear programs. That
is exact where G and H are affine in the unknowns. The equations have penalised slack variables, so
that a fit that fails still shows where, and by how much.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from stampc_core.analysis.validation.data import RecordedSteps
from stampc_core.analysis.validation.model import StepModel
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
        output: The index in (x, v, y) with the largest relative error.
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
        self._gaps = np.diff(data.steps, append=data.steps[-1]).astype(np.float64)
        self._active = np.repeat(data.linked[:, None], model.outputs, axis=1)
        self._active[:-1, model.v] |= model.problem.drift is None  # a rate holds across any gap
        hidden = np.isnan(data.states)
        if model.carries:
            self._active[:, model.following :], hidden = ~hidden, np.ones_like(hidden)
        self.lower, self.upper = model.bounds(data.guess, data.inputs)
        self.lower[:, model.x] = np.where(hidden, -np.inf, data.states - model.noise)
        self.upper[:, model.x] = np.where(hidden, np.inf, data.states + model.noise)
        for bound, place in itertools.product((self.lower, self.upper), model.disturbances):
            bound[:, place] = model.centre[place] + largest * (
                bound[:, place] - model.centre[place]
            )
        self._units = np.where(model.radius > 0, model.radius, 1.0)
        self._hidden = np.zeros(self.lower.shape, dtype=bool)  # set by the dynamics alone
        self._hidden[:, model.x] = hidden
        self._faces, self._offsets, self._growth = self._inequalities(count)

    def linearise(self, z: Array) -> tuple[Array, Array]:
        """Return the error of each equation, and its slope in the unknowns of its own step."""
        value, slope = self._model.step(z, self._data.inputs, self._data.ages, self._gaps)
        error = np.where(self._active, value - self._wanted(z), 0.0)
        return error, np.where(self._active[..., None], slope, 0.0)

    def _wanted(self, z: Array) -> Array:
        """Return what each output must equal. The last row's next one is never active."""
        following = np.roll(z[:, : self._model.following], -1, axis=0)
        if not self._model.carries:
            return following
        return np.hstack([following, np.nan_to_num(self._data.states)])

    def weights(self, z: Array, slope: Array) -> Array:
        """Return the size against which the error of each equation is judged."""
        model = self._model
        radius = model.radius.copy()
        floor = _FLOOR * (1 + np.abs(self._wanted(z)))
        weights = np.fmax(np.abs(slope) @ radius, floor)
        # Between recorded states, uncertainty also reaches a state by way of the others.
        typical = np.nan_to_num(np.abs(slope[self._data.linked, model.x])).mean(axis=0)
        for _ in range(3):
            radius[model.x] = typical @ radius
        hidden = (self._hidden | np.roll(self._hidden, -1, axis=0))[:, model.x]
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
        states = self._model.x
        hidden = self._hidden[:, states]
        units[:, states][hidden] = np.vstack([weights[:1], weights[:-1]])[:, states][hidden]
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
        shape = (count * outputs, count * width)
        blocks = np.arange(count + 1)
        is_next = np.arange(outputs) < self._model.following
        following = np.broadcast_to(np.eye(outputs, width) * is_next[:, None], slope.shape)
        own, next_ = (
            sparse.bsr_matrix((values / weights[..., None], columns, blocks), shape=shape).tocsr()
            for values, columns in ((slope, blocks[:-1]), (following, blocks[1:] % count))
        )
        return own - next_

    def _inequalities(self, count: int) -> tuple[Any, Array, Array]:
        """Return `faces @ z <= offsets + s * growth` for all steps: V's faces, and all of D's."""
        model, problem = self._model, self._model.problem
        axes = np.eye(len(model.centre))
        none = Faces(np.zeros((0, 0)), np.zeros(0))
        of_v, of_d = problem.parameter_faces or none, problem.disturbance_faces or none
        v_rows = of_v.normals.reshape(len(of_v.offsets), len(axes[model.v])) @ axes[model.v]
        box = np.eye(len(problem.disturbances))
        normals = np.vstack([of_d.normals.reshape(len(of_d.offsets), len(box)), box, -box])
        d_rows = np.vstack([normals @ axes[place] for place in model.disturbances])
        d_ends = np.concatenate([of_d.offsets, model.upper[model.d], -model.lower[model.d]])
        d_ends = np.tile(d_ends, len(model.disturbances))
        nominal = d_rows @ model.centre
        faces = np.vstack([v_rows, d_rows])
        offsets = np.concatenate([of_v.offsets, nominal])
        growth = np.concatenate([np.zeros(len(v_rows)), d_ends - nominal])
        size = np.maximum(np.abs(faces) @ self._units, 1e-300)
        every = sparse.kron(sparse.identity(count), sparse.csr_matrix(faces / size[:, None]))
        return every.tocsr(), np.tile(offsets / size, count), np.tile(growth / size, count)
