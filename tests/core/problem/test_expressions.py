import math

import casadi
import pytest

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.expressions import expression, inequalities
from stampc_core.problem.parsing.functions import FUNCTIONS
from stampc_core.sets.enclosure import linear_enclosure

SCOPE = {"x": casadi.SX(3.0)}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - 3", -4),
        ("12 / 2 / x", 2),
        ("1 + 2 * x^2", 19),
        ("-x**2", -9),
        ("(-x)^2", 9),
        ("2^x^2", 512),
        ("2^-1 * 4", 2),
        ("x - -x", 6),
        ("1e-3 + .5 + 2. + 1_000", 1002.501),
        ("atan2(1, -1)", 0.75 * math.pi),
        ("max(min(x, 2), -1) * sign(-x) + abs(-x)", 1),
        ("ln(exp(x)) + log10(100) + hypot(x, 4) + pow(2, x)", 18),
    ],
)
def test_arithmetic_follows_the_usual_rules(text, value):
    assert float(expression(text, SCOPE)) == pytest.approx(value)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("__import__('os').getcwd()", "unknown function '__import__'"),
        ("x.real", "not '.'"),
        ("[x for x in x]", "there are no loops"),
        ("2x", "expected an operator, not 'x'"),
        ("x(1 + x)", "'\\*' missing"),
        ("sine(x)", "did you mean 'sin'"),
        ("sin(x, x)", "takes 1 argument"),
        ("(x + 1", "'\\)'"),
        ("x +", "expected a number"),
        ("9**9**9**9", "not a finite number"),
        ("0 * sqrt(-x)", "'sqrt\\(-x\\)' is not a finite number"),
        ("x < 1", "not '<'"),
    ],
)
def test_anything_but_arithmetic_is_refused(text, cause):
    with pytest.raises(ProblemError, match=cause):
        expression(text, SCOPE)


def test_a_chain_of_inequalities_gives_one_row_for_each():
    assert [float(row) for row in inequalities("1 <= x <= 10", SCOPE)] == [-2, -7]
    assert [float(row) for row in inequalities("x >= 4", SCOPE)] == [1]
    for text in ("x", "x == 1"):
        with pytest.raises(ProblemError, match="expected an inequality"):
            inequalities(text, SCOPE)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_of_a_file_has_an_enclosure(name):
    point = casadi.SX.sym("point", 2)
    arguments = ("a > 0.35", "a", "b") if name == "if_else" else ("a", "b", "1")
    text = f"{name}({', '.join(arguments[: FUNCTIONS[name][0]])})"
    text += " / 60" * (name == "rad2deg")
    function = casadi.Function("f", [point], [expression(text, {"a": point[0], "b": point[1]})])
    *_, low, high = linear_enclosure(function)([0.3, 0.6], [0.4, 0.7])
    assert -9 < float(low) <= float(function([0.33, 0.68])) <= float(high) < 9
