import numpy as np
import pytest

from stampc_core.budget import Budget
from stampc_core.errors import StampcError
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.plant import SimulatedPlant
from support.scripted import ScriptedController, cart


def loop(steps, *overrides, script=None, **options):
    problem = cart(*overrides)
    controller = ScriptedController(problem, **(script or {}))
    run = close_loop(problem, controller, SimulatedPlant(problem), steps, **options).run
    return run, run.inputs.ravel().tolist(), controller.calls


def test_each_plan_is_played_for_its_interval():
    run, inputs, calls = loop(7)
    assert inputs == [0.11, 0.12, 0.13, 0.21, 0.22, 0.23, 0.31]
    assert (run.triggers.step.tolist(), run.events) == ([0, 3, 6], ())
    assert calls[1]["applied"].tolist() == [[0.11], [0.12], [0.13]]


def test_a_lost_plan_is_bridged_by_spare_steps_and_the_controller_hears_what_acted():
    script = {"interval": 2, "spares": 1}
    run, inputs, calls = loop(6, script=script, lost_plans=[1, 2])
    assert inputs == [0.11, 0.12, 0.13, 0.0, 0.41, 0.42]
    assert [call["applied"].ravel().tolist() for call in calls[2:]] == [[0.13], [0.0]]
    assert [(event.step, event.kind) for event in run.events] == [
        (2, "lost plan"),
        (3, "lost plan"),
        (3, "plan expired"),
    ]


def test_with_a_delay_the_steady_input_acts_first_and_plans_follow_on():
    _, inputs, calls = loop(6, "controller.delay_steps=2", "terminal=null")
    assert inputs == [0, 0, 0.11, 0.12, 0.13, 0.21]
    assert [call["committed"].ravel().tolist() for call in calls] == [[0, 0], [0.12, 0.13]]


def test_a_new_target_is_taken_up_at_its_step_and_a_refused_one_causes_no_trigger():
    targets = [(1, {"position": 1.0}), (2, {"position": 0.5}), (4, {"position": 9.0})]
    run, inputs, calls = loop(8, targets=targets)
    assert inputs == [0.11, 0.21, 0.31, 0.32, 0.33, 0.41, 0.42, 0.43]
    assert [len(call["applied"]) for call in calls[1:]] == [1, 1, 3]
    assert [(event.step, event.kind) for event in run.events] == [
        (1, "target"),
        (2, "target"),
        (4, "refused target"),
    ]
    assert [trigger["interval"] for trigger in run.to_json()["triggers"]] == [1, 1, 3, 3]
    assert run.mean_interval == 2


def test_with_a_delay_the_plan_for_a_new_target_replaces_all_that_is_not_committed():
    delayed = ("controller.delay_steps=1", "controller.spare_steps=1", "terminal=null")
    _, inputs, calls = loop(6, *delayed, script={"spares": 1}, targets=[(2, {"position": 1.0})])
    assert inputs == [0, 0.11, 0.12, 0.21, 0.22, 0.23]
    assert calls[1]["committed"].tolist() == [[0.12]]


def test_if_the_plan_for_a_new_target_is_lost_the_old_one_plays_until_the_next_step():
    run, inputs, _ = loop(5, targets=[(1, {"position": 1.0})], lost_plans=[1])
    assert inputs == [0.11, 0.12, 0.31, 0.32, 0.33]
    assert run.triggers.target[:, 0].tolist() == [0, 1, 1]


def test_a_run_ends_where_the_controller_stops():
    run, inputs, _ = loop(9, script={"stops": {2: None}})
    assert (len(inputs), len(run.states)) == (3, 4)
    assert "stopped at step 3" in run.failure


def test_a_controller_that_only_ran_out_of_time_tries_again():
    _, inputs, calls = loop(3, script={"stops": {1: 0}}, budget=lambda n: Budget(checkpoints=n))
    assert inputs == [0, 0.21, 0.22]
    assert [call["budget"].checkpoints for call in calls] == [0, 1]


def test_the_controller_sees_the_noise_and_the_figures_do_not():
    noisy = ("states.position.noise=0.01", "simulation.noise.position=0.01", "terminal=null")
    run, _, _ = loop(4, *noisy)
    np.testing.assert_array_equal(run.states, loop(4)[0].states)
    np.testing.assert_allclose(run.triggers.state - run.states[[0, 3]], [[0.01, 0]] * 2)


def test_a_plant_that_blows_up_is_an_error_that_names_the_step():
    with pytest.raises(StampcError, match="not finite at step 1"):
        loop(3, "simulation.initial_state.position=-800")
