"""A saved problem is the problem."""

import dataclasses
import math
import os
import random

import casadi
import numpy as np
import pytest
import yaml
from casadi import SX

from stampc_core import InputError, ProblemError, load_problem, save_problem
from stampc_core.problem.parsing import limits
from stampc_core.sets import graph
from stampc_core.simulation.stress.case import Case, load_case, save_case
from support.problems import CART, scalar

X, U, K = SX.sym("x"), SX.sym("u"), SX.sym("k")
UNARY = "NEG FABS SQ TWICE INV SQRT EXP LOG SIN COS TAN ASIN ACOS ATAN SINH COSH TANH ERF SIGN"
UNARY += " LOG1P EXPM1 NOT"
BINARY = "ADD SUB MUL DIV POW CONSTPOW FMIN FMAX ATAN2 HYPOT COPYSIGN"
BINARY += " LT LE EQ NE AND OR IF_ELSE_ZERO"
OPERATIONS = [getattr(casadi, f"OP_{name}") for name in f"{UNARY} {BINARY}".split()]
NUMBERS = [0.1, -0.3, 1 / 3, 2.0, -1.0, 3.0, 0.5, -2.5e-7, 1e22, 0.0]


def instructions(function):
    return [
        (
            function.instruction_id(i),
            function.instruction_input(i),
            function.instruction_output(i),
            function.instruction_id(i) == casadi.OP_CONST and function.instruction_constant(i),
        )
        for i in range(function.n_instructions())
    ]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "saved.yaml"


def reloaded(problem, path):
    save_problem(problem, path)
    again = load_problem(path)
    assert instructions(again.dynamics) == instructions(problem.dynamics)
    assert (again.states, again.inputs) == (problem.states, problem.inputs)
    assert (again.name, again.settings) == (problem.name, problem.settings)
    return again


def random_graphs(seed):
    """Return nodes that share their operands, with every operation at least once."""
    chance, nodes = random.Random(seed), [X, U, X - U]
    binary = {getattr(casadi, f"OP_{name}") for name in BINARY.split()}
    points = np.random.default_rng(seed).uniform(0.1, 0.9, (2, 8))
    points[1, 0] = points[0, 0]
    arithmetic = [casadi.OP_ADD, casadi.OP_SUB, casadi.OP_MUL, casadi.OP_DIV, casadi.OP_NEG]
    operations = [*OPERATIONS, *arithmetic * 5, "if_else", "if_else"]
    for operation in chance.sample(operations, len(operations)):
        for _ in range(200):
            a, b, c = (
                chance.choice(chance.choice([nodes, nodes[-2:], [SX(chance.choice(NUMBERS))]]))
                for _ in range(3)
            )
            if operation == "if_else":
                node = casadi.if_else(a < b, c, a)
            else:
                node = SX.binary(operation, a, b) if operation in binary else SX.unary(operation, a)
            values = casadi.Function("node", [X, U], [node])(points[:1], points[1:]).full()
            if not node.is_constant() and (abs(values) < 1e3).all():
                nodes.append(node)
                break
        else:
            raise AssertionError(f"no operands suit operation {operation}")
    return nodes[3:], points


def test_the_random_graphs_have_every_operation_that_can_be_bounded():
    others = {name for name in dir(casadi) if name.startswith("OP_")}
    others = {name for name in others if getattr(casadi, name) in graph._COVERED - {*OPERATIONS}}
    assert others == {"OP_CONST", "OP_INPUT", "OP_OUTPUT", "OP_ASSIGN"}


@pytest.mark.parametrize("seed", range(25))
def test_random_graphs_survive_saving(seed, path, monkeypatch):
    # These graphs have no meaning at the target, which is all that this check is about.
    monkeypatch.setattr("stampc_core.problem.parsing.domain.Domain.check_at", lambda *_: None)
    nodes, points = random_graphs(seed)
    kept = casadi.vertcat(*nodes[seed % 5 :: 1 + seed % 7])  # the others are written inline
    gate = SX.sym("gate")
    problem = scalar(
        0.5 * X + U,
        inputs={"u": {}, "gate": {}},
        cost={"Q": 1, "R": [1, 1]},
        constraints=casadi.if_else(gate > 1, kept, -1) <= 0,
    )
    function = reloaded(problem, path).constraints.function
    assert instructions(function) == instructions(problem.constraints.function)
    original = casadi.Function("original", [X, U], [kept])
    for x, u in points.T:
        assert function(x, [u, 2], []).full() == pytest.approx(original(x, u).full(), rel=1e-12)


