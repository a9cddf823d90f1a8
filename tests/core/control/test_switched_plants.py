"""Plants with jumps and dead zones, each against a plant that is written apart from its model."""

from pathlib import Path

import numpy as np
import pytest

from stampc_core import Budget, Controller, Status, TerminalError, load_problem
from stampc_core.problem.parsing.loading import parse_problem
from support.loops import continuous, played, shipped

SUPPORT = Path(__file__).parents[2] / "support"
REGIMES, FRICTION = (SUPPORT / "faults" / f"{name}.yaml" for name in ("regimes", "dry_friction"))
THRUSTER = SUPPORT / "models" / "thruster.yaml"


def oven(disturbance):
    def rate(x, u, k):
        return u + disturbance(k) - (0.03 if x[0] > 60 else 0.02) * (x - 20)

    return continuous(rate, 1)


def test_an_oven_heats_through_its_change_of_regime():
    states, inputs, _ = played(shipped(REGIMES), oven(lambda k: 0), [50], 50)
    assert states[-1, 0] == pytest.approx(70, abs=1e-6)
    assert inputs[-1, 0] == pytest.approx(1.5, abs=1e-6)


@pytest.mark.parametrize("start", [56.5, 59.9, 60, 60.1])
def test_a_tube_across_the_switch_holds_the_plant_on_either_side(start):
    decision = shipped(REGIMES, "states.T.noise=0.3").step([start])
    ends = []
    for error in np.linspace(-0.3, 0.3, 7):
        for push in (-0.02, 0.02):  # the rest of the bound covers the integration of the jump
            x, plant = np.array([start + error]), oven(lambda k, push=push: push)
            for k, u in enumerate(decision.inputs):
                x = plant(x, u, k)
                assert decision.tube[k + 1, 0, 0] <= x[0] <= decision.tube[k + 1, 0, 1]
            ends.append(x[0])
    assert np.ptp(decision.tube[decision.interval, 0]) < np.ptp(ends) + 0.5


def joint(friction, gravity=0.0):
    """A joint that truly sticks, in steps of 25 microseconds."""

    def step(x, u, k):
        q, w = x
        for _ in range(2000):
            free = w + 25e-6 * (u[0] + 0.005 * np.sin(k) - 0.3 * w - gravity * np.sin(q))
            following = np.sign(free) * max(abs(free) - 25e-6 * friction, 0)
            q, w = q + 12.5e-6 * (w + following), following
        return q, w

    return step


@pytest.mark.parametrize("friction", [0.2, 0.8])
def test_dry_friction_at_rest_takes_the_solver_no_more_steps_than_motion(friction):
    model = f"derivative.w=tau + d - 0.3 * w - {friction} * sign(w)"
    controller = shipped(FRICTION, model, "states.q.noise=1e-3", "states.w.noise=0.02")
    plant = joint(friction)
    states, _, _ = played(controller, plant, [0.8, 0], 50)
    states, _, decisions = played(controller, plant, states[-1], 30, budget=Budget(checkpoints=4))
    assert {decision.status for decision in decisions} == {Status.OPTIMAL}
    assert np.abs(states[:, 0]).max() < 0.03


def test_a_joint_with_dry_friction_has_a_steady_state_under_load():
    changes = ["derivative.w=tau + d - 2 * sin(q) - 0.2 * sign(w)", "states.q.target=0.5"]
    assert load_problem(FRICTION, changes).setpoint.input == pytest.approx(2 * np.sin(0.5))


def test_a_vehicle_holds_its_place_through_its_thrusters_dead_band():
    def vehicle(x, u, k):
        thrust = np.interp(u[0], [-1, -0.6, -0.08, 0.08, 0.5, 1], [-29, -14, 0, 0, 13, 37])
        force = thrust + 0.49 * np.sign(np.sin(k / 9)) - x[1] * (4 + 18 * abs(x[1]))
        return x[0] + 0.1 * x[1], x[1] + 0.1 * force / 17

    states, _, decisions = played(shipped(THRUSTER), vehicle, [2, 0], 120)
    assert 0.7 < np.abs(states[:, 1]).max() <= 0.8
    assert np.abs(states[-50:, 0]).max() < 0.03
    assert len(decisions) < 60


def test_a_thruster_that_does_nothing_anywhere_is_still_refused():
    with pytest.raises(TerminalError, match="no input acts on a mode of position"):
        shipped(THRUSTER, "tables.thrust={points: [-5, -2, 2, 5], values: [-9, 0, 0, 9]}")


def test_a_thrust_that_goes_with_the_square_of_its_command_reaches_the_target():
    controller = shipped(THRUSTER, "next.speed=speed + 0.2 * command * abs(command)")
    states, _, _ = played(
        controller, lambda x, u, _: x + np.append(0.1 * x[1], 0.2 * u * abs(u)), [1, 0], 90
    )
    assert np.abs(states[:, 1]).max() <= 0.8 and np.abs(states[-1]).max() < 0.02


@pytest.mark.parametrize("delay", [0, 1])
def test_no_plan_for_a_thrust_that_flattens_at_the_target_names_the_input(delay):
    model = "next.speed=speed + 0.2 * command^3 * abs(command)"
    decision = shipped(THRUSTER, model, f"controller.delay_steps={delay}").step([0.1, 0])
    assert decision.status is Status.STOPPED
    assert "flat in command at the target: give that curve" in decision.message


def test_no_plan_for_a_target_on_a_switch_says_so_and_one_beside_it_gets_a_plan():
    """The state turns one way on one side of x = 0, and the other way on the other."""
    controller = Controller(
        parse_problem("""
            format: 2
            period: 1
            states: {x: {min: -10, max: 10}, y: {min: -10, max: 10, target: free}}
            inputs: {u: {min: -1, max: 1}}
            definitions: {sine: "if_else(x >= 0, 1, -1) * sin(pi / 3)"}
            next: {x: 0.8 * (x / 2 - sine * y), y: 0.8 * (sine * x + y / 2) + u}
            cost: {Q: [1, 1], R: [1]}
            controller: {horizon: 6}
        """)
    )
    assert "target is also on a switch" in controller.step([-1, 1]).message
    controller.reset()
    controller.set_target({"x": 0.5})
    assert controller.step([-1, 1]).certified
