"""Expressions from a grammar that knows their shapes, put into every key that takes one."""

# ruff: noqa: SIM905

from __future__ import annotations

import re

import yaml

SCALAR = (1, 1)
PLAIN = ["0", "1", "2", "3", "0.5", ".25", "1e-3", "1_000", "10", "7.", "pi", "period", "c"]
EXTREME = ["1e100", "1e-100", "1e308", "1e-308", "5e-324", "1e999", "1e16", "9" * 30, "0.0", "710"]
UNARY = (
    "sqrt exp log log10 sin cos tan asin acos atan sinh cosh tanh abs sign erf log1p expm1 ln "
    "arctan fabs curve ramp sin cos tanh abs floor ceil"
).split()
BINARY = "atan2 hypot min max pow copysign times fmin maximum mod fmod".split()
MATRIX = (
    "eye zeros ones diag blkdiag vertcat horzcat dot cross sum sumsqr norm solve inv interp "
    "if_else where clip"
).split()
SIGNS = (
    "+ - * / ** ^ @ % < <= > >= == != = and or not && || & | ! ~ ( ) ( ) [ ] [ ] , , ; : .T ' . "
    '.* // ? { } # \\ " \u2264 \u2212 \u00b2 \u0663 \u03b8 \x00 \x1b \u2028 \ud800 if else'
).split(" ")
NAMES = "x y u p d k t q q_0 A b inf nan np lambda e".split()
TOKENS = PLAIN + EXTREME + UNARY + BINARY + MATRIX + 3 * SIGNS + 2 * NAMES

# Each place, with the variables that it may use and the text around the expression.
_PLANT = ["x", "y", "u", "p", "d", "q[0]", "q[1]"]
PLACES = [
    *[("model.x", _PLANT, "w + sum({})")] * 4,
    ("model.x", _PLANT, "w + {}"),
    ("model.x", _PLANT, "w - x + x * y * ({})"),
    ("model.y", _PLANT, "{}"),
    ("model.q", _PLANT, "-q + x * ({})"),
    ("definitions.extra", _PLANT, "{}"),
    ("constraints.own", ["x", "y", "u", "q[1]"], "x + {} <= 1000"),
    ("constraints.own", ["x", "y", "u"], "{}"),
    ("parameter_constraints.own", ["p"], "p + {} <= 1"),
    ("disturbance_constraints.own", ["d"], "{} >= -1"),
    ("drift.next.p", ["p"], "{}"),
    ("simulation.disturbances.d", ["k"], "{}"),
    ("constants.other", [], "{}"),
    ("constants.c", [], "{}"),
    *((key, [], "{}") for key in ("period", "states.x.max", "states.q.min", "states.x.target")),
    *((key, [], "{}") for key in ("cost.Q", "controller.horizon", "simulation.initial_state.x")),
    ("tables.curve.values", [], "[-2, 0, 1] * ({})"),
]


def host(model="derivative"):
    """Return the tree of a small problem that declares every name that expressions use."""
    return {
        "format": 2,
        "period": 0.1,
        "constants": {"c": 0.7, "A": [[2, 1], [0, 3]], "b": [1, -2, 3]},
        "tables": {
            "curve": {"points": [-1, 0, 2], "values": [-2, 0, 1]},
            "ramp": {"points": [0, 1], "values": [0, 3], "outside": "extend"},
        },
        "states": {"x": {"min": -9, "max": 9}, "y": {}, "q": {"size": 2}},
        "inputs": {"u": {"min": -2, "max": 2}, "w": {}},
        "parameters": {"p": {"min": 0.4, "max": 0.6}},
        "disturbances": {"d": {"min": -0.1, "max": 0.1}},
        model: {"x": "w", "y": "u - y", "q": "-0.1 * A @ q"},
        "cost": {"Q": [1, 1, 1, 1], "R": [1, 1]},
        "controller": {"horizon": 4},
        "simulation": {"steps": 5, "initial_state": {"x": 0.5, "y": 0.2, "q": [0.1, 0.3]}},
    }


def dumped(tree):
    return yaml.dump(tree, Dumper=getattr(yaml, "CSafeDumper", yaml.SafeDumper), sort_keys=False)


def placed(rng, make):
    """Return a file that has `make(variables)` at one of the places."""
    key, variables, frame = rng.choice(PLACES)
    model = rng.choice(["next", "derivative"])
    tree = branch = host(model)
    if rng.random() < 0.5:  # at the origin, too many expressions are undefined
        tree["states"]["x"]["target"], tree["states"]["y"]["target"] = (
            0.7,
            rng.choice([0.3, "free"]),
        )
    tree["states"]["y"]["angle"] = rng.random() < 0.1
    *path, last = key.replace("model", model).split(".")
    for part in path:
        branch = branch.setdefault(part, {})
    branch[last] = frame.format(make(variables))
    return yaml.safe_dump(tree, sort_keys=False), []


