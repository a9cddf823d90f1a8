import casadi
import numpy as np
import pytest

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.linear_solve import solve

Q = casadi.SX.sym("q", 2)
COS, SIN = casadi.cos(Q[0]), casadi.sin(Q[0])
ROTATION = casadi.blockcat([[COS, -SIN], [SIN, COS]])


def varying(size, kind):
    random = np.random.default_rng(size)
    fixed, moving = random.normal(size=(2, size, size))
    if kind == "symmetric":
        root = fixed + COS * moving
        return root @ root.T + np.eye(size)
    if kind == "constant":
        return casadi.SX(fixed)
    shuffled = np.eye(size)[random.permutation(size)]
    return 4 * size * shuffled + (fixed + Q[1] * moving) * (random.random((size, size)) < 0.6)


def assert_solves(matrix, points):
    right = casadi.SX(np.arange(2.0 * matrix.size1()).reshape(-1, 2)) + Q[1]
    function = casadi.Function("f", [Q], [solve(matrix, right), matrix, right])
    for point in points:
        solution, numbers, known = (each.full() for each in function(point))
        assert solution == pytest.approx(np.linalg.solve(numbers, known), rel=1e-8, abs=1e-10)


@pytest.mark.parametrize("kind", ["symmetric", "general", "constant"])
@pytest.mark.parametrize("size", [1, 2, 3, 4, 7])
def test_the_solution_is_numpys(size, kind):
    assert_solves(varying(size, kind), [(0, 0), (2, -1), (-0.7, 0.4)])


@pytest.mark.parametrize(
    "matrix",
    [
        ROTATION,
        casadi.diagcat(ROTATION, 2 + Q[1], 3, 1),
        casadi.blockcat(
            [[2, 0.1, 0, COS], [0.1, 3, 0, SIN], [0, 0, 1 + Q[1], 0], [COS, SIN, 0, 0]]
        ),
    ],
    ids=["rotation", "blocks", "constrained"],
)
def test_an_entry_that_passes_through_zero_is_no_pivot(matrix):
    assert_solves(matrix, [(angle, 0) for angle in np.arange(4) * np.pi / 2])


def test_a_mass_matrix_takes_fewer_operations_than_casadis_solve():
    matrix = casadi.tril2symm(casadi.SX.sym("m", casadi.Sparsity.lower(6)))
    right = casadi.SX.sym("f", 6)
    assert casadi.n_nodes(solve(matrix, right)) < casadi.n_nodes(casadi.solve(matrix, right)) / 2


@pytest.mark.parametrize("rows", [[[1, 2], [2, 4]], [[COS, 0], [SIN, 0]], [[COS, COS], [1, 1]]])
def test_a_matrix_that_is_always_singular_is_refused(rows):
    with pytest.raises(ProblemError, match="singular"):
        solve(casadi.SX(casadi.blockcat(rows)), Q)
