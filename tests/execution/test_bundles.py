"""Jobs of one command that would draw the same noise draw it once, and no byte changes."""

import os
import sys
from pathlib import Path

import pytest
from support import CSV, cli, contents, write

import abcli
from abcli.execution import bundles, pool
from abcli.execution.checkpoint import Checkpoint
from abcli.execution.job import Job

pytestmark = pytest.mark.usefixtures("folder")

COMMON = "samples: 100\nschemes: abem\nx0: 0.5\nstudies:\n"
ERRORS = "  convergence: {dt: [0.01, 0.001], reference: {dt: 1e-5}}\n"
SPECS = {
    "a.yaml": f"sde: allen-cahn\n{COMMON}{ERRORS}",
    "b.yaml": f"sde: hat\nlambda: [1, 2]\n{COMMON}{ERRORS}  boundary: {{dt: 1e-5}}\n",
}


@pytest.fixture(autouse=True)
def even_small_jobs(monkeypatch):
    monkeypatch.setattr(bundles, "LEAST_WORK", 0)


def sizes(drives):
    """The numbers of jobs in the calls of the driver."""
    return {len(getattr(drive.job.probe, "jobs", [drive.job])) for drive in drives}


def run(out, *options, specs=tuple(SPECS), status=0):
    for name, text in SPECS.items():
        write(text, name)
    return cli("run", *specs, "--out", out, *CSV, *options, status=status)


def results(out):
    return {name: contents(Path(out, name)) for name in "ab"}


def alone(monkeypatch, *options):
    with monkeypatch.context() as patch:
        patch.setattr(bundles, "LEAST_WORK", 2**62)
        run("alone", *options)
    return results("alone")


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
def test_a_bundle_gives_the_bytes_of_its_jobs_alone(monkeypatch, drives, generator):
    options = "--set", f"generator={generator}"
    expected = alone(monkeypatch, *options)
    assert sizes(drives) == {1}
    run("out", *options, "--jobs", 4)
    assert 2 in sizes(drives) and results("out") == expected


@pytest.mark.parametrize("jobs", [1, 7])
def test_models_of_any_shape_share_their_noise(monkeypatch, drives, jobs):
    errors = {"study": "convergence", "dt": [0.01, 0.001], "reference": {"dt": 1e-4}, "samples": 60}
    pair = {"dX": "-X dt + dW", "dY": "X dt + Y/2 dW"}
    studies = {
        "hat": errors | {"sde": "hat", "x0": "uniform"},
        "cir": errors | {"sde": "cir", "schemes": ["abep", "fte"], "norm": "final"},
        "pair": errors | {"study": "pathwise", "sde": pair, "x0": {"X": 0, "Y": 1}},
    }

    def tables(least_work):
        monkeypatch.setattr(bundles, "LEAST_WORK", least_work)
        found = abcli.run({"studies": studies}, jobs=jobs)
        return {name: table.records() for name, table in found.items()}

    assert tables(2**62) == tables(0) and 3 in sizes(drives)


@pytest.mark.parametrize("then", ["together", "one by one"])
def test_each_job_of_a_bundle_resumes_from_its_own_checkpoint(monkeypatch, drives, then):
    expected, update = alone(monkeypatch), Checkpoint.update
    monkeypatch.setattr(Job, "block_steps", property(lambda job: 700 * job.rows))

    def stop_on_the_way(self, name, job, progress):
        update(self, name, job, progress)
        within_a_path = any(state.step < job.steps for state in progress.open.values())
        if len(job.tracks) > 4 and within_a_path:  # the last of the bundle
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(pool, "_SLICE_SECONDS", 0)
        patch.setattr(os, "_exit", sys.exit)
        patch.setattr(Checkpoint, "update", stop_on_the_way)
        run("out", status=130)
    drives.clear()
    if then == "together":
        assert run("out").stderr.count("Resuming") == 2 and 2 in sizes(drives)
    else:
        for name in "ba":
            assert "Resuming" in run(f"out/{name}", specs=[f"{name}.yaml"]).stderr
    assert results("out") == expected


def test_a_failure_belongs_to_its_own_study(drives):
    errors = {"study": "convergence", "dt": [0.1, 0.01], "reference": {"dt": 1e-3}}
    wild = {"sde": {"drift": "exp(x)", "diffusion": "1", "domain": ["-inf", "inf"]}, "x0": 5}
    studies = {"tame": errors, "wild": errors | wild}
    with pytest.raises(abcli.RunError, match=r"^spec, wild: "):
        abcli.run({"sde": "allen-cahn", "x0": 0, "samples": 20, "studies": studies})
    assert 2 in sizes(drives)


def test_other_seeds_are_not_bundled(drives):
    studies = {f"s{seed}": {"study": "boundary", "seed": seed} for seed in (1, 2)}
    abcli.run({"sde": "allen-cahn", "dt": 0.01, "samples": 20, "studies": studies})
    assert sizes(drives) == {1}
