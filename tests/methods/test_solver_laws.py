"""The solver gives the laws of states and of arrivals."""

import math
from functools import partial

import pytest
from scipy import stats
from scipy.stats import norm
from solver_support import (
    BOTH,
    GBM,
    GBM_LAW,
    HALF,
    assert_holds,
    quad,
    sde,
)
from support import at_end, one, run, select

from abcli.errors import SpecError
from verification.oracles import laws


def statistics(spec, **study):
    return run(spec, studies={"statistics": {"method": "pde", **study}})


def test_the_law_at_listed_times_and_far_in_its_tails():
    tables = statistics(GBM, times=[0.25], quantiles=[1e-9, 0.001, 1 - 1e-9])
    for t in (0.25, 1):
        law, rows = laws.gbm(100, 0.05, 0.2, t), select(tables["statistics"], t=t)
        truths = {"mean": law.mean(), "variance": law.var(), "q50": law.median()}
        truths |= {"q00.0000001": law.ppf(1e-9), "q99.9999999": law.ppf(1 - 1e-9)}
        for name, truth in truths.items():
            assert_holds(row := one(rows, quantity=name), truth)
            assert row["ci_high"] - row["value"] < 1e-4 * truth
    assert_holds(at_end(tables, "q00.1"), 55.54112, 5e-6)
    assert one(tables["statistics"], quantity="q05", t=0)["value"] == 100
    bins = tables["statistics-law"]
    assert sum(row["probability"] for row in bins) == pytest.approx(1, abs=1e-6)
    for row in bins[1:-1]:
        truth = GBM_LAW.cdf(row["x_high"]) - GBM_LAW.cdf(row["x_low"])
        assert row["probability"] == pytest.approx(truth, rel=1e-3) and row["count"] is None


def test_the_tables_are_those_of_paths_without_the_rows_of_a_sample():
    spec = sde("dt + dW", [0, 0.8], 0.2, 4, **BOTH)
    study = {"observables": {"square": "X^2"}, "first_passage": 0.5, "times": 1}
    solved = statistics(spec, **study)
    sampled = run(spec, studies={"statistics": study | {"dt": 0.01, "samples": 100}})
    assert {name: list(rows[0]) for name, rows in solved.items()} == {
        name: list(rows[0]) for name, rows in sampled.items()
    }
    of_a_sample = "min", "max", "repaired_steps", "repaired_paths", "left_domain"
    keys = [[(row["quantity"], row["t"]) for row in own["statistics"]] for own in (solved, sampled)]
    assert keys[0] == [key for key in keys[1] if key[0] not in of_a_sample]
    truths = {"absorbed_upper": 0.413079, "arrival_time[upper]": 0.191455}
    truths |= {"arrival_time[lower]": 0.087537, "arrival_time[any]": 0.130463}
    for name, truth in truths.items():
        assert_holds(at_end(solved, name), truth, 5e-7)
    arrivals = select(solved["statistics-arrival"], target="upper")
    assert sum(row["probability"] for row in arrivals) == pytest.approx(0.413079, abs=1e-5)


def test_the_law_of_an_arrival_at_a_level_that_moves():
    tables = statistics(sde("dW") | {"t0": 3, "T": 4}, first_passage="1 - (t - 3)/2", times=4)
    rows = {row["quantity"].split("[")[0]: row for row in tables["statistics"]}
    arrived = partial(laws.brownian_reached, 1, 0.5, 1)
    assert_holds(rows["reached"], 0.490138, 5e-7)
    assert_holds(rows["capped_time"], 4 - quad(arrived, 0, 1))
    ends = (arrived(rows["arrival_q10"][end] - 3) / arrived(1) for end in ("ci_low", "ci_high"))
    assert next(ends) <= 0.1 <= next(ends)


def test_bounds_that_meet():
    spec = sde("0.8 dt + 1.34 dW", ["-max(1.5 - t, 0)", "max(1.5 - t, 0)"], end=3, **BOTH)
    tables = statistics(spec, times=3)
    assert_holds(at_end(tables, "absorbed_upper"), 0.7031, 5e-5)
    assert_holds(at_end(tables, "arrival_time[any]"), 0.5227, 5e-5)


@pytest.mark.slow
def test_an_end_that_cannot_be_reached_is_not_and_one_that_can_is():
    spec = sde("(0.05 - X) dt + s*sqrt(X) dW", HALF, 0.05, 5, {"s": [0.31, 1]})
    tables = statistics(spec, first_passage=0, times=5)
    assert_holds(at_end(tables, "reached[0]", s=0.31), 0)
    assert at_end(tables, "arrival_time[0]", s=0.31)["value"] is None
    # In its own clock the process is a squared Bessel one, whose time to 0 is an inverse gamma.
    assert_holds(at_end(tables, "reached[0]", s=1), stats.gamma(0.9).sf(0.1 / math.expm1(5)))


def test_the_law_of_a_random_start_and_a_random_parameter():
    spec = sde("a dt + dW", x0={"normal": [1, 0.5]}, parameters={"a": {"normal": [0, 0.5]}})
    rows = statistics(spec, times=1, observables={"high": "X > 2"})["statistics"]
    for t, law in ((0, norm(1, 0.5)), (1, norm(1, math.sqrt(1.5)))):
        for name, truth in {"variance": law.var(), "q05": law.ppf(0.05), "high": law.sf(2)}.items():
            assert_holds(one(rows, quantity=name, t=t), truth, 1e-12)


def test_far_quantiles_need_the_solver():
    with pytest.raises(
        SpecError, match=r"Paths give from 0\.01 to 0\.99\. For one state, `method: pde`"
    ):
        statistics(GBM, method="paths", quantiles=0.001)
