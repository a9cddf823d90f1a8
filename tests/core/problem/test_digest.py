"""Bags store the digest and nodes of different releases compare it, so its numbers are pinned."""

import pytest

from stampc_core.problem import load_problem, parse_problem
from stampc_core.problem.digest import problem_digest
from support.problems import CART, cart, edited_cart, scalar

OF_THE_CART = 316022350163063461


@pytest.mark.parametrize(
    ("replacement", "digest"),
    [
        (("name: cart", "name: cart"), OF_THE_CART),
        (("min: -2,", "min: \u22122,"), 13902717513884984100),
        (("name: cart", "name: \u201ccart\u201d"), 8082628336519657981),
        (("period * velocity", "period\u00a0* velocity"), 2784889833110678333),
        (("{unit: m/s}", "{<<: {unit: m/s}}"), 6457328714978394789),
        (("name: cart", 'name: "a\tcart"'), 1943707911299527627),
    ],
)
def test_a_file_has_the_digest_that_release_0_1_gave_it(replacement, digest):
    assert problem_digest(parse_problem(edited_cart(replacement))) == digest


def test_so_have_an_overridden_file_and_a_problem_built_in_python():
    assert problem_digest(load_problem("cart", ["inputs.force.max=4.4"])) == 14900396941979818090
    assert problem_digest(scalar()) == 5716138445788391948


@pytest.mark.parametrize(
    "text",
    [
        pytest.param("# a note\n" + CART, id="a comment"),
        pytest.param(edited_cart(("period: 0.4", "period:\t0.4")), id="a tab before a value"),
        pytest.param(CART.replace("  # ", "\t# "), id="tabs before comments"),
        pytest.param(CART.replace("\n\n", "\n\t\n"), id="tabs on empty lines"),
        pytest.param(CART.replace(": ", ":\u00a0"), id="no-break spaces"),
        pytest.param(CART.replace("\n", "\r\n") + "\x1a", id="saved by DOS"),
        pytest.param(CART + "---\n", id="an empty second document"),
    ],
)
def test_layout_does_not_make_another_problem(text):
    assert problem_digest(parse_problem(text)) == OF_THE_CART


def test_the_simulation_does_not_make_another_problem():
    assert problem_digest(cart("simulation.steps=3")) == OF_THE_CART


def test_a_changed_limit_shows_in_a_file_that_needs_repair():
    text = edited_cart(("period: 0.4", "period:\t0.4"), ("max: 4.5", "max: 4.4"))
    assert problem_digest(parse_problem(text)) == problem_digest(cart("inputs.force.max=4.4"))


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("[1 10]", "[11 0]"),
        ('"[1 10]"', '"[11 0]"'),
        ("[1 -2 3]", "[1 - 2 3]"),
        ("[.1 2]", "[.12]"),
    ],
)
def test_a_blank_between_two_entries_counts_in_format_2(one, other):
    def digest(row, blank=" "):
        row = row.replace(" ", blank)
        rows = ("format: 1", "format: 2"), ("constants: {", f"constants: {{row: {row}, ")
        return problem_digest(parse_problem(edited_cart(*rows)))

    assert digest(one) == digest(one, "   ") != digest(other)
