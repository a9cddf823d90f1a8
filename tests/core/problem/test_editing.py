"""Values are changed in a file's text, and everything else in it stays."""

import codecs
import json
import math
import re
from pathlib import Path

import numpy as np
import pytest
import yaml
from hypothesis import given
from hypothesis import strategies as st

from stampc_core.errors import ProblemError
from stampc_core.problem.parsing.definitions import read_constants
from stampc_core.problem.parsing.document import (
    decode,
    encoded_like,
    read_document,
    with_overrides,
)
from stampc_core.problem.parsing.editing import number_text, with_settings, with_values
from stampc_core.problem.parsing.loading import parse_problem, read_problem_file, shipped_problems
from stampc_core.problem.parsing.vector_variables import read_sections

FILES = [*shipped_problems().values(), *Path(__file__).parents[3].glob("benchmarks/tasks/*.yaml")]
HEAD = "format: 2\nperiod: 1\nconstants: {a: 2, v: [1, 3]}\n"
X_MAX, X_NOISE, Y_MAX = ("states", "x", "max"), ("states", "x", "noise"), ("states", "y", "max")


def sections(text):
    tree = read_document(text).tree
    return read_sections(tree, read_constants(tree)).model_dump()


def comments(text):
    return re.findall(r"#.*", text)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.stem)
def test_every_bound_of_a_real_file_is_changed_and_nothing_else(file):
    text = file.read_text(encoding="utf-8")
    expected = sections(text)
    fields = {"parameters": ["min", "max", "rate"], "disturbances": ["max"], "states": ["noise"]}
    keys = [(kind, n, key) for kind in fields for n in expected[kind] for key in fields[kind]]
    changes = {key: (index + 1) / 7e5 for index, key in enumerate(keys)}
    for (kind, name, key), value in changes.items():
        expected[kind][name][key] = value
    expected["controller"]["latency"] = changes["controller", "latency"] = 1e-5
    new = with_values(text, changes)
    assert sections(new) == expected
    assert comments(new) == comments(text)
    assert with_values(text, {}) == text


