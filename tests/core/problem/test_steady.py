"""Targets as people give them, and the steady states that hold them."""

import itertools
import math
import re
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
import yaml

from stampc_core.errors import ProblemError, TargetError
from stampc_core.problem import build_problem, load_problem, shipped_problems
from stampc_core.problem.problem import ranges
from stampc_core.problem.steady import Equilibria, nominal_uncertainty
from support.problems import cart, scalar

ROOT = Path(__file__).parents[3]
FILES = {
    file.stem: file
    for folder in ("benchmarks/tasks", "tests/support/faults")
    for file in (ROOT / folder).glob("*.yaml")
} | shipped_problems()
PUBLISHED = "masses fishery four_tanks stirred_tank swing_up obstacles quadrotor_3d reactor"


def load(name, *overrides, **targets):
    changes = [f"states.{state}.target={value}" for state, value in targets.items()]
    return load_problem(FILES[name], [*overrides, *changes])


def assert_steady(problem, setpoint, parameters=None):
    centre, disturbance = nominal_uncertainty(problem)
    parameters, accuracy = (centre, 1e-9) if parameters is None else (parameters, 1e-7)
    following = problem.dynamics(setpoint.state, setpoint.input, parameters, disturbance)
    assert following.full().ravel() == pytest.approx(setpoint.state, rel=accuracy, abs=1e-11)
    lower, upper = ranges(problem.states + problem.inputs)
    assert np.all((lower <= point_of(setpoint)) & (point_of(setpoint) <= upper))


def point_of(setpoint):
    return np.concatenate([setpoint.state, setpoint.input])


def test_the_steady_input_is_solved_at_the_centre_of_the_parameters():
    assert cart("states.position.target=1").setpoint.input == pytest.approx([0.33 / math.e])
    assert load_problem("quadrotor").setpoint.input == pytest.approx([0.486 * 9.81 / 2] * 2)


def test_a_steady_input_is_found_where_zero_has_no_slope_or_one_input_is_not_enough():
    rotor = scalar("x + u^2 - 4", inputs={"u": {"min": 0, "max": 3}})
    assert rotor.setpoint.input == pytest.approx([2])
    inputs = {"u": {"min": -1, "max": 1}, "w": {"min": -5, "max": 5}}
    shared = scalar("x + u + w - 4", inputs=inputs, cost={"Q": 1, "R": [1, 1]})
    assert shared.setpoint.input == pytest.approx([1, 3])


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["states.velocity.target=1"], r"velocity\.target: .*no equilibrium.*can rest at"),
        (["states.position.target=2.5"], r"position\.target: .*inside the limits \[-2, 2\]"),
        (["states.position.target=1.9", "states.position.noise=0.2"], "noise of 0.2"),
        (["states.position.target=-1.99"], r"inputs\.force: .*takes force = -4.804"),
        (["constraints=[position >= 0.5]"], "breaks 'position >= 0.5' by 0.5"),
    ],
)
def test_a_target_that_cannot_be_held_is_refused_with_the_reason(overrides, message):
    with pytest.raises(ProblemError, match=message):
        cart(*overrides)


@pytest.mark.parametrize("name", PUBLISHED.split())
def test_a_published_task_loads_with_a_steady_state(name):
    problem = load(name)
    assert_steady(problem, problem.setpoint)
    assert [state.target for state in problem.states] == problem.setpoint.state.tolist()
    assert bool(problem.notes) == (name == "stirred_tank")
    again, note = Equilibria(problem).for_target({}, problem.setpoint)
    assert (point_of(again), note) == (pytest.approx(point_of(problem.setpoint)), "")


def test_free_states_are_solved_for_at_each_target():
    problem = load("four_tanks")
    assert [state.free for state in problem.states] == [False, False, True, True]
    setpoint, note = Equilibria(problem).for_target({"h1": 0.5}, problem.setpoint)
    assert (setpoint.state[:2].tolist(), note) == ([0.5, 0.66], "")
    assert_steady(problem, setpoint)


def test_a_free_state_without_limits_is_found_far_from_zero():
    assert load("stirred_tank", T="free").setpoint.state == pytest.approx([0.5, 350.001], abs=1e-3)


def test_a_free_state_that_may_rest_anywhere_keeps_clear_of_a_constraint():
    problem = cart("states.position.target=free", "constraints=[position >= 0.5]")
    assert 0.7 < problem.setpoint.state[0] < 1.5


def test_the_reactor_holds_its_target_for_all_of_its_parameters():
    problem = load("reactor")
    equilibria = Equilibria(problem)
    for values in itertools.product(*np.linspace(*ranges(problem.parameters), 3).T):
        setpoint = equilibria.following(problem.setpoint, np.array(values))
        assert setpoint.state[1] == 0.6
        assert_steady(problem, setpoint, values)


