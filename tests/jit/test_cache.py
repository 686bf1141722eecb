"""The cache, on tiny functions and in a folder of its own."""

import errno
import os
import struct
import subprocess
import sys
from pathlib import Path
from unittest import mock

import pytest
from support import cli, posix

from abcli.jit import entry, housekeeping, machine
from abcli.jit.cache import cache_folder
from abcli.jit.signatures import Real


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("ABCLI_CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def times(factor, x: Real):
    return x * factor


def compiled(factor=1234.5):
    """Whether the function had to be compiled, in what might be a new process."""
    machine._loaded.cache_clear()
    with mock.patch.object(machine, "_object_code", wraps=machine._object_code) as compiler:
        assert machine.compiled(times, factor)(2.0) == 2 * factor
    return compiler.called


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


def in_a_process(code, **variables):
    folders = os.pathsep.join(str(Path(__file__).parents[k]) for k in range(3))
    command = [sys.executable, "-c", f"from test_cache import *; {code}"]
    subprocess.run(command, env=os.environ | {"PYTHONPATH": folders} | variables, check=True)


def test_functions_from_different_processes_stay_apart():
    in_a_process("compiled(2.0)")
    in_a_process("compiled(3.0)")
    assert not compiled(2.0) and not compiled(3.0)


def test_code_for_another_processor_is_kept_apart():
    in_a_process("compiled()", NUMBA_CPU_NAME="generic")
    assert compiled() and len(entries()) == 2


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
    object_code = machine._object_code

    def cleared_first(*arguments):
        cli("cache", "--clear")
        return object_code(*arguments)

    monkeypatch.setattr(machine, "_object_code", cleared_first)
    assert compiled() and not compiled() and len(entries()) == 1


def test_it_works_without_locks(monkeypatch):
    def refuse(*_, **__):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(entry, "FileLock", refuse)
    assert compiled() and not compiled()


def test_a_run_works_without_a_folder(root):
    make(root)
    assert compiled() and compiled()
