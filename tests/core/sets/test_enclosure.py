import re
from itertools import islice, product

import casadi
import numpy as np
import pytest
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from stampc_core.errors import ProblemError
from stampc_core.numerics.codegen import compiled
from stampc_core.sets import interval, taylor
from stampc_core.sets.enclosure import linear_enclosure, mean_value_enclosure, quadratic_enclosure
from support import graphs
from support.graphs import BINARY, UNARY, expression, trees

Z = casadi.SX.sym("z", 3)
FLAT = ("neg", "abs", "sign", "add", "sub", "min", "max", "copysign")
FLAT += ("lt", "le", "eq", "ne", "not", "and", "or")
FORMS = pytest.mark.parametrize(
    "form", [linear_enclosure, mean_value_enclosure, quadratic_enclosure]
)


def function_of(*rows):
    return casadi.Function("f", [Z], [casadi.vertcat(*rows)])


def enclosed_rows(function, enclosure, lo, hi, rng, samples=6):
    """Judge the enclosure at random corners and inner points."""
    shares = np.vstack([rng.integers(0, 2, (samples, 3)), rng.random((samples, 3))])
    points = np.clip(lo + shares * (hi - lo), lo, hi)
    return graphs.enclosed_rows(function, enclosure, lo, hi, points)


def random_box(rng):
    centre = rng.normal(size=3) * rng.choice([0.3, 1, 5])
    radius = rng.random(3) * rng.choice([0, 1e-14, 1e-6, 0.03, 0.5, 4])
    return centre - radius, centre + radius


@FORMS
@settings(max_examples=250, deadline=None, derandomize=True, suppress_health_check=[*HealthCheck])
@given(tree=trees(3), seed=st.integers(0, 2**32))
def test_a_random_graph_stays_inside_its_enclosure(form, tree, seed):
    function, rng = function_of(expression(tree, Z)), np.random.default_rng(seed)
    assume(not re.search("nan|inf", str(function(Z))))  # such as 1 / (z - z), which is refused
    enclosure = form(function)
    for _ in range(4):
        enclosed_rows(function, enclosure, *random_box(rng), rng, samples=3)


@FORMS
@pytest.mark.parametrize("name", [*UNARY, *BINARY])
def test_every_function_of_a_problem_file_is_bounded(form, name):
    operands = [0.7 * Z[0] + 0.2 * Z[2], Z[1] - 0.3 * Z[2]][: 1 if name in UNARY else 2]
    function = function_of({**UNARY, **BINARY}[name][0](*operands))
    enclosure, rng = form(function), np.random.default_rng(1)
    checks = (enclosed_rows(function, enclosure, *random_box(rng), rng, 2) for _ in range(40))
    assert len([*islice(filter(None, checks), 12)]) >= 8


@pytest.mark.parametrize("form", [linear_enclosure, quadratic_enclosure])
def test_compiled_enclosures_equal_interpreted_ones(form):
    rows = [rule(Z[0] * Z[1]) for rule, _ in UNARY.values()]
    enclosure = form(function_of(*rows, casadi.fmax(casadi.log(Z[2]), Z[0])))
    (native,), rng = compiled([enclosure]), np.random.default_rng(2)
    assert native.class_name() == "External"
    for _ in range(50):
        box = random_box(rng)
        for fast, slow in zip(native(*box), enclosure(*box), strict=True):
            np.testing.assert_allclose(np.array(fast), np.array(slow), rtol=1e-13, atol=1e-15)


def test_the_judge_notices_when_rounding_is_ignored(monkeypatch):
    for module in (interval, taylor):
        monkeypatch.setattr(module, "RELATIVE", 0.0)
    function, point = function_of(Z[0] * Z[1] + Z[2]), np.array([0.1, 0.3, 0.7])
    with pytest.raises(AssertionError):
        enclosed_rows(function, linear_enclosure(function), point, point, np.random.default_rng(0))


@FORMS
@pytest.mark.parametrize(
    "row",
    [
        1 / Z[0],
        casadi.sqrt(Z[0]),
        casadi.tan(2 * Z[0]),
        casadi.asin(2 * Z[0]),
        casadi.fmax(casadi.log(Z[0]), 5),
        casadi.sign(1 / Z[0]),
        casadi.atan(1 / Z[0]),
        casadi.sin(casadi.sqrt(Z[0])),
        casadi.fabs(casadi.sqrt(Z[0])),
        casadi.atan2(casadi.log(Z[0]), Z[1]),
    ],
    ids=str,
)
def test_a_function_that_is_undefined_somewhere_is_never_bounded(form, row):
    *_, error, out_lo, out_hi = form(function_of(row))([-1] * 3, [1] * 3)
    assert not np.isfinite([float(error), float(out_lo), float(out_hi)]).any()


