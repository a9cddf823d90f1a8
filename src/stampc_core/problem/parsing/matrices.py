"""The rules of shape for vectors and matrices in expressions. A vector is one column."""

from __future__ import annotations

from collections.abc import Callable, Sequence

import casadi
from casadi import SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.scope import Ledger


def shape_text(value: SX) -> str:
    """Describe a shape for a message."""
    rows, columns = value.shape
    if columns == 1:
        return "a scalar" if rows == 1 else f"a vector of {rows}"
    return f"a {rows} x {columns} matrix"


def check_size(rows: int, columns: int) -> None:
    """Refuse a matrix that is too large, before it is made."""
    if rows * columns > limits.MATRIX_ENTRIES:
        raise ProblemError(
            f"{rows:g} x {columns:g} is beyond the limit of {limits.MATRIX_ENTRIES} entries"
        )


def common_size(values: Sequence[SX]) -> int:
    """Return the number of entries of an entry-wise result. Only a scalar is broadcast."""
    arrays = [value for value in values if not value.is_scalar()]
    for other in arrays[1:]:
        if other.shape != arrays[0].shape:
            advice = "; transpose one with .T" if other.shape == arrays[0].shape[::-1] else ""
            raise ProblemError(
                f"the shapes differ: {shape_text(arrays[0])} and {shape_text(other)}{advice}"
            )
    return int(arrays[0].numel()) if arrays else 1


def refuse_ambiguous(operator: str, left: SX, right: SX) -> None:
    """Refuse what is a matrix operation in MATLAB but an entry-wise one in NumPy."""
    if operator == "*" and not (left.is_scalar() or right.is_scalar()):
        if left.shape != right.shape or not left.is_vector():
            raise ProblemError(
                f"'*' between {shape_text(left)} and {shape_text(right)}; write '@' for the "
                "matrix product, or times(a, b) to multiply entry by entry"
            )
    elif operator == "/" and not right.is_vector():
        raise ProblemError(
            f"'/' by {shape_text(right)}; write solve(A, b) or inv(A), or pow(A, -1) for the "
            "reciprocal of each entry"
        )
    elif operator in ("^", "**") and not left.is_vector():
        raise ProblemError(
            f"a power of {shape_text(left)}; write A @ A or inv(A), or pow(A, n) for the power "
            "of each entry"
        )


