"""abcli in a process with no home folder, a fork, signals or a style of its own."""

import errno
import io
import json
import os
import subprocess
import sys
import threading
import time
from pathlib import Path
from types import SimpleNamespace

import matplotlib
import numpy as np
import pytest
from support import CSV, posix, process, run_into, write

import abcli
from abcli import runner
from abcli.cli import display
from abcli.cli.reporter import Reporter
from abcli.jit import cache, machine
from abcli.outputs.table import View
from abcli.spec.experiment import load

SPEC = "sde: gbm\nlambda: [0.5, 1]\nstudies:\n  estimate: {method: multilevel, tolerance: 0.5%}"


def test_with_no_home_folder_the_cache_is_private(monkeypatch):
    def no_home(*_):
        raise RuntimeError("could not determine the home directory")

    for name in ("ABCLI_CACHE_DIR", "NUMBA_CACHE_DIR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr("platformdirs.user_cache_dir", no_home)
    assert cache.cache_root().is_dir() and cache.cache_root() == cache.cache_root()
    assert os.name != "posix" or not cache.cache_root().stat().st_mode & 0o077


@posix
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_child_that_is_forked_during_a_compilation_can_compile():
    has_begun = threading.Event()

    def compile_slowly():
        with machine._lock:
            has_begun.set()
            time.sleep(0.2)

    (thread := threading.Thread(target=compile_slowly)).start()
    has_begun.wait()
    if not (child := os.fork()):
        os._exit(0 if machine._lock.acquire(timeout=5) else 1)
    thread.join()
    assert os.waitpid(child, 0)[1] == 0


TWICE = """
import itertools, signal
from abcli.cli.main import main
from abcli.execution import scheduler
scheduler.CHECKPOINT_SECONDS = 1e9
from abcli.cli.reporter import Reporter
from abcli.execution.checkpoint import Checkpoint
signal.signal(signal.SIGINT, signal.default_int_handler)
save, calls = Checkpoint.save, itertools.count()
Checkpoint.save = lambda self: (signal.raise_signal(signal.SIGINT), save(self))
Reporter.progress = lambda *_: next(calls) > 3 and signal.raise_signal(signal.SIGINT)
main()
"""


@posix
def test_a_second_ctrl_c_does_not_lose_the_checkpoint(folder):
    command = [sys.executable, "-c", TWICE, "run", write(SPEC), "--out", "out", *CSV]
    assert subprocess.run(command, capture_output=True, check=False).returncode
    assert "Resuming" in run_into("out").output


def test_progress_never_runs_backwards(folder, monkeypatch):
    shown = []
    monkeypatch.setattr("abcli.cli.reporter.Reporter.progress", lambda *own: shown.append(own[-1]))
    run_into("out", spec=write(SPEC))
    assert shown == sorted(shown) and len(set(shown)) > 3


def test_a_dark_style_leaves_the_figures_as_they_are():
    results = abcli.run({"sde": "gbm", "dt": 0.1, "studies": "paths"})
    plain = results._repr_html_()
    results = abcli.run({"sde": "gbm", "dt": 0.1, "studies": "paths"})
    with matplotlib.rc_context({"axes.facecolor": "black", "text.color": "white"}):
        assert "<img" in plain and results._repr_html_() == plain


def test_a_mistyped_processor_is_an_error(folder):
    env = os.environ | {"NUMBA_CPU_NAME": "skylak"}
    said = process("run", write(SPEC), *CSV, env=env, status=1).stderr
    assert "'skylak'" in said and "Unset NUMBA_CPU_NAME" in said and "LLVM ERROR" not in said


def test_only_this_releases_abandoned_checkpoints_are_removed(folder):
    (work := Path("out/.abcli")).mkdir(parents=True)
    for name, engine, days in (("old", 4, 91), ("recent", 4, 89), ("earlier", 3, 400)):
        header = np.frombuffer(json.dumps({"engine": engine}).encode(), dtype=np.uint8)
        np.savez(file := work / f"checkpoint-{name}.npz", header=header)
        os.utime(file, (time.time() - days * 86400,) * 2)
    said = run_into("out", spec=write(SPEC)).stderr
    assert {file.stem for file in work.glob("*.npz")} == {"checkpoint-recent", "checkpoint-earlier"}
    assert "checkpoint-old.npz, a checkpoint last saved 91 days ago" in said


class _Screen(io.StringIO):
    def isatty(self):
        return True


def test_csv_on_a_terminal_spells_out_control_characters(monkeypatch):
    study = {"observables": {"a\x1b[2Jb": "x"}}
    monkeypatch.setattr(sys, "stdout", screen := _Screen())
    with runner.open_pool(1) as pool, Reporter("csv", quiet=True) as reporter:
        runner.compute(
            load({"sde": "gbm", "lambda": 0.5, "studies": {"estimate": study}}), pool, reporter
        )
    assert "\x1b" not in screen.getvalue() and "a\\x1b[2Jb" in screen.getvalue()


def test_a_pipe_that_is_closed_as_on_windows_loses_nothing(monkeypatch, tmp_path):
    class Closed(io.FileIO):
        def write(self, _):
            raise OSError(errno.EINVAL, "Invalid argument")

    view = View("title", ["a"], [["1"]])
    with Closed(tmp_path / "pipe", "w") as pipe:
        monkeypatch.setattr(sys, "stdout", pipe)
        with pytest.raises(abcli.RunError, match="cannot write"):
            display.show(view)
        monkeypatch.setattr(display, "sys", SimpleNamespace(platform="win32", stdout=pipe))
        display.show(view)
        assert os.path.samestat(os.fstat(pipe.fileno()), Path(os.devnull).stat())
