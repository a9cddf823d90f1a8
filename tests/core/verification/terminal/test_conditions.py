from dataclasses import replace

import numpy as np
import pytest

from stampc_core.errors import TerminalError
from stampc_core.problem import build_problem, load_problem
from stampc_core.problem.problem import Terminal
from stampc_core.verification.terminal import examine_terminal, with_proved_terminal
from stampc_core.verification.terminal.conditions import safety_findings
from stampc_core.verification.terminal.proof import Prover
from stampc_core.verification.terminal.quantities import PlantModel
from stampc_core.verification.terminal.worst_point import measured, scattered, worst_point
from support.problems import cart, scalar

UNIT = {"P": [1], "K": [0], "level": 1}


def verdicts(problem):
    return {each.condition: each for each in examine_terminal(problem).findings}


@pytest.mark.parametrize("name", ["cart", "hoist", "bump"])
def test_the_shipped_terminal_sets_are_proved(name):
    problem = load_problem(name)
    assert with_proved_terminal(problem) is problem


def test_the_carts_cost_does_not_decrease_in_the_outer_part_of_its_set():
    decrease = examine_terminal(cart()).cost_decrease
    assert decrease.excess == pytest.approx(1.25, abs=0.005)
    expected = {"position": -1.286, "velocity": 1.129, "friction": -0.15, "push": 0}
    assert {name: decrease.point[name] for name in expected} == pytest.approx(expected, abs=0.01)
    assert 1.25 < decrease.gamma < 1.6


def test_gamma_is_close_to_the_least_one_and_a_decreasing_cost_has_no_point():
    disturbances, terminal = {"d": {"min": -0.1, "max": 0.1}}, {**UNIT, "P": [2]}
    problem = scalar("0.5 * x + u + d", disturbances=disturbances, terminal=terminal)
    decrease = examine_terminal(problem).cost_decrease
    assert 0.04 <= decrease.gamma <= 0.043  # 2 (x / 2 + d)^2 - x^2 peaks at x = 0.2
    assert decrease.point is None


@pytest.mark.parametrize("override", ["states.position.target=-0.6", "terminal.level=0.01"])
def test_a_set_that_is_not_invariant_is_refuted_by_a_true_counterexample(override):
    problem = cart(override)
    point = verdicts(problem)["invariance"].point
    p, level, centre = problem.terminal.P, problem.terminal.level, problem.setpoint.state
    x = np.array([point["position"], point["velocity"]])
    u = problem.setpoint.input + problem.terminal.K @ (x - centre)
    following = problem.dynamics(x, u, point["friction"], point["push"]).full().ravel() - centre
    assert (x - centre) @ p @ (x - centre) <= level * (1 + 1e-8)
    assert following @ p @ following > 1.1 * level
    with pytest.raises(TerminalError, match="not invariant: from position = "):
        with_proved_terminal(problem)


@pytest.mark.parametrize(
    ("override", "condition", "message"),
    [
        ("states.position.max=1.3", "states", "position reaches 1.31"),
        ("inputs.force.min=-1", "inputs", "force reaches -1.03"),
        ("constraints=[position^2 + velocity^2 <= 3]", "constraints", "by 0.02"),
    ],
)
def test_a_set_that_breaks_a_limit_is_refuted(override, condition, message):
    findings = verdicts(cart(override))
    assert [name for name, each in findings.items() if each.verdict != "proved"] == [condition]
    assert findings[condition].verdict == "refuted"
    assert message in findings[condition].message


def test_a_set_may_touch_its_limit_but_not_pass_it_by_the_last_bit():
    assert verdicts(scalar(terminal=UNIT))["states"].verdict == "proved"
    wider = {**UNIT, "level": float(np.nextafter(1, 2))}
    assert verdicts(scalar(terminal=wider))["states"].verdict == "refuted"


def test_a_spike_too_narrow_for_any_sampling_is_found_by_the_proof():
    spike = "0.5 * x + u + 2 * exp(-1e10 * (d - 0.3141)^2)"
    problem = scalar(spike, disturbances={"d": {"min": -1, "max": 1}}, terminal=UNIT)
    plant = PlantModel(problem)
    assert worst_point(plant.growth(np.eye(1)), plant.region(problem.terminal))[0] < 1
    finding = verdicts(problem)["invariance"]
    assert finding.verdict == "refuted"
    assert finding.point["d"] == pytest.approx(0.3141, abs=1e-4)


def test_the_faces_of_a_polytope_count():
    sections = {"disturbances": {n: {"min": -0.4, "max": 0.4} for n in "ab"}, "terminal": UNIT}
    assert verdicts(scalar("x / 2 + u + a + b", **sections))["invariance"].verdict == "refuted"
    for width, verdict in ((0.49, "proved"), (0.51, "refuted")):
        faces = [f"-0.1 <= a + b <= {width}"]
        problem = scalar("x / 2 + u + a + b", disturbance_constraints=faces, **sections)
        assert verdicts(problem)["invariance"].verdict == verdict


def test_a_proof_that_runs_out_of_effort_is_no_proof():
    problem = cart()
    *_, invariance = safety_findings(PlantModel(problem), problem.terminal, effort=1)
    assert invariance.verdict == "undecided"


@pytest.mark.parametrize("seed", range(12))
def test_proved_bounds_hold_at_sampled_points_of_random_plants_and_are_tight(seed):
    random = np.random.default_rng(seed)
    terms = ["a", "b", "c", "u", "sin(2*a)", "a*b", "v*c", "u*v", "b*d", "abs(c)", "a/(3+v)", "d"]

    def equation():
        chosen = random.choice(terms, 5, replace=False)
        return " + ".join(f"{random.normal(0, 0.4)} * {term}" for term in chosen)

    problem = build_problem(
        period=1,
        states={name: {} for name in "abc"},
        inputs={"u": {}},
        parameters={"v": {"min": -0.5, "max": 1}},
        disturbances={"d": {"min": -0.2, "max": 0.1}},
        next={name: equation() for name in "abc"},
        cost={"Q": [1, 2, 3], "R": 1},
        controller={"horizon": 2},
    )
    root = random.normal(size=(3, 3))
    terminal = Terminal(root @ root.T + np.eye(3), random.normal(size=(1, 3)), 1.5)
    plant = PlantModel(replace(problem, terminal=terminal))
    region = plant.region(terminal)
    for quantity in (plant.growth(terminal.P), plant.cost_change(terminal)):
        sampled = measured(quantity, region, *scattered(region, 5000, seed)).values.max()
        largest = max(sampled, worst_point(quantity, region)[0])
        prover = Prover(quantity, region, plant.rounding_bound(terminal, region))
        assert largest <= prover.bound(1.05 * largest, effort=3000).value <= 1.05 * largest
        assert prover.bound(0.999 * largest, effort=200).value >= largest


def test_a_proof_is_cached_but_not_believed_for_another_problem_or_when_damaged(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("STAMPC_CACHE_DIR", str(tmp_path / "cache"))
    heard = []
    with_proved_terminal(cart(), heard.append)
    with_proved_terminal(cart("controller.trigger_slack=0"), heard.append)
    assert len(heard) == 1

    gale = cart("disturbances.push.max=1")
    with pytest.raises(TerminalError):
        with_proved_terminal(gale)
    for entry in (tmp_path / "cache").iterdir():
        entry.write_text(entry.read_text().replace("refuted", "proved"))
    with pytest.raises(TerminalError):
        with_proved_terminal(gale)
