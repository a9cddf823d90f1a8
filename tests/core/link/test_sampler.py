"""Which reading makes the sample of a step, for a period of 100 ms."""

import numpy as np
import pytest

from stampc_core.link.sampler import Measurement, Sampler
from stampc_core.link.sampling import SampleError
from stampc_core.problem import load_problem

MS = 10**6
STEP = 1000 * MS


class Source:
    """Holds readings with the given ages in milliseconds."""

    def __init__(self, *ages):
        self.ages = list(ages)

    def sample(self, at_ns, tolerance_ns, skew_ns=None):
        age = min(self.ages, key=abs)
        if abs(age) * MS > tolerance_ns:
            raise SampleError("too old")
        return Measurement(np.zeros(2), np.full(2, age / 1e3))


@pytest.fixture(scope="module")
def lane():
    return load_problem("lane", ["period=0.1"])


def test_only_a_stamped_sample_takes_a_reading_from_well_before_its_step(lane):
    sampler = Sampler(lane, Source(45))
    assert sampler.take(STEP, stamped=True, now=STEP).ages.tolist() == [0.045, 0.045]
    with pytest.raises(SampleError):
        sampler.take(STEP, stamped=False)


def test_the_last_steps_own_reading_is_never_taken_for_this_one(lane):
    with pytest.raises(SampleError):
        Sampler(lane, Source(100)).take(STEP, stamped=True)


def test_a_reading_that_is_about_to_be_replaced_is_taken_only_after_a_short_wait(lane):
    sampler = Sampler(lane, Source(99))
    with pytest.raises(SampleError):
        sampler.take(STEP, stamped=True, now=STEP)
    assert sampler.take(STEP, stamped=True, now=STEP + sampler.patience).ages[0] == 0.099
    waiting_clock = Sampler(lane, Source(99), lockstep=True)
    assert waiting_clock.take(STEP, stamped=True, now=STEP).ages[0] == 0.099


@pytest.mark.parametrize(
    ("name", "stamped", "age", "cause"),
    [
        ("lane", False, 20, "the controller is not stamped"),
        ("cart", False, 90, "only a 'derivative' model"),
        ("lane", True, 130, "is carried for only one period"),
    ],
)
def test_an_age_that_is_left_out_is_warned_of_once(name, stamped, age, cause):
    source, warnings = Source(1), []
    sampler = Sampler(load_problem(name), source, tolerance=150 * MS, warn=warnings.append)
    sampler.take(STEP, stamped)
    assert not warnings
    source.ages = [age]
    ages = [sampler.take(STEP, stamped).ages for _ in range(2)][-1]
    assert ages.tolist() == [0.1, 0.1] if stamped else ages is None
    (warning,) = warnings
    assert f"measured {age} ms before its step" in warning and cause in warning
