"""What every command shares: exit statuses, JSON alone on standard output, no tracebacks."""

import os
import subprocess
import sys

import pytest

from stampc_ros.bags import write_bag
from stampc_ros.cli import COMMANDS, main, output, report
from support.recordings import cart, stampc


@pytest.fixture(autouse=True)
def no_tracebacks_asked_for(monkeypatch):
    monkeypatch.delenv("STAMPC_TRACEBACK", raising=False)


@pytest.mark.parametrize("command", COMMANDS)
def test_every_command_explains_itself(capsys, command):
    with pytest.raises(SystemExit) as ended:
        main([command, "--help"])
    assert ended.value.code == 0
    assert "--json" in capsys.readouterr().out


def test_asking_for_help_loads_no_solver_and_no_plotting():
    program = "import sys; from stampc_ros.cli import main; main([]); print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout
    assert "stampc_ros.cli" in loaded.split()
    assert not {"casadi", "matplotlib", "scipy"} & set(loaded.split())


def test_a_terminal_that_cannot_show_a_name_gets_it_escaped():
    command = [sys.executable, "-m", "stampc_ros.cli", "plan", "cart", "--set", "name=grúa"]
    said = subprocess.check_output(command, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert said.startswith(rb"gr\xfaa: optimal")


@pytest.mark.parametrize("words", [["fly"], ["report"], ["report", "x", "--format", "gif"]])
def test_a_wrong_command_line_is_bad_input(capsys, words):
    status, out, err = stampc(capsys, *words)
    assert (status, out) == (2, "")
    assert "--help" in err


def test_an_error_is_json_too_when_json_is_asked_for(capsys):
    status, out, err = stampc(capsys, "report", "nowhere", "--json")
    assert (status, out) == (2, {"error": "nowhere: no such bag"})
    assert err == "stampc: nowhere: no such bag\n"


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (KeyboardInterrupt(), 130, "interrupted"),
        (OSError(28, "No space left on device", "out"), 1, "out: No space left on device"),
        (KeyError("oops"), 1, "STAMPC_TRACEBACK=1"),
    ],
)
def test_no_failure_shows_a_traceback(capsys, monkeypatch, error, status, words):
    def fail(_):
        raise error

    monkeypatch.setattr(report, "run", fail)
    found, _, err = stampc(capsys, "report", "x")
    assert found == status
    assert words in err


def test_a_traceback_comes_only_when_asked_for(capsys, monkeypatch):
    monkeypatch.setattr(report, "run", lambda _: {}["oops"])
    monkeypatch.setenv("STAMPC_TRACEBACK", "0")
    assert stampc(capsys, "report", "x")[0] == 1
    monkeypatch.setenv("STAMPC_TRACEBACK", "1")
    with pytest.raises(KeyError):
        main(["report", "x"])


def test_odd_variables_of_the_libraries_do_not_stop_a_report(monkeypatch, tmp_path):
    monkeypatch.setenv("ROS_DISTRO", "\udcff: [")
    outcome = cart("simulation.steps=3")
    write_bag(outcome.run, tmp_path / "bag", outcome.triggers)
    odd = {"MPLBACKEND": "none such", "SOURCE_DATE_EPOCH": "", "MATPLOTLIBRC": sys.executable}
    command = [sys.executable, "-m", "stampc_ros.cli", "report", tmp_path / "bag"]
    result = subprocess.run(command, env=os.environ | odd, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr


def test_stray_text_and_nan_cannot_spoil_the_json(capsys, monkeypatch):
    def chatty(args):
        print("chatter")
        output.show(args, {"values": [1.0, float("inf"), float("nan")]}, "")
        return 0

    monkeypatch.setattr(report, "run", chatty)
    assert stampc(capsys, "report", "x", "--json") == (0, {"values": [1, None, None]}, "chatter\n")
