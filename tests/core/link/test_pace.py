import pytest

from stampc_core.link.pace import Pace


def speed(clock, tick=0.01):
    """Read a clock, which is a function of the wall's time and moves once a tick, for 3 s."""
    pace = Pace()
    for reading in range(600):
        wall = reading * 0.005
        pace.observe(round(1e9 * (100 + clock(wall // tick * tick))), wall)
    return pace.speed


@pytest.mark.parametrize("tick", [0.001, 0.01, 0.5])
@pytest.mark.parametrize("factor", [0.01, 1, 20])
def test_a_steady_clock_is_measured_however_often_it_moves(factor, tick):
    assert speed(lambda wall: factor * wall, tick) == pytest.approx(factor, rel=0.1)


@pytest.mark.parametrize(
    "clock",
    [
        lambda wall: 0.1 * (min(wall, 1) + max(wall - 2.8, 0)),
        lambda wall: 0.1 * wall + 50 * (wall > 2.8),
        lambda wall: 0.1 * wall - 50 * (wall > 2.8),
    ],
    ids=["pause", "jump ahead", "jump back"],
)
def test_a_pause_or_a_jump_is_not_taken_for_its_speed(clock):
    assert speed(clock) == pytest.approx(0.1, rel=0.1)


def test_a_clock_that_has_not_moved_counts_as_real_time():
    assert speed(lambda wall: 0) == 1
