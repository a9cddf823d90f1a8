"""Random expression graphs, each as CasADi builds it and as mpmath judges it."""

import functools
import operator

import casadi
import mpmath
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


def expression(tree, symbols):
    if isinstance(tree, tuple):
        operands = (expression(branch, symbols) for branch in tree[1:])
        return {**UNARY, **BINARY}[tree[0]][0](*operands)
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

    The judge reads the graph and not the tree, since CasADi folds constants as it builds.
    """
    rules = _rules()
    work, results = {}, [mpmath.mpf(0)] * function.numel_out(0)
    with mpmath.workprec(400):
        for index in range(function.n_instructions()):
            operation = function.instruction_id(index)
            sources, targets = function.instruction_input(index), function.instruction_output(index)
            if operation == casadi.OP_OUTPUT:
                results[function.sparsity_out(0).find()[targets[1]]] = work[sources[0]]
                continue
            if operation == casadi.OP_INPUT:
                value = mpmath.mpf(arguments[sources[0]][sources[1]])
            elif operation == casadi.OP_CONST:
                value = mpmath.mpf(function.instruction_constant(index))
            else:
                value = rules[operation](*(work[source] for source in sources))
            if isinstance(value, mpmath.mpc) or not mpmath.isfinite(value):
                raise ArithmeticError("undefined")
            work[targets[0]] = value
    return results
