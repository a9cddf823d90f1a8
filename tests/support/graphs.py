"""Random expression graphs, each as CasADi builds it and as mpmath judges it."""

import functools
import operator
from itertools import product

import casadi
import mpmath
import numpy as np
from hypothesis import strategies as st

UNARY = {
    "neg": (operator.neg, operator.neg),
    "abs": (casadi.fabs, abs),
    "square": (lambda x: x**2, lambda x: x**2),
    "cube": (lambda x: x**3, lambda x: x**3),
    "inverse": (lambda x: 1 / x, lambda x: 1 / x),
    "power 1.5": (lambda x: x**1.5, lambda x: x**1.5),
    "power -0.3": (lambda x: x**-0.3, lambda x: x ** mpmath.mpf(-0.3)),
    "log10": (casadi.log10, mpmath.log10),
    **{
        name: (getattr(casadi, name), getattr(mpmath, name))
        for name in "sqrt exp log sin cos tan asin acos atan sinh cosh tanh erf sign".split()  # noqa: SIM905
    },
    "log1p": (casadi.log1p, mpmath.log1p),
    "expm1": (casadi.expm1, mpmath.expm1),
    "not": (casadi.logic_not, operator.not_),
}
BINARY = {
    "add": (operator.add, operator.add),
    "sub": (operator.sub, operator.sub),
    "mul": (operator.mul, operator.mul),
    "div": (operator.truediv, operator.truediv),
    "pow": (operator.pow, operator.pow),
    "min": (casadi.fmin, min),
    "max": (casadi.fmax, max),
    "atan2": (casadi.atan2, mpmath.atan2),
    "hypot": (casadi.hypot, mpmath.hypot),
    "copysign": (casadi.copysign, lambda x, y: -abs(x) if y < 0 else abs(x)),
    "lt": (operator.lt, operator.lt),
    "le": (operator.le, operator.le),
    "eq": (operator.eq, operator.eq),
    "ne": (operator.ne, operator.ne),
    "and": (casadi.logic_and, lambda x, y: bool(x and y)),
    "or": (casadi.logic_or, lambda x, y: bool(x or y)),
}
_BUILDERS = {
    **{name: rule for name, (rule, _) in (UNARY | BINARY).items()},
    "if_else": casadi.if_else,
}


def trees(variables):
    """Expressions as nested tuples. A leaf is a variable's index or a constant."""
    leaves = st.integers(0, variables - 1) | st.sampled_from([0.1, 0.3, 1.7, -0.9, 3.0])
    return st.recursive(
        leaves,
        lambda inner: (
            st.tuples(st.sampled_from(sorted(UNARY)), inner)
            | st.tuples(st.sampled_from(sorted(BINARY) + ["add", "mul"] * 3), inner, inner)
        ),
        max_leaves=8,
    )


def switched_trees(variables):
    """Expressions that are mostly switches, whose switching points are multiples of 1/4."""
    leaves = st.integers(0, variables - 1) | st.sampled_from([0.0, 0.25, -0.5, 1.0, 2.0])

    def wider(inner):
        compared = st.tuples(st.sampled_from(["lt", "le", "lt", "le", "eq", "ne"]), inner, inner)
        condition = (
            compared
            | st.tuples(st.just("not"), compared)
            | st.tuples(st.sampled_from(["and", "or"]), compared, compared)
        )
        unary = st.sampled_from(["neg", "abs", "sign", "sqrt", "log", "sin", "square"])
        binary = st.sampled_from(["add", "sub", "mul", "div", "min", "max", "copysign"])
        choice = st.tuples(st.just("if_else"), condition | inner, inner, inner)
        return choice | condition | st.tuples(unary, inner) | st.tuples(binary, inner, inner)

    return st.recursive(leaves, wider, max_leaves=14)


def expression(tree, symbols):
    if isinstance(tree, tuple):
        operands = (expression(branch, symbols) for branch in tree[1:])
        return _BUILDERS[tree[0]](*operands)
    return symbols[tree] if isinstance(tree, int) else casadi.SX(tree)


@functools.cache
def _rules():
    rules = {getattr(casadi, f"OP_{name.upper()}", None): rule for name, (_, rule) in UNARY.items()}
    rules |= {
        getattr(casadi, f"OP_{name.upper()}", None): rule for name, (_, rule) in BINARY.items()
    }
    rules |= {
        casadi.OP_FABS: abs,
        casadi.OP_SQ: lambda x: x * x,
        casadi.OP_INV: lambda x: 1 / x,
        casadi.OP_TWICE: lambda x: 2 * x,
        casadi.OP_FMIN: min,
        casadi.OP_FMAX: max,
        casadi.OP_CONSTPOW: operator.pow,
    }
    return rules


def exact(function, *arguments):
    """Run an SX function's own graph at 400 bits. Raises ArithmeticError where it is undefined.

    The judge reads the graph and not the tree, since CasADi folds constants as it builds. A branch
    that is not taken may be undefined.
    """
    work, results = {}, [mpmath.mpf(0)] * function.numel_out(0)
    with mpmath.workprec(400):
        for index in range(function.n_instructions()):
            operation = function.instruction_id(index)
            sources, targets = function.instruction_input(index), function.instruction_output(index)
            if operation == casadi.OP_OUTPUT:
                results[function.sparsity_out(0).find()[targets[1]]] = work[sources[0]]
            elif operation == casadi.OP_INPUT:
                work[targets[0]] = mpmath.mpf(arguments[sources[0]][sources[1]])
            elif operation == casadi.OP_CONST:
                work[targets[0]] = mpmath.mpf(function.instruction_constant(index))
            else:
                work[targets[0]] = _result(operation, [work[source] for source in sources])
    if None in results:
        raise ArithmeticError("undefined")
    return results


def _result(operation, operands):
    """Return an operation's value, or None where it is undefined."""
    if operation == casadi.OP_IF_ELSE_ZERO:
        return operands[1] if operands[0] else operands[0]
    if operation == casadi.OP_AND and 0 in operands:
        return mpmath.mpf(0)
    if operation == casadi.OP_OR and any(operands):
        return mpmath.mpf(1)
    if None in operands:
        return None
    try:
        value = _rules()[operation](*operands)
    except ZeroDivisionError:
        return None
    return (
        mpmath.mpf(value) if not isinstance(value, mpmath.mpc) and mpmath.isfinite(value) else None
    )


def enclosed_rows(function, enclosure, lo, hi, points):
    """Check at these points each row that the enclosure claims to bound, and count the rows."""
    centre, value, slope, *rest, error, out_lo, out_hi = (out.full() for out in enclosure(lo, hi))
    curvature = rest[0].reshape(len(value), -1) if rest else np.zeros((len(value), len(lo) ** 2))
    bounded = np.isfinite(error[:, 0])
    assert not np.isfinite(out_lo[~bounded]).any() and not np.isfinite(out_hi[~bounded]).any()
    if not bounded.all():
        return 0
    for point in points:
        with mpmath.workprec(400):
            offset = [mpmath.mpf(z) - c for z, c in zip(point, centre[:, 0], strict=True)]
            for row, truth in enumerate(exact(function, point)):
                assert out_lo[row, 0] <= truth <= out_hi[row, 0]
                model = value[row, 0] + mpmath.fdot(slope[row], offset)
                model += mpmath.fdot(curvature[row], [a * b for a, b in product(offset, offset)])
                assert abs(truth - model) <= error[row, 0]
    return len(bounded)
