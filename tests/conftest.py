"""Keeps a test run away from the user's network, robots and cache."""

import importlib.util
import itertools
import os
import random
import shutil
import tempfile
from pathlib import Path
from unittest import mock

import pytest

from support.isolation import isolate
from support.processes import Processes

# At import, before NumPy starts threads: a process with threads may not enter a user namespace.
ISOLATED = isolate()
HAS_ROS = importlib.util.find_spec("rclpy") is not None

_OPTIMISED = ("numerics", "sets", "prediction", "test_shipped.py")
_UNOPTIMISED = """sh -c 'exec cc "$@" -O0' cc"""
_HAS_CC = "CC" not in os.environ and bool(shutil.which("cc"))

# Domains above 101 collide with Linux's ephemeral ports, and 0 is where robots are by default.
_domains = itertools.cycle(random.sample(range(1, 102), 101))


def pytest_configure(config):
    scratch = tempfile.mkdtemp(prefix="stampc-tests-")
    config.add_cleanup(lambda: shutil.rmtree(scratch, ignore_errors=True))
    # Parallel workers inherit the second variable, and so share what they compile.
    os.environ["STAMPC_CACHE_DIR"] = os.environ.setdefault(
        "STAMPC_TEST_CACHE_DIR", f"{scratch}/cache"
    )
    os.environ["ROS_LOG_DIR"] = f"{scratch}/log"
    os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"
    os.environ["ROS_DOMAIN_ID"] = str(next(_domains))
    for name in ("ROS_STATIC_PEERS", "ROS_DISCOVERY_SERVER"):
        os.environ.pop(name, None)
    os.environ.setdefault("OMP_NUM_THREADS", "1")
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_report_header():
    return "network: " + ("a private namespace" if ISOLATED else "this host, in random ROS domains")


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if {"probe", "private_network"} & set(item.fixturenames):
            item.add_marker("live")


def pytest_runtest_setup(item):
    if item.get_closest_marker("ros") and not HAS_ROS:
        pytest.skip("needs ROS 2")


@pytest.fixture(autouse=True, scope="session")
def _solver():
    """Loads the solver, which a process does once, before any test changes the compiler."""
    from stampc_core.control.controller import translation

    translation.prepare()
    for entry in translation.entries:
        if entry.package == "stampc_core":
            entry.run = entry.load()


@pytest.fixture(autouse=True, scope="module")
def _quick_compiler(request):
    """Compiles without optimising, where a test's many small models would take most of its time.

    The arithmetic is the same. The tests of generated code and enclosures, of the shipped problems
    and of everything that runs as a node keep the product's own flags.
    """
    path = request.path.relative_to(Path(__file__).parent).parts
    is_quick = path[0] in ("core", "docs") and path[1] not in _OPTIMISED
    with mock.patch.dict(os.environ, {"CC": _UNOPTIMISED} if is_quick and _HAS_CC else {}):
        yield


@pytest.fixture
def domain(monkeypatch):
    """A ROS domain for this test alone."""
    number = next(_domains)
    monkeypatch.setenv("ROS_DOMAIN_ID", str(number))
    return number


@pytest.fixture
def processes(domain, tmp_path):
    """Starts real processes in `tmp_path`. Their output is shown if the test fails."""
    with Processes(tmp_path) as started:
        yield started


@pytest.fixture
def probe(domain):
    """A spinning node in the test's own process."""
    pytest.importorskip("rclpy")
    from support.probe import Probe

    # Fast DDS's shared memory can freeze a process for 333 ms, which would stall a test's robot.
    # LOCALHOST forces shared memory on, and any wider range needs a private network.
    by_udp = {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4", "ROS_AUTOMATIC_DISCOVERY_RANGE": "SUBNET"}
    with mock.patch.dict(os.environ, by_udp if ISOLATED else {}):
        spinning = Probe()
    with spinning:
        yield spinning


@pytest.fixture
def private_network():
    """Skips a test that would change the network, unless that is this run's own."""
    if not ISOLATED:
        pytest.skip("this user may not create a network namespace")
