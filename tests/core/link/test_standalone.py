import numpy as np
import pytest

from stampc_core.link.grid import Grid
from stampc_core.link.retargeting import Retargeting
from stampc_core.link.sampler import Measurement, Sampler
from stampc_core.link.sampling import SampleError, Sampling, Timing
from stampc_core.link.standalone import StandaloneLoop
from stampc_core.link.triggering import Triggering
from support.scripted import ScriptedController, cart

PERIOD, TOLERANCE = 100, 25


class Player:
    """Plays states that hold their own stamps, from step 10 on."""

    def __init__(self, **script):
        self.stamps, self.controller = [], ScriptedController(cart(), **script)
        self.retargeting = Retargeting(self.controller)
        triggering = Triggering(cart(), self.controller, self.retargeting, start=10)
        self.sampling = Sampling(triggering, Timing(Grid(PERIOD), 0, 50, 0, real_time=False))
        self.loop = StandaloneLoop(cart(), self.sampling, Sampler(cart(), self, TOLERANCE))

    @property
    def latest(self):
        return self.stamps[-1] if self.stamps else None

    def sample(self, at, tolerance):
        nearest = min(self.stamps, key=lambda stamp: abs(stamp - at))
        if abs(nearest - at) > tolerance:
            raise SampleError("silent")
        return Measurement(np.array([nearest, 0.0]))

    def clear(self):
        self.stamps.clear()

    def play(self, stamps):
        sampled = []
        for stamp in stamps:
            self.stamps.append(stamp)
            sampled += [trigger.decision.state[0] for trigger in self.loop.triggers()]
        return sampled


@pytest.mark.parametrize("offset", [0, -3, 3])
def test_each_due_step_is_sampled_and_the_plans_count_as_played(offset):
    player = Player()
    sampled = player.play(range(1000 + offset, 1800, PERIOD))
    assert sampled == [1000 + offset, 1300 + offset, 1600 + offset]
    assert player.controller.calls[1]["applied"].ravel().tolist() == [0.11, 0.12, 0.13]


def test_a_new_target_is_taken_up_at_the_next_state():
    player = Player()
    assert player.play([1000, 1100]) == [1000]
    player.retargeting.want({"position": 1.0})
    assert player.play(range(1200, 1600, PERIOD)) == [1200, 1500]


def test_a_scheduled_target_has_its_own_step_though_states_come_in_a_burst():
    player = Player()
    player.retargeting.schedule([(14, {"position": 1.0})])
    player.stamps += range(1000, 1700, PERIOD)
    assert player.play([1700]) == [1000, 1300, 1400, 1700]


def test_a_gap_is_announced_and_the_next_state_is_taken():
    player = Player()
    assert player.play([1000, 1100, 1500, 1600]) == [1000, 1500]
    assert [event.kind for event in player.sampling.events] == ["no sample"]


@pytest.mark.parametrize(("then", "sampled"), [([200, 300, 400], [300]), ([10**15], [10**15])])
def test_another_recording_starts_afresh(then, sampled):
    player = Player()
    assert player.play([1000, 1100, *then]) == [1000, *sampled]
    assert player.controller.resets == 1


def test_states_that_contradict_the_plans_do_not_end_the_run():
    player = Player(stops={2: None})
    assert player.play(range(1000, 1500, PERIOD)) == [1000, 1300, 1400]
    assert player.controller.resets == 1
