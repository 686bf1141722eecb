"""Two runs are kept apart on a file system that has no locks."""

import errno
import os
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

import pytest
from support import contents, run_into, wait_for, write

from abcli.errors import RunError
from abcli.outputs.folder import OutputFolder

fcntl = pytest.importorskip("fcntl")
pytestmark = pytest.mark.usefixtures("folder")

SHORT = "sde: gbm\ndt: 0.01\nsamples: 100\nschemes: abem\n"
HOLDER = """
import pathlib, sys
from abcli.outputs.lock import FolderLock
FolderLock(pathlib.Path("out/.abcli")).acquire()
print(flush=True)
sys.stdin.read()
"""


def without_locks(patch, code=errno.ENOLCK):
    def flock(*_):
        raise OSError(code, os.strerror(code))

    patch.setattr(fcntl, "flock", flock)


def claims():
    return list(Path("out/.abcli").glob("claim-*"))


@pytest.mark.parametrize("code", ["ENOLCK", "EOPNOTSUPP", "ENOSYS"])
def test_a_run_works_and_keeps_another_out(code, monkeypatch):
    run_into("usual", spec=write(SHORT))
    without_locks(monkeypatch, getattr(errno, code))
    with OutputFolder(Path("out")).claimed([]):
        assert "another run is writing" in run_into("out", status=1).stderr
    run_into("out")
    assert contents("out") == contents("usual") and not claims()


def test_a_machine_with_locks_sees_a_run_on_one_without(monkeypatch):
    with ExitStack() as stack:
        with monkeypatch.context() as patch:
            without_locks(patch)
            stack.enter_context(OutputFolder(Path("out")).claimed([]))
        assert "another run is writing" in run_into("out", spec=write(SHORT), status=1).stderr


def test_a_killed_run_on_this_machine_frees_the_folder_at_once(monkeypatch):
    Path("out/.abcli").mkdir(parents=True)
    without_locks(monkeypatch)
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", HOLDER], **pipes) as holder:
        holder.stdout.readline()
        assert "another run is writing" in run_into("out", spec=write(SHORT), status=1).stderr
        holder.kill()
    run_into("out")
    assert not claims()


def test_a_claim_from_another_machine_lasts_until_it_is_stale(monkeypatch):
    Path("out/.abcli").mkdir(parents=True)
    claim = write("", "out/.abcli/claim-unlocked-elsewhere-1-0")
    without_locks(monkeypatch)
    assert f"delete {claim}" in run_into("out", spec=write(SHORT), status=1).stderr
    os.utime(claim, (0, 0))
    run_into("out")


def test_a_live_run_keeps_its_claim_fresh(monkeypatch):
    monkeypatch.setattr("abcli.outputs.lock._TOUCH_SECONDS", 0.01)
    with OutputFolder(Path("out")).claimed([]):
        (claim,) = claims()
        os.utime(claim, (0, 0))
        wait_for(lambda: claim.stat().st_mtime)


def test_a_run_that_was_taken_for_dead_writes_nothing(monkeypatch):
    without_locks(monkeypatch)
    suspended = OutputFolder(Path("out"))
    with suspended.claimed([]):
        os.utime(*claims(), (0, 0))
        run_into("out", spec=write(SHORT))
        before = contents("out", "*")
        with pytest.raises(RunError, match="lost its claim"):
            suspended.commit([("paths.csv", b"")], {})
    assert contents("out", "*") == before
