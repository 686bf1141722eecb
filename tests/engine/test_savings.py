"""Absorbed paths drop out, and spare threads share lanes. Neither may change a number."""

import pytest
from support import affine, run

import abcli
from abcli.engine import ensemble
from abcli.engine.job import Job

ABSORBED = {"lower": "absorbing", "upper": "absorbing"}
DECISION = affine([-1, 1], f0=1, boundaries=ABSORBED) | {"x0": 0, "T": 5, "dt": 0.005}
STATISTICS = {"studies": "statistics", "samples": 1003, "step_check": False}


def calls_of(monkeypatch, name):
    calls, method = [], getattr(ensemble.Ensemble, name)

    def counted(self, *arguments):
        calls.append((*arguments, result := method(self, *arguments)))
        return result

    monkeypatch.setattr(ensemble.Ensemble, name, counted)
    return calls


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
@pytest.mark.parametrize(
    "more", [{}, {"observables": {"square": "x^2"}, "first_passage": 0.5}], ids=["plain", "watched"]
)
def test_absorbed_paths_stop_costing(monkeypatch, generator, more):
    drives = calls_of(monkeypatch, "_drive")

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
def test_few_long_paths_use_spare_threads(monkeypatch, generator):
    drives = calls_of(monkeypatch, "_drive")
    spec = {"sde": "allen-cahn", "dt": 1e-4, "samples": 70, "generator": generator}
    spec |= {"studies": "statistics", "step_check": False}
    alone = abcli.run(spec, jobs=1)["statistics"].records()
    assert {lanes.start for lanes, *_ in drives} == {0}
    assert abcli.run(spec, jobs=4)["statistics"].records() == alone
    assert len({lanes.start for lanes, *_ in drives}) == 4
