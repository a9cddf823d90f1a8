"""States with `angle: true`, against plants in SciPy whose sensors wrap."""

import csv
import math
from dataclasses import replace

import numpy as np
import pytest

from stampc_core import Budget, ProblemError, TargetError, load_problem
from stampc_core.analysis import plots
from stampc_core.analysis.replay import replay
from stampc_core.analysis.tables import write_tables
from stampc_core.analysis.validation import check_model
from stampc_core.problem.angles import Angles
from stampc_core.simulation.loop import close_loop
from stampc_core.simulation.stress import Trial, run_campaign
from stampc_core.simulation.stress.case import Case
from stampc_core.simulation.stress.trial import run_case
from stampc_ros.bags import read_bag, write_bag
from support.loops import shipped, simulate
from support.rotors import TURNTABLE, Rotor, turntable, wrapped

PI, TURN = math.pi, math.tau
FAST = ("states.w={min: -60, max: 60}", "inputs.torque={min: -40, max: 40}")
PENDULUM = (
    "parameters={weight: {min: 1.6, max: 2.4, rate: 0}}",
    "disturbances.d={min: -0.01, max: 0.01}",
    "derivative.w=torque + d - 0.5 * w + weight * sin(yaw)",
    "substeps=1",
)
EXACT = (
    "disturbances=null",
    "derivative=null",
    "next={yaw: yaw + 0.1 * w, w: 0.95 * w + 0.1 * torque}",
)
SPRING = (
    "derivative.w=torque + d - 0.5 * w - 0.5 * yaw",
    "substeps=1",
    "states.yaw.target=0",
    "states.yaw.noise=1e-4",  # which covers the error of integration
    "controller.delay_steps=1",
)


def limits(lower, upper):
    return f"states.yaw.min={lower}", f"states.yaw.max={upper}"


def loop(controller, plant, steps=80, **more):
    """Run the loop, and check each decision against the plant's true, continuous angle."""
    outcome = close_loop(controller.problem, controller, plant, steps, **more)
    run = outcome.run
    assert run.failure is None and run.limits_kept and run.triggers.certified.all()
    assert not [event for event in run.timeline if event.kind in ("violation", "no progress")]
    for decision in run.triggers:
        np.testing.assert_array_equal(decision.state, run.measurements[decision.step])
        assert (decision.tube[0, :, 0] <= decision.state).all()
        assert (decision.state <= decision.tube[0, :, 1]).all()
        if not more.get("lost_plans") and not more.get("targets"):
            true = run.states[decision.step :][: decision.interval + 1]
            true, tube = true - true[0] + decision.state, decision.tube[: len(true)]
            assert (tube[..., 0] - 1e-9 <= true).all() and (true <= tube[..., 1] + 1e-9).all()
    return outcome


def turned(run):
    return run.states[-1, 0] - run.states[0, 0]


def test_the_turntable_takes_the_short_way():
    run = simulate(turntable())
    assert run.failure is None and not run.timeline
    assert turned(run) == pytest.approx(6.2 - TURN, abs=1e-4)
    assert run.cost < 1


@pytest.mark.parametrize(("start", "lowest"), [(-3.1, -PI), (-3.1, 0), (-3.1 + 1e4 * TURN, 40)])
def test_it_does_so_in_whatever_turn_its_sensor_reads(start, lowest):
    run = loop(turntable(), Rotor(start, lowest=lowest)).run
    assert turned(run) == pytest.approx(-0.083, abs=0.02)
    first = run.triggers[0]
    assert first.target[0] - first.state[0] == pytest.approx(6.2 - TURN)
    errors, torques = wrapped(run.states[:-1, 0] - 3.1), run.inputs[:, 0]
    assert run.cost == pytest.approx(
        (10 * errors**2 + run.states[:-1, 1] ** 2 + 0.1 * torques**2).sum()
    )


def test_successive_targets_make_several_turns_and_end_at_the_files_own():
    targets = [(30 * k, {"yaw": wrapped(3.1 + (k + 1) * TURN / 3)}) for k in range(6)]
    controller = turntable()
    run = loop(controller, Rotor(3.1), 200, targets=targets).run
    assert turned(run) == pytest.approx(2 * TURN, abs=0.03)
    assert controller.target.state[0] == 3.1


