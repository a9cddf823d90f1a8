"""What people write in CasADi. The judge is CasADi's own evaluation of the original."""

import casadi
import numpy as np
import pytest
import scipy.sparse
from casadi import DM, MX, SX

from stampc_core import ProblemError, build_problem, parse_problem
from stampc_core.problem.parsing.casadi_graphs import scalar_graph
from stampc_core.problem.parsing.saving import problem_text
from stampc_core.sets.graph import require_covered
from support.problems import scalar

POINTS, VALUES = [-1.0, -0.2, 0.0, 0.7, 1.5], [-3.0, -0.1, 0.0, 2.0, 2.5]
TABLE = casadi.interpolant("lift", "linear", [POINTS], VALUES)
TWO_OUTPUTS = casadi.interpolant("both", "linear", [POINTS], np.c_[VALUES, POINTS].ravel())
A = np.array([[0.9, 0.1, 0], [0, 0.8, 0.3], [-0.2, 0, 0.7]])
SAMPLES = [
    *np.random.default_rng(0).uniform(-2.5, 2.5, (20, 3)),
    *([point, point, 1.0] for point in POINTS),
    [2.0, 0.0, 0.0],
]


def wrapped(kind, body, size=1, **options):
    z = kind.sym("z", size)
    return casadi.Function("wrapped", [z], [body(z)], options)


def mass(x):
    return 3 * DM.eye(3) + casadi.sin(x) @ casadi.sin(x).T


def skewed(x):
    return mass(x) + A * casadi.cos(x[0])


BOTH = {
    "if_else": lambda x: casadi.if_else(x[0] > -1, casadi.sqrt(x[0] + 1), -x[1]),
    "if_else on vectors": lambda x: casadi.if_else(x >= 0.7, x**2, 1 - x),
    "if_else on a number": lambda x: casadi.if_else(x[0], x[1], x[2]),
    "short circuit": lambda x: casadi.if_else(x[0] > 0, x, -2 * x, True),
    "conditional": lambda x: casadi.conditional(x[0], [x[1], x[2] ** 2], 7 + x[0], False),
    "comparisons": lambda x: (x[0] < x[1]) + 2 * (x[0] == x[1]) + 4 * (x[2] != 1),
    "logic": lambda x: casadi.logic_or(
        casadi.logic_and(x[0] > 0, casadi.logic_not(x[1] <= 0)), casadi.logic_not(x[2])
    ),
    "pw_lin": lambda x: wrapped(SX, lambda z: casadi.pw_lin(z, DM(POINTS), DM(VALUES)))(x[0]),
    "pw_const": lambda x: wrapped(SX, lambda z: casadi.pw_const(z, POINTS[1:], VALUES))(x[0]),
    "interpolant": lambda x: TABLE(x[0]) * x[1],
    "interpolant of an interpolant": lambda x: TABLE(0.5 * TABLE(x[0])),
    "interpolant of a row": lambda x: TABLE(x.T).T,
    "interpolant with two outputs": lambda x: TWO_OUTPUTS(x[0]),
    "interpolant with values as an argument": lambda x: casadi.interpolant(
        "given", "linear", [[0, 1, 3]], 1
    )(x[0], casadi.vertcat(x[1], 2, x[2])),
    "interpolant with its grid as an argument": lambda x: casadi.interpolant(
        "given", "linear", [5], VALUES
    )(x[0], POINTS),
    "nested calls": lambda x: wrapped(MX, lambda z: wrapped(SX, TABLE)(2 * z) + 1)(x[1]),
    "never inlined": lambda x: wrapped(SX, lambda z: z[0] * z, 3, never_inline=True)(x),
    "map": lambda x: TABLE.map(3)(x.T).T,
    "summed map": lambda x: TABLE.map(3, [False], [True])(x.T),
    "mapaccum": lambda x: wrapped(MX, lambda z: 0.4 * TABLE(z)).mapaccum(3)(x[0]).T,
    "NumPy": lambda x: A @ x,
    "DM": lambda x: casadi.sparsify(DM(A)) @ x + casadi.cross(x, DM([1, 2, 3])),
    "SciPy": lambda x: casadi.mtimes(DM(scipy.sparse.csc_matrix(A)), x),
    "solve": lambda x: casadi.solve(skewed(x), x),
    "inv": lambda x: casadi.inv(skewed(x)) @ x,
    "triangular solve": lambda x: casadi.solve(casadi.tril(skewed(x)), x),
    "norms": lambda x: casadi.norm_2(x + 5) + casadi.norm_inf(x) + casadi.norm_1(x),
}
ONLY_MX = {
    **{
        plugin: lambda x, plugin=plugin: casadi.solve(mass(x), x, plugin)
        for plugin in ("qr", "ldl", "lapacklu", "csparse", "symbolicqr")
    },
    "transposed solve": lambda x: casadi.Linsol("s", "qr", skewed(x).sparsity()).solve(
        skewed(x), x, True
    ),
    "sparse solve": lambda x: casadi.solve(casadi.diag(2 + x**2), x, "qr"),
    "mrdivide": lambda x: casadi.mrdivide(x.T, skewed(x)).T,
    "inv_node": lambda x: casadi.inv_node(skewed(x)) @ x,
    "solve in a map": lambda x: wrapped(MX, lambda z: casadi.solve(mass(z), z), 3).map(2)(
        casadi.horzcat(x, 2 * x)
    )[:, 1],
    "split and assigned": lambda x: casadi.vertcat(
        *casadi.vertsplit(casadi.inv(mass(x))[:, 1])[1:]
    ),
    "gradient through solve": lambda x: casadi.gradient(casadi.solve(skewed(x), x)[0], x),
    "switch": lambda x: casadi.conditional(x[0], [TABLE(x[1]), x[2]], 7 + x[0], True),
    "logsumexp": casadi.logsumexp,
}


