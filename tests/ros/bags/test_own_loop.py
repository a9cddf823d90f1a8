"""A user's own Python loop records a bag, with the controller or under any other law."""

import dataclasses
import errno
import math
import signal
import subprocess
import sys
import tracemalloc

import numpy as np
import pytest

from stampc_core import Budget, Controller, InputError, ProblemError, StampcError, load_problem
from stampc_core.analysis.replay import replay
from stampc_core.analysis.validation import check_model
from stampc_ros.bags import BagError, LoopRecorder, read_bag
from stampc_ros.bags.writer import BagWriter
from stampc_ros.cli import main
from support.problems import scalar
from support.sleds import sled
from support.tracked import OVERRIDES, SLIDER


@pytest.fixture
def bag(tmp_path):
    return tmp_path / "run"


def advanced(problem, state, applied, push=0.0):
    parameters = [(it.min + it.max) / 2 for it in problem.parameters]
    pushes = [push * it.max for it in problem.disturbances]
    return problem.dynamics(state, applied, parameters, pushes).full().ravel()


def play(controller, state, orders, recorder=None):
    """Sample once for each order, and play each decision behind what was committed."""
    decisions = []
    for order in orders:
        arguments = order(controller) or {}
        decisions.append(decision := controller.step(state, **arguments))
        for applied in np.vstack([decision.committed, decision.inputs])[: decision.interval]:
            if recorder:
                recorder.record(state, applied)
            state = advanced(controller.problem, state, applied)
    return decisions


def nothing(_):
    return None


def assert_repeats(bag, decisions):
    recording = read_bag(bag)
    assert recording.warnings == ()
    again = replay(recording.run, recording.cues).triggers
    for old, new in zip(decisions, again, strict=True):
        assert (old.status, old.cutoff) == (new.status, new.cutoff)
        np.testing.assert_array_equal(old.inputs, new.inputs)
        np.testing.assert_array_equal(old.target, new.target)
    return recording


def test_all_that_a_controller_is_told_is_recorded_and_changes_no_decision(bag):
    problem = load_problem(SLIDER, [*OVERRIDES, "controller.delay_steps=1"])
    routes = []
    orders = [
        nothing,
        lambda it: it.set_online({"wall": 1.5}) or it.set_online({"wall": 1.6}),
        lambda it: routes.append(it.route({"position": -0.1})) or {"budget": Budget(checkpoints=1)},
        lambda it: it.set_target({"position": 0.7}) or it.set_target({"position": 0.2}),
        lambda it: it.set_reference([0, 9], {"position": [0.2, 0.4]}),
        lambda it: it.stop(),
        lambda it: it.set_reference([0], {"position": [1]}) or it.follow(routes.pop()),
        lambda it: it.set_target({"position": 0.3}) or it.set_reference([5], {"position": [0]}),
        lambda it: it.set_target({"position": 0.1}) or it.reset(),
        nothing,
    ]
    with LoopRecorder(problem, bag) as recorder:
        decisions = play(recorder.controller(), [0.1, 0], orders, recorder)
    for recorded, plain in zip(decisions, play(Controller(problem), [0.1, 0], orders), strict=True):
        np.testing.assert_allclose(recorded.inputs, plain.inputs, atol=1e-12)
    assert decisions[2].cutoff == 1
    recording = assert_repeats(bag, decisions)
    run, steps = recording.run, recording.run.triggers.step
    assert run.steps == recorder.steps and np.isfinite(recording.readings[:-1]).all()
    assert run.online[steps, 0].tolist() == [1.9, *[1.6] * 7, 1.9, 1.9]
    followed = np.isfinite(run.references[steps, 0]).astype(int).tolist()
    assert followed == [1, 1, 1, 0, 1, 0, 0, 1, 1, 1]
    assert {"online", "target", "reference", "stop", "reset"} == {it.kind for it in run.events}