FORMS = [
    ("x: {min: -1,  max: 1 }  # m", {X_MAX: 0.5}, "x: {min: -1,  max: 0.5 }  # m"),
    ("x: {max: 1}  # m", {X_NOISE: 0.5}, "x: {max: 1, noise: 0.5}  # m"),
    ("x: {max: 1,}", {X_NOISE: 0.5}, "x: {max: 1, noise: 0.5,}"),
    ("x: {max: 0.50}", {X_MAX: 0.5}, "x: {max: 0.50}"),
    ("x:  # m", {X_MAX: 0.5}, "x: {max: 0.5}  # m"),
    ("x: ~", {X_MAX: 0.5}, "x: {max: 0.5}"),
    ("x: {}", {X_MAX: 0.5}, "x: {max: 0.5}"),
    ("{x, y}", {X_MAX: 0.5, Y_MAX: 2}, "{x: {max: 0.5}, y: {max: 2}}"),
    ("x: {max: }", {X_MAX: 0.5, X_NOISE: 2}, "x: {max: 0.5, noise: 2 }"),
    ("x: {max}", {X_MAX: 0.5, X_NOISE: 2}, "x: {max: 0.5, noise: 2}"),
    ("'x': {\"max\": 'min(a, 3)'}", {X_MAX: 0.5}, "'x': {\"max\": 0.5}"),
    ("x: {max: !!float 1}", {X_MAX: 0.5}, "x: {max: 0.5}"),
    ("x:\t{min: \u22121,\u200b max:\u00a01}", {X_MAX: 2}, "x:\t{min: \u22121,\u200b max:\u00a02}"),
    ("x:\n   max: 1 # m\n# y\ny:", {X_NOISE: 2}, "x:\n   max: 1 # m\n   noise: 2\n# y\ny:"),
    ("x:\n  max: a\n    + 1 # m\ny:", {X_MAX: 2}, "x:\n  max: 2 # m\ny:"),
    (
        "x:\n  max: >\n    a\n    + 1\n\ny:",
        {X_MAX: 2, X_NOISE: 3},
        "x:\n  max: 2\n  noise: 3\n\ny:",
    ),
    ("x:\n  max: |\n    a\n\ny:", {X_NOISE: 3}, "x:\n  max: |\n    a\n  noise: 3\n\ny:"),
    ("x: {\n  max: 1 # m\n  }", {X_NOISE: 2}, "x: {\n  max: 1, # m\n  noise: 2\n  }"),
    ("x: {\n  max: 1, # m\n  }", {X_NOISE: 2}, "x: {\n  max: 1, # m\n  noise: 2,\n  }"),
    # Anchors, aliases and merges
    ("x: &s {max: 1}\ny: *s # m", {X_MAX: 2}, "x: &s {max: 2}\ny: {max: 1} # m"),
    ("x: &s {max: 1}\ny: *s", {Y_MAX: 2}, "x: &s {max: 1}\ny: {max: 2}"),
    ("x: &s {max: 1}\ny: *s", {X_MAX: 2, Y_MAX: 2}, "x: &s {max: 2}\ny: *s"),
    ("x: {max: &m 1}\ny: {max: *m}", {X_MAX: 2}, "x: {max: &m 2}\ny: {max: 1}"),
    ("x: &s\ny: *s", {X_MAX: 2}, 'x: &s {max: 2}\ny: ""'),
    ("x: &s {max: 1}\ny: {<<: *s}", {Y_MAX: 2}, "x: &s {max: 1}\ny: {<<: *s, max: 2}"),
    ("x: &s {max: 1}\ny: {<<: *s}", {X_MAX: 2}, "x: &s {max: 2}\ny: {<<: *s, max: 1}"),
    (
        "x: &s\n  max: 1\ny:\n  <<: [*s] # m\n  min: 0",
        {X_NOISE: 2},
        "x: &s\n  max: 1\n  noise: 2\ny:\n  <<: [{max: 1}] # m\n  min: 0",
    ),
    ("<<: {x: ~, y: ~}", {Y_MAX: 2}, "<<: {x: ~, y: ~}\nx: ~\ny: {max: 2}"),
]
VECTORS = [
    ("max: [1,  a]", "max", "max: [0.5,  a]"),
    ("size: 2, max: 2 * a", "max", "size: 2, max: [0.5, 2 * a]"),
    ("size: a, max: 'min(a, 3)'", "max", 'size: a, max: [0.5, "min(a, 3)"]'),
    ("max: 2 * v", "max", "max: [0.5, 6.0]"),
    ("max: [1 2]", "max", "max: [0.5, 2.0]"),
    ("max: [1; Inf]", "max", "max: [0.5, Inf]"),
    ("max: [min(a, 3), 1]", "max", "max: [0.5, 1.0]"),
    ("max: [[1], [2]]", "max", "max: [[0.5], [2]]"),
    ("max: [[1, 2]]", "max", "max: [[0.5, 2]]"),
    ("size: 1", "max", "size: 1, max: [0.5]"),
    ("size: 2", "max", "size: 2, max: [0.5, null]"),
    ("size: 2", "noise", "size: 2, noise: [0.5, 0]"),
]
FORMS += [
    (f"x: {{{old}}}", {("states", "x_0", k): 0.5}, f"x: {{{new}}}") for old, k, new in VECTORS
]
FORMS += [
    ("x:\n  max:\n  - 1 # a\n  - 2", {("states", "x_1", "max"): 3}, "x:\n  max:\n  - 1 # a\n  - 3"),
    (
        "x: {min: &m [1, 2], max: *m}",
        {("states", "x_1", "min"): 0},
        "x: {min: &m [1, 0], max: [1, 2]}",
    ),
]


@pytest.mark.parametrize(("old", "changes", "new"), FORMS, ids=[form[0] for form in FORMS])
def test_each_way_to_write_a_variable_is_changed_in_place(old, changes, new):
    for ending, last in (("\n", "\n"), ("\r\n", "\r\n"), ("\r", ""), ("\n", "")):
        before, after = (
            (HEAD + f"states:\n{form}".replace("\n", "\n  ")).replace("\n", ending) + last
            for form in (old, new)
        )
        assert with_values(before, changes) == after


def test_the_other_entries_of_a_vector_keep_their_meaning():
    text = """
        format: 2
        period: 0.1
        states: {x: {size: 2}}
        inputs: {u: }
        parameters: {p: {size: 2, min: 0, max: period}}
        next: 0.5 * x + p * x + [u, 0]
        cost: {Q: 1, R: 1}
        controller: {horizon: 3}
    """
    changes = {("parameters", "p_1", "rate"): 1e-5, ("parameters", "p_0", "max"): 0.05}
    problem = parse_problem(with_values(text, changes | {("states", "x_0", "target"): 0.0}))
    assert [(p.max, p.rate) for p in problem.parameters] == [(0.05, None), (0.1, 1e-5)]


