import casadi
import numpy as np
import pytest

from stampc_core.numerics.kernel import Kernel, row_by_row
from stampc_core.numerics.linear_program import LinearProgram
from stampc_core.numerics.quadratic_program import solve_qp

X, SCALE = casadi.SX.sym("x", 2), casadi.SX.sym("scale")
SCALED = casadi.Function("f", [SCALE, X], [SCALE * X, X[0] + X[1]], ["scale", "x"], ["y", "sum"])


@pytest.mark.parametrize("count", [0, 1, 4, 5, 11])
def test_a_batch_of_any_length_gives_a_row_for_each_member(count):
    kernel, rows = Kernel(SCALED, ["x"], capacity=4), np.arange(2.0 * count).reshape(-1, 2)
    scaled, sums = kernel(3.0, rows)
    np.testing.assert_array_equal(scaled, 3 * rows)
    np.testing.assert_array_equal(sums, rows.sum(axis=1, keepdims=True))
    np.testing.assert_array_equal(row_by_row(SCALED)(rows[:, :1], rows)[0], rows[:, :1] * rows)


def test_a_call_neither_depends_on_the_last_one_nor_changes_its_results():
    kernel = Kernel(SCALED)
    first, _ = kernel(2.0, np.array([1.0, 2.0]))
    assert kernel(1.0, np.array([5.0, 6.0]))[0].tolist() == [5, 6] and first.tolist() == [2, 4]
    with pytest.raises(IndexError):
        kernel(2.0)


def test_inputs_that_are_left_out_are_zero():
    scaled, total = Kernel(SCALED, inputs=["x"])(np.array([1.0, 2.0]))
    assert scaled.tolist() == [0, 0] and total.tolist() == [3]


def test_a_sparse_argument_is_refused():
    with pytest.raises(ValueError, match="sparse"):
        Kernel(casadi.Function("f", [X], [casadi.diag(X)]))


def test_a_qp_does_not_depend_on_the_last_one_of_its_size():
    def nearest(bound, row_bound):
        ones = np.ones(2)
        return solve_qp(np.eye(2), -ones, -bound * ones, bound * ones, ones[None], -9, row_bound)

    assert nearest(0.25, 9).x == pytest.approx([0.25, 0.25])
    assert nearest(1, -5) is None
    solution = nearest(np.inf, 1)
    assert solution.x == pytest.approx([0.5, 0.5]) and solution.multipliers == pytest.approx([0.5])


def test_a_linear_programs_bound_is_tight():
    ones = np.ones(2)
    program = LinearProgram(-ones, ones, ones[None], np.array([-np.inf]), np.array([0.5]))
    bounds = program.maxima(np.array([[1.0, 1.0], [2.0, 1.0]]))
    assert (bounds >= [0.5, 1.5]).all() and bounds == pytest.approx([0.5, 1.5], abs=1e-3)
