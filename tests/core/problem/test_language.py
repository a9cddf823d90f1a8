"""Switches, tables, vectors and matrices in expressions, and what is refused with which advice."""

import casadi
import numpy as np
import pytest

from stampc_core.errors import ProblemError
from stampc_core.problem import parse_problem
from stampc_core.problem.parsing.expressions import array
from stampc_core.problem.parsing.scope import Scope
from stampc_core.problem.parsing.tables import piecewise_linear
from support.problems import CART, cart, scalar

A, B = np.array([[2.0, -1, 0], [0.5, 3, 1], [1, 0, 4]]), np.array([[1.0, 2], [3, 4], [5, 6]])
X, Y, S = np.array([0.5, -2, 3]), np.array([1.0, 4, -1]), 0.7
NUMBERS = {"A": A, "B": B, "x": X, "y": Y, "s": S}


def evaluated(text, symbolic):
    if not symbolic:
        scope = Scope({name: casadi.SX(value) for name, value in NUMBERS.items()})
        return casadi.DM(array(text, scope)).full()
    scope = Scope({n: casadi.SX.sym(n, *np.shape(value)) for n, value in NUMBERS.items()})
    function = casadi.Function("f", list(scope.values()), [array(text, scope)])
    return function(*NUMBERS.values()).full()


