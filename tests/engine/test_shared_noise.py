"""Jobs of one command that would draw the same noise draw it once, and no byte changes."""

import os
import sys
from pathlib import Path

import pytest
from support import CSV, cli, contents, write

import abcli
from abcli.engine import driver
from abcli.engine.job import Job, PathFailure
from abcli.execution import agenda, pool
from abcli.execution.checkpoint import Checkpoint
from abcli.lab import reference_check

pytestmark = pytest.mark.usefixtures("folder")

COMMON = "samples: 100\nschemes: abem\nx0: 0.5\nstudies:\n"
ERRORS = "  convergence: {dt: [0.01, 0.001], reference: {dt: 1e-5}}\n"
SPECS = {
    "a.yaml": f"sde: allen-cahn\n{COMMON}{ERRORS}",
    "b.yaml": f"sde: hat\nlambda: [1, 2]\n{COMMON}{ERRORS}  boundary: {{dt: 1e-5}}\n",
}


@pytest.fixture
def bundled(monkeypatch):
    """The number of jobs in each call of the driver."""
    sizes, advance = [], driver.advance
    monkeypatch.setattr(agenda, "LEAST_WORK", 0)
    monkeypatch.setattr(driver, "advance", lambda *a: sizes.append(len(a[0])) or advance(*a))
    return sizes


def run(out, *options, specs=tuple(SPECS), status=0):
    for name, text in SPECS.items():
        write(text, name)
    return cli("run", *specs, "--out", out, *CSV, *options, status=status)


def results(out):
    return {name: contents(Path(out, name)) for name in "ab"}


def alone(monkeypatch, *options):
    with monkeypatch.context() as patch:
        patch.setattr(agenda, "LEAST_WORK", 2**62)
        run("alone", *options)
    return results("alone")


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
def test_a_bundle_gives_the_bytes_of_its_jobs_alone(monkeypatch, bundled, generator):
    options = "--set", f"generator={generator}"
    expected = alone(monkeypatch, *options)
    assert set(bundled) == {1}
    run("out", *options, "--jobs", 4)
    assert {3, 5} <= set(bundled)  # three studies, and with their first chunk two checks
    assert results("out") == expected


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
@pytest.mark.parametrize("jobs", [1, 7])
@pytest.mark.parametrize(
    "model",
    [
        {"sde": "hat", "lambda": [1, 2], "x0": "uniform"},
        {"sde": "cir", "schemes": ["abep", "fte"]},
        {"sde": "heston"},
    ],
    ids=["hat", "cir", "heston"],
)
def test_riders_and_borrowed_tracks_change_no_number(monkeypatch, model, jobs, generator):
    errors = {"dt": [0.01, 0.001], "reference": {"dt": 1e-4}}
    studies = {
        "convergence": errors | {"samples": 900},
        "few": errors | {"study": "convergence", "samples": 13},
        "final": errors | {"study": "convergence", "samples": 900, "norm": "final"},
        "pathwise": errors | {"samples": 50},
    }
    drawn, borrowed, advance = [], [], driver.advance

    def counted(runs, vector):
        borrowed.extend(run.borrowed for run in runs)
        drawn.append(taken := advance(runs, vector))
        return taken

    def tables(least_work):
        drawn.clear()
        monkeypatch.setattr(agenda, "LEAST_WORK", least_work)
        found = abcli.run(model | {"generator": generator, "studies": studies}, jobs=jobs)
        return {name: table.records() for name, table in found.items()}, sum(drawn)

    monkeypatch.setattr(driver, "advance", counted)
    monkeypatch.setattr(reference_check, "_FREE_STEPS", 0)
    expected, drawn_alone = tables(2**62)
    assert not any(borrowed)
    found, drawn_together = tables(0)
    assert found == expected
    assert any(borrowed) and drawn_together <= drawn_alone - (13 + 50) * 10**4


def test_a_rider_that_fails_leaves_the_others_together(monkeypatch, bundled):
    expected, advance = alone(monkeypatch), driver.advance
    failures = []

    def fails_with_riders(runs, vector):
        if len(runs) > 3:
            failures.append(runs)
            raise PathFailure(0, 0, 1, 0.0)
        return advance(runs, vector)

    monkeypatch.setattr(driver, "advance", fails_with_riders)
    run("out", "--jobs", 1)
    assert failures and bundled.count(3) >= 2 and results("out") == expected


@pytest.mark.parametrize("then", ["together", "one by one"])
def test_each_job_of_a_bundle_resumes_from_its_own_checkpoint(monkeypatch, bundled, then):
    expected, update = alone(monkeypatch), Checkpoint.update
    monkeypatch.setattr(Job, "block_steps", property(lambda job: 700 * job.rows))

    def stop_on_the_way(self, name, job, progress):
        update(self, name, job, progress)
        within_a_path = any(carry.step < job.steps for carry in progress.carries.values())
        if name == "1" and within_a_path:  # the last of the bundle
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(pool, "_SLICE_SECONDS", 0)
        patch.setattr(os, "_exit", sys.exit)
        patch.setattr(Checkpoint, "update", stop_on_the_way)
        run("out", status=130)
    bundled.clear()
    if then == "together":
        assert run("out").stderr.count("Resuming") == 2 and 3 in bundled
    else:
        for name in "ba":
            assert "Resuming" in run(f"out/{name}", specs=[f"{name}.yaml"]).stderr
    assert results("out") == expected


def test_a_failure_belongs_to_its_own_study(bundled):
    errors = {"study": "convergence", "dt": [0.1, 0.01], "reference": {"dt": 1e-3}}
    wild = {"sde": {"drift": "exp(x)", "diffusion": "1", "domain": ["-inf", "inf"]}, "x0": 5}
    studies = {"tame": errors, "wild": errors | wild}
    with pytest.raises(abcli.RunError, match=r"^spec, wild: "):
        abcli.run({"sde": "allen-cahn", "x0": 0, "samples": 20, "studies": studies})
    assert {4, 2} <= set(bundled)  # both studies, with their checks and then without


def test_other_seeds_are_not_bundled(bundled):
    studies = {f"s{seed}": {"study": "boundary", "seed": seed} for seed in (1, 2)}
    abcli.run({"sde": "allen-cahn", "dt": 0.01, "samples": 20, "studies": studies})
    assert set(bundled) == {1}
