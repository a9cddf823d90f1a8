"""A problem in vectors is the same as that problem in scalars."""

import math

import casadi
import numpy as np
import pytest

from stampc_core.errors import ProblemError
from stampc_core.problem import build_problem, parse_problem

VECTORS = """
format: 2
period: 0.1
constants:
  A: [0.9 0.1 0;
      0 0.8 -0.2;
      0, 0, 0.5]
  B: [[0, 0], [1, 0], [0, 2]]
  C: [1 -1 0]
  reach: [1, 2]
states:
  x: {size: 3, min: [-1, -inf, -3], max: 4, target: [0, free, 0], noise: 0.01, unit: [m, m/s, A]}
inputs:
  u: {min: -reach, max: reach, rate: [0.5, null]}
parameters:
  p: {min: [0; 0], max: 0.1}
disturbances:
  w: {size: 3, min: -0.01, max: 0.01}
definitions:
  E: [[p_0, 0, 0], [0, "p[1]", 0], [0, 0, 0]]
next: (A + E) @ x + B @ u + w
drift:
  variables: {e: {size: 2, min: 0, max: 0.01}}
  next: {p: 0.9 * p + e}
constraints:
  fan: -3 <= B.T @ x + u <= [5, 6]
parameter_constraints: ["[1 1; 0 0] @ p <= 0.15"]
cost: {Q: C.T @ C + eye(3), R: {u: [[2, 1], [1, 2]]}, rate: {u: 0.3}}
controller: {horizon: 5}
simulation:
  steps: 5
  initial_state: {x: [0.1, 0.2, 0.3]}
  parameters: {p: 0.05}
  disturbances: {w: "0.01 * sin(k * [1, 2, 3])"}
  noise: {x: [0, 0.01, 0.01 * cos(k)]}
  targets: {2: {x_0: 0.1}}
"""
A = np.array([[0.9, 0.1, 0], [0, 0.8, -0.2], [0, 0, 0.5]])
B = np.array([[0, 0], [1, 0], [0, 2]])
C = np.array([[1, -1, 0]])
X, U, P, W = np.array([0.3, -0.7, 0.2]), np.array([0.4, -0.1]), [0.02, 0.07], [0.01, 0, -0.01]


def assert_same_plant(problem):
    assert [state.name for state in problem.states] == ["x_0", "x_1", "x_2"]
    assert [(each.min, each.max) for each in problem.inputs] == [(-1, 1), (-2, 2)]
    assert [each.min for each in problem.states] == [-1, -math.inf, -3]
    following = (A + np.diag([*P, 0])) @ X + B @ U + W
    assert problem.dynamics(X, U, P, W).full().ravel() == pytest.approx(following)
    fan = B.T @ X + U
    rows = problem.constraints.function(X, U, W).full().ravel()
    assert rows == pytest.approx([*(-3 - fan), *(fan - [5, 6])])
    assert problem.Q.tolist() == (C.T @ C + np.eye(3)).tolist()
    assert problem.simulation.initial_state.tolist() == [0.1, 0.2, 0.3]


def test_a_file_in_vectors_gives_scalar_variables():
    problem = parse_problem(VECTORS)
    assert_same_plant(problem)
    assert [(x.free, x.unit, x.noise) for x in problem.states][1] == (True, "m/s", 0.01)
    assert [each.rate for each in problem.inputs] == [0.5, None]
    assert problem.constraints.labels[2] == "fan (part 2, row 0)"
    assert problem.parameter_faces.normals.tolist() == [[1, 1]]
    assert problem.drift.function(P, [0.01, 0]).full().ravel() == pytest.approx([0.028, 0.063])
    assert (problem.R.tolist(), problem.rate_weights.tolist()) == ([[2, 1], [1, 2]], [0.3, 0.3])
    signals = np.concatenate([each.full().ravel() for each in problem.simulation.signals(2)])
    assert signals == pytest.approx([0.05, 0.05, *0.01 * np.sin([2, 4, 6]), 0, 0.01, -0.00416147])


@pytest.mark.parametrize(
    "override",
    [
        "next={x: (A + E) @ x + B @ u + w}",
        "next=['((A + E) @ x + w)[:2] + u[0] * B[:2, 0]', 0.5 * x_2 + 2 * u_1 + w_2]",
        "simulation.initial_state=[0.1; 0.2; 0.3]",
        "simulation.initial_state={x_2: 0.3, x_0: 0.1, x_1: 0.2}",
        "cost.Q=[2 -1 0; -1 2 0; 0 0 1]",
        "cost.Q={x: C.T @ C + eye(3)}",
        "constants.B=[[0 0], [1 0], [0 max(1, 2)]]",
        "states.x.min=[-1; -Inf; -3]",
        "inputs.u={min: [-1 -2], max: [[1], [2]]}",
        "constraints=['-3 <= B.T @ x + u and B.T @ x + u <= [5, 6]']",
    ],
)
def test_another_way_to_write_it_means_the_same(override):
    assert_same_plant(parse_problem(parse_problem(VECTORS, [override]).source))


