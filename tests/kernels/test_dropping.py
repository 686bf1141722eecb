"""Paths that have stopped are dropped, which saves their work and changes no number."""

import pytest
from support import affine, run, select

from abcli.execution.job import Job

pytestmark = pytest.mark.usefixtures("checked_bounds")

ABSORBED = {"lower": "absorbing", "upper": "absorbing"}
DECISION = affine([-1, 1], f0=1, boundaries=ABSORBED) | {"x0": 0}
STATISTICS = {"studies": "statistics", "T": 5, "dt": 0.005, "samples": 1003, "step_check": False}
RACE = {"dx": "(1 - y/4) dt + dW1", "dy": "dt + dW2", "domain": {"x": [-1, 1], "y": [-1, 1]}}
SPECS = {
    "plain": DECISION,
    "measured": DECISION | {"observables": {"square": "x^2"}, "first_passage": 0.5},
    "random drift": DECISION | {"parameters": DECISION["parameters"] | {"f0": {"normal": [1, 1]}}},
    "moving ends": affine(["t/10 - 1", "1 - t/10"], f0=1, boundaries=ABSORBED) | {"x0": 0},
    "race": {"sde": RACE | {"boundaries": {"x": ABSORBED, "y": ABSORBED}}, "x0": {"x": 0, "y": 0}},
}


@pytest.mark.parametrize(
    ("name", "generator"), [*((name, "philox") for name in SPECS), ("measured", "xoshiro")]
)
def test_stopped_paths_stop_costing(monkeypatch, drives, name, generator):
    def tables_and_work():
        drives.clear()
        tables = run(SPECS[name], STATISTICS, generator=generator)
        return tables, sum(drive.path_steps for drive in drives)

    dropped, less = tables_and_work()
    monkeypatch.setattr(Job, "drops_paths", False)
    kept, more = tables_and_work()
    # The mean time to a decision is at most 1, and to the later of two under 1.5.
    assert 0 < less < more / 2
    assert dropped.keys() == kept.keys() == {"statistics", "statistics-law", "statistics-arrival"}
    for table, rows in kept.items():
        assert len(rows) > 10
        for row, other in zip(rows, dropped[table], strict=True):
            # An integral is caught up in one sum, so it rounds differently.
            numbers = {k: pytest.approx(v, rel=1e-11) for k, v in row.items() if type(v) is float}
            assert other == row | numbers


def test_an_observable_of_time_keeps_absorbed_paths_going():
    tables = run(DECISION, STATISTICS, observables={"clock": "t + 0*x"})
    values = [row["value"] for row in select(tables["statistics"], quantity="clock")]
    assert values == pytest.approx([k / 4 for k in range(21)])