def test_the_file_keeps_names_the_derivative_and_every_digit(path):
    drag = SX.sym("c") * X * casadi.fabs(X)
    problem = scalar(
        None,
        next=None,
        format=2,
        constants={"c": 0.1 + 0.2},
        definitions={"drag": drag},
        derivative={"x": U * casadi.cos(X) - drag - X / (2 + casadi.cos(X)) / 3},
        constraints=[X >= -4, casadi.if_else(X > 1, U, -0.1 * U) <= 9],
        simulation={"steps": 5, "initial_state": [1], "noise": {"x": 0 * K}},
    )
    reloaded(problem, path)
    file = yaml.safe_load(path.read_text())
    assert file["constants"] == {"c": 0.30000000000000004}
    assert file["definitions"] == {"drag": "c * x * abs(x)", "cos_x": "cos(x)"}
    assert file["derivative"] == {"x": "u * cos_x - drag - x / (2 + cos_x) / 3"}
    assert file["constraints"] == ["x >= -4", "if_else(x > 1, u, -0.1 * u) <= 9"]


def test_an_interpolant_is_saved_as_a_table_under_a_free_name(path):
    lift = casadi.interpolant("lift", "linear", [[-1, 0, 0.5]], [-0.1, 0, 2])
    other = casadi.interpolant("x", "linear", [[0, 1]], [0, 0.25])
    again = reloaded(scalar(other(X) + lift(U) + lift(0.5 * U)), path)
    file = yaml.safe_load(path.read_text())
    assert file["next"] == {"x": "e1(x) + lift(u) + lift(0.5 * u)"}
    table = {"points": [-1, 0, 0.5], "values": [-0.1, 0, 2], "outside": "extend"}
    assert file["tables"]["lift"] == table
    assert float(again.dynamics(-4, 1, [], [])) == pytest.approx(-1 + 4 + 2)


@pytest.mark.parametrize("kind", [SX, casadi.MX])
def test_vector_and_matrix_symbols_stand_for_variables_constants_and_definitions(kind, path):
    x, u, b, pull = (kind.sym(name, 2) for name in ("x", "u", "b", "pull"))
    a, c, mass = kind.sym("A", 2, 2), kind.sym("C", 1, 2), kind.sym("M", 2, 2)
    matrix = np.array([[0.5, 0.1], [-0.2, 0.3]])
    problem = scalar(
        constants={"A": matrix, "b": casadi.DM([1, 2]), "C": casadi.DM([[3, 4]])},
        states={"x": {"size": 2}},
        inputs={"u": {"size": 2, "min": np.array([-1, -2]), "max": casadi.DM([1, 2])}},
        definitions={"M": casadi.blockcat([[2, x[0]], [0, 4]]), "pull": "A @ x"},
        next={"x": casadi.solve(mass, a @ x + b * u + pull)},
        constraints=[c @ x <= 9],
        cost={"Q": np.eye(2), "R": np.eye(2)},
    )
    again, point = reloaded(problem, path), np.array([0.3, -0.7])
    expected = np.linalg.solve([[2, 0.3], [0, 4]], 2 * matrix @ point + [0.1, 0.4])
    assert again.dynamics(point, [0.1, 0.2], [], []).elements() == pytest.approx(expected)
    assert float(again.constraints.function(point, 0, [])) == pytest.approx(0.9 - 2.8 - 9)


def test_a_signal_may_round(path):
    noise = 1e-3 * (casadi.fmod(K, 4) - casadi.floor(K / 2))
    problem = scalar(simulation={"steps": 5, "initial_state": [1], "noise": {"x": noise}})
    assert float(reloaded(problem, path).simulation.signals(7)[2]) == 0
    assert float(reloaded(problem, path).simulation.signals(4)[2]) == -2e-3


