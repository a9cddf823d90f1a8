"""Each translated function is compared with what NumPy makes of the same source."""

from __future__ import annotations

import sys
from dataclasses import dataclass
from typing import NamedTuple

import casadi
import numpy as np
import pytest

from stampc_core.arrays import Marks, Matrices, Matrix, Places, Vector, frozen
from stampc_core.budget import Budget, Deadline, OutOfBudgetError
from stampc_core.numerics import dense
from stampc_core.numerics.codegen import compiled
from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.translation import translated
from stampc_core.numerics.translation.program import CProgram
from stampc_core.numerics.translation.values import TranslationError

ODD = np.array([0.0, -0.0, 1.5, -2.0, 3.0, 1e-320, 1e308, np.inf, -np.inf, np.nan])


def assert_same(found, expected, tolerance=0.0):
    if isinstance(expected, tuple):
        assert type(found) is type(expected)
        for pair in zip(found, expected, strict=True):
            assert_same(*pair, tolerance)
        return
    found, expected = np.asarray(found), np.asarray(expected)
    assert (found.shape, found.dtype.kind) == (expected.shape, expected.dtype.kind)
    np.testing.assert_allclose(found, expected, rtol=tolerance, atol=tolerance)


def agrees(function, *arguments, tolerance=0.0):
    with np.errstate(all="ignore"):
        assert_same(function(*arguments), function.__wrapped__(*arguments), tolerance)


def layouts(array):
    """Yield the same array as it may lie in memory."""
    yield from (array, np.asfortranarray(array), frozen(array))
    yield np.flip(np.flip(array).copy())
    yield np.repeat(array, 2, axis=-1)[..., ::2]


@translated
def elementwise(a: Matrix, b: Vector, k: float):
    return (
        (a + b, a - b * k, -a / b, a**2, np.abs(a), np.sqrt(a), np.copysign(k, b)),
        (np.maximum(a, b), np.minimum(a, b), np.fmax(a, b), np.fmin(a, b), a.clip(min=k)),
        (a < b, a <= b, a == b, a != b, np.isfinite(a) & ~np.isnan(b) | (a > k), a.clip(b, 2)),
        (np.where(a >= b, a, k), a * (b > 0), (a > 0) + 1, a * [2]),
        a + b + a * b + a / b + (a - b) * (a + b) * (a - k) * (b + a) + b * b * b * a,
    )


def test_elementwise_formulas_agree_to_the_last_bit_on_infinities_and_nan():
    agrees(elementwise, ODD[:, None], ODD, 0.1)
    agrees(elementwise, ODD[:0, None], ODD, -np.inf)


