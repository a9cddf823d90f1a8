"""Any CasADi function as plain operations on scalars, with no call, lookup or solver left in it."""

from __future__ import annotations

from collections.abc import Sequence

import casadi
from casadi import MX, SX

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.interpolants import LookUp, Polyline, interpolated
from stampc_core.problem.parsing.linear_solve import solve

# CasADi's own `expand` fails on these, or may leave a call behind.
_NOT_EXPANDED = (
    casadi.OP_CALL,
    casadi.OP_SOLVE,
    casadi.OP_INVERSE,
    casadi.OP_DETERMINANT,
    casadi.OP_LOGSUMEXP,
)
_WRITE_IT_OUT = "write what it computes as a CasADi expression"
_REFUSED = {
    "Integrator": ("an integrator", "give its right-hand side as 'derivative'"),
    "Rootfinder": (
        "a rootfinder",
        "solve linear equations with casadi.solve, and others by hand or by a fixed number of "
        "Newton steps",
    ),
    "Nlpsol": ("an optimiser", "write its solution as a CasADi expression"),
    "Conic": ("an optimiser", "write its solution as a CasADi expression"),
    "CallbackInternal": ("a callback", _WRITE_IT_OUT),
    "External": ("an external function", _WRITE_IT_OUT),
}


def lowered(
    function: casadi.Function, arguments: Sequence[SX], look_up: LookUp = Polyline.at
) -> list[SX]:
    """Return the function's outputs for these arguments, which have the shapes of its inputs.

    Args:
        look_up: Makes the value of each interpolant's curve.

    Raises:
        ProblemError: For a part that has no such form, with the way round it.
    """
    arguments = [casadi.project(each, function.sparsity_in(i)) for i, each in enumerate(arguments)]
    kind = function.class_name()
    if kind == "MXFunction":
        results = _matrix_graph(function, arguments, look_up)
    elif kind == "SXFunction":
        inlined = None if function.find_functions() else _inlined(function, arguments)
        results = inlined or _scalar_graph(function, arguments, look_up)
    elif kind.endswith("Interpolant"):
        results = [interpolated(function, [casadi.densify(each) for each in arguments], look_up)]
    elif kind in ("Map", "OmpMap", "ThreadMap"):
        results = _mapped(function, arguments, look_up)
    elif kind == "Switch":
        results = _switched(function, arguments, look_up)
    elif kind == "MapSum":
        inputs = function.sx_in()
        summed = casadi.Function("summed", inputs, _inlined(function, inputs) or _refuse(function))
        results = lowered(summed, arguments, look_up)
    else:
        results = _refuse(function)
    return [casadi.project(each, function.sparsity_out(i)) for i, each in enumerate(results)]


def _refuse(function: casadi.Function) -> list[SX]:
    kinds = [kind for kind in _REFUSED if function.is_a(kind) or kind in function.class_name()]
    if not kinds:  # CasADi does not say which base class these have
        kinds = ["Integrator"] if "xf" in function.name_out() else []
        kinds = ["Rootfinder"] if "jac_g_x" in function.get_function() else kinds
    what, advice = _REFUSED[kinds[0]] if kinds else (f"a {function.class_name()}", _WRITE_IT_OUT)
    raise ProblemError(
        f"the function '{function.name()}' is {what}, whose result cannot be bounded; {advice}"
    )


def _inlined(function: casadi.Function, arguments: Sequence[SX]) -> list[SX] | None:
    """Return CasADi's own evaluation, or None if that fails or is a call of the same function."""
    try:
        results = [SX(each) for each in function.call(arguments)]
    except RuntimeError:
        return None
    calls = [entry.dep(0) for each in results for entry in each.nonzeros() if entry.is_output()]
    return None if any(hash(call.which_function()) == hash(function) for call in calls) else results


def _mapped(function: casadi.Function, arguments: Sequence[SX], look_up: LookUp) -> list[SX]:
    inner, count = function.info()["f"], function.info()["n"]
    blocks = [casadi.horzsplit_n(each, count) for each in arguments]
    results = [lowered(inner, [each[i] for each in blocks], look_up) for i in range(count)]
    return [casadi.horzcat(*each) for each in zip(*results, strict=True)]


def _switched(function: casadi.Function, arguments: Sequence[SX], look_up: LookUp) -> list[SX]:
    """Evaluate every case of a `conditional`, or of an `if_else` that short-circuits."""
    index, *others = (casadi.densify(arguments[0]), *arguments[1:])
    cases, default = function.info()["f"], function.info()["f_def"]
    results = lowered(default, others, look_up)
    for number, case in reversed(list(enumerate(cases))):
        pairs = zip(lowered(case, others, look_up), results, strict=True)
        # CasADi truncates the index towards zero.
        lowest = index >= number if number else index > -1
        chosen = casadi.logic_and(lowest, index < number + 1)
        if number == 0 and is_condition(index):
            results = [casadi.if_else(index, other, own) for own, other in pairs]
        else:
            results = [casadi.if_else(chosen, own, other) for own, other in pairs]
    return results


def is_condition(value: SX) -> bool:
    """Return whether a scalar's last operation gives only 0 or 1."""
    comparisons = (casadi.OP_LT, casadi.OP_LE, casadi.OP_EQ, casadi.OP_NE)
    return value.op() in (*comparisons, casadi.OP_NOT, casadi.OP_AND, casadi.OP_OR)


