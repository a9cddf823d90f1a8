"""Long work shows progress on standard error, and never in a result."""

import io
import json
import re
import threading

import pytest

from stampc_ros import heartbeat
from stampc_ros.cli import main, output, report
from stampc_ros.heartbeat import Display
from support.processes import wait_until


class Terminal(io.StringIO):
    def isatty(self):
        return True


def screen(stream):
    """Return the lines that a terminal would show, with the seconds left out."""
    lines = []
    for written in stream.getvalue().split("\n"):
        line = ""
        for part in written.split("\r"):
            line = part + line[len(part) :]
        lines.append(re.sub(r"\d+ s", "N s", line.rstrip()))
    return lines


def test_on_a_terminal_a_beat_replaces_the_last_and_makes_way_for_a_message():
    stream = Terminal()
    display = Display(stream, "a long piece of work " * 9)
    display.beat()
    assert len(screen(stream)[0]) < 80
    display.work = "short\x1b\nwork"
    display.beat()
    assert screen(stream) == ["[N s] short\ufffd work"]
    with display.aside():
        print("done", file=stream)
    assert screen(stream) == ["done", ""]


def test_in_a_log_every_beat_shows_but_an_hour_takes_few_lines():
    stream = io.StringIO()
    display = Display(stream, "solving")
    for _ in range(round(3600 / heartbeat.PERIOD)):
        before = stream.tell()
        display.beat()
        assert stream.tell() > before
    assert screen(stream)[:2] == ["[N s] solving"] * 2
    assert len(screen(stream)) < 300 and "\r" not in stream.getvalue()


@pytest.mark.parametrize("tell", [heartbeat.working, output.progress])
def test_a_command_repeats_its_work_and_keeps_its_json_clean(capsys, monkeypatch, tell):
    stream, threads = io.StringIO(), set(threading.enumerate())

    def slow(args):
        tell("thinking")
        wait_until(lambda: len(re.findall(r"\[\d+ s\] .*thinking", stream.getvalue())) > 1)
        output.show(args, {"answer": 42}, "")
        return 0

    monkeypatch.setattr(heartbeat, "PERIOD", 0.01)
    monkeypatch.setattr(report, "run", slow)
    monkeypatch.setattr("sys.stderr", stream)
    assert main(["report", "x", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {"answer": 42}
    assert set(threading.enumerate()) <= threads