@FORMS
def test_the_error_is_of_the_next_order(form):
    enclosure = form(function_of(casadi.exp(-Z[0]) * Z[0] + casadi.sin(Z[1]) / (2 + Z[2])))
    wide, narrow = (float(enclosure([0.5 - r] * 3, [0.5 + r] * 3)[-3]) for r in (4e-2, 1e-2))
    assert wide / narrow == pytest.approx(64 if form is quadratic_enclosure else 16, rel=0.15)


def test_an_operation_that_cannot_be_bounded_is_refused_by_name():
    with pytest.raises(ProblemError, match="floor, fmod"):
        linear_enclosure(function_of(casadi.floor(Z[0]) + casadi.fmod(Z[1], 2)))


def test_a_constant_that_is_not_a_number_is_refused():
    with pytest.raises(ProblemError, match="constant nan"):
        linear_enclosure(function_of(Z[0] + casadi.SX(np.nan)))


@FORMS
@pytest.mark.parametrize("name", [*UNARY, *BINARY])
@pytest.mark.parametrize("radius", [0.05, 1e-3])
def test_every_functions_enclosure_is_hardly_wider_than_its_range(form, name, radius):
    operands = [0.7 * Z[0] + 0.2 * Z[2], Z[1] - 0.3 * Z[2]][: 1 if name in UNARY else 2]
    function = function_of({**UNARY, **BINARY}[name][0](*operands))
    centre = np.array([0.5, 1.1, 0.8])
    _, _, slope, *_, error, out_lo, out_hi = form(function)(centre - radius, centre + radius)
    values = [float(function(centre + radius * np.array(t))) for t in product([-1, 1], repeat=3)]
    allowed = (1 + 10 * radius) * np.ptp(values) + 1e-8  # the excess is of second order
    assert float(out_hi - out_lo) <= allowed
    assert 2 * (radius * np.abs(slope.full()).sum() + float(error)) <= allowed


@pytest.mark.parametrize("name", sorted({*UNARY, *BINARY} - {*FLAT}))
def test_every_curved_functions_error_is_of_third_order(name):
    operands = [Z[0] + 0.2 * Z[1] * Z[2], Z[1] - 0.3 * Z[2]][: 1 if name in UNARY else 2]
    function = function_of({**UNARY, **BINARY}[name][0](*operands))
    enclosure, centre = quadratic_enclosure(function), np.array([0.3, 1.1, 0.8])
    wide, narrow = (float(enclosure(centre - r, centre + r)[4]) for r in (2e-2, 5e-3))
    assert wide / narrow == pytest.approx(64, rel=0.2)
    for radius in (2e-2, 0.1):
        box, rng = (centre - radius, centre + radius), np.random.default_rng(0)
        assert enclosed_rows(function, enclosure, *box, rng, samples=12)


@pytest.mark.parametrize("name", UNARY)
def test_the_error_holds_at_the_ends_of_a_narrow_range_where_it_has_no_slack(name):
    function = function_of(UNARY[name][0](Z[0]))
    enclosure, rng = quadratic_enclosure(function), np.random.default_rng(0)
    for centre in (0.1, 0.45, 0.8):
        box = np.full(3, centre - 0.005), np.full(3, centre + 0.005)
        assert enclosed_rows(function, enclosure, *box, rng)


def test_only_what_is_curved_has_entries():
    function = function_of(2 * Z[0] - Z[2], Z[2] * Z[0] + Z[1], casadi.atan2(Z[1], Z[2]))
    first, second = (quadratic_enclosure(function, order) for order in (1, 2))
    assert first.nnz_out("curvature") == 0 and first.size_out("curvature") == (9, 3)
    entries = set(zip(*second.sparsity_out("curvature").get_triplet(), strict=True))
    assert entries == {(3, 2), (7, 1), (7, 2), (8, 2)}
    assert first.nnz_out("slope") == second.nnz_out("slope") == 7


def integrated(rate, substeps):
    """Return 20 ms of RK4 for the states Z[:2], with Z[2] held."""
    state, step = Z[:2], 0.02 / substeps
    for _ in range(substeps):
        k1 = rate(state)
        k2 = rate(state + step / 2 * k1)
        k3 = rate(state + step / 2 * k2)
        state = state + step / 6 * (k1 + 2 * (k2 + k3) + rate(state + step * k3))
    return function_of(state)


