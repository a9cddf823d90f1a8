import numpy as np
import pytest

from stampc_core.errors import InputError
from stampc_core.link.playback import HISTORY, Playback
from support.scripted import cart, plan

STOP = -0.5


def play(playback, steps):
    return [playback.settle().input[0] for _ in range(steps)]


@pytest.fixture
def playing():
    """Plan 1 is [1, 2, 3] from step 0, and its first step is over."""
    playback = Playback(cart(), [STOP])
    assert playback.offer(plan(cart(), 1, 0, [1, 2, 3])) is None
    assert play(playback, 1) == [1]
    return playback


def test_a_plan_is_played_to_its_end_and_then_the_stop_input(playing):
    assert play(playing, 4) == [2, 3, STOP, STOP]


def test_a_new_plan_replaces_the_old_one_from_its_start(playing):
    assert playing.offer(plan(cart(), 2, 2, [4])) is None
    assert play(playing, 3) == [2, 4, STOP]


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"inputs": [1, np.nan]}, "not finite"),
        ({"inputs": [1, np.inf]}, "not finite"),
        ({"inputs": [1, 4.6]}, "force = 4.6 is outside [-4.5, 4.5]"),
        ({"inputs": [1] * 6}, "6 steps"),
        ({"inputs": []}, "no inputs"),
        ({"spare_steps": 2}, "only spare"),
        ({"assumed": [1]}, "delay_steps"),
        ({"digest": 7}, "another problem"),
        ({"certified": False}, "not certified"),
        ({"stop": True}, "says stop"),
        ({"id": 1}, "taken up before"),
        ({"id": 0, "follows": 1}, "older"),
        ({"id": 3}, "follows plan 2"),
        ({"start": 50}, "clocks"),
        ({"start": -5}, "are over"),
        ({"start": 0, "inputs": [1.5, 1]}, "another input"),
    ],
)
def test_a_bad_plan_is_refused_whole(playing, changes, reason):
    refusal = playing.offer(plan(cart(), **{"id": 2, "start": 1, "inputs": [1, 1], **changes}))
    assert reason in refusal.reason
    assert (play(playing, 3), playing.plan_id) == ([2, 3, STOP], 1)


def test_a_table_of_the_wrong_width_is_refused():
    problem = cart(
        "inputs.brake={min: 0, max: 1}",
        "next.position=position + period * (velocity - brake)",
        "cost.R=[1, 1]",
        "terminal=null",
    )
    assert "2 inputs" in Playback(problem, [0, 0]).offer(plan(problem, 1, 0, [0, 0, 0])).reason


def test_a_late_plan_is_taken_up_if_its_past_is_what_was_applied(playing):
    assert playing.offer(plan(cart(), 2, 0, [1, 4])) is None
    assert play(playing, 2) == [4, STOP]


def test_an_uncertified_plan_is_played_only_if_the_user_chose_to_steer():
    problem = cart("controller.on_violation=steer")
    assert Playback(problem, [0]).offer(plan(problem, 1, 0, [1], certified=False)) is None


def test_a_delayed_plan_needs_the_inputs_that_it_assumed():
    problem = cart("controller.delay_steps=2", "terminal=null")
    playback = Playback(problem, [STOP])
    assert "assumes" in playback.offer(plan(problem, 1, 2, [1], assumed=[STOP, 0])).reason
    assert playback.offer(plan(problem, 1, 2, [1], assumed=[STOP, STOP])) is None
    assert play(playback, 1) == [STOP]
    assert playback.report(1, 1).committed.tolist() == [[STOP], [1]]
    playback.interrupt()
    assert "assumes" in playback.offer(plan(problem, 2, 2, [1], assumed=[STOP, STOP])).reason


def test_the_report_has_nan_for_what_is_not_known(playing):
    play(playing, 1)
    np.testing.assert_array_equal(playing.report(2, 3).applied, [[np.nan], [1], [2]])
    play(playing, HISTORY - 1)
    applied = playing.report(playing.step, HISTORY + 1).applied
    np.testing.assert_array_equal(applied[:3], [[np.nan], [2], [3]])


@pytest.mark.parametrize("stop_input", [[], [0, 0], [np.nan]])
def test_a_wrong_stop_input_is_refused(stop_input):
    with pytest.raises(InputError, match="stop_input"):
        Playback(cart(), stop_input)
