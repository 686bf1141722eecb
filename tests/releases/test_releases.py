"""What a release wrote and returned, abcli must go on writing and returning.

Rows, files and last columns may be added. Old rows keep their order, and numbers are equal up to
rounding. Only `estimate` may take other levels and samples, and its values move within their
intervals.
"""

import json
import math
import runpy
import shutil
from pathlib import Path

import numpy as np
import pytest
from support import DATA, read_csv, run_into

from abcli.execution import pool

pytestmark = pytest.mark.usefixtures("folder")

RELEASES = "0.1.0", "0.2.0", "0.2.2", "0.2.3", "0.3.0"
SPECS = [(r, path.stem) for r in RELEASES for path in sorted((DATA / r).glob("specs/*.yaml"))]
MEASURED = ("seconds", "cheapest")  # by a clock
PROSE = ("reason",)


def same_cell(old, new, of_an_order=False):
    """The interval of an exact order is the root of a rounding error, which differs by CPU."""
    try:
        rounding = math.sqrt(math.ulp(1)) if of_an_order else 1e-13
        return math.isclose(float(old), float(new), rel_tol=1e-9, abs_tol=rounding)
    except (TypeError, ValueError):
        return old == new


def assert_same_estimates(old_rows, new_rows):
    names = list(old_rows[0])[: list(old_rows[0]).index("value")]
    for old, new in zip(old_rows, new_rows, strict=True):
        assert [old[k] for k in (*names, "verdict")] == [new[k] for k in (*names, "verdict")]
        widths = (float(row["ci_high"]) - float(row["value"]) for row in (old, new))
        assert abs(float(old["value"]) - float(new["value"])) <= 2 * math.hypot(*widths)


def assert_kept(stored, folder):
    files = sorted(stored.glob("*.csv"))
    assert files
    for file in files:
        old_rows, new_rows = read_csv(file), read_csv(Path(folder) / file.name)
        columns = list(old_rows[0])
        assert list(new_rows[0])[: len(columns)] == columns, file.name
        if "work" in columns:
            assert_same_estimates(old_rows, new_rows)
            continue
        if "term" in columns:  # the levels of an estimate
            assert {row["quantity"] for row in new_rows} == {row["quantity"] for row in old_rows}
            continue
        compared = [name for name in columns if name not in (*MEASURED, *PROSE)]
        remaining, loose = iter(new_rows), ("ci_low", "ci_high") * ("order" in columns)
        for old in old_rows:
            kept = (
                all(same_cell(old[k], new[k], k in loose) for k in compared) for new in remaining
            )
            assert any(kept), (file.name, old)


@pytest.mark.parametrize(("release", "name"), SPECS)
def test_a_spec_gives_its_numbers(release, name):
    run_into("out", spec=DATA / release / f"specs/{name}.yaml")
    assert_kept(DATA / release / "results" / name, "out")


@pytest.mark.parametrize(
    "stored",
    [DATA / "format-1/finished", *(DATA / release / "results" / name for release, name in SPECS)],
    ids=lambda path: path.relative_to(DATA).as_posix(),
)
def test_a_stored_run_runs_again_into_its_folder(stored):
    shutil.copytree(stored, "out")
    assert "checkpoint" not in run_into("out", spec="out/run.json").stderr
    assert_kept(stored, "out")


@pytest.mark.parametrize(
    ("checkpoint", "spec", "results"),
    [
        *(
            (f"{r}/checkpoints/{path.name}", f"{r}/specs/{name}.yaml", f"{r}/results/{name}")
            for r in RELEASES
            for path in sorted((DATA / r).glob("checkpoints/*.npz"))
            for name in path.name.split(".")[:1]
        ),
        ("format-1/checkpoint.npz", "format-1/spec.yaml", "format-1/finished"),
    ],
)
def test_a_checkpoint_resumes_where_it_stopped(checkpoint, spec, results, monkeypatch):
    Path("out/.abcli").mkdir(parents=True)
    with np.load(DATA / checkpoint) as archive:
        header = json.loads(archive["header"].tobytes())
    *finished, last = header["jobs"].values()
    name = "checkpoint" if header["engine"] == 1 else f"checkpoint-{header['spec'][:16]}"
    shutil.copy(DATA / checkpoint, f"out/.abcli/{name}.npz")
    begun, run_slice = {}, pool.run_slice

    def watched(work, index, state, *more):
        for job in getattr(work.probe, "jobs", [work]):  # a bundle has several
            plan = job.paths.start, job.paths.stop, job.steps, len(job.tracks)
            begun.setdefault(plan, {}).setdefault(str(index), state and state.step)
        return run_slice(work, index, state, *more)

    monkeypatch.setattr(pool, "run_slice", watched)
    assert "Resuming" in run_into("out", spec=DATA / spec).stderr
    assert_kept(DATA / results, "out")
    # Nothing that the checkpoint holds was computed again.
    assert not any(tuple(job["plan"][:4]) in begun for job in finished)
    resumed = begun[tuple(last["plan"][:4])]
    midway = {chunk: step for chunk, step in last["steps"].items() if step < last["plan"][2]}
    assert (midway or last["merged"]) and midway.items() <= resumed.items()
    assert min(map(int, resumed)) >= last["merged"]


def leaves(data):
    if isinstance(data, dict):
        data = list(data.items())
    if not isinstance(data, list | tuple):
        return [data]
    return ["(", *(leaf for item in data for leaf in leaves(item)), ")"]


@pytest.mark.parametrize("release", [r for r in RELEASES if (DATA / r / "program.py").exists()])
def test_a_program_on_every_public_name(release):
    found = runpy.run_path(str(DATA / release / "program.py"))["results"]()
    stored = json.loads((DATA / release / "program.json").read_bytes())
    assert list(found) == list(stored)
    for name in stored:
        pairs = zip(leaves(stored[name]), leaves(found[name]), strict=True)
        assert [pair for pair in pairs if not same_cell(*pair)] == [], name
