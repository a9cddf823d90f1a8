import math
import re

import casadi
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stampc_core.errors import ProblemError
from stampc_core.problem import build_problem, load_problem, parse_problem, shipped_problems
from support.problems import CART, cart, edited_cart, scalar


def numbers(problem):
    """Everything that a problem means, as one vector."""
    variables = (*problem.states, *problem.inputs, *problem.parameters, *problem.disturbances)
    terminal, controller, simulation = problem.terminal, problem.settings, problem.simulation
    parts = [
        [(each.min, each.max) for each in variables],
        problem.dynamics([0.3, -0.7], 0.2, 0.1, -0.05),
        *(problem.period, problem.Q, problem.R, terminal.P, terminal.K, terminal.level),
        *(controller.horizon, controller.max_interval, controller.trigger_slack, controller.adapt),
        *(simulation.steps, simulation.initial_state, *simulation.signals(7)),
    ]
    return np.concatenate([np.array(part, dtype=float).ravel() for part in parts])


def test_the_cart_means_what_its_file_says():
    problem = load_problem("cart")
    speed = -0.7 + 0.4 * (0.2 - 0.05 - 0.33 * math.exp(-0.3) * 0.3 + 1.2 * 0.7)
    following = problem.dynamics([0.3, -0.7], 0.2, 0.1, -0.05).full().ravel()
    assert following == pytest.approx([0.02, speed])
    assert problem.Q.tolist() == [[0.64, 0], [0, 0.64]]
    assert (problem.states[1].min, problem.parameters[0].rate) == (-math.inf, 0.008)
    assert float(problem.simulation.signals(3)[1]) == pytest.approx(0.1 * math.sin(3 / math.pi))
    assert not problem.Q.flags.writeable


@pytest.mark.parametrize("name", shipped_problems())
def test_the_source_reloads_to_the_same_problem_with_its_overrides(name):
    problem = load_problem(name, ["controller.trigger_slack=0.25", "simulation.lost_plans=[6, 2]"])
    again = parse_problem(problem.source)
    assert again.name == name
    assert again.settings == problem.settings
    assert (again.settings.trigger_slack, again.simulation.lost_plans) == (0.25, (2, 6))
    assert again.dynamics.serialize() == problem.dynamics.serialize()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("horizon: 6", "horizon: 6.0"),
        ("horizon: 6", "horizon: 2.4 / period"),
        ("format: 1", "format: '1.0'"),
        ("rate: 0.008", "rate: 8e-3"),
        ("period: 0.4", 'period:\t"+.4"'),
        ("steps: 80", "steps: 080"),
        ("min: -2,", "min: \u22122,"),
        ("adapt: true", "adapt: Yes"),
        ("velocity: {unit: m/s}", "velocity:"),
        ("velocity: {unit: m/s}", "velocity: {min: -.inf, max: inf, noise: null}"),
        ("R: [1]", "R: 1"),
        ("Q: [0.64, 0.64]", "Q: {velocity: 0.8^2, position: 0.64}"),
        ("K: [[-0.7797, -1.1029]]", "K: [-0.7797, -1.1029]"),
        ("{position: 1, velocity: 1}", "[1, 1]"),
        ("mass: 1.0,", "mass: 2 * half, half: 0.5,"),
        ("push: {min: -0.1,", "push: {<<: {min: -0.1, max: 7},"),
        ("name: cart", "name: \U0001f469\u200d\U0001f52c"),
        ("format: 1", "---\nformat: 1"),
        ("\n", "\r\n"),
    ],
)
def test_a_file_typed_another_way_means_the_same(old, new):
    assert numbers(parse_problem(edited_cart((old, new)))) == pytest.approx(numbers(cart()))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_saved_on_windows_loads(tmp_path, encoding):
    file = tmp_path / "mein Wägelchen.yaml"
    file.write_bytes(CART.replace("unit: N", "unit: µN").replace("\n", "\r\n").encode(encoding))
    assert load_problem(file).inputs[0].unit == "µN"


@pytest.mark.parametrize(
    "name", ["on", "no", "null", "lambda", "None", "θ", "inf", "e", "sin", "k"]
)
def test_a_state_may_have_a_name_that_yaml_or_python_treats_specially(name):
    problem = parse_problem(CART.replace("velocity", name), ["controller.beta=1.2"])
    assert parse_problem(problem.source).states[1].name == name
    assert numbers(problem) == pytest.approx(numbers(cart()))


