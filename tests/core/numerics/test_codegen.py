import os
import stat
import subprocess
import sys

import casadi
import pytest

from stampc_core.numerics import codegen as native
from stampc_core.numerics.cache import cache_dir

X = casadi.SX.sym("x")
BUILD = """
import casadi
from stampc_core.numerics.codegen import compiled
x = casadi.SX.sym("x")
(f,) = compiled([casadi.Function("f", [x], [3 * x])])
assert f.class_name() == "External" and f(2) == 6
"""


@pytest.fixture(autouse=True)
def cache(monkeypatch, tmp_path):
    monkeypatch.setenv("STAMPC_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compilations(factor):
    heard = []
    (function,) = native.compiled([casadi.Function("f", [X], [factor * X])], heard.append)
    assert function.class_name() == "External" and function(2) == 2 * factor
    return len(heard)


def test_a_model_is_compiled_once_for_each_processor_and_version(monkeypatch):
    assert [compilations(3), compilations(3), compilations(4)] == [1, 0, 1]
    monkeypatch.setattr(native, "_processor", lambda: "another processor")
    assert compilations(3) == 1
    monkeypatch.setattr(casadi, "__version__", "99")
    assert compilations(3) == 1


def test_the_cache_is_private(cache):
    compilations(3)
    assert all(not stat.S_IMODE(path.stat().st_mode) & 0o077 for path in (cache, *cache.iterdir()))


def test_a_folder_that_others_can_write_to_is_not_used(cache, caplog):
    cache.mkdir()
    os.chmod(cache, 0o777)
    compilations(3)
    assert cache_dir() != cache and not any(cache.iterdir())
    assert "other users can write" in caplog.text


def test_a_half_written_library_is_built_again(cache):
    subprocess.run([sys.executable, "-c", BUILD], check=True)
    (library,) = cache.iterdir()
    library.write_bytes(library.read_bytes()[:5000])
    assert [compilations(3), compilations(3)] == [1, 0]


def test_processes_that_build_at_once_all_get_a_whole_library(cache):
    builders = [subprocess.Popen([sys.executable, "-c", BUILD]) for _ in range(3)]
    assert [builder.wait() for builder in builders] == [0, 0, 0]
    assert {path.suffix for path in cache.iterdir()} == {".so"}
    assert compilations(3) == 0


def test_a_compiler_that_fails_leaves_the_interpreter(monkeypatch, caplog):
    monkeypatch.setenv("CC", "false")
    (function,) = native.compiled([casadi.Function("f", [X], [5 * X])])
    assert function(2) == 10 and "false exited with 1" in caplog.text
