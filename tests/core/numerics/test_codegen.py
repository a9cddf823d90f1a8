import os
import stat
import subprocess
import sys

import casadi
import pytest

from stampc_core.numerics import codegen, compiler
from stampc_core.numerics.cache import cache_dir
from stampc_core.numerics.units import units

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
    (function,) = codegen.compiled([casadi.Function("f", [X], [factor * X])], heard.append)
    assert function.class_name() == "External" and function(2) == 2 * factor
    return len(heard)


def test_a_model_is_compiled_once_for_each_processor_and_version(monkeypatch):
    assert [compilations(3), compilations(3), compilations(4)] == [1, 0, 1]
    monkeypatch.setattr(compiler, "_processor", lambda: "another processor")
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
    (function,) = codegen.compiled([casadi.Function("f", [X], [5 * X])])
    assert function(2) == 10 and "false exited with 1" in caplog.text


@pytest.mark.parametrize(
    ("value", "words"),
    [
        ('"cc', "CC cannot be read"),
        ("cc\\", "CC cannot be read"),
        ("''", "'' was not found"),
        ("/", "'/' was not found"),
        ("\udcff", "was not found"),
        ("true", "true wrote no library"),
        ("cc -E", "cannot be loaded: invalid ELF header"),
        ("cc -Dcasadi_real=float", "change the precision"),
    ],
    ids=ascii,
)
def test_an_odd_cc_is_named_and_leaves_the_interpreter(monkeypatch, caplog, value, words):
    monkeypatch.setenv("CC", value)
    (function,) = codegen.compiled([casadi.Function("f", [X], [0.1 * X])])
    assert function(3) == 0.1 * 3
    assert words in caplog.text and f"CC is {value!r}" in caplog.text


@pytest.mark.parametrize("value", [" ", "./my-cc", "cc -fsanitize=address"])
def test_an_odd_cc_that_can_compile_does(tmp_path, value):
    wrapper(tmp_path / "my-cc", "")
    command, environment = [sys.executable, "-c", BUILD], os.environ | {"CC": value}
    assert subprocess.run(command, cwd=tmp_path, env=environment, check=False).returncode == 0


def test_the_compiler_cannot_take_what_the_user_types(tmp_path):
    environment = os.environ | {"CC": "sh -c 'cat; exec cc \"$@\"' cc"}
    command = [sys.executable, "-c", BUILD + "print(input())"]
    assert subprocess.check_output(command, env=environment, input=b"typed") == b"typed\n"


@pytest.mark.parametrize(
    ("name", "value", "folder"),
    [
        ("STAMPC_CACHE_DIR", "~/mine", "mine"),
        ("STAMPC_CACHE_DIR", "", ".cache/stampc"),
        ("XDG_CACHE_HOME", "relative", ".cache/stampc"),
    ],
)
def test_the_cache_does_not_land_in_the_working_folder(monkeypatch, tmp_path, name, value, folder):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("STAMPC_CACHE_DIR")
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv(name, value)
    assert cache_dir() == tmp_path / "home" / folder