@pytest.mark.parametrize(
    ("old", "new", "key", "cause"),
    [
        ("horizon:", "horizn:", "controller.horizn", "did you mean 'horizon'? (line 34)"),
        ("period:", "perod:", "perod", "did you mean 'period'"),
        ("name: cart", "horizon: 6", "horizon", "belongs under controller"),
        ("  beta: 1.1", "  beta: 1.1\n  beta: 2", "controller.beta", "first given on line 36"),
        ("format: 1", "format: 3\nnew_key: 1", "format", "reads formats 1 and 2"),
        ("format: 1", "", "format", "format: 2"),
        ("period * velocity", "period * velocty", "next.position", "did you mean 'velocity'"),
        ("  position: position + period * velocity\n", "", "next.position", "missing"),
        ("next:", "derivative: {}\nnext:", "next", "exactly one"),
        ("[0.64, 0.64]", "[1, 2, 3]", "cost.Q", "expected 2 entries"),
        ("[0.64, 0.64]", "[[1, 2], [2, 1]]", "cost.Q", "indefinite: its least eigenvalue is -1"),
        ("[0.64, 0.64]", "[[1, 0.5], [0, 1]]", "cost.Q", "symmetric"),
        ("[0.64, 0.64]", "[1e9, -1e-9]", "cost.Q", "indefinite"),
        ("R: [1]", "R: [0]", "cost.R", "positive definite"),
        ("[[-0.7797, -1.1029]]", "[[1], [2]]", "terminal.K", "expected 1 x 2, not 2 x 1"),
        ("[3.2018, 4.35]", "[3.2018, .nan]", "terminal.P.1.1", "not a finite number"),
        ("min: -2, max: 2", "min: 3, max: 2", "states.position", "min (3) is above max (2)"),
        ("min: -2,", "min: nan,", "states.position.min", "not a finite number"),
        ("min: -0.1, max: 0.1", "min: -0.1", "disturbances.push.max", "missing"),
        ("min: -0.1, max: 0.1", "min: -0,1, max: 0.1", "disturbances.push", "with a point"),
        ("min: -2,", "min:-2,", "states.position", "space after the colon"),
        ("0.1 * sin(k / pi)", "min(k, 0.1)", "simulation.disturbances", "in quotes"),
        ("0.1 * sin(k / pi)", "1 / (k - 4)", "simulation.disturbances.push", "at k = 4"),
        ("0.1 * sin(k / pi)", "position", "simulation.disturbances.push", "unknown name"),
        ("max_interval: 5", "max_interval: 7", "controller.max_interval", "than the horizon"),
        ("adapt: true", "spare_steps: 2", "controller.spare_steps", "than the horizon"),
        ("adapt: true", "estimator: best", "controller.estimator", "'last_step'"),
        ("adapt: true", "adapt: maybe", "controller.adapt", "true or false"),
        ("beta_max: 10", "beta_max: 1", "controller.beta_max", "below beta"),
        ("horizon: 6", "horizon: 6.5", "controller.horizon", "whole number"),
        ("horizon: 6", "horizon: 100000", "controller.horizon", "limit of 200"),
        ("period: 0.4", "period: 0", "period", "greater than 0"),
        ("period: 0.4", "period: 0.4 s", "period", "not 's'"),
        ("mass: 1.0", "mass: 0", "next.velocity", "'period / mass' divides by zero"),
        ("mass: 1.0", "mass: 2 * mass", "constants.mass", "circle"),
        ("mass: 1.0", "force: 1, mass: 1", "inputs.force", "already used in constants"),
        ("mass: 1.0", "pi: 3, mass: 1", "constants.pi", "already taken"),
        ("stiffness", "k", "simulation.parameters.friction", "rename the constant k"),
        ("mass: 1.0", "mass: !!python/object/apply:os.getcwd []", "constants.mass", "tag"),
        (
            "{position: 1, velocity: 1}",
            "{position: 1}",
            "simulation.initial_state.velocity",
            "miss",
        ),
        ("  horizon", "\thorizon", "", "tab"),
        ("simulation:", "---\nsimulation:", "", "second YAML document"),
    ],
)
def test_a_wrong_file_names_the_key_and_the_cause(old, new, key, cause):
    with pytest.raises(ProblemError) as caught:
        parse_problem(edited_cart((old, new)), file="mine.yaml")
    assert (caught.value.file, caught.value.key) == ("mine.yaml", key)
    assert cause in caught.value.cause


