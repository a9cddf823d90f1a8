"""The manual's examples, run as a reader would run them."""

import importlib.util
import re
import shlex
from pathlib import Path

import pytest
import yaml

from stampc_core.problem import parse_problem
from stampc_core.problem.parsing import limits, schema
from stampc_core.problem.parsing.functions import FUNCTIONS, ROUNDING_FUNCTIONS
from stampc_core.problem.parsing.matrices import MATRIX_FUNCTIONS
from stampc_ros.bags import read_bag
from stampc_ros.cli import main

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page):
    return re.findall(r"^```(\w+)\n(.*?)^```", (DOCS / page).read_text(), re.DOTALL | re.MULTILINE)


def test_the_tutorial_leads_from_equations_to_a_certified_run(tmp_path, monkeypatch, processes):
    monkeypatch.chdir(tmp_path)
    sections, has_simulator = {}, all(map(importlib.util.find_spec, ("rclpy", "mujoco")))
    for language, text in blocks("tutorial.md"):
        if language == "xml" or "\nsensors:" in text:
            Path("diver.xml" if language == "xml" else "drivers.yaml").write_text(text)
            continue
        if language == "yaml":
            sections |= yaml.safe_load(text)
            Path("diver.yaml").write_text(yaml.safe_dump(sections, sort_keys=False))
            continue
        for line in text.splitlines():
            program, *words = shlex.split(line, comments=True)
            assert program == "stampc"
            if words[0] not in ("demo", "stress"):
                assert main(words) == int(line.endswith("# exits 1")), line
            elif words[0] == "stress" or has_simulator:
                assert processes.stampc(*words).wait(timeout=300) == 0, line

    for bag in ("dive", "dive-ros") if has_simulator else ("dive",):
        run = read_bag(tmp_path / bag).run
        assert run.triggers.certified.all()
        assert run.mean_interval > 2
        assert run.states[-1, 0] == pytest.approx(4, abs=0.15)


def test_the_examples_on_the_problem_files_page_load():
    examples = blocks("problem-file.md")
    whole, *parts = (yaml.safe_load(text) for language, text in examples if language == "yaml")
    for part in ({}, *parts):
        assert parse_problem(yaml.safe_dump(whole | part, sort_keys=False)).name == "cart"


def test_the_examples_on_the_models_page_load():
    weir, hover, linear, pole = (parse_problem(text) for _, text in blocks("models.md"))
    assert weir.setpoint.input == pytest.approx([0.09])
    assert hover.setpoint.input == pytest.approx([0.4 + 0.2 * 4.81 / 5.5])
    assert linear.constraints.labels == ("corner (row 0)", "corner (row 1)")
    assert float(pole.dynamics([0, 0.1, 0, 0], 0, [], [])[3]) > 0


def test_the_examples_on_the_tracking_page_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, whole), (_, program), (_, nose), _ = blocks("tracking.md")
    Path("lap.yaml").write_text(whole)
    assert main(["simulate", "lap.yaml"]) == 0
    names = {}
    exec(program, names)
    assert names["decision"].certified
    problem = parse_problem(
        yaml.safe_dump(yaml.safe_load(whole) | yaml.safe_load(nose), sort_keys=False)
    )
    assert problem.reference.names == problem.outputs.names == ("nose_0", "nose_1")


def test_the_example_on_the_librarys_page_settles():
    names = {}
    exec(blocks("python.md")[0][1], names)
    assert abs(names["state"]).max() < 0.05


def test_the_loops_on_the_librarys_page_record_bags(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    for _, program in blocks("python.md")[1:3]:
        exec(program, names)
    assert main(["replay", "run"]) == 0
    assert read_bag("by-hand").run.steps == 100


@pytest.mark.parametrize(
    "page", [DOCS.parent / "README.md", *DOCS.glob("*.md")], ids=lambda p: p.name
)
def test_every_link_leads_somewhere(page):
    for path, anchor in re.findall(r"\]\(([^)#:]*)#?([^):]*)\)", page.read_text()):
        target = page.parent / path if path else page
        assert target.exists(), path
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_problem_files_page_names_every_key_function_and_limit():
    page = (DOCS / "problem-file.md").read_text()
    both = page + (DOCS / "models.md").read_text()
    sections = [each for each in vars(schema).values() if hasattr(each, "model_fields")]
    keys = {
        key for each in sections if issubclass(each, schema.Section) for key in each.model_fields
    }
    quoted = set(re.findall(r"\w+", " ".join(re.findall(r"(?<!`)`([^`\n]+)`", both))))
    assert keys | {*FUNCTIONS, *ROUNDING_FUNCTIONS, *MATRIX_FUNCTIONS} <= quoted
    table = page.partition("| Limit |")[2]
    for name, value in vars(limits).items():
        if name.isupper() and isinstance(value, int):
            assert f" {value:,}" in table, name