@pytest.mark.parametrize("symbolic", [False, True])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("if_else(s > 0.7, 1, 2) + if_else(s >= 0.7, 10, 20)", 12),
        ("(0 < s < 1) + 2 * (0 < s < 0.5) + 4 * (1 > s)", 5),
        ("(s > 1 and s > 2 or s > 0) + 2 * (s > 0 or s > 1 and s > 2)", 3),
        ("(not s > 1 and s > 2) + 2 * (!(s > 1) && s > 0) + 4 * ((s > 1) | (s < 1))", 6),
        ("if_else(x > 0, sqrt(x), -y)", [0.5**0.5, -4, 3**0.5]),
        ("clip(x, -1, [0, 1, 2]) + copysign(2, y)", [2, 1, 0]),
        ("A @ x + B @ y[:2] * s", A @ X + B @ Y[:2] * S),
        ("x @ A @ y + x.T @ A.T @ y", X @ A @ Y + X @ A.T @ Y),
        ("x @ B", X @ B),
        ("x @ y.T", np.outer(X, Y)),
        ("-x^2 * y / 2 + sin(x)", -(X**2) * Y / 2 + np.sin(X)),
        ("[x[-1], A[1, 2], A[2][0], B.T[1, 0], x[1:]]", [3, 1, 1, 2, -2, 3]),
        ("A[:, 1] + A[0].T + x[::-1]", A[:, 1] + A[0] + X[::-1]),
        ("[[A, x], [y.T, s]]", np.block([[A, X[:, None]], [Y, S]])),
        ("[A x; y.T -s]", np.block([[A, X[:, None]], [Y, -S]])),
        ("[1 -2 - s (s -1) max(1, 2) x[2 -1];]", [[1, -2.7, -0.3, 2, -2]]),
        ("[1, -2; s 4]", [[1, -2], [S, 4]]),
        ("[1 -2, 3]", [-1, 3]),
        ("[\n 1 2 -\n s\n -3 4\n]", [[1, 1.3], [-3, 4]]),
        ("[1 2 ...\n 3\n 4 5 6]", [[1, 2, 3], [4, 5, 6]]),
        ("[[1 2\n 3]\n [4 5\n 6]]", [[1, 2, 3], [4, 5, 6]]),
        ("[[1, 2]; [3, 4]]", [[1, 2], [3, 4]]),
        ("np.array([[1, 2], [3, 4]]) @ ca.DM.eye(2)", [[1, 2], [3, 4]]),
        (
            "np.linalg.solve(A, np.deg2rad(x)) + degrees(s)",
            np.linalg.solve(A, np.deg2rad(X)) + np.degrees(S),
        ),
        ("[[1. 0.] [2. -1.]]", [[1, 0], [2, -1]]),
        ("diag(x) + s * eye(3) + ones(3, 3)", np.diag(X) + S * np.eye(3) + 1),
        ("diag(A) + zeros(3) + cross(x, y)", np.diag(A) + np.cross(X, Y)),
        ("blkdiag(s, diag(1, 2))", np.diag([S, 1, 2])),
        ("vertcat(dot(x, y), sum(B), sumsqr(x), norm(y))", [X @ Y, 21, X @ X, 18**0.5]),
        ("times(horzcat(x, y), B)", np.column_stack([X, Y]) * B),
        ("solve(A, B)", np.linalg.solve(A, B)),
        ("inv(A) @ x", np.linalg.solve(A, X)),
        ("interp(x, [0, 1, 2], [0, 4, 5])", [2, 0, 5]),
    ],
)
def test_an_expression_has_the_value_that_numpy_gives(text, expected, symbolic):
    expected = np.array(expected, dtype=float)
    expected = expected if expected.ndim == 2 else expected.reshape(-1, 1)
    np.testing.assert_allclose(evaluated(text, symbolic), expected, atol=1e-12, strict=True)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("A * x", "a 3 x 3 matrix and a vector of 3; write '@'"),
        ("A * A", "write '@'"),
        ("x.T * y", "write '@'"),
        ("A^-1", "inv(A)"),
        ("x / A", "solve(A, b)"),
        ("B @ x", "'B @ x': '@' cannot multiply a 3 x 2 matrix by a vector of 3"),
        ("x + y[1:]", "a vector of 3 and a vector of 2"),
        ("max(x, y.T)", "transpose one"),
        ("x[3]", "count from 0"),
        ("x[1:4]", "count from 0"),
        ("x[2:1]", "empty"),
        ("x[s]", "constant whole number"),
        ("x(1)", "x[0]"),
        ("[[1, 2], [3]]", "unequal length"),
        ("solve(B, x)", "square"),
        ("solve(A, x[1:])", "a 3 x 3 matrix and a vector of 2"),
        ("inv([1 2; 2 4])", "singular"),
        ("x / [1, 0, 1]", "not a finite number"),
        ("floor(s)", "angle: true"),
        ("s % 6.28", "angle: true"),
        ("fmod(s, 2)", "angle: true"),
        ("if_else(s == 1, 1, 0)", "abs(a - b) <"),
        ("(s ~= 1)", "abs(a - b) <"),
        ("1 if s > 0 else 2", "if_else(condition, a, b)"),
        ("s > 0 ? 1 : 2", "if_else(condition, a, b)"),
        ("2 * np.s", "unknown name 'np.s'"),
        ("np.dot(A, x)", "write '@'"),
        ("0.5 % s", "a comment starts with '#'"),
        ("[1 2; % row\n 3 4]", "a comment starts with '#'"),
        ("s;", "leave out the ';'"),
        ("2 s", "is a '*' missing?"),
        ("sind(s)", "deg2rad"),
        ("det(A)", "solve(A, b)"),
        ("max(x)", "max(a, max(b, c))"),
        ("[0:0.5:1]", "write the points out"),
        ("[1 2 3\n 4 5]", "end its line with '...'"),
        ("[1, 2\n 3, 4]", "end each of its rows with ';'"),
        ("A @ [1 2 3]", "[1 2] is a row"),
        ("mtimes(A, x)", "A @ x"),
        ("x .* y", "leave out the point"),
        ("A' @ x", "A.T"),
        ("A \\ x", "solve(A, b)"),
        ("A @ x = y", "solve(M, f)"),
        ("zeros((2, 3))", "zeros(2, 3)"),
        ("x[end]", "x[-1]"),
        ("[1 ... 2]", "leave it out"),
        ("sin(t)", "cannot depend on time"),
        ("interp2(s, s)", "one variable"),
        ("interp(s, x, y)", "constant vectors"),
    ],
)
def test_what_is_refused_comes_with_the_way_round(text, cause):
    with pytest.raises(ProblemError) as caught:
        evaluated(text, symbolic=True)
    assert cause in caught.value.cause