def test_a_loop_that_records_no_steps_still_gives_samples_ages_and_inputs(bag, monkeypatch):
    monkeypatch.setenv("CC", "false")  # compiling would take most of the time
    problem = sled()
    orders = [nothing, lambda _: {"ages": 1e-7}, nothing]
    with LoopRecorder(problem, bag) as recorder:
        decisions = play(recorder.controller(stamped=True), [1, 0], orders)
    recording = assert_repeats(bag, decisions)
    assert recording.cues.ages.tolist() == [[0, 0], [1e-7, 0], [0, 0]]
    np.testing.assert_array_equal(
        recording.run.inputs, np.vstack([it.inputs for it in decisions[:2]])
    )
    assert np.isnan(recording.readings[:, 1]).all()
    assert check_model(recording.run, recording.cues).explained


def test_the_recorded_steps_must_be_those_that_the_controller_is_told_of(bag, capsys):
    with LoopRecorder(scalar(controller={"horizon": 5, "trigger_slack": 9}), bag) as recorder:
        recorder.record([1], [0])  # by hand, before the controller takes over
        controller = recorder.controller()
        first = controller.step([0.5])
        assert first.interval > 1
        recorder.record([0.5], first.inputs[0])
        state = 0.25 + first.inputs[0]
        with pytest.raises(InputError, match=r"1 by the calls of record.*give `applied`"):
            controller.step(state)
        controller.step(state, applied=first.inputs[:1], every_value=True)
        with pytest.raises(InputError, match="one controller"):
            recorder.controller()
        recorder.record(state, None)
    assert controller.step([0]).step > 1  # it outlives the recording
    assert read_bag(bag).run.triggers.step.tolist() == [1, 2]
    assert main(["replay", str(bag)]) == 0
    assert "does not hold step's every_value, so from step 2" in capsys.readouterr().err


def by_hand(problem, bag, state, law, push, wrap=lambda it: it, steps=60):
    states, inputs = [], []
    with LoopRecorder(problem, bag) as recorder:
        for step in range(steps):
            states.append(state := np.asarray(state, dtype=float))
            inputs.append([law(state, step)])
            recorder.record(wrap(state), inputs[-1])
            state = advanced(problem, state, inputs[-1], push * math.sin(step))
    return np.array(states), np.array(inputs)


def swinging(state, step):
    return math.sin(step / 3) - state[0] - state[1]


def test_a_loop_under_another_law_is_reported_on_and_has_nothing_to_replay(bag, capsys):
    states, inputs = by_hand(sled(), bag, [1, 0], swinging, push=0.9)
    recording = read_bag(bag)
    np.testing.assert_array_equal(recording.readings[:-1], states * [1, np.nan])
    np.testing.assert_array_equal(recording.run.inputs, inputs)
    assert main(["report", str(bag), "--csv"]) == 0
    assert "Yes: the declared bounds explain the data" in capsys.readouterr().out
    assert main(["replay", str(bag)]) == 2
    assert "under another controller" in capsys.readouterr().err


@pytest.mark.parametrize(
    "overrides", [[], ["states.velocity={}"], ["controller.sample_offset=1e-6"]], ids=str
)
def test_the_model_check_finds_too_large_a_push_without_a_controller(bag, overrides):
    by_hand(sled(*overrides), bag, [1, 0], swinging, push=5)
    recording = read_bag(bag)
    check = check_model(recording.run, recording.cues)
    assert check.explained is False and 3 < check.scale <= 5


def test_a_wheel_whose_encoder_wraps_keeps_its_readings(bag):
    problem = sled("states.position={angle: true, noise: 1e-5}")
    wrap = lambda state: [math.remainder(state[0], math.tau), None]  # noqa: E731
    states, _ = by_hand(problem, bag, [0, 4], lambda *_: 0, push=0.9, wrap=wrap)
    recording = read_bag(bag)
    assert np.abs(recording.readings[:-1, 0]).max() <= math.pi
    np.testing.assert_allclose(recording.run.unwrapped.states[:-1, 0], states[:, 0])
    assert check_model(recording.run, recording.cues).explained