@pytest.mark.parametrize("kind", [casadi.SX, casadi.MX, None])
def test_numpy_arrays_and_vector_symbols_give_the_same(kind):
    if kind is None:
        following, fan = "(A + diag(p, 0)) @ x + B @ u + w", ["-3 <= B.T @ x + u <= [5, 6]"]
    else:
        x, u, p, w = map(kind.sym, "xupw", (3, 2, 2, 3))
        following = (A + casadi.diag(casadi.vertcat(p, 0))) @ x + B @ u + w
        fan = {"low": B.T @ x + u >= -3, "high": B.T @ x + u <= np.array([5, 6])}
    problem = build_problem(
        period=0.1,
        constants={"A": A, "B": B},
        states={"x": {"min": np.array([-1, -np.inf, -3]), "angle": [False] * 3}},
        inputs={"u": {"min": -np.arange(1, 3), "max": casadi.DM([1, 2])}},
        parameters={"p": {"size": 2, "min": 0, "max": 0.1}},
        disturbances={"w": {"min": np.full((3, 1), -0.01), "max": 0.01}},
        next={"x": following},
        constraints=fan,
        cost={"Q": C.T @ C + np.eye(3), "R": 1},
        controller={"horizon": 5},
        simulation={"steps": 5, "initial_state": {"x": np.array([0.1, 0.2, 0.3])}},
    )
    assert_same_plant(problem)


def test_a_new_target_may_name_a_vector():
    problem = parse_problem(VECTORS, ["states.x.target=0", "simulation.targets.2={x: [1, 1, 0]}"])
    assert problem.simulation.targets == ((2, {"x_0": 1, "x_1": 1, "x_2": 0}),)


@pytest.mark.parametrize(
    ("override", "key", "cause"),
    [
        ("states.x.size=4", "states.x.min", "has 3 entries, but size is 4"),
        ("states.x.size=1e9", "states.x", "limit of 64"),
        ("states.y={size: 62}", "states", "limit of 64"),
        ("states.x.noise=[0, -1, 0]", "states.x.noise", "for x_1: must be greater"),
        ("states.x.max=A", "states.x.max", "not a 3 x 3 matrix"),
        ("states.x.shape=3", "states.x.shape", "has a 'size'"),
        ("states.x_1={}", "states.x", "x_1 is also declared"),
        ("definitions.u=1", "definitions.u", "already used in inputs"),
        ("constants.w_0=1", "disturbances.w_0", "already used in constants"),
        ("constants.B=[[0, 0], [1], [0, 2]]", "constants.B", "unequal length"),
        ("constants.B=[[0, 0], [1, x], [0, 2]]", "constants.B.1.1", "unknown name"),
        ("next=B.T @ x", "next", "expected 3 entries"),
        ("next={x: 0}", "next.x", "expected 3 entries"),
        ("next={x_0: x, x_1: 0, x_2: 0}", "next.x_0", "not a vector of 3"),
        ("next={x: x, x_1: 0}", "next.x_1", "also given under 'x'"),
        ("next={}", "next.x", "missing"),
        ("cost.Q=eye(2)", "cost.Q", "expected 3 x 3, not 2 x 2"),
        ("cost.rate=ones(2, 2)", "cost.rate", "diagonal"),
        ("constraints.fan=x <= reach", "constraints.fan", "vector of 3 and a vector of 2"),
        ("constraints.fan=B @ u >= 1", "constraints.fan", "row 0 depends on no variable"),
        ("constraints.fan=x_0 * ones(2000) <= 1", "constraints.fan", "limit of 1024"),
        ("constraints.fan=x_0 <= 1 or x_1 <= 1", "constraints.fan", "min(a, b) <= 0"),
        ("simulation.noise.x=sin(t)", "simulation.noise.x", "k * period"),
        ("algebraic={z: 1}", "algebraic", "under 'definitions'"),
    ],
)
def test_a_wrong_file_names_the_key_and_the_cause(override, key, cause):
    with pytest.raises(ProblemError) as caught:
        parse_problem(VECTORS, [override])
    assert (caught.value.key, cause in caught.value.cause) == (key, True), caught.value