@pytest.mark.parametrize(
    "name", ["solve", "eye", "T", "if_else", "and", "or", "not", "if", "size", "np", "t", "floor"]
)
def test_a_word_of_the_language_is_still_a_name(name):
    problem = parse_problem(CART.replace("velocity", name))
    assert problem.states[1].name == name
    point = ([0.3, -0.7], 0.2, 0.1, -0.05)
    assert problem.dynamics(*point).full() == pytest.approx(cart().dynamics(*point).full())


def test_a_definition_may_have_the_name_of_a_function_that_it_calls():
    problem = scalar("solve + u", definitions={"solve": "solve(T.T, x)", "T": 2})
    assert float(problem.dynamics(1, 0, [], [])) == 0.5


@pytest.mark.parametrize("extend", [False, True])
@pytest.mark.parametrize("count", [2, 3, 40])
def test_a_curve_passes_through_its_points_with_the_mean_of_the_slopes(count, extend):
    random = np.random.default_rng(count)
    points, values = np.cumsum(random.uniform(0.1, 1, count)), random.normal(size=count)
    x = casadi.SX.sym("x")
    y = piecewise_linear(x, points, values, extend)
    curve = casadi.Function("curve", [x], [y, casadi.jacobian(y, x)])
    slopes = np.diff(values) / np.diff(points)
    slopes = np.array([slopes[0] * extend, *slopes, slopes[-1] * extend])
    at, slope = (each.full().ravel() for each in curve(points[None]))
    assert at == pytest.approx(values, abs=1e-13)
    assert slope == pytest.approx((slopes[1:] + slopes[:-1]) / 2)
    beyond = curve(np.array([[points[0] - 2, points[-1] + 2]]))[0].full().ravel()
    assert beyond == pytest.approx([values[0] - 2 * slopes[0], values[-1] + 2 * slopes[-1]])


def test_a_table_serves_the_model_the_constants_and_the_signals():
    problem = scalar(
        "0.5 * x + gain(u)",
        constants={"most": "gain(2)", "grid": [-1, 0, 1]},
        tables={"gain": {"points": "grid", "values": [-1, 0, 3], "outside": "extend"}},
        disturbances={"d": {"min": 0, "max": "most"}},
        simulation={"steps": 3, "initial_state": 0, "disturbances": {"d": "gain(k % 4 / 2)"}},
    )
    assert float(problem.dynamics(0, 0.5, [], 0)) == 1.5
    assert problem.disturbances[0].max == 6
    assert float(problem.simulation.signals(7)[1]) == 4.5


@pytest.mark.parametrize(
    ("points", "values", "cause"),
    [
        ([0, 2, 1], [0, 1, 2], "must increase, but 1 follows 2"),
        ([0, 1, 1], [0, 1, 2], "1 is repeated"),
        ([0, 1, 2], [0, 1], "3 points but 2 values"),
        ([0], [0], "at least 2"),
        ([0, 1], [[0, 1], [1, 2]], "one variable"),
        ([0, 1], [0, "map(1)"], "circle"),
        (list(range(1001)), list(range(1001)), "limit of 1000"),
    ],
)
def test_a_wrong_table_is_explained(points, values, cause):
    with pytest.raises(ProblemError, match=rf"tables\.map.*{cause}"):
        scalar(tables={"map": {"points": points, "values": values}})


@pytest.mark.parametrize(
    "term",
    [
        "if_else(x > 0, sqrt(x), 0)",
        "if_else(x <= 0, 0, x * log(x))",
        "if_else(abs(x) > 1e-3, sin(x) / x, 1) - 1",
        "if_else(x > -1, if_else(x > 0, x^0.5, 0), 0) + if_else(x > 0.5, x^0.5, 0)",
        "if_else(abs(m) > 0.5, x / m, 0)",
        "if_else(c > 0, x / c + log(c) + solve(c, x), 0) + if_else(c <= 0, 0, (1 / c))",
    ],
)
def test_a_branch_need_not_be_defined_where_it_is_not_taken(term):
    sections = {"constants": {"c": 0}, "parameters": {"m": {"min": -1, "max": 2}}}
    assert scalar(f"0.5 * x + u + {term}", **sections).setpoint.input == pytest.approx([0])


