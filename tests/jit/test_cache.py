"""The cache, on tiny functions and in a folder of its own."""

import errno
import os
import struct
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from support import cli, posix

from abcli.engine import driver
from abcli.execution import cores
from abcli.jit import entry, housekeeping, machine, native
from abcli.jit.cache import cache_folder
from abcli.jit.inline import outline


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ABCLI_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def tiny(x):
    return x * factor  # noqa: F821


def compiled(factor=1234.5, template=tiny):
    """Whether the function had to be compiled, in what might be a new process."""
    key = template, repr(factor)
    native._compiled.pop(key, None)
    found = native.run_compiled(template, 2.0, identity=key[1], names=lambda: {"factor": factor})
    assert found == 2 * factor
    return bool(native._compiled.pop(key)._cache_misses)


def entries():
    return [file.path for file in housekeeping.kept()]


@pytest.mark.parametrize(
    "damage",
    [
        lambda content: content.replace(struct.pack("d", 1234.5), struct.pack("d", 1.5)),
        lambda content: content[: len(content) // 2],
        lambda content: b"",
    ],
    ids=["another constant", "cut short", "empty"],
)
def test_a_damaged_entry_is_replaced(damage):
    assert compiled() and not compiled()
    (path,) = entries()
    path.write_bytes(damage(path.read_bytes()))
    assert compiled() and not compiled()


@pytest.mark.parametrize(
    ("setting", "matters"), [("LOOP_VECTORIZE", True), ("BOUNDSCHECK", True), ("CACHE_DIR", False)]
)
def test_settings_that_change_the_code_have_their_own_entries(setting, matters, monkeypatch):
    compiled()
    with monkeypatch.context() as patch:
        patch.setattr(numba.config, setting, not getattr(numba.config, setting))
        assert compiled() == matters
    assert not compiled()


def times(factor, x):
    return x * factor


def test_traced_code_is_kept_and_replaced_if_damaged(monkeypatch):
    made, real = [], machine._object_code
    monkeypatch.setattr(machine, "_object_code", lambda *own: made.append(own) or real(*own))

    def in_a_new_process(factor):
        machine._addresses.pop((times, (factor,)), None)
        return machine.traced_function(times, (factor,), [float])(2.0), len(made)

    assert [in_a_new_process(factor) for factor in (1234.5, 1234.5)] == [(2469, 1)] * 2
    (path,) = entries()
    path.write_bytes(path.read_bytes().replace(struct.pack("d", 1234.5), struct.pack("d", 1.5)))
    assert [in_a_new_process(factor) for factor in (1234.5, 3.0)] == [(2469, 2), (6, 3)]


def calls_far(x):
    return far(x)  # noqa: F821


def equation(factor):
    @outline
    def far(x):
        if x < 0:  # too long for LLVM to inline, so it is found by its symbol
            print(x, x, x, x, x, x, x, x, x, x, x, x, x, x, x, x, x, x, x, x, x, x)
        return factor * x

    return {"far": far}


def answer(factor):
    return native.run_compiled(calls_far, 1.0, identity=str(factor), names=lambda: equation(factor))


def in_a_process(code, **variables):
    folders = os.pathsep.join(str(Path(__file__).parents[k]) for k in range(3))
    command = [sys.executable, "-c", f"from test_cache import *; {code}"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": folders} | variables, check=True)


def test_equations_from_different_processes_stay_apart():
    in_a_process("answer(2); compiled()")
    in_a_process("answer(3)")
    assert (answer(2), answer(3)) == (2, 3) and not compiled()
    assert len(entries()) == 3  # so they were loaded


def test_a_debugging_run_leaves_nothing_for_a_plain_one():
    in_a_process("compiled()", NUMBA_OPT="0")
    assert compiled()


def test_what_was_used_longest_ago_goes_first(monkeypatch):
    for age, factor in enumerate((3.0, 5.0)):
        before = entries()
        compiled(factor)
        (new,) = set(entries()) - set(before)
        os.utime(new, (age, age))
    monkeypatch.setattr(housekeeping, "LIMIT_BYTES", 2.5 * new.stat().st_size)
    assert not compiled(3.0) and compiled(7.0)
    assert len(entries()) == 2 and not new.exists()


def make(*paths):
    for path in paths:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(b"x")
    return paths


@posix
def test_clearing_takes_all_of_ours_and_nothing_else(root, tmp_path):
    compiled()
    old, name = root / ("a" * 16), f"advance_{'b' * 24}"
    make(old / f"{name}.lock", old / f"engine_{'c' * 40}/driver.{name}-189.py311.1.nbc")
    foreign = make(
        root / f"engine_{'c' * 40}/driver.{name}-189.py311.1.nbc",
        root / ("d" * 16) / "notes.lock",
        cache_folder() / "mine.abcli",
        tmp_path / "elsewhere" / entries()[0].name,
    )
    (root / ("e" * 16)).symlink_to(tmp_path / "elsewhere")
    shown = cli("cache").stdout
    assert str(root) in shown and "in 3 files" in shown and "250 MB" in shown
    assert "in 3 files" in cli("cache", "--clear").stderr
    assert all(path.exists() for path in foreign) and not old.exists() and compiled()


def test_showing_or_clearing_nothing_makes_nothing(root):
    assert "in 0 files" in cli("cache").stdout + cli("cache", "--clear").stderr
    assert not root.exists()


def test_clearing_in_the_middle_of_a_compilation_is_harmless(monkeypatch):
    compiled(3.0)
    dumps = entry.dumps

    def cleared_first(data):
        cli("cache", "--clear")
        return dumps(data)

    monkeypatch.setattr(entry, "dumps", cleared_first)
    assert compiled() and not compiled() and len(entries()) == 1


def test_it_works_without_locks(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(entry, "FileLock", refuse)
    assert compiled() and not compiled()


def test_a_run_works_without_a_folder(root):
    make(root)
    assert compiled() and compiled()


def test_the_helper_starts_only_for_a_cold_cache(monkeypatch):
    def stand_in(x):
        return x * factor  # noqa: F821

    stand_in.__name__ = driver.advance.__name__
    monkeypatch.setattr(subprocess, "Popen", lambda *_, **__: "a helper")
    compiled()
    assert cores._start_helper()
    compiled(template=stand_in)
    assert cores._start_helper() is None
