"""Threads that have no chunk of their own share the paths or the tracks of one."""

import pytest

import abcli

pytestmark = pytest.mark.usefixtures("checked_bounds")

LONG = {"sde": "allen-cahn", "dt": 1e-4, "studies": "statistics", "step_check": False}


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
@pytest.mark.parametrize(
    "shared", [{"samples": 70}, {"samples": 5, "lambda": [1, 1.5, 2]}], ids=["paths", "tracks"]
)
def test_spare_threads_are_used_and_change_no_byte(drives, shared, generator):
    spec = LONG | shared | {"generator": generator}
    alone, calls = abcli.run(spec, jobs=1)["statistics"].records(), len(drives)
    assert abcli.run(spec, jobs=4)["statistics"].records() == alone
    assert calls and len(drives) >= 3 * calls
