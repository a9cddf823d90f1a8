"""One period of a stiff plant, against SciPy's integration of equations written apart from it."""

import re
from pathlib import Path

import numpy as np
import pytest

from stampc_core import ProblemError, build_problem, load_problem
from support.loops import continuous, played, shipped

MOTOR = Path(__file__).parents[2] / "support" / "faults" / "motor.yaml"
FAN = "derivative.w=(km * i - 1e-6 * w^2 - load) / J"
WARM = ("constants.R=null", "parameters.R={min: 1.8, max: 2.2, rate: 0}")
SIZES = np.array([4, 300])


def motor(inductance=1e-3, resistance=2.0, drag=lambda w: 1e-4 * w, load=lambda k: 0.0):
    def rate(x, u, k):
        winding = (u[0] - resistance * x[0] - 0.05 * x[1]) / inductance
        return winding, (0.05 * x[0] - drag(x[1]) - load(k)) / 2.5e-4

    return continuous(rate, 0.02)


def largest_error(problem, plant, parameters=()):
    """Return it for each state, over random states and voltages."""
    points = np.random.default_rng(5).uniform([-4, 10, -12], [4, 200, 12], (6, 3))
    steps = [problem.dynamics(z[:2], z[2], parameters, 0).full().ravel() for z in points]
    return np.abs(np.subtract(steps, [plant(z[:2], z[2:], 0) for z in points])).max(axis=0)


def operations(problem):
    return problem.dynamics.n_instructions()


def test_a_motor_whose_winding_is_forty_times_faster_than_the_period_reaches_its_speed():
    states, volts, _ = played(shipped(MOTOR), motor(), [0, 0], 50)
    assert states[-1, 1] == pytest.approx(100, abs=1e-3)
    assert volts[-1, 0] == pytest.approx(5.4, abs=1e-3)
    assert 3.9 < np.abs(states[:, 0]).max() <= 4


def test_a_stiff_motor_learns_its_resistance():
    plant = motor(1e-4, 2.13, load=lambda k: 0.002 * np.sin(k))
    controller = shipped(MOTOR, *WARM, "constants.L=1e-4", "format=2")
    states, _, decisions = played(controller, plant, [0, 0], 40)
    ((least, most),) = decisions[-1].parameter_bounds
    assert least <= 2.13 <= most < least + 0.01
    assert abs(states[-1, 1] - 100) < 0.5 and np.abs(states[:, 0]).max() <= 4


@pytest.mark.parametrize("inductance", [1e-3, 1e-5, 1e-7])
@pytest.mark.parametrize("resistance", [None, 1.8, 2.2])
def test_a_plant_that_is_linear_in_its_states_is_exact_however_stiff(inductance, resistance):
    problem = load_problem(MOTOR, [f"constants.L={inductance}", *(WARM if resistance else ())])
    plant = motor(inductance, resistance or 2)
    assert (largest_error(problem, plant, resistance or ()) < 1e-9 * SIZES).all()
    assert operations(problem) < (800 if resistance else 40) and not problem.notes


@pytest.mark.parametrize("inductance", [1e-3, 1e-5])
def test_a_nonlinear_load_takes_a_few_sub_steps(inductance):
    problem = load_problem(MOTOR, [f"constants.L={inductance}", FAN])
    error = largest_error(problem, motor(inductance, drag=lambda w: 1e-6 * w * w))
    assert (error < 1e-6 * SIZES).all() and not problem.notes
    assert operations(problem) < operations(load_problem(MOTOR, [FAN, "substeps=20"])) / 3


def test_a_jump_in_a_state_is_not_taken_for_a_constant():
    load = "derivative.w=(km * i - b * w - 0.01 * (w > 50) - load) / J"
    problem = load_problem(MOTOR, [load, "states.i.target=free", "format=2"])
    error = largest_error(problem, motor(drag=lambda w: 1e-4 * w + 0.01 * (w > 50)))
    assert (error < 1e-6 * SIZES).all() and operations(problem) < 400


