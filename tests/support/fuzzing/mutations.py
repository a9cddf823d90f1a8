"""Changes to the repository's own problem files: of their trees, of their bytes, and by `--set`."""

# ruff: noqa: SIM905

from __future__ import annotations

import copy
import functools
import json
import re
from pathlib import Path

import yaml

from stampc_core.problem.parsing import schema
from support.fuzzing import expressions

ROOT = Path(__file__).parents[3]

VALUES = [
    *expressions.EXTREME,
    *"0 1 -1 2 3 0.5 -1e100 1e-9 1e9 1e-300 1e50 -1e-100 64 65 200 32 2.5".split(),
    *".inf -.inf inf .nan null ~ true no free auto x pi k <<".split(),
    *["", " ", "a\nb", "\x1b[2J", "\u03b8", "x" * 300, "a.b", "x[0]", "[1 2; 3 4]", "eye(2)"],
    *[[], {}, [[]], [{}], ["1"], ["1", "2"], [["1"]], [["1", "0"], ["0", "1"]], [["1"], "2"]],
    *[{"a": "1"}, {"min": "0", "max": "0"}, {"min": "-1e100", "max": "1e100"}, {"size": "3"}],
]
YAML_PIECES = [
    *": - ? , [ ] { } # & * ! | > ' \" % @ ` --- ... << = \\ &a *a !!set !!binary !x".split(),
    *["\n", "\t", " ", "\r", "\x00", "\x85", "\ufeff", "\u2028", "<<: *a", "%YAML 1.1\n"],
    *[
        '"\\ud800"',
        '"\\U99999999"',
        '"\\x1b"',
        "%TAG ! %ff\n",
        "!<%c3>",
        "|9",
        "? [a]\n",
        "&a [*a]",
    ],
]


@functools.cache
def files():
    """Return the text and the tree of each problem file."""
    paths = (ROOT / folder for folder in ("config", "benchmarks", "tests", "docs"))
    texts = [p.read_text("utf-8") for folder in paths for p in sorted(folder.rglob("*.yaml"))]
    texts = [text for text in texts if re.search(r"^states:", text, re.MULTILINE)]
    texts += [expressions.dumped(expressions.host(model)) for model in ("next", "derivative")]
    return [(text, yaml.load(text, yaml.BaseLoader)) for text in dict.fromkeys(texts)]


@functools.cache
def _sections():
    kinds = (each for each in vars(schema).values() if isinstance(each, type))
    return [list(each.model_fields) for each in kinds if issubclass(each, schema.Section)]


def _places(tree, path=()):
    """Yield the path and the container of every value."""
    for key in list(tree) if isinstance(tree, dict) else range(len(tree)):
        yield (*path, key), tree
        if isinstance(tree[key], dict | list):
            yield from _places(tree[key], (*path, key))


def _key_for(rng, mapping):
    """Return a key, usually of a section that the mapping could be."""
    fitting = [keys for keys in _sections() if keys and set(mapping) <= set(keys)]
    if fitting and rng.random() < 0.8:
        return rng.choice(rng.choice(fitting))
    words = [each for each in VALUES if isinstance(each, str)] + expressions.TOKENS
    return rng.choice(words + [key for keys in _sections() for key in keys])


def _value_for(rng, old, tree):
    """Return what may stand in place of a value."""
    draw = rng.random()
    if draw < 0.2:
        path, holder = rng.choice(list(_places(rng.choice([tree, rng.choice(files())[1]]))))
        return copy.deepcopy(holder[path[-1]])
    if isinstance(old, str) and old and draw < 0.7:
        names = [name for name in tree.get("states") or () if isinstance(name, str)]
        return rng.choice(
            [
                lambda: (
                    f"({old}) * {rng.choice(['-1', '0', '10', '1e-6', '1e6', '1e30', '1e-30'])}"
                ),
                lambda: f"{rng.choice(expressions.UNARY)}({old})",
                lambda: f"{old} + {expressions.any_expression(rng, names)}",
                lambda: expressions.slipped(rng, old),
            ]
        )()
    return copy.deepcopy(rng.choice(VALUES))


def structure(rng):
    tree = copy.deepcopy(rng.choice(files())[1])
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        (*_, key), holder = rng.choice(list(_places(tree)))
        old, draw = holder[key], rng.random()
        if draw < 0.1:
            del holder[key]
        elif draw < 0.15:
            holder[key] = rng.choice([[old], [old, copy.deepcopy(old)], {"0": old}])
        elif draw < 0.4 and isinstance(holder, dict):
            holder[_key_for(rng, holder)] = (
                holder.pop(key) if draw < 0.2 else _value_for(rng, old, tree)
            )
        elif draw < 0.4:
            holder.append(copy.deepcopy(old))
        elif draw < 0.47:  # a section of another file
            section, value = rng.choice(list(rng.choice(files())[1].items()))
            tree[section] = copy.deepcopy(value)
        else:
            holder[key] = _value_for(rng, old, tree)
    text = yaml.safe_dump(tree, sort_keys=False, default_flow_style=None)
    if rng.random() < 0.1:  # one name becomes another everywhere
        name = rng.choice(re.findall(r"\b[a-z]\w*", text))
        new = rng.choice(expressions.TOKENS)
        text = re.sub(rf"\b{name}\b", new.replace("\\", "\\\\"), text)
    return text, []


def content(rng):
    data = bytearray(rng.choice(files())[0].encode(rng.choice(["utf-8"] * 15 + ["utf-16"])))
    for _ in range(rng.choice([1, 1, 2, 4, 20])):
        start = rng.randrange(len(data) + 1)
        end = start + rng.choice([0, 0, 1, 1, 3, 40, len(data)])
        other = rng.randrange(len(data) + 1)
        piece = rng.choice(YAML_PIECES + expressions.TOKENS[:40]).encode()
        data[start:end] = rng.choice(
            [b"", rng.randbytes(1), piece, piece, data[other : other + 40]]
        )
    return bytes(data), []


def overrides(rng):
    text, tree = rng.choice(files())
    changes = []
    for _ in range(rng.choice([1, 1, 2, 3])):
        path, holder = rng.choice(list(_places(tree)))
        value, words = _value_for(rng, holder[path[-1]], tree), [*map(str, path)]
        if rng.random() < 0.3:
            key = _key_for(rng, holder if isinstance(holder, dict) else {})
            words[len(words) - (rng.random() < 0.8) :] = [key]
        written = value if isinstance(value, str) and rng.random() < 0.8 else json.dumps(value)
        change = f"{'.'.join(words)}={written}"
        if rng.random() < 0.15:
            at = rng.randrange(len(change) + 1)
            change = change[:at] + rng.choice([*YAML_PIECES, "\udcff"]) + change[at:]
        changes.append(change)
    return text, changes
