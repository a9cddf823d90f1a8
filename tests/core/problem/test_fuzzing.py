"""A short run of the fuzzer, and the faults that long ones found. `benchmarks/fuzz.py` is long."""

import collections
import os
import tracemalloc
import warnings

import pytest
import scipy.optimize

from stampc_core import ProblemError
from stampc_core.problem.parsing import limits
from stampc_core.problem.parsing.document import read_document
from stampc_core.problem.parsing.loading import parse_problem
from support import fuzzing
from support.fuzzing import KINDS, Case, case_of, is_accepted
from support.fuzzing.expressions import dumped, host

SEEDS = range(700)


def changed(*overrides):
    return Case("", dumped(host()).encode(), list(overrides))


def test_any_text_gives_a_problem_or_a_problem_error():
    outcomes = collections.Counter()
    for seed in SEEDS:
        case = case_of(seed, largest=False)
        try:
            outcomes[case.kind, is_accepted(case)] += 1
        except Exception as error:
            raise AssertionError(f"seed {seed}: {case}") from error
    # A fuzzer whose inputs all end at the first check would prove nothing.
    assert all(outcomes[kind, False] for kind in KINDS)
    assert outcomes["valid expression", True] > 0.5 * outcomes["valid expression", False]
    assert all(outcomes[kind, True] for kind in ("changed structure", "changed bytes", "overrides"))


@pytest.mark.parametrize(
    "noise",
    [
        lambda: os.write(2, b"from C"),
        lambda: print("text"),
        lambda: warnings.warn("a", stacklevel=1),
    ],
)
def test_the_fuzzer_notices_stray_output(monkeypatch, noise):
    monkeypatch.setattr(fuzzing, "require_covered", lambda _: noise())
    with pytest.raises(AssertionError, match="stray output"):
        is_accepted(changed())


def test_a_message_stays_short_however_much_of_the_file_it_is_about():
    with pytest.raises(ProblemError, match="undefined alias 'aaa") as alias:
        parse_problem(f"name: *{'a' * 9000}")
    assert len(str(alias.value)) < 400
    tree = host() | {"definitions": {f"name{i}": f"name{(i + 1) % 900}" for i in range(900)}}
    with pytest.raises(ProblemError, match=r"defined in a circle.* \.\.\. .*line") as circle:
        parse_problem(dumped(tree))
    assert len(str(circle.value)) < 4100


def test_an_unknown_key_that_is_not_unicode_is_named():
    with pytest.raises(ProblemError, match=r"controller\.hori\\udcffzon: unknown key"):
        parse_problem(dumped(host()), ["controller.hori\udcffzon=3"])


def test_a_divisor_that_cancels_to_zero_in_the_integration_is_refused_with_its_key():
    tree = host()
    tree["derivative"]["x"] = "w + if_else(x > 5, solve(ones(2, 2) >= y, [1, 2])[0], 0)"
    with pytest.raises(ProblemError, match=r"derivative.*division by"):
        parse_problem(dumped(tree))


def test_a_number_that_overflows_gives_no_stray_warning():
    assert not is_accepted(changed("constraints=['x + 1e308 <= 1000']", "states.x.target=free"))


def test_a_fence_from_markdown_is_named():
    with pytest.raises(ProblemError, match="remove the lines with ```"):
        parse_problem(f"```yaml\n{dumped(host())}```\n")


def test_a_long_key_is_not_stored_for_each_value_below_it():
    tracemalloc.start()
    read_document(f"? {'k' * 50_000}\n: [{'1,' * 500}]")
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 50_000 * 500 / 10


def test_reading_stops_at_the_limit_on_values_and_not_at_the_end_of_the_file(monkeypatch):
    monkeypatch.setattr(limits, "YAML_VALUES", 7)
    assert len(read_document("{a: 1, b: 1, c: 1, d: 1, e: 1, f: 1}").tree) == 6
    with pytest.raises(ProblemError, match="limit of 7 values"):
        read_document("- 1\n" * 10 + "- 'never closed")


def test_the_centre_of_a_large_polytope_takes_two_programs_for_each_axis(monkeypatch):
    calls, linprog = [], scipy.optimize.linprog
    monkeypatch.setattr(
        scipy.optimize, "linprog", lambda *a, **k: calls.append(a) or linprog(*a, **k)
    )
    tree = host()
    tree["parameters"]["z"] = {"size": 9, "min": -1, "max": 1}
    tree["parameter_constraints"] = [f"z + {i} * sum(z) <= 0.5" for i in range(25)]
    parse_problem(dumped(tree))
    assert len(calls) == 2 * 10