class Grammar:
    def __init__(self, rng, variables):
        self.rng, self.variables = rng, variables

    def __call__(self, shape=SCALAR, depth=None):
        depth = self.rng.randint(1, 4) if depth is None else depth
        if depth <= 0:
            return self._leaf(shape)
        rules = [self._entry_wise] * 3 + [self._scalar if shape == SCALAR else self._array] * 2
        return self.rng.choice(rules)(shape, depth - 1)

    def _leaf(self, shape):
        rng, (rows, columns) = self.rng, shape
        if shape == SCALAR:
            pool = self.variables if self.variables and rng.random() < 0.55 else PLAIN
            return rng.choice(EXTREME if rng.random() < 0.04 else pool)
        named = {(2, 2): "A", (3, 1): "b", (2, 1): "q" if "q[0]" in self.variables else None}
        if named.get(shape) and rng.random() < 0.5:
            return named[shape]
        return self._literal(shape, 0) if rng.random() < 0.8 else f"ones({rows}, {columns})"

    def _literal(self, shape, depth):
        rows = [[self(SCALAR, depth) for _ in range(shape[1])] for _ in range(shape[0])]
        style = self.rng.randrange(3)
        if style == 0:
            return "[" + "; ".join(" ".join(f"({each})" for each in row) for row in rows) + "]"
        if style == 1 and shape[1] == 1:
            return "[" + ", ".join(entry for (entry,) in rows) + "]"
        return "[" + ", ".join("[" + ", ".join(row) + "]" for row in rows) + "]"

    def _condition(self, shape, depth):
        rng = self.rng
        if depth > 0 and rng.random() < 0.4:
            first, second = self._condition(shape, depth - 1), self._condition(shape, depth - 1)
            word = rng.choice(["and", "or", "&&", "||", "and not"])
            return f"{first} {word} {second}" if rng.random() < 0.8 else f"not ({first})"
        sides = [self(shape, depth), *(self(SCALAR, 0) for _ in range(rng.choice([1, 1, 2])))]
        return f" {rng.choice(['<', '<=', '>', '>='])} ".join(sides)

    def _entry_wise(self, shape, depth):
        def same():
            return self(shape, self.rng.randint(0, depth))

        def scalar():
            return self(SCALAR, self.rng.randint(0, depth))

        choice = self.rng.choice
        return choice(
            [
                lambda: f"{same()} {choice('+-')} {same()}",
                lambda: f"({same()}) {choice('**/')} ({scalar()})",
                lambda: f"{scalar()} * -({same()})" if shape == SCALAR else f"-({same()})",
                lambda: f"({same()}){choice(['^', '**'])}{choice(['2', '3', '-1', '0.5', '0'])}",
                lambda: f"pow({same()}, {scalar()})",
                lambda: f"{choice(UNARY)}({same()})",
                lambda: f"{choice(UNARY)}({same()})",
                lambda: f"{choice(BINARY)}({same()}, {same()})",
                lambda: f"if_else({self._condition(shape, depth)}, {same()}, {same()})",
                lambda: f"({self._condition(shape, depth)})",
                lambda: f"clip({same()}, {scalar()}, {scalar()})",
                lambda: f"interp({same()}, [-2, -1, 1], [1, 0, {choice(PLAIN + EXTREME)}])",
            ]
        )()

    def _scalar(self, _, depth):
        rng = self.rng
        size, width = rng.randint(2, 3), rng.randint(2, 3)
        vector = lambda: self((size, 1), depth)  # noqa: E731
        return rng.choice(
            [
                lambda: f"({vector()})[{rng.randrange(-size, size)}]",
                lambda: f"({self((size, width), depth)})[{rng.randrange(size)}, -1]",
                lambda: f"dot({vector()}, {vector()})",
                lambda: f"(({vector()}).T @ ({vector()}))",
                lambda: f"{rng.choice(['sum', 'sumsqr', 'norm'])}({vector()})",
                lambda: f"solve({self(SCALAR, depth)}, {self(SCALAR, depth)})",
            ]
        )()

    def _array(self, shape, depth):
        rng, (rows, columns) = self.rng, shape
        inner = rng.randint(2, 3)
        square = lambda: f"{self((rows, rows), depth)} + {rng.choice('05')} * eye({rows})"  # noqa: E731
        rules = [
            lambda: self._literal(shape, depth),
            lambda: f"({self((rows, inner), depth)}) @ ({self((inner, columns), depth)})",
            lambda: f"({self((columns, rows), depth)}).T",
            lambda: f"({self((rows + 1, columns), depth)})[{rng.choice(['1:', ':-1'])}, :]",
            lambda: f"({self(shape, depth)})[::-1, :]",
            lambda: f"solve({square()}, {self(shape, depth)})",
        ]
        if rows > 1:
            rest = (rows - 1, columns)
            rules.append(lambda: f"vertcat({self((1, columns), depth)}, {self(rest, depth)})")
        if rows == columns:
            rules += [
                lambda: f"inv({square()})",
                lambda: f"diag({self((rows, 1), depth)})",
                lambda: f"blkdiag({self(SCALAR, depth)}, {self((rows - 1, rows - 1), depth)})",
            ]
        if shape == (3, 1):
            rules.append(lambda: f"cross({self(shape, depth)}, {self(shape, depth)})")
        return rng.choice(rules)()


def any_expression(rng, variables):
    """Return a well-formed expression, which is usually a scalar."""
    return Grammar(rng, variables)(rng.choice([SCALAR] * 9 + [(2, 1), (3, 1), (4, 4)]))


def slipped(rng, text):
    """Drop, repeat, swap, replace or add a token or two."""
    tokens = re.findall(r"\w+|\s+|\S", text) or [""]
    for _ in range(rng.choice([1, 1, 2])):
        at, other = rng.randrange(len(tokens)), rng.choice(tokens)
        own, new = tokens[at], rng.choice(TOKENS)
        tokens[at] = rng.choice(["", own + own, other, new, own + new, f"{new} {own}"])
    return "".join(tokens)


def valid(rng):
    return placed(rng, lambda variables: any_expression(rng, variables))


def nearly_valid(rng):
    return placed(rng, lambda variables: slipped(rng, any_expression(rng, variables)))


def soup(rng):
    tokens = rng.choices(TOKENS, k=rng.choice([1, 2, 3, 5, 8, 30]))
    return placed(rng, lambda _: rng.choice(["", " "]).join(tokens))