def built(x, value, **sections):
    """Return a problem whose first constraints are the entries of `value`."""
    return build_problem(
        **{
            "period": 1,
            "states": {"x_0": {}, "x_1": {}, "x_2": {}},
            "inputs": {"u": {}},
            "next": 0.5 * x + type(x).sym("u"),
            "constraints": value + type(x).sym("u") <= 100,
            "cost": {"Q": np.eye(3), "R": 1},
            "controller": {"horizon": 2},
        }
        | sections
    )


@pytest.mark.parametrize(
    ("kind", "name"), [*((SX, name) for name in BOTH), *((MX, name) for name in BOTH | ONLY_MX)]
)
def test_an_expression_keeps_its_values_and_can_be_bounded_and_saved(kind, name):
    x = kind.sym("x", 3)
    value = (BOTH | ONLY_MX)[name](x)
    judged = casadi.inv(skewed(x)) @ x if name == "inv_node" else value  # which has no evaluation
    original = casadi.Function("original", [x], [judged])
    function = parse_problem(problem_text(built(x, value))).constraints.function
    require_covered(function)
    for point in SAMPLES:
        assert function(point, 100, []).full() == pytest.approx(original(point).full(), abs=1e-11)


def test_a_determinant_is_written_out():
    graph = scalar_graph(casadi.det(skewed(MX.sym("x", 3))))
    function = casadi.Function("det", sorted(casadi.symvar(graph), key=SX.name), [graph])
    point = [0.3, -1.0, 2.0]
    assert float(function(*point)) == pytest.approx(np.linalg.det(skewed(DM(point)).full()))


@pytest.mark.parametrize("kind", [SX, MX])
def test_each_row_of_a_vector_inequality_is_a_constraint_unless_it_says_nothing(kind):
    x = kind.sym("x", 3)
    given = {"box": x <= [1, np.inf, 3], "band": casadi.logic_and(x[0] >= -2, x[1] < 4)}
    constraints = built(x, x, constraints=given).constraints
    assert constraints.labels == ("box (part 1)", "box (part 2)", "band (part 1)", "band (part 2)")
    assert constraints.function([0.5, 1, 2], 0, []).elements() == [-0.5, -1, -2.5, -3]


def test_an_equation_is_no_constraint():
    with pytest.raises(ProblemError, match=r"^constraints\.0: expected an inequality"):
        scalar(constraints=[SX.sym("x") == SX.sym("u")])


@pytest.mark.parametrize("matrix", [np.array, DM, SX, MX, scipy.sparse.csr_matrix])
def test_a_weight_may_be_any_kind_of_matrix(matrix):
    x, weight = SX.sym("x", 3), A @ A.T
    given = matrix(DM(weight)) if matrix in (SX, MX) else matrix(weight)
    assert pytest.approx(weight) == built(x, x, cost={"Q": given, "R": 1}).Q


class Doubling(casadi.Callback):
    def __init__(self):
        super().__init__()
        self.construct("doubling", {})

    def eval(self, arguments):
        return [2 * arguments[0]]


Z, P = SX.sym("z"), SX.sym("p")
DOUBLING = Doubling()
REFUSED = {
    "'smooth' is a B-spline.*make it 'linear'": lambda x: casadi.interpolant(
        "smooth", "bspline", [POINTS], VALUES
    )(x),
    "'map' has 2 variables.*products of interpolants": lambda x: casadi.interpolant(
        "map", "linear", [[0, 1], [0, 1]], [0, 1, 2, 3]
    )(casadi.vertcat(x, x)),
    "grid of the interpolant 'free' is symbolic": lambda x: casadi.interpolant(
        "free", "linear", [2], [0.0, 1.0]
    )(x, casadi.vertcat(0, x)),
    "'flow' is an integrator.*'derivative'": lambda x: casadi.integrator(
        "flow", "rk", {"x": Z, "ode": -Z}, 0, 1
    )(x0=x)["xf"],
    "'root' is a rootfinder.*Newton steps": lambda x: casadi.rootfinder(
        "root", "newton", {"x": Z, "p": P, "g": Z**3 + Z - P}
    )(0, x),
    "'doubling' is a callback.*CasADi expression": DOUBLING,
}


@pytest.mark.parametrize("kind", [SX, MX])
@pytest.mark.parametrize("words", REFUSED)
def test_a_refusal_names_the_key_the_construct_and_the_way_round(kind, words):
    with pytest.raises(ProblemError, match=rf"^next\.x: .*{words}"):
        scalar(REFUSED[words](kind.sym("x")) + kind.sym("u"))


@pytest.mark.parametrize(
    ("value", "words"),
    [
        (MX.sym("x", 2)[1], "the symbol 'x' has more entries than the 1 declared"),
        (SX.sym("x + u"), "unknown name 'x \\+ u'"),
        (casadi.sin(SX.sym("x")) ** 2 + casadi.sin(SX.sym("sin_x")), "unknown name 'sin_x'"),
        (MX(DM([1, 2]))[MX.sym("x")], "an index that depends on a variable.*if_else"),
        (TABLE, r"not the function 'lift'; call it on the symbols, as in lift\(x\)"),
    ],
)
def test_a_mistake_with_symbols_is_named(value, words):
    with pytest.raises(ProblemError, match=rf"^next\.x: .*{words}"):
        scalar(value)


@pytest.mark.parametrize("kind", [SX, MX])
def test_two_symbols_with_one_name_stand_for_one_variable(kind):
    problem = scalar(kind.sym("x") / 4 + kind.sym("x") ** 2 + kind.sym("u"))
    assert float(problem.dynamics(0.5, 1, [], [])) == 1.375
