"""Short files that ask for much work, and long ones. Each maker takes a tree and a size."""

from __future__ import annotations

from support.fuzzing.expressions import dumped, host

_SIZES = [3, 12, 30, 64, 99, 101, 127, 250]
_LARGEST = [*_SIZES, 500, 1000, 1999, 5000, 19_000, 100_000, 900_000]
_STEPS = [
    "{0} * {0}",
    "{0} + {0}",
    "sin({0}) + cos({0})",
    "x * {0} + y",
    "{0}^2",
    "{0}^1e9",
    "{0} / (2 + {0})",
    "sqrt(1 + {0}^2)",
    "if_else({0} > 0.1, {0}, -2 * {0})",
    "abs({0} - 0.3) * 2",
    "curve({0})",
    "solve(A + {0} * eye(2), q)[0]",
]


def _model(tree):
    return tree.get("next") or tree["derivative"]


def _use(rng, tree, text):
    """Put a scalar where the reader does most with it."""
    place = rng.randrange(9)
    if place == 0:
        tree["constraints"] = [f"x + {text} <= 1e6"]
    elif place == 1:
        tree["states"]["y"]["target"] = "free"
        _model(tree)["y"] = f"u - y + {text}"
    elif place == 2:  # no steady state, so that every search is tried
        tree["states"]["q"]["target"] = rng.choice([0, "free"])
        _model(tree)["y"] = f"u + 1000 + y + sin({text})"
    elif place == 3:  # undefined, so that the message quotes it
        _model(tree)["x"] = f"w + {rng.choice(['log', 'sqrt', '1 / '])}(x * ({text}))"
    elif place == 4:
        tree["states"]["x"] = {"angle": True}
        _model(tree)["x"] = f"w + sin({text})"
    else:
        _model(tree)["x"] = f"w + {text}"
    if "derivative" in tree and rng.random() < 0.3:
        tree["substeps"] = 100


def chain(rng, tree, size):
    """Definitions or constants, each of which uses the one before."""
    key, first = rng.choice([("definitions", "x"), ("definitions", "x + p"), ("constants", "c")])
    step, count = rng.choice(_STEPS), min(size, 1990)
    for _ in range(rng.choice([0, 0, 0, 1, 2])):
        step = step.format(f"({step})") if step.count("{0}") < 20 else step
    links = {f"n{i + 1}": step.format(f"n{i}") for i in range(count)}
    links["n0"] = rng.choice([first] * 5 + [f"n{count}"])
    tree.setdefault(key, {}).update(links)
    _use(rng, tree, f"n{count}")


def nesting(rng, tree, size):
    pairs = ["( )", "[ ]", "sin( )", "- ", "2^ ", "(! )", "if_else(x>0,y, )", "b[0* ]", "inv( )"]
    before, after = rng.choice([*pairs, "curve( )", " .T", " [0]", "( ", " )"]).split(" ")
    _use(rng, tree, before * size + rng.choice("x1") + after * size)


def long_expression(rng, tree, size):
    term = rng.choice(["x", "1", "sin(x)", "x*y", "curve(x)", "q[0]", "unknown", "9"])
    _use(
        rng,
        tree,
        f"({rng.choice(['+', '*', '/', '<', ' and ', '', ' ', ',']).join([term] * size)})",
    )


def huge_shape(rng, tree, size):
    size = rng.choice([size, size, size, 10**9, 1e100])
    whole = rng.choice(["{}", "x * {}", "sin(x + {})", "(x + p + {})"]).format(
        f"ones({size}, {size})"
    )
    tree["definitions"] = {"M": f"{whole} + 2 * eye({size})", "v": f"y * ones({size})"}
    product = " @ ".join(["M"] * rng.choice([2, 30, 2000]))
    uses = ["sum(M)", "solve(M, v)[0]", "inv(M)[0, 0]", f"sum({product})", "sum(curve(M))"]
    _use(
        rng, tree, rng.choice([*uses, "sum(v @ v.T)", "sum(blkdiag(M, M, M))", "norm(sqrt(v + 1))"])
    )
    if rng.random() < 0.2:
        key, name = rng.choice([("constraints", "x"), ("parameter_constraints", "p")])
        tree[key] = [f"{name} * ones({size}) <= {i + 1}" for i in range(rng.choice([1, 200]))]


