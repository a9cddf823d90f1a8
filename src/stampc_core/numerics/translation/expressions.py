"""Python's expressions, as values."""

from __future__ import annotations

import ast
import builtins
import inspect
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from stampc_core.numerics.kernel import Kernel
from stampc_core.numerics.translation import boundary, functions, indexing
from stampc_core.numerics.translation.body import Body, fits
from stampc_core.numerics.translation.values import (
    CTerm,
    CValue,
    Group,
    Handle,
    Known,
    TranslationError,
    constant,
    kind_of,
    literal,
    term,
)


class Expressions:
    """Evaluates the expressions of one function.

    Attributes:
        names: The local variables that are certain to have a value.
    """

    def __init__(self, body: Body, function: Callable[..., Any]) -> None:
        self._body, self._function = body, function
        self.names: dict[str, CValue] = {}

    def value(self, node: ast.expr, wanted: int = 0) -> CValue:
        """Write what an expression needs, and return its value. It is unpacked into `wanted`."""
        body = self._body
        match node:
            case ast.Constant(value):
                return self.known(value)
            case ast.Name(name):
                return self._named(name)
            case ast.Tuple(items) | ast.List(items):
                return Group(tuple(self._listed(items)))
            case ast.Attribute(owner, name):
                return self._attribute(self.value(owner), name)
            case ast.Subscript(owner, subscript):
                return self._item(self.value(owner), self.indices(subscript))
            case ast.Call():
                return self._call(node, wanted)
            case ast.IfExp(test, first, second):
                return self._choice(self.truth(test), first, second)
            case ast.UnaryOp(ast.Not()):
                return self.truth(node)
            case ast.BoolOp():
                return self._short_circuit(node, self._strict_truth)
            case ast.UnaryOp(operator, operand):
                return self.operate(operator, self.value(operand))
            case ast.BinOp(left, operator, right):
                return self.operate(operator, self.value(left), self.value(right))
            case ast.Compare(left, [ast.Is() | ast.IsNot() as operator], [ast.Constant(None)]):
                sign = "!=" if isinstance(operator, ast.IsNot) else "=="
                return CTerm(f"({self._object(left)} {sign} none)", bool)
            case ast.Compare(left, operators, others):
                sides = self._listed([left, *others])
                result, *more = map(self.operate, operators, sides, sides[1:])
                for each in more:
                    result = self.operate(ast.BitAnd(), result, CTerm(body.number(each), bool))
                return result
        raise TranslationError(f"`{ast.unparse(node)}` cannot be translated")

    def operate(self, operator: ast.AST, *operands: CValue) -> CValue:
        """Apply an operator."""
        if (rule := functions.OPERATORS.get(type(operator))) is None:
            raise TranslationError(f"the operator {type(operator).__name__} cannot be translated")
        if all(isinstance(each, Group) for each in operands):
            raise TranslationError("an operator on tuples cannot be translated")
        return rule(self._body, *operands)

    def truth(self, node: ast.expr) -> CTerm:
        """Return whether an expression counts as true."""
        if isinstance(node, ast.BoolOp):
            return self._short_circuit(node, self.truth)
        if isinstance(node, ast.UnaryOp) and isinstance(node.op, ast.Not):
            opposite = self.truth(node.operand)
            fixed = constant(opposite)
            return CTerm(f"(!{opposite.code})", bool) if fixed is None else literal(not fixed)
        value = self.value(node)
        if (fixed := constant(value)) is not None:
            return literal(bool(fixed))
        return CTerm(f"({self._body.number(value)} != 0)", bool)

    def indices(self, node: ast.expr) -> list[indexing.Index]:
        """Return the parts of a subscript."""
        parts = node.elts if isinstance(node, ast.Tuple) else [node]
        return [self._span(x) if isinstance(x, ast.Slice) else self.value(x) for x in parts]

    def known(self, value: Any) -> CValue:
        """Return a constant of the program."""
        if isinstance(value, int | float):
            return literal(value)
        if isinstance(value, tuple):
            return Group(tuple(map(self.known, value)))
        if isinstance(value, np.ndarray) and value.dtype == float:
            code = f"objects[{self._body.shared.refer(value)}]"
            return boundary.from_python(self._body, code, CTerm("", float, value.ndim))
        return Known(value)

    def _object(self, node: ast.expr) -> str:
        """Return the code of the Python object that an expression gives, which may be None."""
        if isinstance(node, ast.Attribute) and isinstance(owner := self.value(node.value), Handle):
            return boundary.fetch(self._body, owner, node.attr)
        if not isinstance(handle := self.value(node), Handle):
            raise TranslationError("only an object or its attribute can be None")
        return handle.code

    def _named(self, name: str) -> CValue:
        if name in self.names:
            return self.names[name]
        if name in self._function.__code__.co_varnames:
            raise TranslationError(f"`{name}` may have no value here, or values of several kinds")
        names = self._function.__globals__
        return self.known(names[name] if name in names else getattr(builtins, name))

    def _listed(self, nodes: Sequence[ast.expr]) -> list[CValue]:
        values: list[CValue] = []
        for node in nodes:
            if not isinstance(node, ast.Starred):
                values.append(self.value(node))
            elif isinstance(group := self.value(node.value), Group):
                values += group.items
            else:
                raise TranslationError("only a tuple can be starred")
        return values

    def _span(self, node: ast.Slice) -> indexing.Span:
        if node.step:
            if node.lower or node.upper or constant(self.value(node.step)) != -1:
                raise TranslationError("the only slice with a step is `::-1`")
            return indexing.Span(is_reversed=True)
        ends = {"start": node.lower, "stop": node.upper}
        given = {name: self._body.integer(self.value(end)) for name, end in ends.items() if end}
        return indexing.Span(given.get("start", "0"), given.get("stop", "END"))

    def _item(self, owner: CValue, indices: list[indexing.Index]) -> CValue:
        if not isinstance(owner, Group):
            return indexing.read(self._body, owner, indices)
        if isinstance(indices[0], indexing.Span) or (place := constant(indices[0])) is None:
            raise TranslationError("a tuple's index must be a constant")
        return owner.items[place]

    def _attribute(self, owner: CValue, name: str) -> CValue:
        body = self._body
        if isinstance(owner, Known):
            return self.known(getattr(owner.value, name))
        if isinstance(owner, CTerm):
            if name in functions.METHODS:
                return Known(name, owner)
            if name == "shape":
                return functions.shape(body, owner)
            if name == "T":
                return functions.transposed(body, owner)
            raise TranslationError(f"an array's `{name}` cannot be translated")
        member = getattr(owner.cls, name, None)
        if inspect.isfunction(member):
            return Known(member, owner)
        if isinstance(owner, Handle):
            return boundary.attribute(body, owner, name)
        if isinstance(member, property) and member.fget:
            return body.shared.call(body, member.fget, [owner])
        return owner.items[owner.cls._fields.index(name)]  # type: ignore[attr-defined]

    def _call(self, node: ast.Call, wanted: int) -> CValue:
        body, callee, given = self._body, self.value(node.func), self._listed(node.args)
        named = {str(each.arg): self.value(each.value) for each in node.keywords}
        if isinstance(callee, Handle) and callee.cls is Kernel and wanted and not named:
            return boundary.call_kernel(body, callee, given, wanted)
        if not isinstance(callee, Known):
            raise TranslationError("only a function can be called, or a kernel that is unpacked")
        function, owner = callee.value, callee.owner
        if isinstance(owner, CTerm):
            return functions.METHODS[function](body, owner, *given, **named)
        if rule := functions.FUNCTIONS.get(function):
            return rule(body, *given, **named)
        if isinstance(owner, Handle) and function.__annotations__ == {"return": "None"}:
            boundary.call_back(body, owner, function.__name__)
            return Known(None)
        is_record = hasattr(function, "_fields")
        if not (is_record or inspect.isfunction(function)):
            raise TranslationError(f"`{ast.unparse(node.func)}` cannot be translated")
        bound = inspect.signature(function).bind(*[owner] * (owner is not None), *given, **named)
        bound.apply_defaults()
        values = [each if isinstance(each, CValue) else self.known(each) for each in bound.args]
        if is_record:
            return Group(tuple(map(body.settled, values)), function)
        return body.shared.call(body, inspect.unwrap(function), values)

    def _strict_truth(self, node: ast.expr) -> CTerm:
        if kind_of(value := self.value(node)) != CTerm("", bool):
            raise TranslationError("outside a condition, `and` and `or` need truths")
        return term(value)

    def _short_circuit(self, node: ast.BoolOp, truth: Callable[[ast.expr], CTerm]) -> CTerm:
        body, result = self._body, self._body.variable(CTerm("", bool))
        for operand in node.values:
            body.assign(result, truth(operand))
            body.write(f"if ({'!' * isinstance(node.op, ast.Or)}{result.code}) {{")
        body.write("}" * len(node.values))
        return result

    def _choice(self, test: CTerm, first: ast.expr, second: ast.expr) -> CValue:
        if (fixed := constant(test)) is not None:
            return self.value(first if fixed else second)
        body, before, branches = self._body, self._body.lines, []
        for node in (first, second):
            body.lines = []
            branches.append((self.value(node), body.lines))
        body.lines, ((one, _), (other, _)) = before, branches
        result = body.variable(kind_of(one if fits(other, one) else other))
        for opening, (value, lines) in zip(
            (f"if ({test.code}) {{", "} else {"), branches, strict=True
        ):
            body.lines += [opening, *lines]
            body.assign(result, value)
        body.write("}")
        return result
