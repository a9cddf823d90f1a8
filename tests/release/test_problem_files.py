"""The problem files of every release open, whole."""

import pytest

from release.pins import assert_holds, describe_problem, recorded, stored
from stampc_core import Controller, load_problem

FILES = stored("problems/*.yaml")


@pytest.mark.parametrize("file", FILES)
def test_a_problem_file_says_what_it_said(file):
    problem = load_problem(file)
    assert_holds(describe_problem(problem), recorded(file), file.stem, tolerance=1e-7)
    assert problem.source == file.read_text(encoding="utf-8")


@pytest.mark.parametrize("file", [it for it in FILES if recorded(*it.values)["simulation"]])
def test_a_problem_gives_a_certified_first_decision(file):
    problem = load_problem(file)
    decision = Controller(problem).step(problem.simulation.initial_state)
    assert decision.certified, decision.message
    assert decision.status in ("optimal", "suboptimal")
    assert 1 <= decision.interval <= problem.settings.max_interval