@pytest.mark.parametrize("value", ["~nobody-at-all/x", "\udcff", "/dev/null", "x" * 300], ids=len)
def test_a_cache_that_cannot_be_used_still_gives_compiled_code(
    monkeypatch, tmp_path, caplog, value
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("STAMPC_CACHE_DIR", value)
    assert compilations(3) == 1
    assert "Set STAMPC_CACHE_DIR" in caplog.text and not any(tmp_path.iterdir())


def keeps_ieee_arithmetic():
    """Say whether freshly requested code keeps NaN and the order of a sum, and how it runs."""
    y = casadi.SX.sym("y")
    graph = casadi.Function("f", [X, y], [casadi.fmax(X * y, 1), X + y - 1e20])
    (function,) = codegen.compiled([graph])
    kept = function(float("inf"), 0)[0] == 1 and function(1e20, 1)[1] == 0
    return kept, function.class_name()


def wrapper(path, flags):
    """Write a compiler that puts flags after those that it is given."""
    path.write_text(f'#!/bin/sh\nexec cc "$@" {flags}\n')
    path.chmod(0o755)
    return str(path)


@pytest.mark.parametrize("flags", ["-ffast-math", "-ffinite-math-only", "-Ofast"])
def test_flags_in_cc_cannot_give_up_ieee_arithmetic(monkeypatch, flags):
    monkeypatch.setenv("CC", f"cc {flags}")
    code = "import test_codegen; assert test_codegen.keeps_ieee_arithmetic() == (True, 'External')"
    # In a process of its own, since loading such a library can change the processor's mode.
    subprocess.run([sys.executable, "-B", "-c", code], cwd=os.path.dirname(__file__), check=True)


@pytest.mark.parametrize("flags", ["-ffast-math", "-ffinite-math-only"])
def test_a_compiler_that_insists_on_fast_math_is_not_used(
    monkeypatch, tmp_path, cache, caplog, flags
):
    monkeypatch.setenv("CC", wrapper(tmp_path / "fast-cc", flags))
    assert keeps_ieee_arithmetic() == (True, "SXFunction")
    assert "give up IEEE arithmetic" in caplog.text and not any(cache.iterdir())


def test_a_library_is_loaded_only_for_the_compiler_that_built_it(monkeypatch, tmp_path):
    assert compilations(3) == 1
    monkeypatch.setenv("CC", "cc -g")
    assert [compilations(3), compilations(3)] == [1, 0]
    monkeypatch.setenv("CC", wrapper(tmp_path / "my-cc", ""))
    assert [compilations(3), compilations(3)] == [1, 0]
    wrapper(tmp_path / "my-cc", "-g")
    assert compilations(3) == 1
    monkeypatch.delenv("CC")
    assert compilations(3) == 0


def test_a_library_outlives_its_compiler(monkeypatch, tmp_path):
    compilations(3)
    monkeypatch.setenv("PATH", str(tmp_path))
    assert compilations(3) == 0


def test_the_cache_needs_no_user_ids(monkeypatch, cache):
    monkeypatch.delattr(os, "geteuid")
    assert cache_dir() == cache


def long_function(name):
    """Return a function that is long enough for a unit of its own, with each kind of helper."""
    y = X
    for k in range(200):
        y = casadi.fmin(casadi.fabs(y - k / 7), 3) ** 2 + casadi.sign(y - 1) * casadi.log1p(y * y)
    return casadi.Function(name, [X], [y, casadi.fmax(casadi.sqrt(X), 2)])


def test_a_long_function_is_compiled_apart_from_the_loop_that_calls_it():
    inner, xs = long_function("inner"), casadi.MX.sym("xs", 1, 3)
    outer = casadi.Function("outer", [xs], inner.map(3)(xs))
    generator = casadi.CodeGenerator("model.c")
    generator.add(outer)
    assert [unit.optimisation for unit in units(generator.dump())] == ["-O3", "-Og"]
    (native,) = codegen.compiled([outer])
    assert native.class_name() == "External"
    for fast, slow in zip(native([-1, 0.3, 9]), outer([-1, 0.3, 9]), strict=True):
        assert fast.nonzeros() == slow.nonzeros()


def test_a_long_function_is_not_compiled_with_fast_math_either(monkeypatch, tmp_path, caplog):
    monkeypatch.setenv("CC", wrapper(tmp_path / "fast-cc", "-ffast-math"))
    assert codegen.compiled([long_function("f")])[0].class_name() == "SXFunction"
    assert "give up IEEE arithmetic" in caplog.text


def test_groups_that_are_compiled_together_are_cached_apart():
    groups = [[casadi.Function("f", [X], [factor * X])] for factor in (3, 4)]
    results = codegen.compiled_together(groups)
    assert [(f.class_name(), float(f(2))) for (f,) in results] == [("External", 6), ("External", 8)]
    assert [compilations(3), compilations(4)] == [0, 0]
