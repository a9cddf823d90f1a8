"""The bags of every release open, whole."""

import pytest
from rosbags.highlevel import AnyReader

from release.installed import stampc, stampc_json
from release.pins import RELEASES, assert_holds, describe_recording, plain, recorded, stored
from stampc_ros.bags import read_bag

BAGS = stored("bags/*")


def with_nulls(table):
    return [[None if value == "nan" else value for value in row] for row in table]


def assert_is_the_run(result, bag):
    """Check the part of a command's JSON that no solver has a say in."""
    record = recorded(bag)
    expected = {
        "name": record["problem"]["name"],
        "steps": record["steps"],
        "cost": record["cost"],
        "true_states": record["truth"],
        "states": with_nulls(record["states"]),
        "inputs": with_nulls(record["inputs"]),
        "triggers": [{"step": trigger["step"]} for trigger in record["triggers"]],
    }
    assert_holds(result, expected, bag.name)


def digests(bag):
    """Return the digests in a bag's plans, as any other reader of bags finds them."""
    with AnyReader([bag]) as reader:
        plans = [it for it in reader.connections if it.topic.endswith("/plan")]
        messages = reader.messages(plans)
        return {reader.deserialize(data, it.msgtype).problem_digest for it, _, data in messages}


@pytest.mark.parametrize("bag", BAGS)
def test_a_bag_says_what_it_said(bag):
    assert_holds(describe_recording(read_bag(bag)), recorded(bag), bag.name, tolerance=1e-7)


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.name)
def test_the_report_shows_each_bag_whole(release, tmp_path):
    bags = sorted(release.glob("bags/*"))
    status, result = stampc_json("report", *bags, "--out", tmp_path)
    assert status == any(recorded(bag)["failed"] for bag in bags)
    for bag, run in zip(bags, result["runs"], strict=True):
        record = recorded(bag)
        assert_is_the_run(run, bag)
        keys = ("interval", "status", "certified", "message", "beta", "parameter_bounds", "seconds")
        expected = {
            "label": bag.name,
            "warnings": record["warnings"],
            "mean_interval": record["mean_interval"],
            "events": record["timeline"],
            "triggers": [{key: trigger[key] for key in keys} for trigger in record["triggers"]],
        }
        assert_holds(plain(run), expected, bag.name)
        assert (run["failure"] is not None) == record["failed"]


@pytest.mark.parametrize("bag", BAGS)
def test_a_replay_decides_at_every_recorded_sample(bag):
    """A later solver may decide otherwise, and so meet a broken assumption at another step."""
    status, result = stampc_json("replay", bag)
    assert "error" not in result
    assert status == (0 if result["same"] else 1)
    assert_is_the_run(result, bag)
    certified = [trigger["certified"] for trigger in result["triggers"]]
    assert certified[0] if recorded(bag)["failed"] else all(certified)


@pytest.mark.parametrize("bag", BAGS)
def test_the_problem_in_a_bag_keeps_its_digest(bag, tmp_path):
    """An actuator refuses the plans in the bag, and a controller of that release, otherwise."""
    file = tmp_path / "problem.yaml"
    file.write_text(recorded(bag)["source"], encoding="utf-8")
    stampc("simulate", file, "--set", "simulation.steps=1", "--bag", tmp_path / "bag")
    (digest,) = digests(bag)
    assert digests(tmp_path / "bag") == {digest}
