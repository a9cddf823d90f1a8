"""The scalar quantities that the terminal conditions bound, and the region that they range over.

A point is a row y = (x, u, v, d). Arrays hold one point, or one box, in each row.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import casadi
import numpy as np

from stampc_core.arrays import Array
from stampc_core.numerics.kernel import Kernel, row_by_row
from stampc_core.problem.cost import stage_weight
from stampc_core.problem.problem import Problem, Terminal, ranges
from stampc_core.problem.steady import nominal_uncertainty
from stampc_core.sets.enclosure import linear_enclosure

ROUNDING = 1e-12
"""Bounds the relative error of a sum of up to 4,000 products, measured by their magnitudes."""


class PointFunction:
    """A vector function of a point, with its slopes and its enclosures."""

    def __init__(self, point: casadi.SX, value: casadi.SX) -> None:
        self.size = int(value.numel())
        self._function = casadi.Function("mapping", [point], [casadi.densify(value)])
        outputs = [casadi.densify(value), casadi.densify(casadi.jacobian(value, point))]
        self._sloped = row_by_row(casadi.Function("sloped", [point], outputs))
        # A kink or a jump may have a constant slope on either side.
        curved = casadi.which_depends(value, point, 2 if value.is_smooth() else 1, False)
        self.nonlinear = [index for index, found in enumerate(curved) if found]

    @cached_property
    def _enclosure(self) -> Kernel:
        return row_by_row(linear_enclosure(self._function))

    def at(self, points: Array) -> tuple[Array, Array]:
        """Return the values (points, size) and the Jacobians (points, size, y)."""
        value, slope = self._sloped(points)
        return value, self._matrices(slope)

    def over(self, lower: Array, upper: Array) -> tuple[Array, Array, Array, Array]:
        """Return (centre, value, slope, error) of a linear enclosure over each box."""
        centre, value, slope, error, *_ = self._enclosure(lower, upper)
        return centre, value, self._matrices(slope), error

    def _matrices(self, slopes: Array) -> Array:
        return slopes.reshape(len(slopes), -1, self.size).swapaxes(1, 2)


@dataclass(frozen=True, eq=False)
class Quantity:
    """The number f' weight f, where f stacks (1, function(y), x, u) less `origin`."""

    function: PointFunction
    weight: Array
    origin: Array

    def stacked(self, points: Array, value: Array, slope: Array) -> tuple[Array, Array]:
        """Return f and its Jacobian, given those of the function."""
        count, width = points.shape
        direct = len(self.origin) - 1 - self.function.size
        rows = np.broadcast_to(np.eye(direct, width), (count, direct, width))
        return (
            np.hstack([np.ones((count, 1)), value, points[:, :direct]]) - self.origin,
            np.concatenate([np.zeros((count, 1, width)), slope, rows], axis=1),
        )

    def values(self, stack: Array) -> Array:
        """Return the quantity for each row f. It is infinite where the model is undefined."""
        values = ((stack @ self.weight) * stack).sum(axis=1)
        return np.where(np.isnan(values), np.inf, values)


@dataclass(frozen=True, eq=False)
class ProofRegion:
    """Every point with (x, u) = setpoint + axes @ z, |z| <= 1, and (v, d) in a polytope.

    Attributes:
        setpoint: The steady state and input.
        axes: (states + inputs, states).
        lower, upper: The box of (v, d).
        normals, offsets: Further faces on (v, d).
        nominal: A point (v, d) of the polytope.
    """

    setpoint: Array
    axes: Array
    lower: Array
    upper: Array
    normals: Array
    offsets: Array
    nominal: Array

    def points(self, z: Array, uncertain: Array) -> Array:
        """Return the point y for each row of z and of (v, d)."""
        return np.hstack([self.setpoint + z @ self.axes.T, uncertain])

    def admissible(self, uncertain: Array) -> Array:
        """Move each row (v, d) into the polytope, along the line to the nominal point."""
        uncertain = np.clip(uncertain, self.lower, self.upper)
        if not len(self.offsets):
            return uncertain
        slack = np.maximum(self.offsets - self.normals @ self.nominal, 0)
        used = (uncertain - self.nominal) @ self.normals.T
        share = np.where(used > slack + 1e-14, slack / np.maximum(used, 1e-300), 1.0).min(axis=1)
        return np.asarray(self.nominal + share[:, None] * (uncertain - self.nominal))