def product(left: SX, right: SX, ledger: Ledger) -> SX:
    """Return left @ right. As in NumPy, a vector on the left counts as a row where it must."""
    if left.is_column() and left.size1() == right.size1() > 1:
        return product(left.T, right, ledger).T
    (rows, inner), columns = left.shape, right.size2()
    if inner != right.size1():
        advice = ""
        if left.is_scalar() or right.is_scalar():
            advice = "; write '*' to scale, or give a variable that is a vector its 'size'"
        elif right.size1() == 1 and right.size2() == inner:
            advice = "; [1 2] is a row, and [1; 2] or [1, 2] is a vector"
        raise ProblemError(f"'@' cannot multiply {shape_text(left)} by {shape_text(right)}{advice}")
    check_size(rows, columns)
    if left.is_constant() and right.is_constant():
        ledger.spend(left.numel() + right.numel() + rows * columns * (1 + inner // 16))
        return SX(casadi.mtimes(casadi.DM(left), casadi.DM(right)))
    ledger.spend(2 * rows * inner * columns)
    return casadi.densify(casadi.mtimes(left, right))


def whole(value: SX) -> int:
    """Return an index or a size."""
    if not (value.is_scalar() and value.is_constant() and float(value).is_integer()):
        raise ProblemError(
            "an index or a size must be a constant whole number; to choose by a variable, "
            "use if_else or a table"
        )
    return int(float(value))


def part(value: SX, indices: Sequence[int | slice]) -> SX:
    """Return value[indices], counted as in Python. One index into a matrix chooses rows."""
    if len(indices) > 2:
        raise ProblemError(f"{shape_text(value)} cannot take {len(indices)} indices")
    if len(indices) == 1:
        indices = [0, indices[0]] if value.size1() == 1 else [indices[0], slice(None)]
    chosen = []
    for index, size in zip(indices, value.shape, strict=True):
        if isinstance(index, int):
            inside = -size <= index < size
        else:
            inside = all(abs(end or 0) <= size for end in (index.start, index.stop))
        if not inside:
            raise ProblemError(f"the index lies outside {shape_text(value)}; indices count from 0")
        if isinstance(index, slice) and (index.step == 0 or not range(size)[index]):
            raise ProblemError("the slice is empty; it stops before its second index, as in Python")
        chosen.append([index % size] if isinstance(index, int) else list(range(size)[index]))
    return value[chosen[0], chosen[1]]


def vertcat(*blocks: SX) -> SX:
    """Stack blocks of equal width."""
    for block in blocks:
        if block.size2() != blocks[0].size2():
            raise ProblemError(
                f"rows of unequal length: {shape_text(blocks[0])} above {shape_text(block)}"
            )
    check_size(sum(block.size1() for block in blocks), blocks[0].size2())
    return casadi.vertcat(*blocks)


def horzcat(*blocks: SX) -> SX:
    """Set blocks of equal height side by side."""
    for block in blocks:
        if block.size1() != blocks[0].size1():
            raise ProblemError(
                f"columns of unequal length: {shape_text(blocks[0])} beside {shape_text(block)}"
            )
    check_size(blocks[0].size1(), sum(block.size2() for block in blocks))
    return casadi.horzcat(*blocks)


def flat_list(*entries: SX) -> SX:
    """Return what [a, b, c] stands for: one vector, made of scalars and vectors."""
    if len(entries) > 1:
        for entry in entries:
            if not entry.is_column():
                raise ProblemError(
                    f"a flat list holds scalars and vectors, not {shape_text(entry)}; write "
                    "[[A, B]] for blocks side by side, or [[A], [B]] for one above the other"
                )
    return vertcat(*entries)


def _shape(rows: SX, columns: SX) -> tuple[int, int]:
    shape = whole(rows), whole(columns)
    if min(shape) < 1:
        raise ProblemError(f"a size must be at least 1, not {min(shape):g}")
    check_size(*(min(each, 10**100) for each in shape))
    return shape


def _eye(size: SX) -> SX:
    return SX.eye(_shape(size, size)[0])


def _zeros(rows: SX, columns: SX | None = None) -> SX:
    return SX.zeros(*_shape(rows, SX(1) if columns is None else columns))


def _diag(*entries: SX) -> SX:
    value = flat_list(*entries)
    if value.is_vector():
        check_size(value.numel(), value.numel())
    elif not value.is_square():
        raise ProblemError(f"expected a vector or a square matrix, not {shape_text(value)}")
    return casadi.diag(value)


def _blkdiag(*blocks: SX) -> SX:
    check_size(sum(each.size1() for each in blocks), sum(each.size2() for each in blocks))
    return casadi.diagcat(*blocks)


def _vector(value: SX) -> SX:
    if not value.is_vector():
        raise ProblemError(f"expected a vector, not {shape_text(value)}; write '@' for a product")
    return casadi.vec(value)


def _dot(left: SX, right: SX) -> SX:
    if _vector(left).numel() != _vector(right).numel():
        raise ProblemError(f"the shapes differ: {shape_text(left)} and {shape_text(right)}")
    return casadi.dot(_vector(left), _vector(right))


def _cross(left: SX, right: SX) -> SX:
    if left.numel() != 3 or right.numel() != 3:
        raise ProblemError(
            f"expected two vectors of 3, not {shape_text(left)} and {shape_text(right)}"
        )
    return casadi.cross(casadi.vec(left), casadi.vec(right))


# The least and the most arguments. Each takes time in proportion to its arguments and its result.
MATRIX_FUNCTIONS: dict[str, tuple[int, int, Callable[..., SX]]] = {
    "array": (1, 1, lambda value: value),
    "eye": (1, 1, _eye),
    "zeros": (1, 2, _zeros),
    "ones": (1, 2, lambda *sizes: _zeros(*sizes) + 1),
    "diag": (1, limits.MATRIX_ENTRIES, _diag),
    "blkdiag": (1, limits.MATRIX_ENTRIES, _blkdiag),
    "vertcat": (1, limits.MATRIX_ENTRIES, vertcat),
    "horzcat": (1, limits.MATRIX_ENTRIES, horzcat),
    "dot": (2, 2, _dot),
    "cross": (2, 2, _cross),
    "sum": (1, 1, lambda value: casadi.sum1(casadi.vec(value))),
    "sumsqr": (1, 1, casadi.sumsqr),
    "norm": (1, 1, lambda value: casadi.norm_2(_vector(value))),
}