def test_following_gives_the_input_for_a_load_or_none_beyond_its_limit():
    problem = scalar("x + u - load", parameters={"load": {"min": -2, "max": 2}})
    equilibria = Equilibria(problem)
    assert equilibria.following(problem.setpoint, np.array([0.7])).input == pytest.approx([0.7])
    assert equilibria.following(problem.setpoint, np.array([1.1])) is None


def test_following_is_the_same_while_another_thread_sets_targets():
    problem = load("reactor")
    equilibria, values = Equilibria(problem), np.array([1.02, 0.95])
    alone = point_of(equilibria.following(problem.setpoint, values)).tolist()
    with ThreadPoolExecutor(1) as pool:
        searches = [
            pool.submit(equilibria.for_target, {"product": 0.8}, problem.setpoint) for _ in range(5)
        ]
        for _ in range(100):
            assert point_of(equilibria.following(problem.setpoint, values)).tolist() == alone
    assert len({point_of(search.result()[0]).tobytes() for search in searches}) == 1


@pytest.mark.parametrize("number", [1, 2])
def test_a_heater_and_a_cooler_never_work_against_each_other(number):
    problem = load(
        "heat_and_cool",
        f"format={number}",
        "parameters={sun: {min: -1, max: 1}}",
        "next.T=T + 0.05 * (10 - T) + 2 * (heat - cool) + sun",
    )
    equilibria, setpoint = Equilibria(problem), problem.setpoint
    assert setpoint.input == pytest.approx([0.25, 0])
    assert equilibria.for_target({"T": 14}, setpoint)[0].input == pytest.approx([0.1, 0])
    assert equilibria.following(setpoint, np.array([0.9])).input == pytest.approx([0, 0.2])


@pytest.mark.parametrize(("number", "expected"), [(1, [2, 2]), (2, [3, 1])])
def test_redundant_inputs_share_the_load_by_cost_from_format_2_on(number, expected):
    inputs = {"u": {"min": -5, "max": 5}, "w": {"min": -50, "max": 50}}
    problem = scalar("x + u + w - 4", format=number, inputs=inputs, cost={"Q": 1, "R": [1, 3]})
    assert problem.setpoint.input == pytest.approx(expected)


def test_format_1_keeps_its_choice_among_nonlinear_redundant_inputs():
    inputs = {"u": {"min": -2}, "w": {"min": -2}}
    problem = scalar(
        "x - 1.53 * u^3 - 0.68 * w^3 - 0.48", inputs=inputs, cost={"Q": 1, "R": [1, 1]}
    )
    assert problem.setpoint.input == pytest.approx([-0.3726, -0.8385], abs=1e-4)  # as in 0.1.0


def test_a_target_may_lie_on_a_limit():
    assert cart("states.position.target=2").setpoint.state.tolist() == [2, 0]
    assert load("fishery").setpoint.input.tolist() == [0]


@pytest.mark.parametrize(
    ("name", "targets"),
    [
        ("stirred_tank", {"C": 0.88, "T": 320}),
        ("stirred_tank", {"C": 0.877, "T": 324}),
        ("four_tanks", {"h3": 0.64, "h4": 0.69}),
        ("fishery", {"prey": 0.99}),
        ("swing_up", {"theta": 3.1}),
    ],
)
def test_a_rounded_target_goes_to_a_steady_state_with_a_note(name, targets):
    problem = load(name, **targets)
    assert_steady(problem, problem.setpoint)
    (note,) = problem.notes
    for state in problem.states:
        if state.name in targets:
            assert state.target == pytest.approx(targets[state.name], rel=0.02)
            assert f"{state.name} by {state.target - targets[state.name]:.2g}" in note


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("stirred_tank", {"C": 0.9}),
        ("cart", {"velocity": 0.01}),
        ("cart", {"position": -1.99}),
        ("cart", {"position": 2.01}),
        ("fishery", {"prey": 1.1}),
        ("four_tanks", {"h1": 1.3, "h2": 0.3}),
        ("reactor", {"product": 1.2}),
        ("obstacles", {"x": -1, "z": -0.55}),
    ],
)
def test_the_point_that_a_refusal_suggests_is_accepted(name, target):
    problem = load(name)
    equilibria = Equilibria(problem)
    with pytest.raises(TargetError, match="can rest at") as refusal:
        equilibria.for_target(target, problem.setpoint)
    pairs = re.findall(r"(\w+) = ([^,]+)", str(refusal.value).split("can rest at")[1])
    suggested = {state: float(value) for state, value in pairs}
    equilibria.for_target(suggested, problem.setpoint)
    found = {state.name: state.target for state in load(name, **suggested).states if not state.free}
    assert found == pytest.approx(suggested, rel=1e-3)