def test_a_file_with_a_terminal_set_turns_too():
    terminal = turntable().terminal
    own = f"terminal={{P: {(2 * terminal.P).tolist()}, K: {terminal.K.tolist()}, "
    controller = turntable(f"{own}level: {2 * terminal.level}}}", "controller.horizon=4")
    assert turned(loop(controller, Rotor(-3.1), 20).run) == pytest.approx(-0.083, abs=0.03)
    controller.reset()
    targets = [(30 * k, {"yaw": wrapped(3.1 + (k + 1) * TURN / 3)}) for k in range(3)]
    run = loop(controller, Rotor(3.1), 110, targets=targets).run
    assert turned(run) == pytest.approx(TURN, abs=0.03)


def test_a_wheel_that_turns_far_between_samples_is_followed_and_does_not_unwind():
    controller = turntable(*FAST, "controller.trigger_slack=1e9")
    run = loop(controller, Rotor(0, 50), 60).run
    assert np.diff(run.states[run.triggers.step, 0]).max() > TURN
    assert wrapped(run.states[-1, 0] - 3.1) == pytest.approx(0, abs=0.03)
    assert run.states[:, 0].max() - run.states[-1, 0] < 1.1 * PI


def test_a_free_angle_rests_in_the_nearest_turn():
    controller = turntable(*FAST, "states.yaw.target=free")
    run = loop(controller, Rotor(20, 30), 60).run
    assert abs(run.states[-1, 1]) < 0.01 and run.states[:, 0].max() - run.states[-1, 0] < 1.1 * PI


@pytest.mark.parametrize(("target", "start"), [("0", TURN - 0.5), ("2 * pi", 0.5)])
def test_a_pendulum_is_upright_at_two_pi_and_is_weighed_across_the_seam(target, start):
    controller = turntable(*PENDULUM, f"states.yaw.target={target}")
    speed = -1.9 * np.sign(wrapped(start))
    plant = Rotor(start, speed, lambda angle: 2.2 * math.sin(angle), lowest=0, parameters=[2.2])
    run = loop(controller, plant, 40).run
    assert np.abs(np.diff(run.triggers.state[:, 0])).max() > 6
    assert turned(run) == pytest.approx(-wrapped(start), abs=0.01)
    lower, upper = run.triggers.parameter_bounds[-1, 0]
    assert lower <= 2.2 <= upper < lower + 0.1


def test_lost_plans_and_fallbacks_carry_on_across_the_seam():
    controller = turntable("controller.spare_steps=2")
    run = loop(controller, Rotor(-2.6, -1.5), 40, lost_plans=[2, 4]).run
    assert run.states[-1, 0] == pytest.approx(3.1 - TURN, abs=0.03)
    controller.reset()
    run = loop(
        controller, Rotor(-2.6, -1.5), 40, budget=lambda n: Budget(checkpoints=0 if n else None)
    ).run
    assert all(decision.status == "fallback" for decision in [*run.triggers][1:])
    assert np.abs(np.diff(run.triggers.state[:, 0])).max() > 6
    assert run.states[-1, 0] == pytest.approx(3.1 - TURN, abs=0.05)


class ExactRotor(Rotor):
    def advance(self, torque):
        angle, speed = self.state
        self.state = np.array([angle + 0.1 * speed, 0.95 * speed + 0.1 * torque[0]])
        return np.empty(0), np.empty(0)


@pytest.mark.parametrize("start", [-1e-7, 0.3, 1e4 * TURN - 0.3])
@pytest.mark.parametrize("plans", [1, 1000])
def test_the_rounding_of_a_wrap_does_not_contradict_an_exact_model(start, plans):
    controller = turntable(*EXACT, "states.yaw.target=0")

    def budget(trigger):
        return Budget(checkpoints=None if trigger < plans else 0)

    run = loop(controller, ExactRotor(start, lowest=0), 120, budget=budget).run
    assert turned(run) == pytest.approx(-wrapped(start), rel=0.01)


@pytest.mark.parametrize(
    "stop",
    [
        limits(-3.12, 3.12),
        limits("-pi", "pi"),
        limits(-3.15, 10),
        ("constraints=[cos(yaw) >= -0.9999]",),
    ],
    ids=str,
)
def test_the_long_way_is_taken_when_the_short_one_is_barred(stop):
    controller = turntable(*stop, "states.yaw.target=3")
    run = loop(controller, Rotor(-3.0)).run
    assert turned(run) == pytest.approx(6, abs=0.03)
    assert run.triggers[0].target[0] == pytest.approx(3)


