"""Real processes in front of an arm that moves on between the steps, and is read between them."""

import signal
from pathlib import Path

import numpy as np
import pytest

pytest.importorskip("rclpy")

from stampc_core.analysis.replay import replay
from stampc_core.analysis.validation import check_model
from stampc_core.problem import load_problem
from stampc_ros.bags import read_bag
from support.arms import DRIVERS, Arm
from support.processes import wait_until
from support.rig import Watch, start_nodes

ARM = Path(__file__).parents[3] / "benchmarks" / "arm.yaml"


@pytest.mark.parametrize("sampling", ["subscribe", "request"])
def test_a_joint_state_at_100_hz_needs_no_setting_and_its_bag_replays_exactly(
    processes, probe, tmp_path, sampling
):
    problem = load_problem(ARM, ["simulation.initial_state=[0.2, 0.4, 0, 0]"])
    assert not any(state.noise for state in problem.states)
    file, drivers, bag = (tmp_path / name for name in ("arm.yaml", "drivers.yaml", "bag"))
    file.write_text(problem.source)
    drivers.write_text(DRIVERS)
    with Arm(probe.node, problem) as arm:
        watch = Watch(probe, arm, problem)
        nodes = start_nodes(
            processes,
            file,
            extra=["-p", "lockstep:=true", "-p", "wait_for_recorder:=true"],
            drivers=str(drivers),
            sampling=sampling,
            stop_input=arm.holding,
            use_sim_time=True,
            bag=bag,
        )

        def is_over():
            halted = any(event.kind == "halted" for event in watch.events)
            return halted or len(watch.steps_under_plan()) >= 40

        wait_until(is_over, "40 steps under a plan", timeout=120)
    for node in nodes.values():
        node.signal(signal.SIGINT)
    assert [node.wait() for node in nodes.values()] == [0, 0, 0]

    recording = read_bag(bag)
    run, cues = recording.run, recording.cues
    assert not run.timeline and run.triggers.certified.all()
    assert np.abs(arm.states[max(arm.states)][:2] - [0.3, 0.5]).max() < 0.02
    np.testing.assert_allclose(cues.ages, 0.0063)
    for trigger in watch.triggers[:10]:
        lower, upper = np.reshape(trigger.tube, (-1, 4, 2))[0].T
        true = arm.states[arm.step_of(trigger.stamp)]
        assert (lower <= true).all() and (true <= upper).all()
    again = replay(run, cues).triggers
    np.testing.assert_array_equal(again.inputs.rows, run.triggers.inputs.rows)
    np.testing.assert_array_equal(again.tube.rows, run.triggers.tube.rows)
    assert check_model(run, cues).explained
    assert check_model(run).explained is False
