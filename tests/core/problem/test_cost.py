"""The weights of a problem, and the defaults of each format."""

import numpy as np
import pytest

from stampc_core.errors import ProblemError
from stampc_core.link.triggering import needs_last_input
from stampc_core.problem.augmentation import augmented, has_rate_limit, remembered_steps
from stampc_core.problem.cost import stage_weight
from support.problems import scalar

TWO_INPUTS = {"u": {"min": -1, "max": 1}, "w": {"min": -1, "max": 1}}


def weighted(rate, R=(0, 2), **sections):
    return scalar(inputs=TWO_INPUTS, cost={"Q": [3], "R": R, "rate": rate}, **sections)


@pytest.mark.parametrize("delay", [0, 1, 2])
def test_the_stage_cost_weighs_the_change_from_the_last_input(delay):
    model = augmented(weighted({"u": 5}, controller={"horizon": 5, "delay_steps": delay}))
    assert len(model.states) == len(augmented(model).states) == 1 + 2 * max(delay, 1)
    z = np.random.default_rng(0).normal(size=len(model.states) + 2)
    x, last_u, u, w = z[0], z[-4], z[-2], z[-1]
    assert z @ stage_weight(model) @ z == pytest.approx(3 * x**2 + 2 * w**2 + 5 * (u - last_u) ** 2)


def test_only_a_rate_limit_makes_safety_rest_on_the_last_input():
    problem, limited = weighted({"u": 5}), scalar(inputs={"u": {"rate": 0.1}})
    assert remembered_steps(problem) == remembered_steps(limited) == 1
    assert not has_rate_limit(problem) and not needs_last_input(problem)
    assert has_rate_limit(limited) and needs_last_input(limited)


def test_a_rate_weight_of_zero_adds_no_state():
    problem = weighted({"u": 0}, R=[1, 2])
    assert problem.rate_weights is None
    assert stage_weight(augmented(problem)).tolist() == np.diag([3, 1, 2]).tolist()


@pytest.mark.parametrize(
    ("rate", "message"),
    [
        ({"w": 1}, r"cost\.R: .*singular.*under cost\.rate"),
        ({"u": -1}, r"cost\.rate\.u: must be at least 0"),
        ({"x": 1}, r"cost\.rate\.x: unknown input"),
        ([1], r"cost\.rate: expected 2 entries"),
    ],
)
def test_a_wrong_rate_weight_is_refused(rate, message):
    with pytest.raises(ProblemError, match=message):
        weighted(rate)


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_whether_a_weight_is_definite_does_not_depend_on_units(unit):
    assert weighted({}, R=[[unit**2, 0.9 * unit], [0.9 * unit, 1]]).R[1, 1] == 1
    for corner in (0, 0.5 * unit**2):
        with pytest.raises(ProblemError, match="indefinite"):
            weighted({"u": 1}, R=[[corner, 0.9 * unit], [0.9 * unit, 1]])


def test_the_formats_differ_in_their_defaults_and_share_their_keys():
    old, new = scalar().settings, scalar(format=2).settings
    assert (old.trigger_slack, old.steady_input, old.beta_max) == (0, "declared", 10)
    assert (new.trigger_slack, new.steady_input) == ("auto", "learned")
    assert scalar(controller=vars(new)).settings == new
    assert scalar(format=2, controller=vars(old)).settings == old
    assert scalar(format=2, controller={"horizon": 5, "beta": 50}).settings.beta_max == 50


def test_a_constant_named_like_a_keyword_keeps_its_meaning():
    problem = scalar(
        constants={"free": 0.5, "auto": 0.25},
        states={"x": {"target": "free"}},
        controller={"horizon": 5, "trigger_slack": "auto"},
    )
    assert (problem.states[0].target, problem.settings.trigger_slack) == (0.5, 0.25)


@pytest.mark.parametrize("slack", ["automatic", -1])
def test_a_wrong_slack_names_the_word_that_is_allowed(slack):
    with pytest.raises(ProblemError, match=r"controller\.trigger_slack: .*'auto'"):
        scalar(controller={"horizon": 5, "trigger_slack": slack})
