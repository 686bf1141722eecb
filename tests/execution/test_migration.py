"""A stored chunk is read by the names of its variables, so a later program may order them anew."""

import numpy as np
import pytest

from abcli.execution.chunk import VARIABLES, ChunkState, run_slice
from abcli.execution.job import Job
from abcli.execution.migration import migrated
from abcli.spec.experiment import load


@pytest.fixture
def job(monkeypatch):
    monkeypatch.setattr(Job, "block_steps", 32)
    spec = {"sde": "heston", "observables": {"area": "integral(S)"}, "studies": "statistics"}
    return load(spec | {"dt": 0.01, "samples": 20}).studies[0].plan.simulations[0].job


def test_variables_in_another_order_and_one_too_many_give_the_same_summary(job):
    midway = run_slice(job, 0, None, 0)
    assert midway.step == 32
    (track,), rows = job.tracks, midway.arrays[VARIABLES]
    layout = ["forgotten", *reversed(track.program.variables)]
    stored = midway.arrays | {VARIABLES: np.vstack([np.full_like(rows[0], np.nan), rows[::-1]])}
    resumed = run_slice(job, 0, migrated(job, ChunkState(32, stored), [layout]), np.inf)
    np.testing.assert_equal(resumed.arrays, run_slice(job, 0, None, np.inf).arrays)