@translated
def numbers(i: int, j: int, x: float, y: float):
    i, j = j, i
    return (
        (i // j, i % j, i / j, -i, abs(i), i**2, int(x), float(i), bool(x), 0 < i <= j),
        (min(x, y), max(x, y), max(i, j), x if i > j else 1, not x, i > 0 or y > 0),
    )


@pytest.mark.parametrize("i", [-7, 2, 3])
@pytest.mark.parametrize("j", [-3, 0, 7])
def test_numbers_follow_pythons_rules(i, j):
    for y in (np.nan, -1.0, 9.0):
        found, expected = numbers(i, j, -2.5, y), numbers.__wrapped__(i, j, -2.5, y)
        np.testing.assert_array_equal(np.concatenate(found), np.concatenate(expected))


@translated
def reductions(a: Matrices):
    row = a[0, 0]
    return (
        (a.sum(), a.sum(axis=0), np.abs(a).sum(axis=1), a.sum(axis=-1), (a > 0).sum(axis=2)),
        (a.max(), a.min(axis=1), a.max(axis=2, initial=0.5), np.count_nonzero(a > 0, axis=0)),
        ((a > 0).any(axis=2), (a > -1).all(axis=0), a.any(), np.flatnonzero(a > 0)),
        (row.argmax(), row.cumsum(), row.argsort(kind="stable"), (row > 0).cumsum()),
        (a.cumsum(axis=0), a.cumsum(axis=1), a[0].cumsum(axis=-1)),
    )


@pytest.mark.parametrize("shape", [(1, 1, 1), (2, 3, 4), (3, 1, 37)])
def test_reductions_agree_and_pass_nan_on(shape):
    random = np.random.default_rng(0)
    plain = random.normal(size=shape).round(1)
    for array in (*layouts(plain), np.where(random.random(shape) < 0.2, np.nan, plain)):
        agrees(reductions, array, tolerance=1e-13)


@translated
def views(a: Matrices, i: int, j: int, places: Places, marks: Marks):
    b = a[i]
    return (
        (a[i:j], a[:, j:], a[..., :i], a[:, i, :j], a[::-1, :, ::-1], a[i, j, -1], b[None, :, j]),
        (b[:, None], b.T, a.transpose(1, 2, 0), b.diagonal(), b.T.ravel(), a.reshape(2, -1)),
        (a[places], a[:, places], b[:, marks], a[i, places], a[1:, :, marks], b[j][places]),
        (np.concatenate([b, b[:1]]), np.concatenate([a, a[..., :j]], axis=2), np.array([b, -b])),
        (np.column_stack([b, b[:, 0]]), np.append(b, i), np.diag(b[0]), np.outer(b[0], b[:, 1])),
        (np.eye(3), np.eye(2, 4, j), np.arange(j), np.full((2, 1), i), np.zeros(2, dtype=bool)),
    )


@pytest.mark.parametrize(("i", "j"), [(0, 1), (1, -1), (-2, 2), (2, 0)])
def test_subscripts_and_shapes_agree_however_an_array_lies_in_memory(i, j):
    for array in layouts(np.arange(48.0).reshape(3, 4, 4)):
        agrees(views, array, i, j, np.array([2, -1, 0, 2]), np.array([True, False, True, True]))


@translated
def writes(given: Matrix, places: Places):
    a = given.copy()
    a[1:] = a[:-1] + 1  # each of these reads what it overwrites
    a += a.T
    a[:, places] = a[:, :2]
    a[places] *= 2
    a[::-1] -= a[0]
    alias = a[2]
    alias *= -1
    a[0, 0], a[1, 1] = a[1, 1], a[0, 0]
    np.fill_diagonal(a[1:], a[0, 1:])
    marks, counts = np.zeros(4, dtype=bool), np.zeros(4, dtype=int)
    marks[1:], marks[places], counts[:] = a[1:, 0], 0.5, a[0] / 7
    return a, marks, counts


def test_a_write_reads_its_whole_value_first():
    agrees(writes, np.arange(16.0).reshape(4, 4) ** 2, np.array([3, 1]))


@translated
def loops(a: Vector, count: int):
    present, earlier, total = a.copy(), a.copy(), 0.0
    for step in range(count):
        if step == 1:
            continue
        present, earlier = present + 0.5 * earlier, present
        for entry in np.full(3, 0.25) * step:
            total += (entry * earlier).sum()
        if present[0] > 1e6:
            break
    for step in range(count - 1, -1, -2):
        present += np.full(len(a), step)
    while total > 1:
        total /= 3
    return present, earlier, total


@pytest.mark.parametrize(("size", "count"), [(3, 0), (3, 7), (3, 99), (700_000, 4)])
def test_an_array_that_one_round_passes_to_the_next_keeps_its_memory(size, count):
    agrees(loops, np.linspace(1, 2, size), count, tolerance=1e-10)


@translated
def products(a: Matrices, b: Matrices):
    m, n = a[0], b[0]
    return (
        (a @ b, a @ n, m @ b, m @ n, m @ n[:, 0], m[0] @ n, m[0] @ n[:, 0], a @ n[:, 0], m[0] @ b),
        (dense.supports(m, n), dense.supports(n.T, m.T), dense.radii(m), dense.radii(n)),
    )


@pytest.mark.parametrize("columns", [1, 2, 8, 9, 16, 17, 32, 33, 70])
@pytest.mark.parametrize(("rows", "inner"), [(1, 1), (3, 0), (5, 4), (40, 11)])
def test_products_agree_for_each_width_of_panel(rows, inner, columns):
    random = np.random.default_rng(0)
    a, b = random.normal(size=(2, rows, inner)), random.normal(size=(2, inner, columns))
    for left, right in zip(layouts(a * (a > -0.5)), layouts(b), strict=True):
        agrees(products, left, right, tolerance=1e-12)


def test_a_product_does_not_hide_what_is_undefined():
    a, b = np.ones((2, 3, 4)), np.ones((2, 4, 40))
    a[:, 1, 2], b[:, 3, 35] = np.nan, np.inf
    agrees(products, a, b)


@translated
def factors(matrix: Matrix, sides: Matrix):
    values, vectors = dense.eigenvectors(matrix @ matrix.T)
    return (
        dense.solved(matrix, sides),
        dense.inverse_root(matrix @ matrix.T),
        (values[values.argsort(kind="stable")], vectors * values @ vectors.T, vectors.T @ vectors),
    )


@pytest.mark.parametrize("size", [1, 2, 5, 20])
def test_the_factorisations_agree_with_lapack(size):
    random = np.random.default_rng(size)
    for matrix in layouts(random.normal(size=(size, size)) * (1 - np.eye(size) * (size > 1))):
        agrees(factors, matrix, random.normal(size=(size, 3)), tolerance=1e-7)


@pytest.mark.parametrize("function", [factors, factors.__wrapped__])
def test_a_singular_matrix_gives_nan(function):
    solution, root, _ = function(np.array([[1.0, 0], [0, 0]]), np.ones((2, 1)))
    assert np.isnan(solution).any() and np.isnan(root).any()


@translated
def nearest(gram: Matrix, lower: Vector, upper: Vector, start: Vector):
    return dense.least_distance(gram, lower, upper, start)


@pytest.mark.parametrize("seed", range(20))
def test_the_least_distance_agrees_with_daqp_from_any_start(seed):
    random = np.random.default_rng(seed)
    count = 1 + 3 * seed
    rows = random.normal(size=(count, 25))  # from seed 9 on, they depend on one another
    rows /= np.linalg.norm(rows, axis=1, keepdims=True)
    gram, inside = rows @ rows.T * (1 - 1e-8) + 1e-8 * np.eye(count), rows @ random.normal(size=25)
    lower = inside - random.choice([0, 0.1, 1, np.inf], count, p=[0.1, 0.3, 0.3, 0.3])
    upper = inside + random.choice([0, 0.2, 1], count)
    expected = nearest.__wrapped__(gram, lower, upper, np.zeros(count))
    for start in (np.zeros(count), expected, random.normal(size=count) * np.isfinite(lower)):
        found = nearest(gram, lower, upper, start)
        np.testing.assert_allclose(found @ rows, expected @ rows, atol=1e-6)


class Pair(NamedTuple):
    values: Vector
    count: int

    def total(self):
        return self.values[: self.count].sum()


@dataclass
class Owner:
    pair: Pair
    kernel: Kernel | None

    @translated
    def apply(self, deadline: Deadline, rounds: int = 1):
        values = self.pair.values
        for _ in range(rounds):
            deadline.checkpoint()
            if self.kernel is not None:
                values, _unused = self.kernel(values[::-1], values[:0])
        return Pair(values, self.pair.count + 1), self.pair.total()


def model():
    x, nothing = casadi.SX.sym("x", 3), casadi.SX.sym("nothing", 0)
    return casadi.Function("model", [x, nothing], [casadi.cumsum(x), x[0]])


def test_compiled_code_reads_objects_and_calls_a_model_whether_that_is_compiled_or_not():
    kernels = None, Kernel(model()), Kernel(*compiled([model()]))
    assert [bool(each.signature[0]) for each in kernels[1:]] == [False, True]
    for kernel in kernels:
        owner = Owner(Pair([1, 2, 4], 2), kernel)
        expected = Pair(np.array([7.0, 13, 17] if kernel else [1.0, 2, 4]), 3), 3.0
        assert_same(owner.apply(Deadline(Budget()), rounds=2), expected)


def test_an_exception_passes_through_compiled_code_and_nothing_is_leaked():
    values = np.ones(3)
    owner, deadline = Owner(Pair(values, 2), Kernel(model())), Deadline(Budget())
    before = sys.getrefcount(values), sys.getrefcount(owner), sys.getrefcount(owner.kernel)
    for _ in range(10):
        owner.apply(deadline)
        with pytest.raises(OutOfBudgetError):
            owner.apply(Deadline(Budget(checkpoints=2)), 3)
    assert (
        sys.getrefcount(values),
        sys.getrefcount(owner),
        sys.getrefcount(owner.kernel),
    ) == before


@translated
def mistakes(a: Matrix, b: Vector, which: int):
    if which == 0:
        a += b
    if which == 1:
        b[:] = a[len(a)]
    if which == 2:
        b[:] = a @ b
    if which == 3:
        b[np.arange(9)] = 0
    if which == 4:
        a[:1] = a
    if which == 5:
        a[b > 0] = 0
    if which == 6:
        b[0] = np.concatenate([a, b[None]]).sum()
    if which == 7:
        b[0] = a.reshape(3, -1).sum() + np.zeros(-1).sum()
    if which == 8:
        b[:] = 0


@pytest.mark.parametrize("which", range(9))
def test_a_wrong_shape_or_index_raises_and_names_its_line(which):
    b = frozen(np.ones(3)) if which == 8 else np.ones(3)
    with pytest.raises((ValueError, IndexError)):
        mistakes.__wrapped__(np.ones((2, 2)), b, which)
    with pytest.raises(ValueError, match=r"at (test_translation|routines).py:\d+"):
        mistakes(np.ones((2, 2)), b, which)
    with pytest.raises(ValueError, match="rank"):
        mistakes(np.ones(2), b, which)


def with_comprehension(a: Vector):
    return [each for each in a if each]


def with_two_kinds(a: Vector):
    total = 0
    for each in a:
        total = total + each
    return total


def with_name_from_loop(a: Vector):
    for each in a:
        scaled = each * a
    return scaled


def with_sum_of_marks(a: Marks):
    return a + a


def with_moved_axis(a: Matrices, places: Places):
    return a[0, :, places]


def with_unknown_function(a: Vector):
    return np.tanh(a)


@pytest.mark.parametrize("name", [name for name in [*globals()] if name.startswith("with_")])
def test_what_would_differ_from_numpy_is_refused_with_its_line(name):
    with pytest.raises(TranslationError, match=r"test_translation.py:\d+: "):
        CProgram([globals()[name]])
