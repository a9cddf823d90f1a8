from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import solve_discrete_are

from stampc_core.errors import TerminalError
from stampc_core.problem import load_problem
from stampc_core.problem.augmentation import augmented
from stampc_core.verification.terminal import (
    is_riccati_terminal,
    require_stabilisable,
    riccati_terminal,
    with_proved_terminal,
)
from stampc_core.verification.terminal.linearisation import linearised
from support.problems import cart, chain, heavy_r, scalar
from support.terminals import assert_sampled_safety

SHIPPED = ("cart", "bump", "hoist", "lane", "pendulum", "quadrotor")
CASES = {
    **{name: lambda name=name: load_problem(name, ["terminal=null"]) for name in SHIPPED},
    "rate and constraint": lambda: cart(
        "inputs.force.rate=0.5", "constraints=[position^2 + velocity^2 <= 1]"
    ),
    "weight on the input's change": lambda: cart("cost.R=[0]", "cost.rate={force: 1}"),
    "heavy R": heavy_r,
    "no limits or uncertainty": lambda: scalar("2 * x + u", states={"x": {}}, inputs={"u": {}}),
    "no weight on the state": lambda: scalar("1.1 * x + u", cost={"Q": 0, "R": 1}),
    "input at its limit": lambda: scalar(inputs={"u": {"min": 0, "max": 1}}),
    "chain of 6 states": lambda: chain(3),
}


def double_integrator(metre=1.0, newton=1.0, position="x + 0.1 * v * metre"):
    """Return the same plant for any units of its position and its force."""
    return cart(
        "terminal=null",
        "simulation=null",
        f"constants={{metre: {metre:e}, newton: {newton:e}}}",
        "states={x: {min: -metre, max: metre}, v: {}}",
        "inputs={u: {min: -newton, max: newton}}",
        "parameters={}",
        "disturbances={d: {min: -0.1, max: 0.1}}",
        f"next={{x: {position}, v: v + 0.1 * (u / newton + d)}}",
        "cost={Q: [1 / metre^2, 0], R: [1 / newton^2]}",
    )


@pytest.mark.parametrize("case", CASES)
def test_the_set_is_safe_at_sampled_points_and_is_recognised(case):
    model = augmented(CASES[case]())
    terminal = riccati_terminal(model)
    assert_sampled_safety(with_proved_terminal(replace(model, terminal=terminal)))
    assert is_riccati_terminal(model, replace(terminal, level=terminal.level / 2))
    assert not is_riccati_terminal(model, replace(terminal, P=2 * terminal.P))


def test_the_riccati_solution_for_the_users_own_cost_comes_first():
    model = cart()
    linear, terminal = linearised(model), riccati_terminal(model)
    x, u = linear.sizes[:2], linear.sizes[2:]
    a, b = x[:, None] * linear.a / x, x[:, None] * linear.b / u
    np.testing.assert_allclose(terminal.P, solve_discrete_are(a, b, model.Q, model.R), rtol=1e-6)


def test_a_set_of_the_users_own_is_not_taken_for_one_that_was_offered():
    model = cart()
    offered = riccati_terminal(model)
    assert not is_riccati_terminal(model, model.terminal)
    assert not is_riccati_terminal(model, replace(offered, K=offered.K.round(3)))
    assert not is_riccati_terminal(augmented(cart("controller.delay_steps=1")), offered)


@pytest.mark.parametrize(("metre", "newton"), [(1e6, 1), (1e-6, 1e6), (1e3, 1e-6)])
def test_units_do_not_change_the_set(metre, newton):
    plain, scaled = (riccati_terminal(double_integrator(*u)) for u in ((1, 1), (metre, newton)))
    units = np.array([metre, 1])
    np.testing.assert_allclose(scaled.P * np.outer(units, units), plain.P, rtol=1e-5)
    np.testing.assert_allclose(scaled.K * units / newton, plain.K, rtol=1e-5)
    assert scaled.level == plain.level


@pytest.mark.parametrize("metre", [1e-6, 1, 1e6])
def test_a_plant_that_cannot_be_stabilised_is_refused_by_naming_the_state(metre):
    with pytest.raises(TerminalError, match=r"cannot be stabilised.* mode of x,.* by 1\.2 "):
        require_stabilisable(double_integrator(metre, position="1.2 * x"))
    with pytest.raises(TerminalError, match=r"mode of x and v,.* by 1 "):
        require_stabilisable(double_integrator(metre, position="x + 0.3 * metre * u"))


def test_limits_that_are_absurdly_wide_do_not_make_a_plant_seem_unstabilisable():
    model = double_integrator()
    wide = replace(model.states[0], min=-1e15, max=1e15), replace(model.states[1], min=-1, max=1)
    assert require_stabilisable(replace(model, states=wide)) is None


def test_a_search_that_fails_says_so_and_is_not_repeated(monkeypatch, tmp_path):
    monkeypatch.setenv("STAMPC_CACHE_DIR", str(tmp_path / "cache"))
    heard = []
    for _ in range(2):
        with pytest.raises(TerminalError, match=r"no ellipsoid .* was proved"):
            riccati_terminal(cart("disturbances.push={min: -4, max: 4}"), heard.append)
    assert len(heard) == 1