@pytest.mark.parametrize(
    ("term", "cause"),
    [
        ("if_else(x >= 0, sqrt(x), 0)", "sqrt of 'x'"),
        ("(x > 0) * sqrt(x)", "sqrt of 'x'"),
        ("if_else(x > 0, root, 0) + root", "sqrt of 'x'"),
        ("if_else(x > 0, root, 0) + if_else(m > 1.5, root, 0)", "sqrt of 'x'"),
        ("if_else(m > 0, x / (m - 0.7), 0)", "zero at m = 0.7"),
        ("if_else(1 > 0, x / 0, 0)", "divides by zero"),
        ("if_else(1 > 2, wrong, 0)", "unknown name"),
        ("log1p(x - 1)", "log1p of"),
        ("solve([1 cos(x); cos(x) 1], [x, u])[0]", "matrix in 'solve.*singular at x = 0"),
        ("solve([0.1 0.3; 0.7 2.1 + x], [x, u])[0]", "singular at x = 0"),
        ("sum(solve(ones(4, 4) + (m - 0.3) * eye(4), x * ones(4)))", "singular at m = 0.3"),
    ],
)
def test_a_fault_in_a_branch_that_is_taken_or_in_a_matrix_is_refused(term, cause):
    sections = {"definitions": {"root": "sqrt(x)"}, "parameters": {"m": {"min": -0.5, "max": 2}}}
    with pytest.raises(ProblemError, match=rf"next\.x: .*{cause}"):
        scalar(f"0.5 * x + u + {term}", **sections)


@pytest.mark.parametrize(
    ("operation", "cause"),
    [
        (casadi.floor, "floor is not supported.*comparisons"),
        (lambda x: casadi.fmod(x, 6), "fmod is not supported.*angle: true"),
        (casadi.asinh, r"asinh is not supported.*log\(x \+ sqrt"),
    ],
)
def test_an_operation_from_python_without_an_enclosure_is_refused_at_its_key(operation, cause):
    x = casadi.SX.sym("x")
    with pytest.raises(ProblemError, match=rf"next\.x: {cause}"):
        scalar(operation(x))
    with pytest.raises(ProblemError, match=rf"constraints\.gap: {cause}"):
        scalar(constraints={"gap": operation(x) <= 1})
    with pytest.raises(ProblemError, match=rf"definitions\.q: {cause}"):
        scalar("q + u", definitions={"q": operation(x)})


@pytest.mark.parametrize(
    "definitions",
    [
        {"a": "eye(1e9)"},
        {"a": "zeros(1e300, 2)"},
        {"a": "ones(200) @ ones(200).T"},
        {"a": "diag(ones(9000))"},
        {"a": "inv(x * eye(65))"},
        {"a0": "x * ones(2)"} | {f"a{i + 1}": f"[a{i}, a{i}]" for i in range(99)},
        {"a0": "x * ones(64, 64)"} | {f"a{i + 1}": f"a{i} @ a{i}" for i in range(1999)},
        {f"a{i}": "1" + " " * 19_000 + "+ x" for i in range(200)},
        {"a0": "ones(128, 128)"} | {f"a{i + 1}": f"a{i}" for i in range(1999)},
        {"a": "[[" * 200 + "1" + "]]" * 200},
        {"a": "sin(" * 200 + "1" + ")" * 200},
    ],
    ids=range(11),
)
def test_work_beyond_a_limit_is_refused_by_naming_the_limit(definitions):
    with pytest.raises(ProblemError, match=r"definitions\.a.*limit of \d"):
        scalar(definitions=definitions)


def test_a_fault_in_a_very_deep_graph_is_described_without_printing_it():
    steps = {f"a{i + 1}": f"sin(sin(sin(sin(a{i}))))" for i in range(200)}
    with pytest.raises(ProblemError, match="division by 'an expression in x'"):
        scalar("u / a200", definitions={"a0": "x"} | steps)
