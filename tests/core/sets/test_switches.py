"""Enclosures of switches and tables, judged by mpmath at and across their switching points."""

import re
from fractions import Fraction
from itertools import product

import casadi
import numpy as np
import pytest
from casadi import fmax, fmin, if_else, logic_and, logic_or, sqrt
from hypothesis import HealthCheck, assume, given, settings
from hypothesis import strategies as st

from stampc_core.numerics.codegen import compiled
from stampc_core.sets.curve_finder import find_curves
from stampc_core.sets.enclosure import linear_enclosure, mean_value_enclosure, quadratic_enclosure
from stampc_core.sets.interval import Interval
from stampc_core.sets.nodes import read_nodes
from support.graphs import enclosed_rows, exact, expression, switched_trees

Z = casadi.SX.sym("z", 2)
X, Y = Z[0], Z[1]
FORMS = pytest.mark.parametrize(
    "form", [linear_enclosure, mean_value_enclosure, quadratic_enclosure]
)
TAYLOR_FORMS = pytest.mark.parametrize("form", [linear_enclosure, quadratic_enclosure])
SEEDED = settings(
    max_examples=200, deadline=None, derandomize=True, suppress_health_check=[*HealthCheck]
)
POINTS, VALUES = [-1.0, 0.0, 0.1, 0.5, 2.0], [0.3, 0.0, 0.7, 0.8, -0.4]


def function_of(*rows):
    return casadi.Function("f", [Z], [casadi.vertcat(*rows)])


def by_clipping(x, points=POINTS, values=VALUES):
    slopes = np.diff(values) / np.diff(points)
    pieces = zip(slopes, points, points[1:], strict=False)
    return values[0] + sum(slope * (fmin(fmax(x, a), b) - a) for slope, a, b in pieces)


def by_branches(x):
    value = casadi.SX(VALUES[0])
    for a, b, low, high in zip(POINTS, POINTS[1:], VALUES, VALUES[1:], strict=False):
        value = if_else(x > a, low + (high - low) / (b - a) * (x - a), value)
    return value


def by_pw_lin(x):
    return casadi.pw_lin(x, casadi.DM(POINTS), casadi.DM(VALUES))


TABLES = [by_clipping, by_branches, by_pw_lin]
# Each of these switches where x is 0.5, and those that compare x with y where both are.
SWITCHES = {
    "below": X < 0.5,
    "at most": X <= 0.5,
    "equal": X == 0.5,
    "unequal": (X != Y) * 2 + Y,
    "two variables": X <= Y,
    "not": casadi.logic_not(X - 0.5),
    "and": logic_and(X >= 0.5, Y <= 0.5),
    "or": logic_or(X > 0.5, Y * Y > 0.25),
    "product of conditions": if_else((X >= 0.5) * (Y >= 0.5), X, -Y),
    "both sides at once": (X >= 0.5) + (X <= 0.5),
    "constant branches": if_else(X > 0.5, 0.03, 0.02) * (Y - 20),
    "constant branches of two variables": if_else(X > Y, 0.03, 0.02) * (Y - 20),
    "curved branches": if_else(X > Y, casadi.sin(3 * X) * Y, casadi.exp(Y) - X * X),
    "one branch": if_else(X >= 0.5, X * Y, 0),
    "halves of two choices": if_else(X >= 0.5, X * Y, 0) + if_else(Y >= 0.5, X * X, 0),
    "nested": if_else(X > 0.5, if_else(Y > 0.5, X * Y, 2), if_else(Y < X, -1, Y * Y)),
    "a number as the condition": if_else(X - Y, X * X, Y + 1),
    "copysign": casadi.copysign(Y, X - 0.5),
    "sign": casadi.sign(X - 0.5) * Y,
    "steps": casadi.pw_const(X, casadi.DM([0, 0.5, 1]), casadi.DM([1, -2, 3, 0])),
    "a point that no float is": if_else(3 * X >= 1.5 + 2**-52, 1 + X, -X),
    "a root where it is defined": if_else(X > 0.5, sqrt(19.62 * (X - 0.5)), 0),
    "a valve": if_else(X > Y, sqrt(X - Y), -sqrt(Y - X)),
    "a weir": if_else(logic_and(X >= 0.5, Y > 0), (X - 0.5) ** 1.5 * Y, 0),
    "a logarithm": if_else(logic_or(X <= 0.5, X > 7), Y, casadi.log(X - 0.49)),
    "a quotient": if_else(X > 0.5, Y / X, 2 * Y),
    "the root of a curve": sqrt(19.62 * if_else(X > 0.5, X - 0.5, 0)),
    **{table.__name__: table(X) * Y for table in TABLES},
    "a table of a sum": by_clipping(0.25 * X + 0.75 * Y),
}