def _scalar_graph(function: casadi.Function, arguments: Sequence[SX], look_up: LookUp) -> list[SX]:
    """Run an SX function's instructions one by one."""
    inputs = [each.nonzeros() for each in arguments]
    outputs = [[SX(0)] * function.nnz_out(i) for i in range(function.n_out())]
    nodes = function.instructions_sx()
    work: dict[int, SX] = {}
    for index in range(function.n_instructions()):
        operation = function.instruction_id(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == casadi.OP_OUTPUT:
            outputs[targets[0]][targets[1]] = work[sources[0]]
        elif operation == casadi.OP_INPUT:
            work[targets[0]] = inputs[sources[0]][sources[1]]
        elif operation == casadi.OP_CONST:
            work[targets[0]] = SX(function.instruction_constant(index))
        elif operation == casadi.OP_CALL:
            inner, operands = nodes[index].which_function(), (work[each] for each in sources)
            given = [
                _filled(inner.sparsity_in(i), [next(operands) for _ in range(inner.nnz_in(i))])
                for i in range(inner.n_in())
            ]
            entries = [one for each in lowered(inner, given, look_up) for one in each.nonzeros()]
            work.update(zip(targets, entries, strict=True))
        else:
            apply = SX.unary if len(sources) == 1 else SX.binary
            work[targets[0]] = apply(operation, *(work[each] for each in sources))
    return [_filled(function.sparsity_out(i), each) for i, each in enumerate(outputs)]


def _matrix_graph(function: casadi.Function, arguments: Sequence[SX], look_up: LookUp) -> list[SX]:
    """Run an MX function's instructions one by one, unless CasADi can expand them all."""
    operations = [function.instruction_id(i) for i in range(function.n_instructions())]
    if set(operations).isdisjoint(_NOT_EXPANDED) and (inlined := _inlined(function, arguments)):
        return inlined
    inputs = [each.nonzeros() for each in arguments]
    outputs = [[SX(0)] * function.nnz_out(i) for i in range(function.n_out())]
    work: dict[int, SX] = {}
    for index, operation in enumerate(operations):
        node = function.instruction_MX(index)
        sources, targets = function.instruction_input(index), function.instruction_output(index)
        if operation == casadi.OP_INPUT:
            entries = inputs[node.info()["ind"]][node.info()["offset"] :]
            work[targets[0]] = _filled(node.sparsity(), entries[: node.nnz()])
        elif operation == casadi.OP_OUTPUT:
            entries, start = work[sources[0]].nonzeros(), node.info()["offset"]
            outputs[node.info()["ind"]][start : start + len(entries)] = entries
        else:
            shapes = [node.dep(i).sparsity() for i in range(len(sources))]
            # An operation may view its operand's entries in another shape.
            operands = [
                _filled(shape, work[source].nonzeros()) if source >= 0 else SX(*shape.shape)
                for source, shape in zip(sources, shapes, strict=True)
            ]
            work.update(zip(targets, _matrix_operation(node, operands, look_up), strict=True))
    return [_filled(function.sparsity_out(i), each) for i, each in enumerate(outputs)]


def _matrix_operation(node: MX, operands: Sequence[SX], look_up: LookUp) -> list[SX]:
    operation = node.op()
    if operation == casadi.OP_CALL:
        return lowered(node.which_function(), operands, look_up)
    if operation == casadi.OP_INVERSE:
        result = solve(operands[0], casadi.densify(SX.eye(node.size1())))
    elif operation == casadi.OP_DETERMINANT:
        result = casadi.det(operands[0])
    elif operation == casadi.OP_LOGSUMEXP:
        largest = casadi.mmax(operands[0])
        result = largest + casadi.log(casadi.sum1(casadi.exp(operands[0] - largest)))
    elif operation == casadi.OP_SOLVE and operands[1].sparsity().is_singular() is False:
        right, matrix = operands
        result = solve(matrix.T if node.info()["tr"] else matrix, casadi.densify(right))
    else:
        return _expanded(node, operands)
    return [casadi.project(result, node.sparsity())]


def _expanded(node: MX, operands: Sequence[SX]) -> list[SX]:
    """Have CasADi expand one operation."""
    inputs = [MX.sym(f"operand_{i}", each.sparsity()) for i, each in enumerate(operands)]
    outputs = node.eval_mx(inputs)
    if results := _inlined(casadi.Function("operation", inputs, outputs), operands):
        if len(results) == 1 and not node.has_output():
            return [casadi.project(results[0], node.sparsity())]
        return [casadi.project(a, node.get_output(i).sparsity()) for i, a in enumerate(results)]
    names = [name for name in dir(casadi) if name.startswith("OP_")]
    name = next((each[3:].lower() for each in names if getattr(casadi, each) == node.op()), "")
    if name in ("low", "find") or name.endswith("_param"):
        raise ProblemError(
            f"an index that depends on a variable (MX's '{name}') is not supported; use "
            "if_else, or a linear interpolant without the option 'inline'"
        )
    raise ProblemError(f"MX's '{name}' has no form in scalar operations; write it out with SX")


def _filled(sparsity: casadi.Sparsity, entries: Sequence[SX]) -> SX:
    return SX(sparsity, casadi.vertcat(SX(0, 1), *entries))
