"""The image of a zonotope under one stage of a plan: the step that tubes repeat."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import casadi
import numpy as np
from casadi import SX

from stampc_core.arrays import Matrix, Places, Vector
from stampc_core.numerics.dense import radii, supports
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.matched import Matching
from stampc_core.problem.online import constraint_rows
from stampc_core.problem.problem import Problem, is_exact
from stampc_core.sets.enclosure import quadratic_enclosure
from stampc_core.sets.quadratic import QuadraticRange, quadratic_range

_CLEAR = 0.25  # of a row's range on a box, by which that must stay below zero


class BoxedZonotope(NamedTuple):
    """A zonotope intersected with a box. `generators` has one generator in each column."""

    centre: Vector
    generators: Matrix
    lo: Vector
    hi: Vector


class Mapped(NamedTuple):
    """The image of a `BoxedZonotope`. Only `lo` and `hi` have rows for the constraints.

    Attributes:
        generators: The images of the domain's, and then one for each matched direction.
        error: The radius of a box that is added to them.
    """

    centre: Vector
    generators: Matrix
    error: Vector
    lo: Vector
    hi: Vector


class Enclosed(NamedTuple):
    """The outputs of a `quadratic_enclosure`. `curvature` has only the entries that can be set."""

    about: Vector
    value: Vector
    slope: Matrix
    curvature: Vector
    error: Vector
    lo: Vector
    hi: Vector


def stage_function(problem: Problem) -> casadi.Function:
    """Return `(x, u, v, d) -> (g, x+)`, with arguments and results each stacked in one vector.

    A problem's online values, if it has any, are a second argument.
    """
    x, u, v, d = (SX.sym(name, problem.dynamics.numel_in(i)) for i, name in enumerate("xuvd"))
    online = SX.sym("online", len(problem.online))
    constraints = constraint_rows(problem, x, u, d, online)
    if problem.between:
        constraints = casadi.vertcat(constraints, problem.between.function(x, u, v, d, online))
    rows = casadi.densify(casadi.vertcat(constraints, problem.dynamics(x, u, v, d)))
    arguments = [casadi.vertcat(x, u, v, d), *[online] * bool(problem.online)]
    return casadi.Function("stage", arguments, [casadi.cse(rows)])


def stage_enclosure(problem: Problem) -> casadi.Function:
    """Enclose `stage_function`. With no uncertainty a set is mere rounding, and order 1 will do."""
    is_uncertain = problem.parameters or problem.disturbances or not is_exact(problem).all()
    return quadratic_enclosure(stage_function(problem), 2 if is_uncertain else 1)


class QuadraticPart:
    """Evaluates a `QuadraticRange`.

    Attributes:
        functions: Its graphs. `use` takes them compiled.
        served: The row that each of the `directions` serves.
    """

    served: Places
    _places: Places
    _directions: Kernel
    _bounds: Kernel

    def __init__(self, name: str, quadratic: QuadraticRange) -> None:
        given, bounded = quadratic.directions.sx_in(), quadratic.bounds.sx_in()
        directions = quadratic.directions(*given)
        self.functions = [
            casadi.Function(f"{name}_directions", given, [_entries(directions)]),
            casadi.Function(f"{name}_bounds", bounded, quadratic.bounds(*bounded)),
        ]
        self.served = np.array(quadratic.rows, dtype=int)
        self._places = np.array(directions.sparsity().find(), dtype=int)

    def use(self, functions: Sequence[casadi.Function]) -> None:
        """Evaluate these in place of `functions`."""
        self._directions, self._bounds = map(Kernel, functions)

    def directions(self, curvature: Vector, lead: Matrix) -> Matrix:
        """Return `QuadraticRange.directions`, as rows."""
        (entries,) = self._directions(curvature, lead.T.ravel())
        directions = np.zeros((len(self.served), len(lead)))
        directions.reshape(-1)[self._places] = entries
        return directions

    def bounds(
        self, curvature: Vector, lead: Matrix, extents: Vector, along: Vector, sides: Vector
    ) -> tuple[Vector, Vector]:
        """Return `QuadraticRange.bounds`."""
        least, most = self._bounds(curvature, lead.T.ravel(), extents, along, sides)
        return least, most


class Image:
    """Maps sets by the linear part of a `quadratic_enclosure`, and bounds the rest on each set.

    Args:
        leading: So many first generators of a set are expanded one by one. They should be those
            that make up most of it.
        independent: So many last entries of a set are disturbances, which share no generator.
        matching: Directions along which the quadratic part gets generators of its own.
        limited: So many first rows are constraints, of which only the bounds are wanted.

    Attributes:
        functions: The graphs that it evaluates. `use` takes them compiled.
        matched: The directions of the `matching`, as columns. There are none if nothing is curved.
        quadratic: That of all rows.
    """

    matched: Matrix
    quadratic: QuadraticPart
    _of_others: QuadraticPart
    _leading: int
    _limited: int
    _slope_places: Places
    _is_curved: bool
    _expansion: Kernel

    def __init__(
        self,
        enclosure: casadi.Function,
        leading: int = 0,
        independent: int = 0,
        matching: Matching | None = None,
        limited: int = 0,
    ) -> None:
        pattern, prefix = enclosure.sparsity_out("curvature"), enclosure.name()
        self._leading, self._limited, self._is_curved = leading, limited, bool(pattern.nnz())
        matching = matching if self._is_curved else None
        self.matched = matching.directions if matching else np.empty((enclosure.numel_out(1), 0))
        shape = pattern, leading, independent, matching.mixing if matching else None
        self._parts = [
            QuadraticPart(f"{prefix}_from_{first}", quadratic_range(*shape, first))
            for first in sorted({0, limited})
        ]
        self.quadratic, self._of_others = self._parts[0], self._parts[-1]

        arguments = enclosure.sx_in()
        about, value, slope, curvature, *rest = enclosure(*arguments)
        outputs = [about, value, _entries(slope.T), _entries(curvature), *rest]
        arguments += [SX.sym("constants", 0)] * (len(arguments) == 2)
        self.functions = [casadi.Function(f"{prefix}_expansion", arguments, outputs)]
        self.functions += [function for part in self._parts for function in part.functions]
        self._slope_places = np.array(slope.T.sparsity().find(), dtype=int)
        self.use(self.functions)

    def use(self, functions: Sequence[casadi.Function]) -> None:
        """Evaluate these in place of `functions`."""
        self._expansion = Kernel(functions[0])
        for place, part in enumerate(self._parts):
            part.use(functions[1 + 2 * place : 3 + 2 * place])

    def expansion(self, lo: Vector, hi: Vector, constants: Vector) -> Enclosed:
        """Return the enclosure on a box. `constants` is its further argument, or empty."""
        about, value, slopes, curvature, error, least, most = self._expansion(lo, hi, constants)
        slope = np.zeros((len(value), len(about)))
        slope.reshape(-1)[self._slope_places] = slopes
        return Enclosed(about, value, slope, curvature, error, least, most)

    def of(self, domain: BoxedZonotope, constants: Vector, checks: bool = True) -> Mapped:
        """Return the image of a set.

        The constraints get just their bounds on the set's box, if those are well below zero, or if
        nothing `checks` them.
        """
        about, value, slope, curvature, error, lo, hi = self.expansion(
            domain.lo, domain.hi, constants
        )
        first, part = self._limited, self._of_others
        if first and checks and not (hi[:first] < _CLEAR * (lo[:first] - hi[:first])).all():
            first, part = 0, self.quadratic
        value = value[first:]
        slope = slope[first:]
        error = error[first:]
        matched = self.matched[first:]
        offset, lead = domain.centre - about, domain.generators[:, : self._leading]
        centre, mapped = value + slope @ offset, slope @ domain.generators
        rest = domain.generators[:, self._leading :]
        extents = radii(rest) + np.abs(offset)
        size = np.abs(value) + np.abs(slope) @ (extents + radii(lead))
        if self._is_curved:
            directions = part.directions(curvature, lead)
            along = supports(directions, rest) + np.abs(directions @ offset)
            sides = (1 + RELATIVE) * np.fmax(domain.hi - about, about - domain.lo)
            least, most = part.bounds(curvature, lead, extents, along, sides)
            if matched.shape[1]:
                rows = len(centre)
                below, above, least, most = least[rows:], most[rows:], least[:rows], most[:rows]
                centre += matched @ (0.5 * (below + above))
                mapped = np.column_stack([mapped, matched * (0.5 * (above - below))])
                size += np.abs(matched) @ (np.abs(below) + np.abs(above))
            centre += 0.5 * (least + most)
            error += 0.5 * (most - least)
            size += np.abs(least) + np.abs(most)
        error += RELATIVE * (size + error) + ABSOLUTE
        reach = radii(mapped) + error + RELATIVE * (size + error)
        lo[first:], hi[first:] = (
            np.fmax(lo[first:], centre - reach),
            np.fmin(hi[first:], centre + reach),
        )
        others = self._limited - first
        return Mapped(centre[others:], mapped[others:], error[others:], lo, hi)


def _entries(matrix: SX) -> SX:
    """Return a sparse matrix's entries, column by column, as a dense vector."""
    return casadi.sparsity_cast(matrix, casadi.Sparsity.dense(matrix.nnz()))
