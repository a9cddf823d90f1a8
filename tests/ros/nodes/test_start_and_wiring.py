from types import SimpleNamespace

import pytest

pytest.importorskip("rclpy")

from stampc_core.link.grid import Grid
from stampc_core.link.sampling import SampleError, Timing
from stampc_ros import msg
from stampc_ros.nodes.actuator_link import Handshake
from stampc_ros.nodes.conversion import stamp
from stampc_ros.nodes.start import timing_trial, timing_warnings
from stampc_ros.nodes.wiring import StateSensor
from support.scripted import cart

MS = 10**6


@pytest.mark.parametrize(
    ("period", "round_trip", "skew", "by_request", "words"),
    [
        (100, 2, 1, False, []),
        (100, 30, 0, False, ["delay_steps"]),
        (100, 2, -40, False, ["off by -40.0 ms"]),
        (20, 2, 0, False, ["sampling: request"]),
        (20, 2, 0, True, []),
    ],
)
def test_start_up_says_what_does_not_fit(period, round_trip, skew, by_request, words):
    timing = Timing(Grid(period * MS), lead=100 * MS, grace=period * MS // 4, delay_steps=0)
    actuator = Handshake(0, "", timing.grace, round_trip * MS, skew * MS)
    warnings = timing_warnings(timing, 2 * MS, actuator, by_request)
    assert all(word in warning for word, warning in zip(words, warnings, strict=True))


@pytest.mark.parametrize(("at_start", "at_target"), [(0.05, 0.002), (0.002, 0.05)])
def test_the_trial_takes_the_slower_of_the_start_and_the_target(at_start, at_target):
    def step(state):
        return SimpleNamespace(seconds=at_start if state.any() else at_target)

    assert timing_trial(cart(), SimpleNamespace(step=step, reset=lambda: None)) == 50 * MS


def sample(*messages):
    """Sample at 1000 ms, within 10, from triples of a stamp, an arrival and the values."""
    sensor = StateSensor(cart(), simulated_time=False)
    for stamped, received, values in messages:
        sensor.on_message(
            "state", msg.State(stamp=stamp(stamped * MS), values=values), received * MS
        )
    return sensor.sample(1000 * MS, 10 * MS).state.tolist()


def test_the_state_nearest_to_the_step_is_taken_and_no_stamp_means_on_arrival():
    assert sample((992, 993, [1.0, 1.0]), (0, 998, [2.0, 2.0]), (1005, 1005, [3.0, 3.0])) == [2, 2]


@pytest.mark.parametrize(
    ("messages", "cause"),
    [
        ([], "silent"),
        ([(600, 1000, [0.0, 0.0])], "0.4 s from the step"),
        ([(10**9, 1000, [0.0, 0.0])], "the same use_sim_time"),
        ([(1000, 600, [0.0, 0.0])], "synchronise"),
        ([(1000, 1000, [0.0])], "1 values for position, velocity"),
        ([(1000, 1000, [0.0, float("nan")])], "velocity on 'state' is nan"),
    ],
)
def test_an_unusable_state_gives_no_sample_and_says_why(messages, cause):
    with pytest.raises(SampleError, match=cause):
        sample(*messages)
