"""The image of a zonotope under one stage of a plan, as a graph: the step that tubes repeat."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi
from casadi import MX, SX, fabs

from stampc_core.numerics.rounding import ABSOLUTE, RELATIVE
from stampc_core.prediction.matched import Matching
from stampc_core.problem.online import constraint_rows
from stampc_core.problem.problem import Problem, is_exact
from stampc_core.sets.enclosure import quadratic_enclosure
from stampc_core.sets.quadratic import quadratic_range


@dataclass(frozen=True, eq=False)
class BoxedZonotope:
    """A zonotope intersected with a box. `generators` has one generator in each row."""

    centre: MX
    generators: MX
    lo: MX
    hi: MX

    @property
    def count(self) -> int:
        """The number of generators."""
        return int(self.generators.size1())

    def entries(self, chosen: slice) -> BoxedZonotope:
        """Return the set of some of the entries."""
        generators = self.generators[:, chosen]
        return BoxedZonotope(self.centre[chosen], generators, self.lo[chosen], self.hi[chosen])


def stacked(sets: Sequence[BoxedZonotope]) -> BoxedZonotope:
    """Join sets that share their generators. Those that a set lacks come last, and are zero."""
    sets = [part for part in sets if part.centre.numel()]
    count = max(part.count for part in sets)
    return BoxedZonotope(
        casadi.vertcat(*(part.centre for part in sets)),
        casadi.horzcat(*(padded(part.generators, count) for part in sets)),
        casadi.vertcat(*(part.lo for part in sets)),
        casadi.vertcat(*(part.hi for part in sets)),
    )


def padded(generators: MX, count: int) -> MX:
    """Append generators that are zero, up to this count."""
    return casadi.vertcat(generators, MX.zeros(count - generators.size1(), generators.size2()))


def diagonal(entries: MX) -> MX:
    """Return the generators of a box with this radius."""
    return casadi.densify(casadi.diag(entries)) if entries.numel() else MX(0, 0)


def radius(generators: MX) -> MX:
    """Return the radius of a zonotope's box, up to rounding."""
    return (MX.ones(1, generators.size1()) @ fabs(generators)).T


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


class Image:
    """Maps sets by the linear part of a `quadratic_enclosure`, and bounds the rest on each set.

    Args:
        leading: So many first generators of a set are expanded one by one. They should be those
            that make up most of it.
        independent: So many last entries of a set are disturbances, which share no generator.
        matching: Directions along which the quadratic part gets generators of its own.
    """

    def __init__(
        self,
        enclosure: casadi.Function,
        leading: int = 0,
        independent: int = 0,
        matching: Matching | None = None,
    ) -> None:
        self.enclosure, self._leading, pattern = (
            enclosure,
            leading,
            enclosure.sparsity_out("curvature"),
        )
        self.matching = matching if pattern.nnz() else None
        mixing = self.matching.mixing if self.matching else None
        self.quadratic = quadratic_range(pattern, leading, independent, mixing)

    def constants(self) -> list[MX]:
        """Return new symbols for the enclosure's arguments after the box."""
        return [
            MX.sym("online", self.enclosure.numel_in(i)) for i in range(2, self.enclosure.n_in())
        ]

    def __call__(self, domain: BoxedZonotope, *constants: MX) -> BoxedZonotope:
        """Return the image, with new generators: the matched ones, and then one for each entry."""
        about, value, slope, curvature, error, lo, hi = self.enclosure(
            domain.lo, domain.hi, *constants
        )
        offset = domain.centre - about
        centre, mapped = value + slope @ offset, casadi.densify(domain.generators @ slope.T)
        lead = domain.generators[: self._leading, :].T
        rest = casadi.vertcat(domain.generators[self._leading :, :], offset.T)
        extents = radius(rest)
        size = fabs(value) + fabs(slope) @ (extents + radius(lead.T))
        if curvature.nnz():
            entries = casadi.sparsity_cast(curvature, casadi.Sparsity.dense(curvature.nnz()))
            supports = radius(casadi.densify(rest @ self.quadratic.directions(entries, lead)))
            sides = (1 + RELATIVE) * casadi.fmax(domain.hi - about, about - domain.lo)
            least, most = self.quadratic.bounds(entries, lead, extents, supports, sides)
            if self.matching:
                rows, along = centre.numel(), casadi.DM(self.matching.directions)
                below, above, least, most = least[rows:], most[rows:], least[:rows], most[:rows]
                centre += along @ (0.5 * (below + above))
                mapped = casadi.vertcat(mapped, diagonal(0.5 * (above - below)) @ along.T)
                size += fabs(along) @ (fabs(below) + fabs(above))
            centre, error = centre + 0.5 * (least + most), error + 0.5 * (most - least)
            size += fabs(least) + fabs(most)
        error += RELATIVE * (size + error) + ABSOLUTE
        reach = radius(mapped) + error + RELATIVE * (size + error)
        return BoxedZonotope(
            centre,
            casadi.vertcat(mapped, diagonal(error)),
            casadi.fmax(lo, centre - reach),
            casadi.fmin(hi, centre + reach),
        )
