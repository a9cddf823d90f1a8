"""A run of the cart that loses a plan, and the messages of its bag."""

import pytest

from stampc_ros.bags import write_bag
from support.recordings import cart, messages_of


@pytest.fixture(scope="module")
def outcome():
    return cart("simulation.lost_plans=[2]")


@pytest.fixture(scope="module")
def messages(outcome, tmp_path_factory):
    bag = tmp_path_factory.mktemp("original") / "bag"
    write_bag(outcome.run, bag, outcome.triggers)
    return messages_of(bag)