def test_a_nonlinear_plant_whose_fast_mode_is_uncertain_keeps_its_accuracy():
    problem = load_problem(MOTOR, [FAN, *WARM])
    plant = motor(resistance=2.2, drag=lambda w: 1e-6 * w * w)
    assert (largest_error(problem, plant, 2.2) < 1e-6 * SIZES).all() and not problem.notes


def test_a_method_that_is_only_rough_says_how_rough():
    problem = load_problem(MOTOR, [FAN, *WARM, "constants.L=1e-4"])
    (note,) = problem.notes
    stated, name = re.search(r"errs by about (\S+) in (\w) ", note).groups()
    error = largest_error(problem, motor(1e-4, 2.2, drag=lambda w: 1e-6 * w * w), 2.2)
    assert 0.3 < error["iw".index(name)] / float(stated) < 3


@pytest.mark.parametrize(("version", "is_cheap"), [(1, False), (2, True)])
def test_format_1_keeps_rk4_for_as_long_as_that_has_enough_sub_steps(version, is_cheap):
    changes = [FAN, "constants.L=4e-3", f"format={version}"]
    default, rk4 = (load_problem(MOTOR, changes + more) for more in ([], ["substeps=50"]))
    assert (operations(default) < operations(rk4) / 5) == is_cheap
    assert (operations(default) == operations(rk4)) != is_cheap


@pytest.mark.parametrize(
    ("changes", "advice"),
    [
        (["substeps=4"], "leave out substeps"),
        (["constants.L=1e-12"], "replace the fast state"),
        (["derivative.i=(V - R * i - 30 * i^3 - km * w) / 1e-4"], "replace the fast state"),
    ],
)
def test_a_plant_that_no_method_integrates_is_refused_with_the_way_round(changes, advice):
    with pytest.raises(ProblemError, match=f"substeps: the plant has a time constant.*{advice}"):
        load_problem(MOTOR, changes)


def lagging(fast, slow, format=2, **more):
    """Return a plant whose state f follows the input, and drives the state v."""
    unit = {"min": -1, "max": 1}
    return build_problem(
        format=format,
        period=0.1,
        states={"f": unit, "v": unit},
        inputs={"u": unit},
        derivative={"f": fast, "v": slow},
        cost={"Q": [1, 1], "R": 1},
        controller={"horizon": 5},
        **more,
    )


@pytest.mark.parametrize(
    ("lag", "ranges", "shortest"),
    [
        ("p", [(1e-5, 0.02)], 1e-5),
        ("(p * q)", [(1e-3, 0.02), (0.01, 1)], 1e-5),
        ("(p * exp(-9 * u))", [(0.01, 0.011)], 0.01 * np.exp(-9)),
    ],
)
def test_a_linear_plant_is_exact_at_the_fastest_corner_of_its_ranges(lag, ranges, shortest):
    parameters = {name: {"min": a, "max": b} for name, (a, b) in zip("pq", ranges, strict=False)}
    problem = lagging(f"(u - f) / {lag}", "f", parameters=parameters)
    following = problem.dynamics([0, 0], 1, [least for least, _ in ranges], []).full().ravel()
    assert following == pytest.approx([1, 0.1 - shortest], abs=1e-9)


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("edge", [0.7, 0.97])
def test_a_method_must_also_be_accurate_behind_a_switch_that_few_points_pass(version, edge):
    problem = lagging("(u - f) / 0.001", f"f - 100 * max(v - {edge}, 0)", format=version)
    following = problem.dynamics([1, 1], 1, [], []).full().ravel()
    assert following[1] == pytest.approx(edge + 0.01, abs=1e-3) and not problem.notes


@pytest.mark.parametrize(
    ("fast", "slow", "more", "lag"),
    [
        ("u - f", "f - if_else(v > 0.95, 200 * (v - 0.95), 0)", {}, "0.005"),
        ("(u - f) / p", "f - sin(v)", {"parameters": {"p": {"min": 7e-4, "max": 0.02}}}, "0.0007"),
    ],
)
def test_sub_steps_that_are_unstable_away_from_the_target_are_remarked_on(fast, slow, more, lag):
    (note,) = lagging(fast, slow, **more).notes
    assert f"a time constant of {lag} s" in note
    assert not lagging(fast, slow, substeps=100, **more).notes
