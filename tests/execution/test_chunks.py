"""How a job's paths are cut into chunks."""

from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import affine

from abcli.kernels.piece import LANE_GROUP
from abcli.spec.experiment import load

ABSORBED = {"lower": "absorbing", "upper": "absorbing"}
SPECS = {
    "system": {"sde": "heston", "observables": {"call": "max(S - 100, 0)"}},
    "dropped": affine([-1, 1], boundaries=ABSORBED) | {"x0": 0, "T": 5},
}


@pytest.fixture(scope="module", params=SPECS)
def job(request):
    spec = SPECS[request.param] | {"studies": "statistics", "dt": 0.001}
    return load(spec).studies[0].plan.simulations[0].job


@given(st.integers(0, 5000), st.integers(1, 10**6))
def test_chunks_hold_each_path_once_and_are_even(job, first, count):
    job = replace(job, paths=range(first, first + count))
    chunks = [job.chunk(k) for k in range(job.chunk_count)]
    assert [c.start for c in chunks] + [first + count] == [first] + [c.stop for c in chunks]
    sizes = list(map(len, chunks))
    assert min(sizes) > 0 and max(sizes) - min(sizes) < 2 * LANE_GROUP


def test_chunks_stop_growing(job):
    large, larger = (len(replace(job, paths=range(count)).chunk(0)) for count in (10**7, 10**8))
    assert larger < 1.01 * large