def long_table(rng, tree, size):
    points = range(min(size, 5000))
    tree["tables"]["curve"] = {"points": list(points), "values": [i * i % 7 for i in points]}
    depth = rng.choice([1, 3, 40])
    _use(rng, tree, "curve(" * depth + "x" + ")" * depth)


def wide(rng, tree, size):
    """Many variables of one kind, all of them in use."""
    key = rng.choice(["states", "inputs", "parameters", "disturbances"])
    count = rng.choice([min(size, 60), size])
    tree[key]["z"] = {"size": count, "min": -0.1, "max": 0.1}
    terms = ["sum(z)", "sumsqr(z)", "sqrt(9 + sum(z))", "1 / (1 + sum(z))", "sum(tan(z)) + 1"]
    _use(rng, tree, rng.choice(terms))
    if key == "states":
        _model(tree)["z"] = rng.choice(["-0.5 * z", "sin(z + sum(z))", "cos(z + sum(z)) + u"])
        tree["states"]["z"]["target"] = rng.choice([0, "free"])
        del tree["simulation"]
    if key in ("states", "inputs"):
        name, others = ("Q", 4) if key == "states" else ("R", 2)
        tree["cost"][name] = [1] * (min(count, 1000) + others)
    else:
        rows = [f"z[{i % count}] + {i} * sum(z) <= 0.05" for i in range(min(size, 256))]
        tree[f"{key[:-1]}_constraints"] = rows * rng.randrange(2)


def long_run(rng, tree, size):
    count, run = min(size, 20_000), tree["simulation"]
    run["steps"] = rng.choice([5, 10_000_000])
    run["disturbances"] = {"d": " + ".join(["sin(k)"] * min(size, 2000))}
    if rng.random() < 0.5:
        run["targets"] = {i + 1: {"x": i % 3} for i in range(count)}
    else:
        run["lost_plans"] = list(range(count))


def aliases(rng, tree, size):
    """One long expression, used many times."""
    term = "+".join(["x*y"] * min(size, 4900))
    copies = "".join(f"  n{i}: *a\n" for i in range(rng.choice([3, min(size, 1999)])))
    return f"definitions:\n  first: &a {term}\n{copies}"


def yaml_size(rng, tree, size):
    many = range(min(size, 30_000))
    doubling = "".join(f"a{i + 1}: &a{i + 1} [*a{i}, *a{i}]\n" for i in range(min(size, 99)))
    return rng.choice(
        [
            f"a0: &a0 [1]\n{doubling}",
            f"name: {'[' * size}{']' * size}\n",
            f"name: [{'1,' * size}]\n",
            f"name: {{{'a,' * size}}}\n",
            f"name: {'a' * size}\n",
            f"? {'k' * size}\n: [{'1,' * min(size, 20_000)}]\n",
            f"name: *{'a' * size}\n",
            f"name: !{'a' * size} a\n",
            f"name:{' ' * size}a\n",
            f"{' ' * size}a\n",
            "\n" * size,
            "---\n" * size,
            f"substeps: {'0' * size}1\n",
            "constraints:\n" + "".join(f"  c{i}: x <= {i + 1}\n" for i in many),
            "definitions:\n" + "".join(f"  n{i}: m{i}\n" for i in many),
        ]
    )


MAKERS = [chain, chain, nesting, long_expression, huge_shape, huge_shape, long_table, wide, wide]
MAKERS += [long_run, aliases, yaml_size, yaml_size]


def hostile(rng, largest):
    tree = host(rng.choice(["next", "derivative"]))
    more = rng.choice(MAKERS)(rng, tree, rng.choice(_LARGEST if largest else _SIZES[:3]))
    return dumped(tree) + (more or ""), []
