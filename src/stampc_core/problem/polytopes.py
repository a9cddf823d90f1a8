"""The sets V and D of a problem."""

from __future__ import annotations

from collections.abc import Sequence

from stampc_core.problem.problem import Faces, Problem, Variable, ranges
from stampc_core.sets.polytope import Polytope


def parameter_set(problem: Problem) -> Polytope:
    """Return every value that the parameters may ever take."""
    return _polytope(problem.parameters, problem.parameter_faces)


def disturbance_set(problem: Problem) -> Polytope:
    """Return every value that the disturbances may take at one step."""
    return _polytope(problem.disturbances, problem.disturbance_faces)


def _polytope(variables: Sequence[Variable], faces: Faces | None) -> Polytope:
    if faces is None:
        return Polytope.box(*ranges(variables))
    return Polytope(*ranges(variables), faces.normals, faces.offsets).simplified()
