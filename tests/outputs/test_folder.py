"""The output folder holds all of a run's files or none, and harms no others."""

import errno
import json
import os
import shutil
from pathlib import Path

import pytest
from support import CSV, contents, posix, process, run_into, write

from abcli.execution import pool

pytestmark = pytest.mark.usefixtures("folder")

SHORT = "sde: gbm\ndt: 0.01\nsamples: 100\nschemes: abem\n"


def test_foreign_files_are_never_touched():
    Path("out").mkdir()
    write("mine", "out/notes.txt")
    write("mine too", "out/paths.csv")
    assert "no record of writing it" in run_into("out", spec=write(SHORT), status=2).stderr
    run_into("out", "--only", "boundary")
    assert (Path("out/notes.txt").read_text(), Path("out/paths.csv").read_text()) == (
        "mine",
        "mine too",
    )


def test_files_of_an_earlier_run_stay_under_its_name():
    run_into("out", spec=write(SHORT))
    assert "paths.csv" in run_into("out", "--only", "boundary", "--seed", 1).stderr
    record = json.loads(Path("out/run.json").read_bytes())
    (earlier,) = record["earlier_runs"]
    assert (record["seed"], record["files"]) == (1, ["boundary.csv"])
    assert (earlier["seed"], earlier["files"]) == (0, ["paths.csv"])


def test_a_failed_run_leaves_earlier_results_whole():
    write("sde: cir\ndt: 0.1\nstudies: [boundary, statistics]\nschemes: em\nsigma: 0.01")
    run_into("out")
    before = contents("out", "*")
    run_into("out", "--set", "sigma=2", status=1)
    assert contents("out", "*") == before


def test_an_unwritable_folder_is_found_before_computing():
    result = run_into(Path(write(SHORT)) / "out", status=2)
    assert "cannot write to" in result.stderr and not result.stdout


@posix
def test_a_write_that_fails_midway_leaves_earlier_results_whole():
    import resource

    run_into("out", spec=write(SHORT))
    before = contents("out", "*")
    done = process(
        *("run", "spec.yaml", "--out", "out", "--set", "dt=1e-4", *CSV),
        status=1,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000)),
    )
    assert "Earlier results are whole" in done.stderr
    assert contents("out", "*") == before


def test_a_commit_that_was_cut_short_is_finished():
    run_into("out", spec=write(SHORT))
    run_into("other", "--seed", 1)
    shutil.copytree("other", "out/.abcli/ready", ignore=shutil.ignore_patterns(".abcli"))
    run_into("out", "--only", "boundary", "--seed", 1)
    assert contents("out") == contents("other")


def hold_open(patch, held):
    """As on Windows, a file that is `held` can be neither moved nor replaced."""
    replace = Path.replace

    def guarded(source, target):
        if held(source) or held(Path(target)):
            raise PermissionError(errno.EACCES, os.strerror(errno.EACCES))
        return replace(source, target)

    patch.setattr(Path, "replace", guarded)


@pytest.mark.parametrize("name", ["boundary.csv", "paths.csv", "run.json"])
def test_a_file_held_open_leaves_one_whole_run_and_loses_no_work(name, monkeypatch):
    run_into("out", spec=write(SHORT))
    run_into("other", "--seed", 1, "--set", "samples=50")
    before, again = contents("out", "*"), ("out", "--seed", 1, "--set", "samples=50")
    with monkeypatch.context() as patch:
        hold_open(patch, Path("out", name).__eq__)
        message = run_into(*again, status=1).stderr
    assert contents("out", "*") == before
    assert f"cannot replace {Path('out', name)}" in message and "results are whole" in message
    monkeypatch.setattr(pool, "run_slice", None)  # computing would now fail
    run_into(*again)
    assert contents("out") == contents("other")


def test_moves_that_cannot_be_taken_back_are_admitted_and_finished_later(monkeypatch):
    run_into("out", spec=write(SHORT))
    run_into("other", "--seed", 1)
    failed = []

    def from_the_record_on(path):
        if path == Path("out/run.json"):
            failed.append(path)
        return failed

    with monkeypatch.context() as patch:
        hold_open(patch, from_the_record_on)
        for _ in range(2):
            message = run_into("out", "--seed", 1, status=1).stderr
            assert "are incomplete" in message and "whole" not in message
    run_into("out", "--only", "boundary", "--seed", 1)
    assert contents("out") == contents("other")
