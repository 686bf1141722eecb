"""Observables and events on dates, against closed forms and `reference-values.md`."""

import math

import numpy as np
import pytest
from support import assert_agrees, at_end, estimated, run

import abcli
from verification.oracles.laws import call

STOCK = {"dS": "0.05*S dt + 0.2*S dW", "domain": [0, "inf"]}
MONTHLY = {"sde": STOCK, "S0": 100, "dates": {"monthly": {"every": "1/12"}}}
PAYOFFS = {
    "geometric": ("exp(-0.05)*max(exp(average(log(S), monthly)) - 100, 0)", 5.940200),
    "arithmetic": ("exp(-0.05)*max(average(S, monthly) - 100, 0)", 6.156),
    "barrier": ("exp(-0.05)*max(S - 100, 0)*(lowest(S, monthly) > 90)", 9.5734),
    "cliquet": ("sum(min(max(S/previous(S) - 1, 0), 0.05), monthly)", 0.2130515),
    "forward": ("exp(-0.05)*max(S - S(0.25), 0)", 8.772268),
}
CLOCK = {"sde": {"dX": "dt"}, "X0": 0}  # X is t, so each function of it is known exactly
UNEVEN = [0.013, 0.1 * math.pi, 0.5, 0.5001, 0.97]


def test_the_monthly_options():
    rows = estimated(MONTHLY, {name: own[0] for name, own in PAYOFFS.items()}, "0.2%")
    for name, (_, truth) in PAYOFFS.items():
        assert_agrees(rows[name], truth)
    assert rows["barrier"]["method"] == "pde" and rows["forward"]["method"] == "sobol"
    assert rows["barrier"]["value"] == pytest.approx(9.5734, abs=1e-4)


def test_a_lookback_whose_dates_include_the_start():
    spec = {"sde": STOCK | {"dS": "0.1*S dt + 0.3*S dW"}, "S0": 100, "T": 0.2}
    spec["dates"] = {"d": [0, 0.05, 0.1, 0.15, 0.2]}
    assert_agrees(estimated(spec, {"q": "exp(-0.02)*(highest(S, d) - S)"}, 0.01)["q"], 6.574365)


@pytest.mark.parametrize("dt", [1, 1 / 3, 0.01])
def test_every_grid_lands_on_every_date(dt):
    known = {
        "sum(X^2, d)": sum(t * t for t in UNEVEN),
        "average(X, d)": np.mean(UNEVEN),
        "highest(X - previous(X), d)": 0.97 - 0.5001,
        "lowest(t - previous(t), d)": 0.0001,
        "sum(previous(previous(X)), d)": sum(UNEVEN[:-2]),
        "sum(t <= 0.5, d)": 3,
        "X(0.123)": 0.123,
        "integral(X(0.5))": 0.375,
    }
    study = {"dt": dt, "samples": 2, "step_check": False, "observables": {k: k for k in known}}
    tables = run(CLOCK, dates={"d": UNEVEN}, studies={"statistics": study})
    assert {k: at_end(tables, k)["value"] for k in known} == pytest.approx(known, rel=1e-9)


def test_dates_count_from_t0_and_stay_put_under_a_change_of_time():
    spec = {"sde": {"dX": "1000*(10.3 < t)*(t < 10.301) dt + 1e-9 dW"}, "X0": 0, "t0": 10, "T": 11}
    spec["dates"] = {"d": {"every": 0.1}}
    observables = {"late": "sum(X*(t <= 10.5), d)", "inside": "X(10.3004)"}
    rows = estimated(spec, observables, 1e-5, method="multilevel")
    assert [row["value"] for row in rows.values()] == pytest.approx([2, 0.4], abs=1e-5)


def test_ten_thousand_dates():
    dates = np.sort(np.random.default_rng(0).uniform(0, 1, 10_000)).tolist()
    study = {"dt": 0.5, "samples": 50, "step_check": False}
    study["observables"] = {"q": "sum((X - previous(X))^2, d)", "n": "sum(1, d)"}
    tables = run(sde={"dX": "dW"}, X0=0, dates={"d": dates}, studies={"statistics": study})
    assert at_end(tables, "n")["value"] == 10_000
    assert_agrees(at_end(tables, "q"), dates[-1])


def test_the_solver_takes_sums_and_products_over_dates():
    t = np.arange(1, 13) / 12
    known = {
        "average(S, monthly)": 100 * np.exp(0.05 * t).mean(),
        "S(0.25)*S": 1e4 * math.exp(0.05 * 1.25 + 0.04 * 0.25),
        "exp(sum(log(S/100), monthly)/12)": math.exp(
            0.03 * t.mean() + 0.02 * np.minimum.outer(t, t).mean()
        ),
    }
    rows = estimated(MONTHLY, {k: k for k in known}, "0.001%", method="pde")
    assert {k: row["value"] for k, row in rows.items()} == pytest.approx(known, rel=1e-5)


@pytest.mark.parametrize(("method", "tolerance"), [("pde", 1e-4), ("sobol", 0.01)])
def test_a_dividend_is_a_lower_start(method, tolerance):
    sde = STOCK | {"events": {"dividend": {"at": [0.37, 5], "set": {"S": "0.98*S"}}}}
    row = estimated({"sde": sde, "S0": 100}, {"q": "max(S - 100, 0)"}, tolerance, method=method)
    assert_agrees(row["q"], call(98, 0.05, 0.2, 1, 100))


def test_a_date_is_read_after_its_event_and_the_start_before():
    sde = {"dX": "0 dt", "events": {"dose": {"at": [0, 0.5, 1], "set": {"X": "2*X + t"}}}}
    study = {"dt": 0.25, "samples": 2, "step_check": False, "observables": {"q": "X(0.5)"}}
    assert at_end(run(sde=sde, X0=1, studies={"statistics": study}), "q")["value"] == 4.5
    paths = abcli.simulate(
        abcli.SDE.from_equations({"X": "0 dt"}, events=sde["events"]), x0=1, dt=0.25
    )
    assert paths.x.tolist() == [[1, 2, 4.5, 4.5, 10]]
    assert paths.counts["dose"].tolist() == [[0, 1, 2, 2, 3]]
