"""Absorbed paths drop out, and spare threads share lanes or legs. Neither may change a number."""

import itertools

import pytest
from support import affine, run

import abcli
from abcli.engine import driver, ensemble, sharing
from abcli.engine.job import Job
from abcli.execution import agenda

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
    assert len(drives) == 4 and sum(taken for _, taken in drives) == 72 * 10**4


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
def test_two_groups_of_narrow_vectors_are_relayed_whole(monkeypatch, drives, generator):
    monkeypatch.setattr(ensemble, "widest_vector", lambda: 4)
    spec = {"sde": "allen-cahn", "dt": 1e-4, "samples": 40, "generator": generator}
    spec |= {"studies": "statistics", "step_check": False}
    alone = abcli.run(spec, jobs=1)["statistics"].records()
    drives.clear()
    assert abcli.run(spec, jobs=2)["statistics"].records() == alone
    assert [(runs[0].width, bool(runs[0].baton)) for runs, _ in drives] == [(40, True)] * 2


LONG = {"dt": 1e-4, "samples": 5}
RELAYED = {
    "watched": {
        "sde": "gbm",
        "x0": 1,
        "first_passage": 1.2,
        "observables": {"top": "highest(x) + integral(x)"},
        "studies": {"statistics": LONG | {"step_check": 10**7}},
    },
    "recorded": {"sde": "heston", "studies": {"paths": LONG | {"schemes": "abem+fte"}}},
    "coupled": {
        "sde": "cev",
        "x0": 0.1,
        "studies": {
            name: {
                "study": "convergence",
                "dt": [0.1, 0.01],
                "reference": {"dt": 1e-4},
                "samples": n,
            }
            for name, n in {"lead": 16, "rider": 3}.items()
        },
    },
}


@pytest.mark.parametrize("generator", ["philox", "xoshiro"])
@pytest.mark.parametrize("name", RELAYED)
def test_a_relay_of_threads_gives_the_numbers_of_one(monkeypatch, drives, name, generator):
    def tables(jobs):
        found = abcli.run(RELAYED[name] | {"generator": generator}, jobs=jobs)
        return {key: table.records() for key, table in found.items()}

    monkeypatch.setattr(agenda, "LEAST_WORK", 0)
    expected, work = tables(1), sum(taken for _, taken in drives)
    assert not any(runs[0].baton for runs, _ in drives)
    # Blocks that begin within a leg, and that are in turn relayed and not.
    runners = itertools.cycle([3, 1, 2])
    monkeypatch.setattr(sharing, "_useful_runners", lambda *_: next(runners))
    monkeypatch.setattr(Job, "block_steps", property(lambda job: 70 * job.rows))
    drives.clear()
    assert tables(3) == expected
    assert {runs[0].runner for runs, _ in drives} == {0, 1, 2}
    assert sum(taken for _, taken in drives) == work


def test_one_long_path_is_relayed(drives):
    abcli.run(
        {"sde": "hat", "dt": 1e-5, "samples": 1, "schemes": "abem", "studies": "boundary"}, jobs=2
    )
    assert {runs[0].runner for runs, _ in drives} == {0, 1}