@pytest.mark.parametrize(
    ("target", "cause"),
    [
        ({"h3": 0.5}, "h3 has 'target: free'.* only for h1, h2"),
        ({"H1": 0.5}, "did you mean 'h1'"),
        ({"h1": math.nan}, "finite number"),
        ({"h1": "high"}, "finite number"),
        ([0.5, 0.5], "maps state names"),
    ],
)
def test_a_malformed_target_is_refused(target, cause):
    problem = load("four_tanks")
    with pytest.raises(TargetError, match=cause):
        Equilibria(problem).for_target(target, problem.setpoint)


def test_a_schedule_may_not_name_a_free_state():
    with pytest.raises(ProblemError, match=r"targets\.20\.h3: .*'target: free'"):
        load("four_tanks", "simulation.targets.20.h3=0.3")


def in_other_units(name, targets, factors):
    """Build a file's problem with each state and input multiplied by its factor."""
    tree, problem = yaml.safe_load(FILES[name].read_text()), load(name)
    for state, value in targets.items():
        tree["states"][state]["target"] = value
    factor = dict(zip([*tree["states"], *tree["inputs"]], factors.tolist(), strict=True))
    model = "next" if "next" in tree else "derivative"
    tree[model] = {f"{x}_": f"{factor[x]} * ({text})" for x, text in tree[model].items()}
    tree.setdefault("definitions", {}).update({z: f"{z}_ / {by}" for z, by in factor.items()})
    for kind in ("states", "inputs"):
        tree[kind] = {
            f"{z}_": {
                key: value if key == "unit" or value == "free" else f"{factor[z]} * ({value})"
                for key, value in entry.items()
            }
            for z, entry in tree[kind].items()
        }
    x, u = np.split(factors, [len(problem.states)])
    rates = None if problem.rate_weights is None else problem.rate_weights / u**2
    cost = {"Q": problem.Q / np.outer(x, x), "R": problem.R / np.outer(u, u), "rate": rates}
    return build_problem(**tree | {"cost": cost, "simulation": None, "terminal": None})


@pytest.mark.parametrize(
    ("name", "targets", "accepted"),
    [
        ("reactor", {}, True),
        ("four_tanks", {}, True),
        ("stirred_tank", {}, True),
        ("stirred_tank", {"T": "free"}, True),
        ("heat_and_cool", {}, True),
        ("quadrotor_3d", {}, True),
        ("swing_up", {"theta": 3.14}, True),
        ("stirred_tank", {"C": 0.9}, False),
        ("cart", {"velocity": 0.01}, False),
        ("cart", {"position": -1.99}, False),
    ],
)
def test_units_change_neither_the_steady_state_nor_the_verdict(name, targets, accepted):
    problem = load(name, **targets) if accepted else load(name)
    signs = (-1.0) ** np.arange(len(point_of(problem.setpoint)))
    for factors in (
        1e6**signs,
        1e-6**signs,
        10 ** np.random.default_rng(0).uniform(-6, 6, len(signs)),
    ):
        if accepted:
            scaled = in_other_units(name, targets, factors)
            expected = pytest.approx(point_of(problem.setpoint), rel=1e-6, abs=1e-9)
            assert point_of(scaled.setpoint) / factors == expected
            assert len(scaled.notes) == len(problem.notes)
        else:
            with pytest.raises(ProblemError, match="can rest at"):
                in_other_units(name, targets, factors)


@pytest.mark.parametrize("name", ["lane_in_micrometres", "cart_in_millimetres"])
def test_a_file_in_small_units_loads_as_its_original_does(name):
    problem = load(name)
    assert point_of(problem.setpoint).tolist() == [0, 0, 0]
    assert problem.notes == ()


def test_a_free_level_is_found_beside_a_region_where_the_model_is_flat():
    problem = build_problem(
        format=2,
        period=1,
        states={"upper": {"max": 2, "target": "free"}, "lower": {"min": 0, "target": 0.5}},
        inputs={"inflow": {"min": 0, "max": 0.1}},
        definitions={"flow": "if_else(upper > 0, 0.1 * sqrt(upper), 0)"},
        derivative={"upper": "inflow - flow", "lower": "flow - 0.02 * sqrt(lower)"},
        cost={"Q": [0.01, 10], "R": [1]},
        controller={"horizon": 10},
    )
    assert problem.setpoint.state == pytest.approx([0.02, 0.5])
