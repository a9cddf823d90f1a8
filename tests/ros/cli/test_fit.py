"""`stampc fit`, from files to files."""

import numpy as np
import pytest

from stampc_core import Controller, load_problem
from stampc_ros.bags import LoopRecorder
from support.logged import PLANTS, rough_problem, rough_text, simulate
from support.recordings import stampc

TRUE, STEPS, NOISE = [1.3, 4.5, 0.6], 200, np.array([1e-4, 1e-3])


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("CC", "false")  # compiling would take most of the time
    (tmp_path / "rough.yaml").write_text(rough_text("spring"))
    return tmp_path


def recorded(**plant):
    random = np.random.default_rng(0)
    states, commands = simulate(
        "spring", STEPS, TRUE, random.uniform(-0.1, 0.1, (STEPS, 1)), **plant
    )
    return states + NOISE * random.uniform(-1, 1, states.shape), commands


def write_csv(readings, commands):
    table = np.column_stack([np.arange(STEPS) / 20, readings, commands])
    np.savetxt("log.csv", table, "%.9g", ",", header="time,position,speed,force", comments="")


def fit(capsys, *words, log="log.csv"):
    return stampc(capsys, "fit", "rough.yaml", log, "--out", "new.yaml", *words)


def test_the_new_file_keeps_its_layout_and_controls_the_true_plant(capsys, folder):
    readings, commands = recorded()
    readings[70, 0] += 0.3
    write_csv(readings, commands)
    status, text, _ = fit(capsys, "--set", "controller.horizon=6")
    assert status == 0
    words = " ".join(text.split())
    for part in ("mass [1, 2] [1.2", "explain the other 49 steps", "limited by", "Passed."):
        assert part in words
    assert "Outlier at 3.5 s in log.csv" in words and "evidence, not proof" in words
    assert "Outlier at 3.5 s" in (folder / "new-fit" / "fit.html").read_text(encoding="utf-8")
    old, new = ((folder / name).read_text().splitlines() for name in ("rough.yaml", "new.yaml"))
    assert [line.partition(":")[0] for line in old] == [line.partition(":")[0] for line in new]
    assert any(line.endswith("# weighed with a bathroom scale") for line in new)

    problem, random = load_problem("new.yaml"), np.random.default_rng(1)
    controller, state = Controller(problem), np.array([0.8, 0])
    assert problem.settings.horizon == 6
    for _ in range(15):
        decision = controller.step(state + NOISE * random.uniform(-1, 1, 2))
        assert decision.certified and decision.status.value != "violation"
        for force in decision.inputs:
            push = random.choice([-0.1, 0.1], 1)
            for _ in range(500):
                state = state + 1e-4 * np.array(PLANTS["spring"].rate(state, force, TRUE, push))
    assert abs(state[0]) < 0.4


def test_a_loops_own_bag_is_fitted_and_the_reports_check_then_agrees(capsys):
    def record(problem, name):
        with LoopRecorder(problem, name) as recorder:
            for reading, command in zip(*recorded(), strict=True):
                recorder.record(reading, command)
        return stampc(capsys, "report", name, "--json")[1]["model"]["explained"]

    assert record(rough_problem("spring"), "before") is False
    status, result, _ = fit(capsys, "--json", "--margin", "2%", log="before")
    assert (status, result["ok"], result["margin"], result["remarks"]) == (0, True, 0.02, [])
    assert record(load_problem("new.yaml"), "after") is True


def test_a_delay_that_the_file_cannot_cover_fails_though_the_file_is_written(capsys):
    write_csv(*recorded(delay=2))
    status, result, _ = fit(capsys, "--json")
    assert (status, result["explains_logs"], result["check"]["ok"]) == (1, False, True)
    assert "force acts about 2 steps late" in result["remarks"][0]["message"]
    assert load_problem(result["out"]).parameters[0].max < 1.4


def test_a_simulation_that_the_new_ranges_leave_out_is_named_and_is_no_failure(capsys):
    write_csv(*recorded())
    simulation = "simulation={steps: 5, initial_state: [0, 0], parameters: {mass: 1.9}}"
    status, text, _ = fit(capsys, "--set", simulation)
    assert status == 0 and "Only the `simulation` section is at fault" in text


def test_a_new_file_that_is_refused_fails(capsys):
    write_csv(*recorded())
    status, text, _ = fit(capsys, "--set", "states.position.max=0")  # no room for noise
    assert status == 1 and "The new file is refused" in text


def test_an_existing_file_is_replaced_only_when_asked(capsys, folder):
    write_csv(*recorded())
    (folder / "new.yaml").write_text("mine")
    status, _, errors = fit(capsys)
    assert (status, (folder / "new.yaml").read_text()) == (2, "mine") and "--force" in errors
    assert fit(capsys, "--force")[0] == 0 and load_problem("new.yaml").name == "spring"
    assert {it.name for it in folder.iterdir()} == {"rough.yaml", "log.csv", "new.yaml", "new-fit"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--out", "log.csv", "--force"], "would write into log.csv"),
        (["--out", "."], "is a folder"),
        (["--out", "rough.yaml/new.yaml"], "is no folder"),
        (["--margin", "-1"], "expected a share"),
        (["--margin", "nan"], "expected a share"),
        (["--column", "position"], "NAME=HEADER"),
        (["--column", "position=x"], "x"),
    ],
)
def test_bad_arguments_change_nothing(capsys, folder, words, cause):
    write_csv(*recorded())
    before = {it: it.read_bytes() for it in folder.iterdir()}
    status, _, errors = fit(capsys, *words)
    assert status == 2 and cause in errors
    assert {it: it.read_bytes() for it in folder.iterdir()} == before
