"""The keys `reference`, `cost.outputs` and `online`, and the states that cruise."""

import casadi
import numpy as np
import pytest

from stampc_core import ProblemError, load_problem, save_problem
from support.movers import CAR, PUCK
from support.problems import scalar

TIP = "definitions={tip: [x + 1, 2 * y], gust: x + draught, fixed: 2}"


@pytest.mark.parametrize(
    ("overrides", "key", "cause"),
    [
        (["reference={xx: t}"], "reference.xx", "unknown state or output; did you mean 'x'"),
        (["reference={x: k}"], "reference.x", "a reference may use constants, and t in seconds"),
        (["reference={x: y}"], "reference.x", "unknown name 'y'"),
        (["reference={x: 1 / (t - 2)}"], "reference.x", "is not a finite number at t = 2"),
        (["reference={ax: t}"], "reference.ax", "make it a definition under cost.outputs"),
        ([TIP, "reference={tip: t}"], "reference.tip", "give this definition a weight"),
        (["constants={t: 1}", "reference={x: t}"], "reference.x", "rename the constant t"),
        (["cost.outputs={x: 1}"], "cost.outputs.x", "a state's weight is in Q"),
        ([TIP, "cost.outputs={top: 1}"], "cost.outputs.top", "unknown definition"),
        ([TIP, "cost.outputs={tip: -1}"], "cost.outputs.tip_0", "must be at least 0"),
        ([TIP, "cost.outputs={tip: [1, 2, 3]}"], "cost.outputs.tip", "expected 2 entries"),
        ([TIP, "cost.outputs={gust: 1}"], "cost.outputs.gust", "not 'draught'"),
        ([TIP, "cost.outputs={fixed: 1}"], "cost.outputs.fixed", "depends on no state"),
        (["online.x=1"], "online.x", "already used in states"),
        (["online.radius=[[1, 2], [3, 4]]"], "online.radius", "a number or a vector"),
        (["states.vx.max=fastest"], "states.vx.max", "only constraints may use"),
        (["next.vy=vy + radius * ay"], "next.vy", "radius is an online value"),
        (["constraints.speed=fastest >= 0"], "constraints.speed", "depends on no state"),
        (["simulation.online={3: {fast: 1}}"], "simulation.online.3.fast", "unknown online value"),
        (["simulation.online={-1: {radius: 1}}"], "simulation.online.-1", "a step from 0 on"),
    ],
)
def test_a_mistake_is_named(overrides, key, cause):
    with pytest.raises(ProblemError, match=cause) as caught:
        load_problem(PUCK, overrides)
    assert caught.value.key == key


def test_vectors_are_given_whole():
    problem = load_problem(
        PUCK,
        [
            TIP,
            "cost.outputs={tip: 5}",
            "reference={tip: [t, 2 * t], vx: 'if_else(t > 1, 1, 0)'}",
            "simulation.online={4: {post: [1, 2]}}",
        ],
    )
    assert problem.outputs.weights.tolist() == [5, 5]
    (row,) = problem.reference.at(np.array([3.0])).tolist()
    assert dict(zip(problem.reference.names, row, strict=True)) == {"vx": 1, "tip_0": 3, "tip_1": 6}
    assert problem.simulation.online == ((4, {"post_0": 1, "post_1": 2}),)


def test_the_keys_work_in_format_1_and_from_python_and_are_saved(tmp_path):
    x, t, wall = (casadi.SX.sym(name) for name in ("x", "t", "wall"))
    built = scalar(
        definitions={"cube": x**3},
        online={"wall": 0.9},
        constraints={"wall": x <= wall},
        reference={"cube": 0.1 * casadi.sin(t)},
        cost={"Q": [1], "R": [1], "outputs": {"cube": 2}},
    )
    save_problem(built, tmp_path / "saved.yaml")
    problem = load_problem(tmp_path / "saved.yaml")
    assert (problem.format, problem.online) == (1, {"wall": 0.9})
    assert problem.reference.at(np.array([1.0])) == pytest.approx(0.1 * np.sin(1))
    assert float(problem.constraints.general(0.5, 0, [], 0.2)) == pytest.approx(0.3)


def test_a_state_with_a_reference_needs_no_target():
    overrides = ["states.x={min: 1, max: 3}", "simulation.initial_state=[2, 0, 0, 0]"]
    with pytest.raises(ProblemError, match="must lie inside the limits"):
        load_problem(PUCK, overrides)
    problem = load_problem(PUCK, [*overrides, "reference={x: 2 + sin(t)}"])
    assert 1 < problem.setpoint.state[0] < 3 and not problem.states[0].free


def test_an_online_value_that_nothing_uses_is_noted():
    assert load_problem(PUCK, ["online.spare=1"]).notes == (
        "no constraint uses the online value spare",
    )


@pytest.mark.parametrize(
    "override",
    [
        "states.distance.max=1e4",
        "constraints.end=if_else(distance > 1e4, 1, -1) + 0.01 * offset <= 0",
        "next.speed=speed + period * (push + slope + 0.1 * sin(distance))",
        "cost.Q=[1, 1, 1, 1]",
    ],
)
def test_a_state_cruises_only_if_nothing_rests_on_it(override):
    assert load_problem(CAR).cruising == (0,)
    with pytest.raises(ProblemError, match="no equilibrium was found"):
        load_problem(CAR, [override])
