"""The checks of a simulated run can fail: each is shown a controller that was told too little."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from stampc_core.errors import InputError
from stampc_core.link.orders import scheduled_changes
from stampc_core.problem import load_problem
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.plant import SimulatedPlant
from stampc_core.simulation.stress import Trial, load_case, run_case, run_trial, save_case
from stampc_core.simulation.stress.trial import first_failure
from stampc_core.simulation.stress.uncertainty import UncertaintyModel
from stampc_ros.bags import read_bag, write_bag
from support.loops import shipped

OVERSHOOT = str(Path(__file__).parents[2] / "support" / "models" / "overshoot.yaml")
AT_STEPS = "controller.between_steps=false"
TIMED = ("controller.sample_offset=0.02", "controller.latency=0.05")


class Misinformed:
    """A controller of one problem, which passes for that of another."""

    def __init__(self, controller, problem):
        self._controller, self.problem = controller, problem

    def __getattr__(self, name):
        return getattr(self._controller, name)


def judged(controller, *overrides):
    problem = load_problem(OVERSHOOT, overrides)
    return close_loop(problem, controller, SimulatedPlant(problem), 6)


def test_a_limit_that_is_passed_only_between_steps_fails_the_run_and_its_bag(tmp_path):
    outcome = judged(shipped(OVERSHOOT, AT_STEPS))
    run = outcome.run
    assert run.triggers.certified.all() and run.states[:, 0].max() <= 1
    peak = 0.95 - 1.5**2 / (2 * run.inputs[0, 0])
    assert outcome.peaks[0, 0, 0] == pytest.approx(peak, abs=1e-5) and peak > 1.14
    (breach,) = run.breaches
    assert breach.message == f"x is above its limit 1 between steps, by {peak - 1:.4g}"
    assert not run.limits_kept and run.timeline.count(breach) == 1
    write_bag(run, tmp_path / "bag", outcome.triggers)
    assert read_bag(tmp_path / "bag").run.failure == run.failure == f"at step 0, {breach.message}"


def test_without_the_key_only_the_steps_are_judged():
    assert judged(shipped(OVERSHOOT, AT_STEPS), AT_STEPS).run.failure is None


@pytest.mark.parametrize(("wall", "is_broken"), [(1, True), (2, False)])
def test_a_constraint_is_judged_between_steps_with_the_online_values_in_force(wall, is_broken):
    keys = "states.x={}", "online={wall: 3}", "constraints={wall: x <= wall}"
    controller = shipped(OVERSHOOT, AT_STEPS, *keys)
    problem = load_problem(OVERSHOOT, [*keys, f"simulation.online={{0: {{wall: {wall}}}}}"])
    plant, changes = SimulatedPlant(problem), scheduled_changes(problem)
    run = close_loop(problem, controller, plant, 6, changes=changes).run
    assert run.triggers.certified.all()
    assert any("is broken between steps" in it.message for it in run.breaches) == is_broken
    assert bool(run.failure) == is_broken


def test_stress_finds_a_limit_that_is_passed_between_steps():
    controller = Misinformed(shipped(OVERSHOOT, AT_STEPS), load_problem(OVERSHOOT))
    result = run_trial(controller, UncertaintyModel(controller.problem), Trial(0, 0, 4))
    assert result.counts["violations"] == 1 and "between steps" in result.failure
    assert result.closest.margin == pytest.approx(-0.15 / 2, abs=0.01)


def test_a_true_state_outside_the_first_row_of_a_tube_is_lost():
    run = judged(shipped(OVERSHOOT, AT_STEPS), "simulation.initial_state=[0.5, 0]").run
    assert not run.breaches
    step, states = int(run.triggers.step[1]), run.states.copy()
    states[step, 1] += 0.01
    (lost,) = replace(run, states=states).breaches
    assert (lost.step, lost.kind) == (step, "lost state") and "the true v" in lost.message
    assert not replace(run, states=states, truth=False).breaches
    # With every state read at its step, that is a sample beyond its noise, as it always was.
    assert not replace(run, states=states, problem=load_problem(OVERSHOOT, [AT_STEPS])).breaches


@pytest.fixture
def mistimed():
    """A failed trial, of a controller that was not told of the timing."""
    problem = load_problem(OVERSHOOT, [AT_STEPS, *TIMED, "controller.on_violation=steer"])
    controller = Misinformed(shipped(OVERSHOOT, AT_STEPS, "controller.on_violation=steer"), problem)
    return controller, run_trial(controller, UncertaintyModel(problem), Trial(0, 1, 6))


def test_stress_counts_lost_states_and_its_case_keeps_the_timing(mistimed, tmp_path):
    controller, result = mistimed
    assert result.counts["lost_states"] and "outside its estimated bounds" in result.failure
    case, _ = load_case(save_case(result.case, controller.problem, tmp_path, "case"))
    run = run_case(controller, case).run
    assert first_failure(run) == result.failure and run.cost == result.cost
    assert run_case(controller, replace(case, timing=np.zeros((1, 3)))).run.cost != result.cost


@pytest.mark.parametrize("timing", [[], [[0, 0]], [[-1, 0, 0]]])
def test_a_case_with_damaged_timing_is_refused(mistimed, tmp_path, timing):
    controller, result = mistimed
    path = save_case(result.case, controller.problem, tmp_path, "case")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"timing": timing}))
    with pytest.raises(InputError, match="needs a latency, and an offset for each state"):
        load_case(path)
