import numpy as np
import pytest

from stampc_core.prediction.policy import LinearLaw, Policy, policy_function
from stampc_core.problem.problem import Setpoint


def parts(random):
    """Return a path, offsets, gains, a law's three arrays and curves: 3 states and 2 inputs."""
    shapes = (4, 3), (4, 2), (4, 2, 3), 3, 2, (2, 3), (4, 2)
    return [random.normal(size=shape) for shape in shapes]


@pytest.mark.parametrize("is_curved", [False, True])
def test_the_input_that_is_sent_is_the_one_that_tubes_enclose(is_curved):
    random = np.random.default_rng(0)
    path, offsets, gains, rest, steady, gain, curves = parts(random)
    law = LinearLaw(Setpoint(rest, steady), gain)
    policy, x = Policy(path, offsets, gains, 2, law, curves if is_curved else None), np.ones(3)
    for stage, row in enumerate(policy.packed):
        enclosed = policy_function(3, 2, is_curved)(x, row).full().ravel()
        assert policy.inputs(stage, x)[0] == pytest.approx(enclosed)
    error = x - path[3]
    due = offsets[3] + gains[3] @ error + is_curved * curves[3] * (error @ error)
    assert policy.inputs(3, x) == pytest.approx(due[None])
    assert policy.inputs(0, x).tolist() == offsets[:2].tolist()
    assert policy.inputs(1, x).tolist() == offsets[1:2].tolist()
    for stage in (4, 1000):
        assert policy.inputs(stage, x) == pytest.approx((steady + gain @ (x - rest))[None])


def test_a_policy_is_not_changed_by_changing_what_it_was_made_from():
    given = path, offsets, gains, rest, steady, gain, curves = parts(np.random.default_rng(0))
    policy = Policy(path, offsets, gains, 2, LinearLaw(Setpoint(rest, steady), gain), curves)
    before = [policy.inputs(stage, np.ones(3)).tolist() for stage in range(5)]
    for array in given:
        array[:] = 9
    assert [policy.inputs(stage, np.ones(3)).tolist() for stage in range(5)] == before
    for array in (policy.packed, policy.law.gain, policy.law.setpoint.input):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 9
