"""`stampc report`, down to the page in a real browser."""

import dataclasses
import os
import shutil
from pathlib import Path

import pytest

from stampc_core.decision import Status
from stampc_core.events import Event
from stampc_ros.bags import write_bag
from support.recordings import as_a_robot_sees_it, cart, fingerprint, stampc

MARKUP = "<script>document.title='ran'</script><img src=x onerror=alert(1)> é &amp;"


def record(path, outcome, run=None):
    write_bag(run or outcome.run, path, outcome.triggers)
    return path


@pytest.fixture
def tab():
    program = os.environ.get("STAMPC_BROWSER") or next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    if program is None and not os.environ.get("CI"):
        pytest.skip("needs Chromium on PATH, or its path in STAMPC_BROWSER")
    assert program, "CI must install Chromium"
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program)
        yield browser.new_page(viewport={"width": 400, "height": 800})
        browser.close()


def test_an_unchecked_sample_is_an_event_of_the_bag_and_no_failure(capsys, tmp_path):
    why = "the model has no finite enclosure over this interval"
    outcome = cart("simulation.steps=12", statuses={6: (Status.OPTIMAL, why)})
    bag = record(tmp_path / "run", outcome)
    status, result, _ = stampc(capsys, "report", bag, "--csv", "--json")
    assert (status, result["failure"], result["statuses"]["optimal"]) == (0, None, 4)
    assert result["events"] == [{"step": 6, "kind": "unchecked sample", "message": why}]
    assert result["events"] == outcome.run.to_json()["events"]
    for name in ("report.html", "events.csv"):
        text = (tmp_path / "run-report" / name).read_text(encoding="utf-8")
        assert "unchecked sample" in text and why in text


def test_a_report_repeats_the_run_and_leaves_its_files_beside_the_bag(capsys, tmp_path):
    outcome = cart()
    bag = record(tmp_path / "run", outcome)
    before = fingerprint(bag)
    formats = ("--format", "png", "--format", "pdf", "--format", "svg")
    status, result, err = stampc(capsys, "report", bag / "run_0.mcap", "--csv", *formats, "--json")
    assert (status, err) == (0, "")
    assert outcome.run.to_json().items() <= result.items()
    assert result["model"]["explained"] is True
    assert fingerprint(bag) == before
    folder = tmp_path / "run-report"
    assert sorted(map(Path, result["files"])) == sorted(folder.iterdir())
    for name in ("run", "states", "inputs", "triggers", "parameters", "choices", "timing"):
        assert (folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (folder / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert b"<svg" in (folder / f"{name}.svg").read_bytes()
    assert len((folder / "steps.csv").read_text().splitlines()) == 82


def test_several_bags_are_compared_and_a_failed_one_sets_the_status(capsys, tmp_path):
    stopped = cart("simulation.disturbances.push=0.3", statuses={30: (Status.STOPPED, "lost")})
    robot = as_a_robot_sees_it(stopped.run, only_at_triggers=True)
    bags = record(tmp_path / "monday", cart()), record(tmp_path / "tuesday", stopped, robot)
    status, out, err = stampc(capsys, "report", *bags, "--out", tmp_path / "out", "--csv")
    assert status == 1
    assert "tuesday: the controller stopped at step 30: lost" in err
    monday, tuesday = out.splitlines()[1:3]
    assert monday.split()[:3] == ["monday", f"{cart().run.cost:.4f}", "3.0000"]
    assert tuesday.endswith("10 steps, measured")
    assert "No: the declared bounds first fail to explain step 3" in out
    assert len((tmp_path / "out" / "comparison.csv").read_text().splitlines()) == 3


def test_the_page_in_a_browser_needs_nothing_else_and_keeps_text_as_text(capsys, tmp_path, tab):
    outcome = cart(f'name="{MARKUP}"', statuses={6: (Status.FALLBACK, MARKUP)})
    run = dataclasses.replace(outcome.run, events=(Event(9, "<b>late</b> plan", MARKUP),))
    bag = record(tmp_path / "<i>bag", outcome, run)
    assert stampc(capsys, "report", bag, "--out", tmp_path / "out")[0] == 0
    alone = (tmp_path / "out" / "report.html").rename(tmp_path / "alone.html")

    complaints, requests = [], []
    tab.on("console", lambda message: complaints.append(message.text))
    tab.on("request", lambda request: requests.append(request.url))
    tab.goto(alone.as_uri())
    assert complaints == []
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]
    assert tab.inner_text("h1") == MARKUP
    assert tab.locator("script, b, i").count() == 0
    events = tab.locator("#events td").all_inner_texts()
    assert events == ["6", "2.4", "fallback", MARKUP, "9", "3.6", "<b>late</b> plan", MARKUP]
    assert "see the events" in tab.inner_text("#summary .doubt")
    assert f"{run.cost:.4f}" in tab.inner_text("#summary")
    assert "Yes: the declared bounds explain the data" in tab.inner_text("#model")
    assert tab.evaluate("[...document.images].map(it => it.naturalWidth > 0)") == [True] * 6
    assert not tab.locator("pre").is_visible()
    tab.click("text=The problem file")
    assert "horizon" in tab.inner_text("pre")
    assert tab.evaluate("document.documentElement.scrollWidth") <= 400  # it fits a phone
