import os
from pathlib import Path

import pytest

from support.hosts import missing_tools

pytestmark = pytest.mark.ros


@pytest.mark.parametrize("sampling", ["request", "subscribe"])
def test_a_bad_link_between_two_hosts(sampling, private_network, processes):
    if missing := missing_tools():
        pytest.skip(f"needs {', '.join(missing)}")
    # A new process, since Fast DDS keeps the list of network interfaces that it first saw.
    case = processes.module(
        "pytest",
        *(Path(__file__).with_name("two_hosts.py"), "-k", sampling, "-s", "--tb=short"),
        f"--basetemp={processes.folder / 'inner'}",
        env={"STAMPC_TEST_CACHE_DIR": os.environ["STAMPC_CACHE_DIR"]},
    )
    assert case.wait(timeout=600) == 0
    assert "1 passed" in case.stdout
