"""`stampc stress --cluster`, against a real scheduler and worker processes on loopback."""

import json
import socket
import sys
from pathlib import Path

import pytest

from stampc_core import StampcError
from stampc_core.simulation.stress import Trial
from stampc_core.simulation.stress.cluster import Cluster
from stampc_core.simulation.stress.dispatch import dispatch
from stampc_ros.cli import main
from support.problems import CART
from support.processes import wait_until

distributed = pytest.importorskip("distributed")

WORKER = Path(__file__).parents[2] / "support" / "dask_worker.py"
SHORT = ("--steps", "8", "--seed", "3", "--solver-failures", "0.5")


@pytest.fixture
def cluster():
    """A scheduler with no workers."""
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    scheduler = {"dashboard": False, "allowed_failures": 1}
    with distributed.LocalCluster(n_workers=0, scheduler_kwargs=scheduler, **options) as started:
        yield started


@pytest.fixture
def start_workers(cluster, processes):
    def start(*threads):
        address = cluster.scheduler_address
        workers = [processes.start(sys.executable, WORKER, address, each) for each in threads]
        wait_until(lambda: len(cluster.scheduler.workers) == len(threads), "the workers", 120)
        return workers

    return start


def stress(capsys, *words):
    status = main(["stress", *map(str, words), "--json"])
    return status, json.loads(capsys.readouterr().out)


def test_a_cluster_that_loses_a_worker_gives_the_result_of_one_machine(
    cluster, start_workers, capsys, caplog, monkeypatch, tmp_path
):
    (tmp_path / "client").mkdir()
    monkeypatch.chdir(tmp_path / "client")  # the workers have no mine.yaml in their folder
    Path("mine.yaml").write_text(CART)
    words = "mine.yaml", "--set", "simulation.initial_state.position=0.5", *SHORT
    here = stress(capsys, *words, "--runs", 12, "--jobs", 1)
    assert stress(capsys, *words, "--runs", 3, "--jobs", 1, "--journal", "runs")[0] == 0
    (tmp_path / "once-9").touch()
    (tmp_path / "always-1").touch()  # which the journal has
    workers = start_workers(1, 3)

    there = "--journal", "runs", "--cluster", cluster.scheduler_address
    assert stress(capsys, *words, "--runs", 12, *there) == here
    assert here[0] == 0 and not (tmp_path / "once-9").exists()
    builds = [line for each in workers for line in each.stdout.splitlines()]
    assert 2 <= len(builds) == len(set(builds))
    assert "--nthreads 1" in caplog.text
    wait_until(lambda: not cluster.scheduler.tasks, "the scheduler to forget the tasks")


def test_a_run_that_kills_every_worker_fails_and_no_other_does(
    cluster, start_workers, capsys, tmp_path
):
    (tmp_path / "always-2").touch()
    start_workers(1)
    words = "cart", *SHORT, "--runs", 3, "--journal", tmp_path / "runs"
    status, result = stress(capsys, *words, "--cluster", cluster.scheduler_address)
    assert (status, result["runs"], result["crashed_runs"]) == (1, 3, 1)
    assert [(each["run"], each["case"]) for each in result["failures"]] == [(2, None)]
    assert main(["stress", *map(str, words)]) == 1
    assert "run 2 (hostile), its worker died" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("kind", "words"), [("other", "has stampc of last year, but"), ("none", "has no stampc")]
)
def test_a_worker_with_another_stampc_is_named(
    cluster, start_workers, capsys, tmp_path, kind, words
):
    (tmp_path / kind).touch()
    start_workers(1)
    status, result = stress(capsys, "cart", "--cluster", cluster.scheduler_address)
    (address,) = cluster.scheduler.workers
    assert status == 1 and f"worker at {address} {words}" in result["error"]


def test_a_cluster_without_workers_or_that_goes_away_is_reported(cluster):
    workers, jobs = Cluster(cluster.scheduler_address, patience=60), [(CART, Trial(0, 0, 1))]
    try:
        workers._patience = 0.1  # a busy machine needs longer than this to connect
        with pytest.raises(StampcError, match=r"no worker for 0\.1 s; start some with `dask wor"):
            list(dispatch(workers, jobs))
        future = workers.submit([CART], jobs)
        cluster.close()
        with pytest.raises(StampcError, match="has gone"):
            workers.result(future)
        with pytest.raises(StampcError, match="has gone"):
            workers.count()
    finally:
        workers.close()


def test_an_address_where_nobody_listens_is_named(capsys):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{closed.getsockname()[1]}"
        status, result = stress(capsys, "cart", "--cluster", address, "--cluster-wait", 0.2)
    assert (status, result["error"]) == (1, f"no Dask scheduler answered at {address} within 0.2 s")


def test_without_dask_the_extra_is_named(capsys, monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    status, result = stress(capsys, "cart", "--cluster", "tcp://127.0.0.1:1")
    assert status == 1 and "'dask' extra" in result["error"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--cluster", ""], "it is empty"),
        (["--cluster", "tcp://127.0.0.1:port"], "scheduler's address"),
        (["--cluster", "pigeon://127.0.0.1:1"], "scheduler's address"),
        (["--cluster", "tcp://127.0.0.1:1", "--jobs", 2], "--jobs"),
        (["--cluster-wait", "nan"], "--cluster-wait"),
        (["--case", "case.json", "--journal", "runs"], "--journal"),
    ],
)
def test_bad_arguments_are_refused(capsys, words, message):
    status, result = stress(capsys, "cart", *words)
    assert status == 2 and message in result["error"]
