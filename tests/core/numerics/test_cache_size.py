import os
import subprocess
import sys

import casadi
import pytest

from stampc_core.numerics import codegen
from stampc_core.numerics.cache import read_entry, write_entry
from stampc_core.verification.terminal.store import remembered
from support.problems import cart

X = casadi.SX.sym("x")
BUILD = """
import casadi
from stampc_core.numerics.codegen import compiled
x = casadi.SX.sym("x")
compiled([casadi.Function("f", [x], [17 * x])])
"""
CHURN = """
import sys
from pathlib import Path
from stampc_core.numerics.cache import read_entry, write_entry
for turn in range(300):
    path = Path(sys.argv[1], f"terminal-{turn % 7:032x}.json")
    write_entry(path, bytes(1000))
    assert read_entry(path) in (b"", bytes(1000))
"""


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv("STAMPC_CACHE_DIR", str(tmp_path))
    monkeypatch.setenv("STAMPC_CACHE_SIZE", "3kB")
    return tmp_path


def written(cache, number, size=1000):
    write_entry(path := cache / f"terminal-{number:032x}.json", bytes(size))
    return path


def compilations(*factors):
    heard, groups = [], [[casadi.Function("f", [X], [factor * X])] for factor in factors]
    results = codegen.compiled_together(groups, heard.append)
    assert [(f.class_name(), float(f(1))) for (f,) in results] == [("External", k) for k in factors]
    return len(heard)


def test_the_least_recently_used_entry_goes_whatever_the_time_of_access(cache):
    first, second, third = (written(cache, number) for number in range(3))
    read_entry(first)
    os.utime(second, ns=(2**62, second.stat().st_mtime_ns))  # as a backup program might
    fourth = written(cache, 3)
    assert set(cache.iterdir()) == {first, third, fourth}


def test_the_entry_just_written_stays_even_if_it_is_too_large_and_seems_the_oldest(cache):
    os.utime(written(cache, 0), ns=(2**62, 2**62))
    large = written(cache, 1, size=5000)
    assert list(cache.iterdir()) == [large]


def test_the_users_own_files_are_neither_counted_nor_removed(cache):
    names = ["libmine.so", "a-b-c.so", "terminal-notes.json", "film.partial"]
    theirs = [cache / name for name in (*names, f"terminal-{7:032x}.json.bak")]
    for path in theirs:
        path.write_bytes(bytes(5000))
        os.utime(path, (0, 0))
    (folder := cache / f"terminal-{8:032x}.json").mkdir()
    (link := cache / f"terminal-{9:032x}.json").symlink_to(theirs[0])
    ours = [written(cache, number) for number in range(4)]
    assert set(cache.iterdir()) == {*theirs, folder, link, *ours[1:]}


def test_what_a_killed_writer_left_goes_and_what_is_being_written_stays(cache):
    old, new = (cache / f"terminal-{1:032x}.json.{name}.partial" for name in ("abc", "def"))
    old.touch()
    new.touch()
    os.utime(old, (0, 0))
    entry = written(cache, 0)
    assert set(cache.iterdir()) == {new, entry}


@pytest.mark.parametrize(
    ("value", "kept"),
    [("2k", 1), ("2KiB", 2), (" 0.004 MB", 3), ("0", 1), ("unlimited", 5), ("", 5)],
)
def test_the_limit_can_be_set(monkeypatch, cache, caplog, value, kept):
    monkeypatch.setenv("STAMPC_CACHE_SIZE", value)
    for number in range(5):
        written(cache, number, size=1024)
    assert len(list(cache.iterdir())) == kept and not caplog.text


@pytest.mark.parametrize("value", ["500", "-1GB", "lots", "nan", "1,5GB"])
def test_a_limit_that_cannot_be_read_is_named_once_and_removes_nothing(
    monkeypatch, cache, caplog, value
):
    monkeypatch.setenv("STAMPC_CACHE_SIZE", value)
    entries = {written(cache, number) for number in range(4)}
    assert set(cache.iterdir()) == entries
    assert caplog.text.count(f"STAMPC_CACHE_SIZE is {value!r}") == 1


def test_libraries_and_proofs_share_the_limit_and_stay_while_they_are_used(monkeypatch, cache):
    problem, proofs = cart(), []

    def prove():
        remembered("test", problem, lambda: proofs.append(None))
        return len(proofs)

    monkeypatch.setenv("STAMPC_CACHE_SIZE", "unlimited")
    assert (prove(), compilations(3), compilations(4)) == (1, 1, 1)
    size = sum(path.stat().st_size for path in cache.iterdir())
    monkeypatch.setenv("STAMPC_CACHE_SIZE", f"{size / 1000 + 1}kB")
    assert (prove(), compilations(3), compilations(5)) == (1, 0, 1)
    assert (prove(), compilations(3), compilations(4)) == (1, 0, 1)
    monkeypatch.setenv("STAMPC_CACHE_SIZE", "0")
    assert (compilations(6), prove()) == (1, 2)


def test_a_library_that_is_removed_between_finding_and_loading_is_built_again(cache):
    # Another process builds it, since this one could still load it from memory.
    subprocess.run([sys.executable, "-c", BUILD], check=True)
    (library,) = cache.iterdir()
    assert compilations(18, 17) == 2  # writing the first removes the second, which was found
    assert library.exists()  # so it was the same library


def test_processes_may_write_read_and_remove_at_once(cache):
    processes = [subprocess.Popen([sys.executable, "-c", CHURN, cache]) for _ in range(2)]
    assert [process.wait() for process in processes] == [0, 0]
    written(cache, 99)
    assert sum(path.stat().st_size for path in cache.iterdir()) <= 3000