def motor(voltage, resistance):
    """The winding is forty times faster than the period."""
    return lambda x: casadi.vertcat(
        (voltage - resistance * x[0] - 0.05 * x[1]) / 1e-3, (0.05 * x[0] - 1e-4 * x[1]) / 2.5e-4
    )


@FORMS
@pytest.mark.parametrize("substeps", [20, 40])
@pytest.mark.parametrize(
    "rate",
    [motor(Z[2], 2), lambda x: casadi.vertcat(2000 * x[1], 2000 * (Z[2] - x[0]) - 10 * x[1])],
    ids=["motor", "resonance"],
)
def test_a_stiff_linear_plant_has_no_error_beyond_rounding(form, rate, substeps):
    function, box = integrated(rate, substeps), (np.array([-4, 50, -12]), np.array([4, 150, 12]))
    enclosure = form(function)
    assert enclosure(*box)[-3].full().max() < 1e-7
    assert enclosed_rows(function, enclosure, *box, np.random.default_rng(0), samples=1)


@pytest.mark.parametrize(("order", "allowed"), [(1, 0.05), (2, 1e-3)])
def test_the_errors_of_a_stiff_uncertain_plants_substeps_die_away(order, allowed):
    function = integrated(motor(5.4, Z[2]), 20)
    enclosure = quadratic_enclosure(function, order)
    box = np.array([0.1, 99, 1.98]), np.array([0.3, 101, 2.02])
    assert enclosure(*box)[4].full().max() < allowed
    assert enclosed_rows(function, enclosure, *box, np.random.default_rng(0), samples=3)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("sign", [1, -1])
def test_an_error_that_is_shared_between_substeps_is_not_lost(order, sign):
    function = integrated(lambda x: 50 * casadi.vertcat(sign * x[1] ** 3 + Z[2], x[0] * x[1]), 3)
    enclosure, rng = quadratic_enclosure(function, order), np.random.default_rng(0)
    for radius in (0, 1e-3, 0.1):
        assert enclosed_rows(function, enclosure, *(0.3 + np.outer([-1, 1], [radius] * 3)), rng)


@FORMS
@pytest.mark.parametrize(
    "row",
    [
        (Z[0] / 3 + 0.1) * 3 - Z[0],
        (Z[0] + 1e30) - (Z[1] + 1e30) + 0.1,
        ((Z[0] * 1e-200 + Z[1]) * 1e-200 + Z[2]) * 1e200,
        casadi.exp(Z[0]) / 3 + (Z[1] / 7 + 1e8) / 3,
    ],
    ids=str,
)
def test_affine_parts_that_cancel_or_underflow_stay_enclosed(form, row):
    function, point = function_of(row), np.array([0.1, 0.3, 0.7])
    assert enclosed_rows(function, form(function), point, point, np.random.default_rng(0), 1)


@pytest.mark.parametrize("order", [1, 2])
def test_the_error_follows_a_change_of_units(order):
    def error(units):
        x, y, z = casadi.vertsplit(Z / units)
        row = casadi.sin(x * y) / (2 + z) + casadi.fabs(x - y) * casadi.sqrt(z)
        enclosure = quadratic_enclosure(function_of(units[0] * row), order)
        return float(enclosure(0.4 * units, 0.6 * units)[4]) / units[0]

    assert error(np.array([1e6, 1e-6, 1e3])) == pytest.approx(error(np.ones(3)), rel=1e-6)


def test_constants_are_put_in_when_the_enclosure_is_called():
    c = casadi.SX.sym("c", 2)
    function = casadi.Function("f", [Z, c], [(c[0] + 1) * Z[0] * Z[1] + casadi.exp(c[1]) * Z[2]])
    _, value, slope, curvature, error, *_ = quadratic_enclosure(function)(0, 2, [2, 0])
    assert float(value) == pytest.approx(4) and slope.nonzeros() == pytest.approx([3, 3, 1])
    assert curvature.nonzeros() == [3] and float(error) < 1e-8


@FORMS
@pytest.mark.parametrize("ends", [(-2, -1), (-1, 3), (1, 2)])
def test_an_angle_with_a_constant_side_of_zero_stays_enclosed(form, ends):
    function = function_of(casadi.atan2(casadi.SX(0), Z[0]), casadi.atan2(Z[0], casadi.SX(0)))
    box = (np.full(3, end) for end in ends)
    assert enclosed_rows(function, form(function), *box, np.random.default_rng(0))