def test_a_deep_graph_needs_no_recursion_and_keeps_within_the_limits_of_an_expression(path):
    value = X
    for _ in range(3000):
        value = casadi.sin(value)
    again = reloaded(scalar(0.5 * value + U), path)
    expected = 1.0
    for _ in range(3000):
        expected = math.sin(expected)
    assert float(again.dynamics(1, 0, [], [])) == pytest.approx(0.5 * expected)


@pytest.mark.parametrize("name", ["not", "and", "null", "on", "e1", "if_else", "sin", "\u03b8"])
def test_a_variable_may_have_any_name(name, path):
    state = SX.sym(name)
    part = casadi.sin(state + U)
    switch = casadi.logic_and(casadi.logic_not(state > 1), U < 1)
    problem = scalar(
        None,
        name="a \u2013 b: \u201cc\u201d #1",
        states={name: {}},
        next={name: casadi.if_else(switch, part * (1 + part), 7)},
    )
    dynamics = reloaded(problem, path).dynamics
    assert float(dynamics(0.2, 0.1, [], [])) == math.sin(0.2 + 0.1) * (1 + math.sin(0.2 + 0.1))
    assert float(dynamics(2, 0.1, [], [])) == 7


def test_a_loaded_problem_is_saved_with_its_comments_or_its_overrides(path):
    reloaded(load_problem("cart"), path)
    assert path.read_text() == CART
    assert reloaded(load_problem("cart", ["controller.horizon=9"]), path).settings.horizon == 9


@pytest.mark.parametrize("make", [scalar, lambda: load_problem("cart")])
def test_a_problem_that_was_changed_afterwards_is_refused(make, path):
    with pytest.raises(ProblemError, match=r"was changed after.*override"):
        save_problem(dataclasses.replace(make(), period=2.0), path)
    assert not path.exists()


def test_what_a_file_cannot_say_is_built_and_is_refused_by_key_when_saved(path):
    simulation = {"steps": 5, "initial_state": [1], "noise": {"x": 1e-3 * casadi.erfinv(K / 9)}}
    problem = scalar(simulation=simulation)
    assert float(problem.simulation.signals(3)[2]) == pytest.approx(3.0457e-4, rel=1e-4)
    path.write_text("before")
    with pytest.raises(ProblemError, match=r"^simulation\.noise\.x: .* no function 'erfinv'"):
        save_problem(problem, path)
    assert path.read_text() == "before"


def test_a_problem_beyond_the_readers_limits_is_built_but_not_saved(path, monkeypatch):
    monkeypatch.setattr(limits, "EXPRESSION_LENGTH", 10)
    problem = scalar(0.5 * casadi.sin(X) + U)
    with pytest.raises(ProblemError, match=r"^next\.x: cannot be written.*limit of 10"):
        save_problem(problem, path)
    monkeypatch.undo()
    monkeypatch.setattr(limits, "FILE_BYTES", 50)
    with pytest.raises(ProblemError, match=r"cannot be written.*limit of 50 bytes"):
        save_problem(scalar(), path)


def test_a_stress_case_holds_the_text_of_a_built_problem(path):
    problem, nothing = scalar(0.5 * X + U), np.zeros((1, 0))
    case = Case(np.zeros(1), nothing, nothing, np.zeros((1, 1)), (), 1)
    save_problem(problem, path)
    assert load_case(save_case(case, problem, path.parent, "case"))[1] == path.read_text()


def test_a_write_that_fails_leaves_the_old_file_and_nothing_else(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    path.write_text("before")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match=r"cannot write .*saved\.yaml: No space left"):
        save_problem(scalar(), path)
    assert [each.read_text() for each in path.parent.iterdir()] == ["before"]
    for wrong in (path.parent, path.parent / "missing" / "saved.yaml"):
        with pytest.raises(InputError, match="cannot write"):
            save_problem(scalar(), wrong)


def test_a_file_that_is_replaced_keeps_its_links_and_permissions(path):
    path.write_text("before")
    path.chmod(0o640)
    (link := path.with_name("link.yaml")).symlink_to(path)
    save_problem(scalar(), link)
    assert link.is_symlink() and path.stat().st_mode & 0o777 == 0o640
    assert load_problem(path).period == scalar().period
