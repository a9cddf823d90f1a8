"""Each barrier between a demo and a robot, with the other one taken away."""

import json

import pytest
from rosbags.rosbag2 import Reader

from stampc_ros import topics
from support.neighbours import Neighbour

pytestmark = pytest.mark.ros


@pytest.fixture
def robot(private_network, processes):
    return Neighbour(processes)


def test_under_the_usual_names_no_setting_leads_a_demo_to_a_robot(robot, processes, domain):
    demo = processes.stampc("demo", "--fast", "--domain", domain, env=robot.every_way_in())
    assert demo.wait(timeout=180) == 0
    assert robot.said("heard") == set()
    assert robot.said("node") == {"robot"}


def test_a_demo_that_discovery_joins_to_a_robot_shares_no_name_with_it(robot, processes, tmp_path):
    joined = robot.way_past_a_clean_environment()
    demo = processes.stampc("demo", "--fast", "--json", "--bag", "bag", env=joined)
    assert demo.wait(timeout=180) == 0
    robot.check_joined_and_unheard()
    assert json.loads(demo.stdout)["steps"] == 80
    with Reader(tmp_path / "bag") as bag:
        recorded = {connection.topic for connection in bag.connections if connection.msgcount}
    assert "/target" not in recorded, "the robot's target reached the demo"
    assert {"/run", "/plan", "/applied"} <= recorded <= {f"/{name}" for name in topics.RECORDED}
