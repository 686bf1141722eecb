"""Absorbed paths drop out, and spare threads share lanes. Neither may change a number."""

import pytest
from support import affine, run

import abcli
from abcli.engine import driver
from abcli.engine.job import Job

ABSORBED = {"lower": "absorbing", "upper": "absorbing"}
DECISION = affine([-1, 1], f0=1, boundaries=ABSORBED) | {"x0": 0, "T": 5, "dt": 0.005}
STATISTICS = {"studies": "statistics", "samples": 1003, "step_check": False}


@pytest.fixture
def drives(monkeypatch):
    """Each call of the driver: its runs, and the path-steps that it took."""
    calls, advance = [], driver.advance

    def counted(runs, vector):
        calls.append((runs, taken := advance(runs, vector)))
        return taken

    monkeypatch.setattr(driver, "advance", counted)
    return calls


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
@pytest.mark.parametrize(
    "more", [{}, {"observables": {"square": "x^2"}, "first_passage": 0.5}], ids=["plain", "watched"]
)
def test_absorbed_paths_stop_costing(monkeypatch, drives, generator, more):
    def tables_and_work():
        drives.clear()
        tables = run(DECISION, STATISTICS, more, generator=generator)
        return tables, sum(taken for *_, taken in drives)

    retired, less = tables_and_work()
    monkeypatch.setattr(Job, "retires", False)
    kept, more_work = tables_and_work()
    # The mean time to a decision is tanh(1), under a sixth of T.
    assert less < more_work / 3
    assert retired.keys() == kept.keys()
    for name, rows in kept.items():
        for row, other in zip(rows, retired[name], strict=True):
            # An integral is caught up in one sum, so it rounds differently.
            numbers = {k: pytest.approx(v, rel=1e-11) for k, v in row.items() if type(v) is float}
            assert other == row | numbers


def test_an_observable_of_time_keeps_absorbed_paths_going():
    tables = run(DECISION, STATISTICS, observables={"clock": "t + 0*x"})
    rows = [row for row in tables["statistics"] if row["quantity"] == "clock"]
    assert [row["value"] for row in rows] == pytest.approx([row["t"] for row in rows])


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
def test_few_long_paths_use_spare_threads(drives, generator):
    spec = {"sde": "allen-cahn", "dt": 1e-4, "samples": 70, "generator": generator}
    spec |= {"studies": "statistics", "step_check": False}
    alone = abcli.run(spec, jobs=1)["statistics"].records()
    assert [runs[0].width for runs, _ in drives] == [72]
    drives.clear()
    assert abcli.run(spec, jobs=4)["statistics"].records() == alone
    assert len(drives) == 4 and sum(runs[0].width for runs, _ in drives) == 72