@pytest.mark.parametrize("layout", [{}, {"indent": 2}, {"separators": ",:"}])
def test_json_stays_json(layout):
    tree = {"format": 2, "period": 1, "states": {"x": None, "y": {"size": 2, "max": "2 * pi"}}}
    text = json.dumps(tree, **layout)
    changes = {X_MAX: 1e-5, ("states", "y_0", "max"): 1.0, ("controller", "latency"): 0.5}
    tree["states"] = {"x": {"max": 1e-5}, "y": {"size": 2, "max": [1.0, "2 * pi"]}}
    assert json.loads(with_values(text, changes)) == tree | {"controller": {"latency": 0.5}}


@given(st.floats(allow_nan=False))
def test_any_yaml_reader_gets_the_number_back(value):
    assert yaml.safe_load(number_text(np.float64(value))) == value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({("states", "z", "max"): 1}, "states.z: unknown variable"),
        ({("states", "y", "max"): 1}, "states.y: unknown variable.*y_"),
        ({("parameters", "p", "max"): 1}, "parameters.p: unknown variable"),
        ({X_MAX: math.nan}, "states.x.max: the new value is not a number"),
    ],
)
def test_a_change_that_has_no_place_is_refused(changes, message):
    with pytest.raises(ProblemError, match=message):
        with_values(HEAD + "states: {x: ~, y: {size: 2}}", changes)


def test_text_that_would_be_misread_is_not_returned():
    with pytest.raises(ProblemError, match="cannot be changed in place"):
        with_values(HEAD + "states:\n  x:\n    max: '1'#m\n", {X_MAX: 2})


SETTINGS = """\
format: 2  # kept
states:
  x: &s {min: -1, max: 1}  # kept
  y: {<<: *s, unit: m}
constraints:  # kept
- x <= 1  # first
- y <= 1  # kept
cost: {Q: [1, 2], R: 1}
terminal:
  level: 1
controller:  # kept
  horizon: 6  # kept
  beta: 1.1
"""


@pytest.mark.parametrize(
    "overrides",
    [
        ["controller.horizon=8", "controller.delay_steps=1", "controller.beta=null"],
        ["cost.Q.0=max(a, b)", "cost.R=null", "cost.rate.u=0.1"],
        ["cost.Q=[[1, 0], [0, 1]]", "cost.Q.1=null", "cost.Q=null"],
        ["terminal=null", "simulation.targets.40={x: 1}", "absent=null"],
        ["terminal.level=null", "name=a: b"],
        ["constraints.0=null"],
        ["constraints=[x <= 1, y <= 1, 'x[0] >= -1']"],
        ["states.x.max=null", "states.y.min=null", "states.y.unit=°"],
        ["states.x={noise: 1}", "states.z=~", "states.z.max=-x"],
    ],
    ids=" ".join,
)
def test_settings_mean_what_they_do_on_the_command_line(overrides):
    new = with_settings(SETTINGS, overrides)
    expected = with_overrides(read_document(SETTINGS), overrides).tree
    assert read_document(new).tree == expected
    assert list(read_document(new).tree["states"]) == list(expected["states"])
    replaced = overrides[0].startswith("constraints=")
    assert new.count("# kept") == SETTINGS.count("# kept") or replaced


def test_settings_may_reorder_the_states():
    for overrides in (["states={y: ~, x: ~}"], ["states.x=null", "states.x.max=1"]):
        assert list(read_document(with_settings(SETTINGS, overrides)).tree["states"]) == ["y", "x"]


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (b"", "utf-8"),
        (b"", "cp1252"),
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
    ],
)
def test_a_new_file_is_encoded_as_the_old_one_was(tmp_path, mark, encoding, ending):
    def saved(text):
        return mark + text.replace("\n", ending).encode(encoding)

    (tmp_path / "old.yaml").write_bytes(saved(HEAD + "states:\n  x:  # in °\n"))
    _, content = read_problem_file(tmp_path / "old.yaml")
    new = encoded_like(content, "# new\n" + with_values(decode(content), {X_MAX: 2}))
    assert new == saved(f"# new\n{HEAD}states:\n  x: {{max: 2}}  # in °\n")
