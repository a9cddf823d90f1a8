import numpy as np
import pytest
from scipy.optimize import linprog

from stampc_core.numerics.linear_program import LinearProgram


@pytest.mark.parametrize("seed", range(40))
def test_the_bounds_are_those_of_highs_and_never_below(seed):
    random = np.random.default_rng(seed)
    size, count = random.integers(1, 25), random.integers(1, 12)
    units = 10.0 ** random.uniform(-3, 3, size)
    lower, upper = np.sort(random.normal(size=(2, size)), axis=0) * units
    rows = random.normal(size=(count, size)) * (random.random((count, size)) < 0.6) / units
    inside = random.uniform(lower, upper)
    ends = rows @ inside + random.choice([1e-9, 0.1, np.inf], (2, count)) * [[-1], [1]]
    objectives = random.normal(size=(6, size)) * (random.random((6, size)) < 0.4) / units
    program = LinearProgram(lower, upper, rows, *ends)

    faces, offsets = np.vstack([-rows, rows]) * units, np.append(-ends[0], ends[1])
    limits = faces[np.isfinite(offsets)], offsets[np.isfinite(offsets)]
    box = np.column_stack([lower, upper]) / units[:, None]
    best = np.array([-linprog(-each * units, *limits, bounds=box).fun for each in objectives])
    assert program.maxima(objectives) == pytest.approx(best, abs=1e-5)
    assert (program.maxima(objectives) >= objectives @ inside).all()
    points = program.maximisers(objectives)
    assert (points * objectives).sum(axis=1) == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize(("miss", "largest"), [(0, 0.5), (1e-7, 1), (1e-2, -np.inf)])
def test_rows_that_only_just_disagree_bound_nothing_and_leave_the_set(miss, largest):
    values, ones = np.array([0.5, 1 + miss]), np.ones(1)
    program = LinearProgram(-ones, ones, np.array([[1.0], [2]]), values, values)
    assert program.maxima(ones[None]) == pytest.approx([largest])