def test_a_constraint_that_counts_turns_chooses_those_of_target_and_first_sample():
    sets = ["states.yaw.angle=true", "constraints=['-3.15 <= yaw + 0.1 * w <= 4']"]
    problem = load_problem(TURNTABLE, [*sets, "states.yaw.target=3 - 2 * pi"])
    assert problem.setpoint.state[0] == pytest.approx(3)
    angles = Angles(problem)
    assert not angles.of_target(problem.setpoint, np.array([-3.0, 0])).any()
    assert not angles.of_first_sample(np.array([-3.0, 0])).any()
    assert angles.of_first_sample(np.array([5.0, 0])) == pytest.approx([-TURN, 0])


def test_a_cable_is_unwound_when_it_has_no_more_slack():
    targets = [(0, {"yaw": -2.0}), (30, {"yaw": 0.0})]
    run = loop(turntable(*limits(-5, 5)), Rotor(3.1), 100, targets=targets).run
    assert run.states[[30, -1], 0] == pytest.approx([TURN - 2, 0], abs=0.05)


def test_targets_and_starts_are_moved_into_the_limits():
    controller = turntable(*limits(-1, 1), "states.yaw.target=2 * pi + 0.5")
    assert controller.target.state[0] == pytest.approx(0.5)
    assert turned(loop(controller, Rotor(-0.5, lowest=0), 40).run) == pytest.approx(1, abs=0.03)
    controller.set_target({"yaw": 1 - TURN})
    assert controller.target.state[0] == pytest.approx(1)
    with pytest.raises(TargetError, match=r"inside the limits \[-1, 1\], in some turn"):
        controller.set_target({"yaw": 3})
    problem = load_problem(
        "pendulum", ["states.angle.angle=true", "simulation.initial_state.angle=6"]
    )
    assert problem.simulation.initial_state[0] == pytest.approx(6 - TURN)
    with pytest.raises(ProblemError, match="in some turn"):
        load_problem(TURNTABLE, ["states.yaw.angle=true", *limits(-1, 1)])


def test_limits_that_may_only_describe_the_wrap_are_kept_and_remarked_on():
    controller = turntable(*limits("-pi", "pi"))
    (note,) = controller.problem.notes
    assert "kept as stops" in note and "remove them" in note
    controller.step([3.1, 0])
    decision = controller.step([-3.1, 0])
    assert decision.status == "stopped" and "yaw <= 3.14159 fails" in decision.message
    assert "-3.1 is 3.18319" in decision.message and "kept as stops" in decision.message
    assert "first sample" in turntable(*limits(-5, 5)).problem.notes[0]
    assert not turntable().problem.notes


def test_a_model_that_is_not_periodic_stays_in_the_turn_of_its_target():
    plant = Rotor(-2.5, -1.5, lambda angle: -0.5 * angle, lowest=0)
    targets = [(50, {"yaw": 2.5 - TURN}), (100, {"yaw": TURN - 2.5})]
    run = loop(turntable(*SPRING), plant, 160, targets=targets).run
    assert run.states[[50, 100, 160], 0] == pytest.approx([0, 2.5, -2.5], abs=0.03)
    assert turntable(*SPRING, "states.yaw.target=4 * pi").target.state[0] == pytest.approx(0)


@pytest.mark.parametrize(("stops", "status"), [((), "optimal"), (limits(-500, 500), "stopped")])
def test_a_prediction_that_is_wider_than_a_turn_is_said_to_be_ambiguous(stops, status):
    controller = turntable(*FAST, *stops, "disturbances.d={min: -10, max: 10}")
    controller.step([3.1, 0])
    decision = controller.step([3.1, 0], applied=np.zeros((10, 1)))
    assert decision.status == status
    assert "the turn of yaw is ambiguous" in decision.message


def test_an_unknown_input_leaves_the_turn_to_the_nominal_model():
    controller = turntable(*limits(-5, 5))
    controller.step([3.1, 1])
    decision = controller.step([-3.09, 1], applied=[[np.nan]])
    assert decision.certified and "an input before it is not known" in decision.message
    assert "the turn of yaw is a guess, which puts it at 3.19319" in decision.message
    assert decision.target[0] == pytest.approx(3.1 - TURN)


