"""Resuming `stampc stress`, and the campaign of benchmarks/guarantee.py."""

import contextlib
import importlib
import json
from collections import Counter
from pathlib import Path

import pytest

from stampc_core import InputError, load_problem
from stampc_core.simulation.stress import Trial, campaign, journal, uncertainty
from stampc_core.simulation.stress.journal import Journal, read_journal
from stampc_core.simulation.stress.trial import crashed
from stampc_ros.cli import main, output
from support.loops import shipped
from support.problems import CART

FIRST = Trial(0, 0, 6)


@pytest.fixture(autouse=True)
def path(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    return tmp_path / "runs"


@pytest.fixture(autouse=True)
def _one_controller(monkeypatch):
    """Saves building the cart's controller for each command. Every run resets it."""
    monkeypatch.setattr(output, "build_controller", lambda _: shipped("cart"))


def stress(capsys, *words):
    status = main(["stress", "cart", "--steps", "6", "--jobs", "1", *map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def write(path, *indices):
    with contextlib.closing(Journal(path, CART, FIRST)) as opened:
        for index in indices:
            opened.add(crashed(Trial(0, index, 6), "it died"))


def indices(path):
    return [result.trial.index for result in read_journal(path)]


def test_a_resumed_campaign_makes_only_the_missing_runs_and_gives_the_same(
    capsys, monkeypatch, path
):
    whole, few = (stress(capsys, "--runs", runs) for runs in (7, 2))
    stress(capsys, "--runs", 5, "--journal", path)
    header, *lines = path.read_bytes().splitlines(keepends=True)
    path.write_bytes(header + lines[3] + lines[1] + lines[0] + lines[1] + lines[4][:50])
    made, run_trial = [], campaign.run_trial
    monkeypatch.setattr(campaign, "run_trial", lambda *a: made.append(a[2].index) or run_trial(*a))
    assert stress(capsys, "--runs", 7, "--journal", path) == whole
    assert stress(capsys, "--runs", 7, "--journal", path) == whole
    assert stress(capsys, "--runs", 2, "--journal", path) == few
    assert made == [2, 4, 5, 6]


def test_a_failure_and_its_case_come_back_from_the_journal(capsys, monkeypatch, path):
    honest, words = uncertainty.disturbance_set, ("--runs", 3, "--steps", 20, "--journal", path)
    with monkeypatch.context() as patch:
        patch.setattr(uncertainty, "disturbance_set", lambda p: honest(p).moved(honest(p)))
        first = stress(capsys, *words)
    again = stress(capsys, *words)
    cases = [
        [Path(each.pop("case")).read_text() for each in result["failures"]]
        for _, result in (first, again)
    ]
    assert first == again and first[0] == 1 and cases[0] == cases[1] != []


def test_a_kill_at_any_byte_loses_only_the_line_that_was_being_written(monkeypatch, path, caplog):
    monkeypatch.setattr(journal.os, "fsync", lambda _: None)  # which would take most of the time
    write(path, 0, 1)
    content = path.read_bytes()
    for length in range(len(content) + 1):
        path.write_bytes(content[:length])
        write(path, 2)
        assert indices(path) == [*range(content[:length].count(b"\n") - 1), 2]
    assert not caplog.text


def test_a_damaged_line_is_not_believed(path, caplog):
    write(path, 0, 1, 2)
    path.write_bytes(path.read_bytes().replace(b'"run":1', b'"run":7'))
    assert indices(path) == [0, 2] and "left out: 1" in caplog.text


@pytest.mark.parametrize(
    ("words", "edit", "message"),
    [
        (["--seed", 1], None, "its --seed was 0, not 1"),
        (["--steps", 7], None, "its --steps was 6, not 7"),
        (["--solver-failures", 0.5], None, "its --solver-failures was 0.0, not 0.5"),
        (["--random-references"], None, "its --random-references was False"),
        (["--set", "simulation.initial_state.position=0"], None, "another problem"),
        ([], ('"code": "stampc ', '"code": "stampc 0'), "written by stampc 0"),
        ([], ('"format": 1', '"format": 2'), "has format 2"),
        ([], ('{"kind"', 'my notes {"kind"'), "is not a journal"),
        ([], ('"seed"', '"deed"'), "is not a journal"),
    ],
)
def test_a_journal_of_something_else_is_refused_and_kept(capsys, path, words, edit, message):
    write(path, 0)
    path.write_text(text := path.read_text().replace(*edit or ("", "")) + "cut sh")
    status, result = stress(capsys, "--journal", path, *words)
    assert status == 2 and message in result["error"] and path.read_text() == text


def test_a_journal_has_one_writer_and_is_a_file(path):
    with contextlib.closing(Journal(path, CART, FIRST)), pytest.raises(InputError, match="another"):
        write(path)
    with pytest.raises(InputError, match="is not a file"):
        write(path.parent)


def test_the_benchmarks_campaign_is_balanced_and_its_journals_give_its_table(
    monkeypatch, capsys, tmp_path
):
    monkeypatch.syspath_prepend(Path(__file__).parents[3] / "benchmarks")
    guarantee, short_runs = map(importlib.import_module, ("guarantee", "short_runs"))
    firsts = {name: short_runs.series(load_problem(name), 5) for name in ("cart", "circuit")}
    runs = list(short_runs.rounds(firsts, 17))
    assert len(set(runs)) == 17 and runs[:9] == list(short_runs.rounds(firsts, 9))
    assert Counter(name for name, _ in runs[:9]) == {"cart": 5, "circuit": 4}

    words = f"campaign --problems cart --total-runs 5 --steps 4 --jobs 1 --journals {tmp_path}"
    assert guarantee.main(words.split()) == 0
    made = capsys.readouterr().out
    assert made.splitlines()[-1].split()[:2] == ["all", "5"]
    monkeypatch.setattr(short_runs, "dispatch", None)
    assert guarantee.main(words.split()) == 0 and capsys.readouterr().out == made
    assert guarantee.main(["table", "--journals", str(tmp_path)]) == 0
    assert capsys.readouterr().out.endswith(made)
