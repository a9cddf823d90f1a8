"""One Python function, for some kinds of argument, as one C function."""

from __future__ import annotations

import ast
import functools
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from stampc_core.numerics.translation import functions, indexing
from stampc_core.numerics.translation.body import Body, Shared
from stampc_core.numerics.translation.expressions import Expressions
from stampc_core.numerics.translation.values import (
    CValue,
    Group,
    Known,
    TranslationError,
    c_type,
    constant,
    has_arrays,
    kind_of,
    leaves,
    literal,
    term,
)


class Translation:
    """Translates a function. Its C takes the parts of each argument, and then of the result.

    Arrays and results are passed by their addresses.

    Attributes:
        result: The kind that it returns.
    """

    def __init__(
        self, shared: Shared, function: Callable[..., Any], kinds: Sequence[CValue]
    ) -> None:
        self._body = body = Body(shared)
        self._expressions, self._file = Expressions(body, function), function.__code__.co_filename
        self._variables: dict[tuple[str, CValue], CValue] = {}
        self._result: CValue | None = None
        self._loops: list[dict[str, CValue]] = []  # the names at the start of each open loop
        node = _definitions(self._file)[function.__code__.co_firstlineno]
        parameters = ["Call *c"]
        ending: list[str] = []
        for argument, kind in zip(node.args.args, kinds, strict=True):
            for leaf in leaves(self._bind(argument.arg, kind)):
                star = "*" * has_arrays(leaf)
                parameters.append(f"{c_type(leaf)}{star}given_{leaf.code}")
                body.write(f"{leaf.code} = {star}given_{leaf.code};")
        body.write("Top top = c->top; const char *line = c->line;")
        if self._block(node.body):
            self._return(Known(None))
        assert self._result is not None
        for leaf in leaves(self._result):
            parameters.append(f"{c_type(leaf)}*result_{leaf.code}")
            ending.append(f"*result_{leaf.code} = {leaf.code};")
        body.lines += [
            "done: c->line = line;",
            *ending,
            "" if has_arrays(self._result) else "c->top = top;",
        ]
        self.result: CValue = kind_of(self._result)
        self._parameters: str = ", ".join(parameters)

    def text(self, name: str) -> str:
        """Return the C function under some name."""
        return self._body.text(f"void {name}({self._parameters})")

    def _block(self, nodes: Sequence[ast.stmt]) -> bool:
        """Translate some statements, and say whether their end can be reached."""
        for node in nodes:
            place = f"{Path(self._file).name}:{node.lineno}"
            if isinstance(node, ast.Expr) and isinstance(node.value, ast.Constant):
                continue
            self._body.write(f'c->line = "{place}";')
            try:
                if not self._statement(node):
                    return False
            except TranslationError as error:
                raise TranslationError(f"{place}: {error}") from None
        return True

    def _statement(self, node: ast.stmt) -> bool:
        value = self._expressions.value
        match node:
            case ast.Expr(call):
                value(call)
            case ast.AnnAssign(target, _, ast.expr() as source):
                self._assign(target, value(source))
            case ast.Assign([ast.Name() | ast.Subscript() as target], source):
                self._assign(target, value(source))
            case ast.Assign(targets, source):
                found = value(source, len(getattr(targets[0], "elts", ())))
                found = self._body.settled(found)
                for each in targets:
                    self._assign(each, found)
            case ast.AugAssign(target, operator, source):
                self._update(target, operator, source)
            case ast.If():
                return self._if(node)
            case ast.While(orelse=[]) | ast.For(orelse=[]):
                self._loop(node)
                return not _is_endless(node)
            case ast.Return(result):
                self._return(value(result) if result else Known(None))
                return False
            case ast.Break() | ast.Continue():
                self._require_unchanged()
                self._body.write("break;" if isinstance(node, ast.Break) else "continue;")
                return False
            case _:
                raise TranslationError(f"{type(node).__name__} cannot be translated")
        return True

    def _return(self, value: CValue) -> None:
        self._result = self._result or self._body.variable(kind_of(value))
        self._body.assign(self._result, value)
        self._body.write("goto done;")

    def _bind(self, name: str, kind: CValue) -> CValue:
        """Return a name's variable. It has one for each kind of value that it takes."""
        if (name, kind) not in self._variables:
            self._variables[name, kind] = self._body.variable(kind)
        self._expressions.names[name] = self._variables[name, kind]
        return self._variables[name, kind]

    def _assign(self, target: ast.expr, value: CValue) -> None:
        body, expressions = self._body, self._expressions
        match target:
            case ast.Name(name):
                value = body.settled(value) if isinstance(value, Group) else value
                body.assign(self._bind(name, kind_of(value)), value)
            case ast.Subscript(owner, subscript):
                indexing.write(
                    body, expressions.value(owner), expressions.indices(subscript), value
                )
            case ast.Tuple(targets) | ast.List(targets):
                if not isinstance(value, Group) or len(value.items) != len(targets):
                    raise TranslationError("only a tuple of the same length can be unpacked")
                for each, item in zip(targets, value.items, strict=True):
                    self._assign(each, item)
            case _:
                raise TranslationError("compiled code cannot set an attribute")

    def _update(self, target: ast.expr, operator: ast.operator, source: ast.expr) -> None:
        """Translate `target += source` and its like, which change an array in place."""
        expressions, present = self._expressions, term(self._expressions.value(target))
        changed = term(expressions.operate(operator, present, expressions.value(source)))
        if present.rank and changed.element is not present.element:
            raise TranslationError("an array cannot change its type in place")
        is_copy = isinstance(target, ast.Subscript) and not indexing.is_view(
            expressions.indices(target.slice)
        )
        if present.rank and not is_copy:
            self._body.store(present, changed)
        else:
            self._assign(target, changed)

    def _if(self, node: ast.If) -> bool:
        body, expressions, test = self._body, self._expressions, self._expressions.truth(node.test)
        if (fixed := constant(test)) is not None:
            return self._block(node.body if fixed else node.orelse)
        before, outcomes = expressions.names, []
        for opening, branch in ((f"if ({test.code}) {{", node.body), ("} else {", node.orelse)):
            expressions.names = dict(before)
            body.write(opening)
            if self._block(branch):
                outcomes.append(expressions.names.items())
        body.write("}")
        if outcomes:
            expressions.names = dict(each for each in outcomes[0] if each in outcomes[-1])
        return bool(outcomes)

    def _loop(self, node: ast.While | ast.For) -> None:
        """Translate a loop. What is first named in it has no value after it."""
        body, expressions, label = self._body, self._expressions, len(self._body.lines)
        before = dict(expressions.names)
        self._loops.append(before)
        header, current = self._iteration(node.iter) if isinstance(node, ast.For) else (";;", None)
        body.write(f"Top top{label} = c->top; for ({header}) {{")
        # Each round may reuse the memory of the last, unless a variable passes an array on.
        names = [each for each in ast.walk(node) if isinstance(each, ast.Name)]
        updated = [each.target for each in ast.walk(node) if isinstance(each, ast.AugAssign)]
        rebound = {x.id for x in names if isinstance(x.ctx, ast.Store) and x not in updated}
        if not any(has_arrays(before[name]) for name in rebound & before.keys()):
            body.write(f"c->top = top{label};")
        if isinstance(node, ast.While):
            body.write(f"if (!{expressions.truth(node.test).code}) break;")
        elif current:
            self._assign(node.target, current())
        if self._block(node.body):
            self._require_unchanged()
        body.write("}")
        expressions.names = self._loops.pop()

    def _iteration(self, node: ast.expr) -> tuple[str, Callable[[], CValue]]:
        """Return the header of a loop over a range or an array, and what gives its present item."""
        body, value, counter = self._body, self._expressions.value, self._body.variable(literal(0))
        items, step = None, 1
        if isinstance(node, ast.Call) and value(node.func) == Known(range):
            given = [body.settled(value(each)) for each in node.args]
            start, stop = given[:2] if given[1:] else (literal(0), given[0])
            step = (constant(given[2]) or 0) if given[2:] else 1
        else:
            items = body.settled(body.array(value(node)))
            start, stop = literal(0), functions.shape(body, items).items[0]
        if not step:
            raise TranslationError("the step of a range must be a constant")
        name, first, last = counter.code, body.integer(start), body.integer(stop)
        header = f"{name} = {first}; {name} {'<>'[step < 0]} {last}; {name} += {step}"
        return header, lambda: indexing.read(body, items, [counter]) if items else counter

    def _require_unchanged(self) -> None:
        for name, variable in self._loops[-1].items():
            if self._expressions.names.get(name) != variable:
                raise TranslationError(f"`{name}` changes its kind within a loop")


def _is_endless(node: ast.While | ast.For) -> bool:
    is_always = isinstance(node, ast.While) and ast.unparse(node.test) == "True"
    return is_always and not any(isinstance(each, ast.Break) for each in ast.walk(node))


@functools.cache
def _definitions(file: str) -> dict[int, ast.FunctionDef]:
    """Return a file's functions by their first lines. Raises OSError if there is no source."""
    pending, found = ast.parse(Path(file).read_bytes()).body, {}
    for node in pending:
        if isinstance(node, ast.ClassDef):
            pending += node.body
        elif isinstance(node, ast.FunctionDef):
            found[node.decorator_list[0].lineno if node.decorator_list else node.lineno] = node
    return found