def near(points, lo, hi):
    """Return the ends of a range, and these points and the floats beside them within it."""
    beside = [np.nextafter(point, way) for point in points for way in (-np.inf, point, np.inf)]
    return sorted({lo, hi, *(each for each in beside if lo <= each <= hi)})


def boxes_about(point):
    """Ranges that are the point, end on it, stop a float short of it, and cross it."""
    below, above = np.nextafter(point, -9), np.nextafter(point, 9)
    ends = [(point, point), (point - 0.2, point), (point, point + 0.2), (below, above)]
    ends += [(point - 0.2, below), (above, point + 0.2), (point - 1e-6, point + 0.3)]
    return [*ends, (point - 0.3, point - 0.1), (point + 0.1, point + 0.3), (point - 2, point + 2)]


@FORMS
@pytest.mark.parametrize("name", SWITCHES)
def test_a_switch_is_enclosed_at_and_across_its_switching_point(form, name):
    function = function_of(SWITCHES[name])
    enclosure = form(function)
    for x, y in product(boxes_about(0.5), [(0.5, 0.5), (0.4, 0.7)]):
        points = product(near([*POINTS, 0.45, 0.6], *x), near([0.5], *y))
        assert enclosed_rows(function, enclosure, *np.array([x, y]).T, points)


@FORMS
@SEEDED
@given(tree=switched_trees(2), seed=st.integers(0, 2**32))
def test_a_random_graph_of_switches_stays_inside_its_enclosure(form, tree, seed):
    function, rng = function_of(expression(tree, Z)), np.random.default_rng(seed)
    assume(not re.search("nan|inf", str(function(Z))))
    enclosure = form(function)
    for _ in range(3):
        lo = rng.integers(-4, 6, 2) / 4
        hi = lo + rng.integers(0, 4, 2) / 4
        corners = product(*(np.arange(a, b + 0.1, 0.25) for a, b in zip(lo, hi, strict=True)))
        points = [*corners, *rng.uniform(lo, hi, (3, 2))]
        enclosed_rows(function, enclosure, lo, hi, points)


@SEEDED
@given(tree=switched_trees(1))
def test_a_curve_that_is_found_in_a_graph_has_the_graphs_values(tree):
    function = function_of(expression(tree, Z))
    assume(not re.search("nan|inf", str(function(Z))))
    nodes, outputs = read_nodes(function)
    found = find_curves(nodes)[outputs[0]]
    assume(found.base is not None and nodes[found.base].operation == casadi.OP_INPUT)
    for point, offset in product([*found.curve.points, 0], [-1, -(2**-40), 0, 2**-40, 1]):
        x = float(point) + offset
        assert float(found.curve(Fraction(x))) == pytest.approx(
            float(exact(function, [x, 0])[0]), rel=1e-14, abs=1e-100
        )


@FORMS
@pytest.mark.parametrize("seed", range(4))
def test_a_table_that_spans_many_magnitudes_is_enclosed_at_each_point(form, seed):
    rng = np.random.default_rng(seed)
    points = np.sort(rng.normal(size=7) * 10.0 ** rng.integers(-6, 6, 7))
    values = rng.normal(size=7) * 10.0 ** rng.integers(-6, 6, 7)
    function = function_of(by_clipping(X, points, values))
    enclosure = form(function)
    for lo, hi in (ends for point in points for ends in boxes_about(point)):
        lo, hi = min(lo, hi), max(lo, hi)
        assert enclosed_rows(
            function, enclosure, [lo, 0], [hi, 0], product(near(points, lo, hi), [0])
        )


@FORMS
@pytest.mark.parametrize("table", TABLES)
def test_between_two_points_a_table_is_its_line(form, table):
    _, _, slope, *_, error, _, _ = form(function_of(table(X)))([0.15, 0], [0.45, 0])
    assert float(slope[0]) == pytest.approx(0.25) and float(error) < 1e-9


@TAYLOR_FORMS
@pytest.mark.parametrize("table", TABLES)
def test_across_a_kink_no_line_is_nearer_to_a_table(form, table):
    error = form(function_of(table(X)))([0.4, 0], [0.6, 0])[-3]
    assert float(error) == pytest.approx((0.25 + 0.8) * 0.1 / 4)