def test_a_loop_that_fails_keeps_every_step(bag):
    with pytest.raises(KeyboardInterrupt), LoopRecorder(scalar(), bag) as recorder:
        recorder.record(0.5, 0.1)
        recorder.record(None, 0.2)
        recorder.record(0.3, None)
        raise KeyboardInterrupt
    recording = read_bag(bag)
    np.testing.assert_array_equal(recording.readings.ravel(), [0.5, np.nan, 0.3, np.nan])
    np.testing.assert_array_equal(recording.run.inputs.ravel(), [0.1, 0.2, np.nan])
    assert recording.warnings == ()


KILLED = """
import os, signal, sys
from stampc_core import load_problem
from stampc_ros.bags import LoopRecorder
recorder = LoopRecorder(load_problem("cart"), sys.argv[1])
for step in range(103):
    recorder.record([0, step], 0)
assert "rclpy" not in sys.modules
os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.mark.skipif(not hasattr(signal, "SIGKILL"), reason="needs SIGKILL")
def test_a_loop_that_is_killed_loses_fewer_than_five_steps(bag):
    assert subprocess.run([sys.executable, "-c", KILLED, bag], timeout=60).returncode == -9
    assert read_bag(bag).run.steps >= 99


def test_a_full_disk_does_not_stop_the_loop_and_is_raised_at_its_end(bag, monkeypatch):
    def fail(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    recorder = LoopRecorder(scalar(), bag)
    monkeypatch.setattr(BagWriter, "write", fail)
    with pytest.warns(RuntimeWarning, match="No space left"):
        recorder.record(0, 0)
    recorder.record(0, 0)
    with pytest.raises(StampcError, match="RECORDING STOPPED"):
        recorder.close()


def test_a_long_run_goes_on_in_further_files_and_takes_no_more_memory(bag, monkeypatch):
    monkeypatch.setattr("stampc_ros.bags.loop_recorder._FLUSHES_PER_FILE", 50)
    with LoopRecorder(scalar(), bag) as recorder:
        monkeypatch.chdir(bag)
        tracemalloc.start()
        try:
            sizes = []
            for _ in range(2000):
                recorder.record(0, 0)
                if recorder.steps % 10 == 0:
                    sizes.append(tracemalloc.get_traced_memory()[0])
        finally:
            tracemalloc.stop()
    assert min(sizes[-50:]) < min(sizes[50:100]) + 50_000
    assert read_bag(bag).run.steps == 2000


@pytest.mark.parametrize(
    ("state", "applied", "message"),
    [
        ([1], 0, "state needs one value for each of position, velocity, and has 1"),
        ([1, 0], [[1], [2]], "applied needs one value for each of force, and has 2"),
        ({"position": 1}, 0, "state must be an array of numbers"),
        ([1, 0], math.inf, "must be finite or NaN"),
    ],
)
def test_a_malformed_step_is_refused_and_not_counted(bag, state, applied, message):
    with LoopRecorder(sled(), bag) as recorder, pytest.raises(InputError, match=message):
        recorder.record(state, applied)
    assert recorder.steps == 0
    with pytest.raises(InputError, match="closed"):
        recorder.record([1, 0], 0)


def test_nothing_is_overwritten_or_left_behind_by_a_wrong_start(bag, tmp_path):
    problem = sled()
    with pytest.raises(BagError, match="exists already"):
        LoopRecorder(problem, tmp_path)
    with pytest.raises(InputError, match="a Problem, as from load_problem, and then a path"):
        LoopRecorder(bag, problem)
    with pytest.raises(ProblemError, match="changed after"):
        LoopRecorder(dataclasses.replace(problem, period=1.0), bag)
    assert list(tmp_path.iterdir()) == []