def test_noise_does_not_move_an_angle_from_one_stop_to_the_other():
    controller = turntable(*limits(-3.08, 3.08), "states.yaw.noise=0.2", "states.yaw.target=2")
    controller.step([2.9, 0])
    decision = controller.step([3.15, 0], applied=[[np.nan]])  # the true angle may be 3
    assert decision.certified and decision.target[0] == 2 and decision.inputs[0, 0] < 0
    assert "the turn of yaw is a guess, which puts it at 3.15" in decision.message


def test_stops_do_not_settle_the_turn_after_inputs_that_no_plan_covers():
    stops = (*limits(-3, 3), "states.yaw.target=0")
    controller = turntable(*FAST, *stops, "disturbances.d={min: -10, max: 10}")
    controller.step([0, 0])
    decision = controller.step([0, 0], applied=np.zeros((10, 1)))
    assert not decision.certified and "the turn of yaw is ambiguous" in decision.message


def test_a_value_too_large_to_be_an_angle_is_not_taken_for_one():
    controller = turntable()
    with pytest.raises(TargetError, match="too large for an angle"):
        controller.set_target({"yaw": 1e18})
    for applied in (None, [[np.nan]]):
        decision = controller.step([1e300, 0], applied)
        assert decision.status == "stopped" and "too large for an angle" in decision.message


def test_without_the_key_a_jump_of_a_turn_suggests_it():
    controller = shipped(TURNTABLE)
    run = close_loop(controller.problem, controller, Rotor(3.0, 1.9), 10).run
    assert "if it is an angle that wraps, give it 'angle: true'" in run.failure
    controller.reset()
    controller.step([3.0, 0])
    decision = controller.step([0.0, 0])
    assert decision.status == "stopped" and "angle" not in decision.message
    assert "'angle: true'" in shipped("pendulum").step([TURN - 0.1, 0]).message


@pytest.mark.parametrize("changes", [(), limits(-5, 5), SPRING], ids=str)
def test_stress_finds_nothing_wrong(changes):
    trials = [Trial(1, index, 20, 0.3) for index in range(4)]
    figures = run_campaign(turntable(*changes), trials, 1).figures()
    assert not any(figures[it] for it in ("violations", "model_violations", "stops", "uncertified"))


def test_stress_gives_samples_that_wrap():
    case = Case(np.array([3.0, 1.9]), np.zeros((1, 0)), np.zeros((1, 1)), np.zeros((9, 2)), (), 9)
    run = run_case(turntable(), case).run
    assert run.states[:, 0].max() > PI >= np.abs(run.triggers.state[:, 0]).max()


def test_a_robots_bag_replays_and_reports_with_no_false_jump(tmp_path):
    controller = turntable(*FAST, *limits(-30, 30), "controller.trigger_slack=1e9")
    outcome = loop(controller, Rotor(0, 35), 50, targets=[(35, {"yaw": -2.0})])
    true, measured = outcome.run, np.full_like(outcome.run.states, np.nan)
    sampled = true.triggers.step
    measured[sampled] = true.measurements[sampled]
    robot = replace(true, states=measured, truth=False, measurements=None, disturbances=None)
    write_bag(robot, tmp_path / "bag", outcome.triggers)
    recording = read_bag(tmp_path / "bag")
    run = recording.run

    replayed = replay(run, recording.cues).triggers
    np.testing.assert_array_equal(replayed.inputs.rows, true.triggers.inputs.rows)
    assert run.unwrapped.states[sampled] == pytest.approx(true.states[sampled])
    assert run.stage_costs[sampled] == pytest.approx(true.stage_costs[sampled])
    assert run.limits_kept and check_model(run).explained
    tighter = replace(run, problem=turntable(*FAST, *limits(-10, 10)).problem)
    assert not tighter.limits_kept

    axes = plots.overview({"run": run}).axes[0]
    (samples,) = (line for line in axes.lines if line.get_label() == "sample")
    assert samples.get_ydata() == pytest.approx(true.states[sampled, 0])
    with write_tables(run, tmp_path)[2].open() as file:
        rows = [row for row in csv.DictReader(file) if row["step"] == row["trigger step"]]
    below = true.states[sampled, 0] - [float(row["yaw.min"]) for row in rows]
    assert below.min() >= 0 and below.max() < 1e-9  # the allowance for rounding whole turns