@TAYLOR_FORMS
def test_what_two_branches_share_adds_no_error(form):
    function = function_of(if_else(X > Y, 100 + 5 * X + 0.03 * Y, 100 + 5 * X + 0.02 * Y))
    *_, error, lo, hi = form(function)([0, 0], [1, 1])
    assert float(error) == pytest.approx(0.005, rel=1e-3)
    assert float(lo) == pytest.approx(100) and float(hi) == pytest.approx(105.03)


@FORMS
@pytest.mark.parametrize("side", [1, -1])
def test_away_from_its_switch_a_branch_is_enclosed_as_if_it_stood_alone(form, side):
    taken, undefined = casadi.exp(X * Y), casadi.log(-X * Y) / casadi.sin(X - 1)
    switched = if_else(side * X > side * Y, *(undefined, taken)[::side])
    box = [0.9, 1.9], [1.1, 2.1]
    for ours, alone in zip(
        *(form(function_of(row))(*box) for row in (switched, taken)), strict=True
    ):
        np.testing.assert_allclose(ours.full(), alone.full(), rtol=1e-6, atol=1e-8)


@FORMS
@pytest.mark.parametrize(
    "row",
    [
        if_else(X > -0.5, sqrt(X), 0),
        if_else(X > 0, 0, sqrt(X)),
        if_else(X > 0, casadi.log(X), 0),
        if_else(Y > 0, sqrt(X), 0),
        if_else(X < Y, sqrt(X - Y), 0),
        if_else(logic_or(X > 0, Y > 0), sqrt(X), 0),
        if_else(logic_and(X < 0, Y < 0), 0, sqrt(X)),
        if_else(X > 0, sqrt(X), 1) + sqrt(X),
        if_else(sqrt(X) > 5, 1, 2) * Y,
        if_else(sqrt(X) > Y, Y, X),
        logic_and(sqrt(X) > 5, Y > 0),
        (X > 0) * sqrt(X),
        by_clipping(casadi.log(X)),
    ],
    ids=str,
)
def test_a_branch_or_a_condition_that_may_be_undefined_is_never_bounded(form, row):
    *_, error, out_lo, out_hi = form(function_of(casadi.cse(row)))([-1, -1], [1, 1])
    assert not np.isfinite([float(error), float(out_lo), float(out_hi)]).any()


@pytest.mark.parametrize("ends", [(0, 1), (-1, 0), (0, 0)])
def test_a_comparison_is_left_open_on_a_range_that_touches_its_switch(ends):
    assert not float(Interval(*map(casadi.SX, ends)).is_positive.is_settled)


def test_a_tables_enclosure_grows_with_its_points_and_not_with_the_models_variables():
    def operations(points, variables):
        z = casadi.SX.sym("z", variables)
        grid = np.linspace(0, 1, points)
        row = by_clipping(casadi.sum1(z * z), grid, grid**2)
        return quadratic_enclosure(casadi.Function("f", [z], [row])).n_instructions()

    added = [operations(60, variables) - operations(10, variables) for variables in (1, 8)]
    assert added[1] <= 1.1 * added[0]


def test_compiled_switches_equal_interpreted_ones():
    enclosure = quadratic_enclosure(function_of(*SWITCHES.values(), if_else(Y > 0, sqrt(X), 0)))
    (native,) = compiled([enclosure])
    assert native.class_name() == "External"
    for x, y in product(boxes_about(0.5), repeat=2):
        box = np.array([x, y]).T
        for fast, slow in zip(native(*box), enclosure(*box), strict=True):
            np.testing.assert_allclose(np.array(fast), np.array(slow), rtol=1e-13, atol=1e-15)


DRAGS = X * casadi.fabs(X), Y * X * casadi.fabs(X), 3 * casadi.fabs(X - Y) * (X - Y)


@FORMS
@pytest.mark.parametrize(
    ("lo", "hi"), [(-1, 1), (-0.2, 3), (-2, 0), (1, 1.5), (0, 0), (-2, -2), (1, 1 + 1e-15)]
)
def test_quadratic_drag_is_enclosed(form, lo, hi):
    function = function_of(*DRAGS, casadi.fabs(X) * Y, casadi.fabs(X) * casadi.fabs(X) * X)
    points = [(x, y) for x in np.linspace(lo, hi, 25).clip(lo, hi) for y in (0.5, 0.6)]
    assert enclosed_rows(function, form(function), [lo, 0.5], [hi, 0.6], points) == 5


@pytest.mark.parametrize("drag", DRAGS[:2])
def test_quadratic_drag_keeps_its_slope_about_zero(drag):
    _, _, slope, error, _, _ = linear_enclosure(function_of(drag))([-1, 1], [1, 1])
    assert float(slope[0]) == pytest.approx(1) and float(error) == pytest.approx(0.25)
