"""Text that is pasted from MATLAB or Python is read as it is there, or the message mends it."""

import math

import casadi
import pytest

from stampc_core.errors import ProblemError
from stampc_core.problem import build_problem, load_problem, parse_problem, save_problem

MATRIX = "A: [[0.9, 0.1], [-0.2, 0.8]]"
FILE = f"""format: 2
period: 0.1
constants:
  {MATRIX}
  B: [0, 1]
  turn: 2 * np.pi
states:
  x: {{size: 2, min: [-np.inf, -1]}}
inputs:
  u: {{}}
definitions:
  push: u
next: A @ x + B * push
constraints:
  - u <= 1
cost: {{Q: 1, R: 1}}
controller: {{horizon: 5}}
"""


def assert_same_plant(problem):
    assert problem.dynamics([1, 2], 3, [], []).full().ravel() == pytest.approx([1.1, 4.4])


@pytest.mark.parametrize(
    "value",
    [
        "[0.9 0.1\n      -0.2 0.8]",
        "[\n    0.9 0.1\n    -0.2 0.8\n  ]",
        "[0.9 0.1; ...\n      -0.2 0.8]",
        "|\n    [0.9 0.1\n     -0.2 0.8]",
        "0.1 * [9 1\n    -2 8]",
        '"[[ 0.9  0.1]\n     [-0.2  0.8]]"',
        "np.array([[0.9, 0.1],\n     [-0.2, 0.8]])",
    ],
)
def test_a_matrix_over_several_lines_keeps_its_rows_also_after_an_override(value):
    text = FILE.replace(MATRIX, f"A: {value}")
    assert_same_plant(problem := parse_problem(text))
    assert problem.states[0].min == -math.inf
    assert_same_plant(parse_problem(parse_problem(text, ["cost.R=2"]).source))


@pytest.mark.parametrize("form", ["1 * [{}]", "[{}]", '"[{}]"'])
def test_a_long_row_is_not_folded_into_several_when_it_is_written(form, tmp_path):
    row = " ".join(["0.125"] * 64)
    text = FILE.replace("  B:", f"  row: {form.format(row)}\n  B:")
    text = text.replace("push: u", "push: row @ ones(64) * u / 8")
    assert_same_plant(parse_problem(parse_problem(text, ["cost.R=2"]).source))
    problem = build_problem(
        period=1,
        states={"x": {}},
        inputs={"u": {}},
        next={"x": f"0.5 * x + [{row}] @ ones(64) * u"},
        cost={"Q": 1, "R": 1},
        controller={"horizon": 2},
    )
    save_problem(problem, tmp_path / "row.yaml")
    assert float(load_problem(tmp_path / "row.yaml").dynamics(0, 1, [], [])) == 8


@pytest.mark.parametrize(
    ("old", "new", "key", "way"),
    [
        (MATRIX, "A: [1 0; 0 1];", "constants.A", "leave out the ';'"),
        (MATRIX, "A: [1 0; 0 1] % plant", "constants.A", "a comment starts with '#'"),
        (MATRIX, "A: [1 0  # first\n    0 1]", "constants.A", "move the comments"),
        (MATRIX, "A: [[1 0]\n    [0 1]]", "constants.A", "put the value in quotes"),
        (MATRIX, "A:\n    - [1, 0]\n    - [0, B[1]]", "constants.A", "put each entry"),
        (MATRIX, "A = [1 0; 0 1]", "", "write 'A: ...' with a colon, not 'A = ...' (line 4)"),
        ("B: [0, 1]", "B = [0; 1]", "", "not 'B = ...' (line 5)"),
        ("B: [0, 1]", "B: [0 1]'", "constants.B", 'in quotes: "[0 1].T"'),
        (
            "push: u",
            "push: [1, 2] @ x  # lever",
            "definitions.push",
            'quotes: "[1, 2] @ x" (line 12',
        ),
        ("push: u", "push: u > 0 ? u : 0", "definitions.push", "if_else(condition, a, b)"),
        ("push: u", "push: ! u", "definitions.push", "write 'not'"),
        ("push: u", "push: !(u>0)", "definitions.push", "write 'not'"),
        ("push: u", "push: u + x2", "definitions.push", "the entries are x[0] to x[1]"),
        ("A @ x + B * push", "{x_0: x[1], x_1: u}", "next.x_0", 'in quotes: "x[1]"'),
        ("- u <= 1", "- u <= 1\n  - [1, 1] @ x <= 2", "constraints", '"[1, 1] @ x <= 2"'),
        ("Q: 1", "Q: diag([1, 2])", "cost.Q", 'in quotes: "diag([1, 2])"'),
        ("R: 1", "R: [1, 2] @ B", "cost.R", 'in quotes: "[1, 2] @ B"'),
        ("Q: 1", "Q: 5 * B.T @ B + eye(2)", "cost.Q", "give B as a row"),
        ("period: 0.1", "period: 0.1 % pi", "period", "a comment starts with '#'"),
        ("B: [0, 1]", "B: [0, 1", "", "flow sequence that starts on line 5"),
    ],
)
def test_what_does_not_paste_in_names_its_key_and_the_way_round(old, new, key, way):
    with pytest.raises(ProblemError) as caught:
        parse_problem(FILE.replace(old, new))
    assert caught.value.key == key
    assert way in caught.value.cause


@pytest.mark.parametrize("limits", ["[-Inf; -pi / 2]", "[-Inf -pi/2]", "[[-inf, -pi / 2]]"])
def test_limits_in_any_layout_may_mix_infinity_and_expressions(limits):
    problem = parse_problem(FILE.replace("[-np.inf, -1]", limits))
    assert [state.min for state in problem.states] == [-math.inf, -math.pi / 2]


@pytest.mark.parametrize("symbol", [casadi.SX.sym, casadi.MX.sym])
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda x, t: {"constraints": [(x >= -1) <= 1]}, "constraints.0: .*as two constraints"),
        (lambda x, t: {"constraints": ["(-1 <= x) <= 1"]}, "constraints.0: .*as two constraints"),
        (lambda x, t: {"constraints": [x == 1]}, "constraints.0: .*allow a band"),
        (lambda x, t: {"constraints": [casadi.logic_or(x < 1, x > 2)]}, r"write min\(a, b\)"),
        (lambda x, t: {"next": x * casadi.sin(t)}, "next: .*cannot depend on time"),
        (lambda x, t: {"next": lambda x, u: x + u}, "next: .*not a Python function; call it"),
    ],
)
def test_a_habit_from_casadi_is_refused_with_the_way_round(symbol, change, message):
    sections = {"period": 1, "states": {"x": {}}, "inputs": {"u": {}}, "next": "x + u"}
    sections |= {"cost": {"Q": 1, "R": 1}, "controller": {"horizon": 2}}
    with pytest.raises(ProblemError, match=message):
        build_problem(**sections | change(symbol("x"), symbol("t")))