class PlantModel:
    """An augmented problem's functions and sets, in terms of points."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.variables = (
            *problem.states,
            *problem.inputs,
            *problem.parameters,
            *problem.disturbances,
        )
        self.size = len(problem.states)
        self.setpoint = np.concatenate([problem.setpoint.state, problem.setpoint.input])
        x, u, v, d = (casadi.SX.sym("y", problem.dynamics.numel_in(i)) for i in range(4))
        point = casadi.vertcat(x, u, v, d)
        self.dynamics = PointFunction(point, problem.dynamics(x, u, v, d))
        self.constraints: list[tuple[str, Quantity]] = []
        if problem.constraints is not None:
            rows = casadi.vertsplit(problem.constraints.function(x, u, d))
            linear = np.array([[0, 0.5], [0.5, 0]])
            self.constraints = [
                (label, Quantity(PointFunction(point, row), linear, np.zeros(2)))
                for label, row in zip(problem.constraints.labels, rows, strict=True)
            ]
        self._uncertainty = _uncertainty(problem, self.setpoint)

    def spanned_by(self, axes: Array) -> ProofRegion:
        """Return the region with the given axes, under all of the uncertainty."""
        return replace(self._uncertainty, axes=axes)

    def region(self, terminal: Terminal) -> ProofRegion:
        """Return a region that holds the terminal set under its law, rounding included."""
        axes = covering_axes(terminal)
        # Rounding in K @ axes is covered wherever `axes` is used, by `rounding_bound`.
        return self.spanned_by(np.vstack([axes, terminal.K @ axes]))

    def rounding_bound(self, terminal: Terminal, region: ProofRegion) -> Array:
        """Bound how far rounding can put the true (x, u) from `setpoint + axes @ z`."""
        reach = np.abs(region.axes[: self.size]).sum(axis=1)
        sizes = np.concatenate([reach, np.abs(terminal.K) @ reach])
        return np.asarray(ROUNDING * (sizes + np.abs(self.setpoint)))

    def growth(self, shape: Array) -> Quantity:
        """Return e+' shape e+, where e+ is the next state's offset from the setpoint."""
        origin = np.concatenate([[0], self.problem.setpoint.state])
        return Quantity(self.dynamics, np.pad(shape, (1, 0)), origin)

    def cost_change(self, terminal: Terminal) -> Quantity:
        """Return e+'Pe+ - e'Pe + l(x, u)."""
        problem = self.problem
        now = stage_weight(problem) - np.pad(terminal.P, (0, len(problem.inputs)))
        weight = block_diagonal(np.zeros((1, 1)), terminal.P, now)
        origin = np.concatenate([[0], problem.setpoint.state, self.setpoint])
        return Quantity(self.dynamics, weight, origin)


def covering_axes(terminal: Terminal) -> Array:
    """Return axes such that `axes @ z`, for |z| <= 1, covers the set, rounding included."""
    shape = terminal.P / terminal.level
    axes = np.linalg.inv(np.linalg.cholesky(shape)).T
    magnitude = np.abs(axes).T @ np.abs(shape) @ np.abs(axes)
    mismatch = np.abs(axes.T @ shape @ axes - np.eye(len(shape))) + ROUNDING * magnitude
    if not mismatch.sum() < 0.5:
        raise np.linalg.LinAlgError("P is too close to singular")
    return np.asarray(axes / np.sqrt(1 - mismatch.sum()))


def _uncertainty(problem: Problem, setpoint: Array) -> ProofRegion:
    normals, offsets = [], []
    for faces, variables in (
        (problem.parameter_faces, problem.parameters),
        (problem.disturbance_faces, problem.disturbances),
    ):
        normals.append(faces.normals if faces else np.zeros((0, len(variables))))
        offsets.append(faces.offsets if faces else np.zeros(0))
    return ProofRegion(
        setpoint,
        np.zeros((len(setpoint), len(problem.states))),
        *ranges((*problem.parameters, *problem.disturbances)),
        normals=block_diagonal(*normals),
        offsets=np.concatenate(offsets),
        nominal=np.concatenate(nominal_uncertainty(problem)),
    )


def block_diagonal(*blocks: Array) -> Array:
    """Return a block-diagonal matrix. SciPy's would add its import to every start."""
    rows = [
        [
            block if i == j else np.zeros((len(block), other.shape[1]))
            for j, other in enumerate(blocks)
        ]
        for i, block in enumerate(blocks)
    ]
    return np.block(rows)