@pytest.mark.parametrize(
    "text",
    [
        "#" * 1_000_001,
        "a: " + "[" * 5000,
        "a: &a [*a]",
        "a0: &a0 [1, 1]\n" + "".join(f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(9)),
        edited_cart(("period * velocity", "(" * 5000 + "1" + ")" * 5000)),
        edited_cart(("period * velocity", "-" * 5000 + "1")),
        edited_cart(("period * velocity", "1 + " * 6000 + "1")),
        edited_cart(("states:", "states:\n" + "".join(f"  s{i}: {{}}\n" for i in range(65)))),
        edited_cart(("steps: 80", "steps: 1e12")),
        edited_cart(("level: 3.8", "level: 1e200")),
    ],
    ids=range(10),
)
def test_a_file_beyond_a_limit_is_refused_by_naming_the_limit(text):
    with pytest.raises(ProblemError, match=r"limit of \d"):
        parse_problem(text)


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "empty"), (b"- 1", "not a mapping"), (b"\x89MCAP0\r\n\x00", "not YAML")],
)
def test_a_file_of_another_kind_is_refused(tmp_path, content, cause):
    (tmp_path / "a.yaml").write_bytes(content)
    with pytest.raises(ProblemError, match=f"a.yaml: .*{cause}"):
        load_problem(tmp_path / "a.yaml")


def test_a_wrong_path_lists_the_shipped_problems(tmp_path):
    with pytest.raises(ProblemError, match=r"kart: no such file.* cart, .*circuit"):
        load_problem("kart")
    with pytest.raises(ProblemError, match="directory"):
        load_problem(tmp_path)


def test_overrides_change_add_and_remove_keys():
    problem = cart("cost.Q.1=2", "states.velocity.max=3", "terminal=null", "controller.adapt=false")
    assert (problem.Q[1, 1], problem.states[1].max, problem.terminal) == (2, 3, None)
    assert problem.settings.adapt is False


@pytest.mark.parametrize(
    ("override", "cause"),
    [
        ("controller.horizon", "KEY=VALUE"),
        ("controller.horizon=", "no value"),
        ("controller.slack=null", "did you mean 'trigger_slack'"),
        ("period.x=1", "cannot reach"),
        ("cost.Q.2=1", "a list of 2"),
        ("cost.Q=[1,", "not valid YAML"),
    ],
)
def test_a_wrong_override_is_explained(override, cause):
    with pytest.raises(ProblemError, match=cause):
        cart(override)


EVERY_KEY = cart(
    "constraints={gap: position + force <= 5}",
    "parameter_constraints=[friction <= 0.12]",
    "definitions.drag=damping * velocity",
    "parameters.friction.rate=null",
    "drift={variables: {wear: {min: 0, max: 0.01}}, next: {friction: 0.9 * friction + wear}}",
    "simulation.targets={5: {position: 1}}",
    "simulation.lost_plans=[1]",
).source
PIECES = re.findall(r"[\w.]+|\s+|.", EVERY_KEY)
TYPOS = [
    "",
    "[]",
    "{}",
    "[[1]]",
    "{a: 1}",
    "null",
    "-1",
    "0",
    "1e99",
    "x",
    ":",
    "'",
    "\n",
    "*",
    "<=",
]


@settings(max_examples=150, deadline=None, derandomize=True)
@given(st.integers(0, len(PIECES) - 1), st.sampled_from(TYPOS))
def test_no_slip_of_the_hand_ends_in_a_traceback(index, typo):
    try:
        problem = parse_problem("".join([*PIECES[:index], typo, *PIECES[index + 1 :]]))
    except ProblemError as error:
        assert error.cause
    else:
        assert np.isfinite(problem.setpoint.input).all()


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX])
def test_casadi_expressions_build_the_same_problem_as_the_file(kind):
    x, (force, friction, push, k) = kind.sym("x", 2), map(kind.sym, ["u", "v", "d", "k"])
    pull = force + push - 0.33 * casadi.exp(-x[0]) * x[0] - (1.1 + friction) * x[1]
    problem = build_problem(
        period=0.4,
        states={"x_0": {"min": -2, "max": 2}, "x_1": {}},
        inputs={"u": {"min": -4.5, "max": 4.5}},
        parameters={"v": {"min": -0.15, "max": 0.15, "rate": 0.008}},
        disturbances={"d": {"min": -0.1, "max": 0.1}},
        next=x + 0.4 * casadi.vertcat(x[1], pull),
        constraints={"reach": x[0] + force <= 5},
        cost={"Q": 0.64 * np.eye(2), "R": 1},
        terminal=vars(cart().terminal),
        controller={"horizon": 6, "max_interval": 5, "trigger_slack": np.float64(0.06)},
        simulation={
            "steps": 80,
            "initial_state": (1, 1),
            "parameters": {"v": 0.1 * casadi.sin(k / (4 * math.pi))},
            "disturbances": {"d": "0.1 * sin(k / pi)"},
        },
    )
    assert numbers(problem) == pytest.approx(numbers(cart()))
    assert float(problem.constraints.function([1, 0], 2, 0)) == -2
    assert problem.source is None


def test_a_casadi_symbol_that_is_not_declared_is_named():
    with pytest.raises(ProblemError, match=r"next\.x: unknown name 'gain'"):
        scalar(casadi.SX.sym("gain") * casadi.SX.sym("x"))
