"""`estimate` chooses its method, takes `times`, and lets the sets of a sweep share their work."""

import json
import math
import shutil

import numpy as np
import pytest
from scipy.stats import norm
from support import DATA, cli, read_csv, run, run_and_warnings, run_into, select, write

from abcli.errors import SpecError
from verification.oracles import laws

GBM = {
    "sde": {"dS": "r*S dt + sigma*S dW", "domain": [0, "inf"]},
    "S0": 100,
    "r": 0.05,
    "sigma": 0.2,
}
CALL, ASIAN = "exp(-r*t)*max(S - K, 0)", "exp(-r)*max(integral(S) - 100, 0)"


def estimate(spec=GBM, **study):
    return run(spec, studies={"estimate": study})["estimate"]


def call(strike, t=1, sigma=0.2):
    return math.exp(-0.05 * t) * laws.call(100, 0.05, sigma, t, strike)


def assert_right(row, truth):
    assert row["verdict"] == "ok" and abs(row["value"] - truth) <= 2 * (
        row["ci_high"] - row["value"]
    )


def test_each_observable_gets_the_method_that_suits_it():
    european, asian = estimate(observables={"call": CALL, "asian": ASIAN}, K=100, tolerance=0.01)
    assert (european["method"], asian["method"]) == ("pde", "sobol")
    assert_right(european, call(100))
    assert_right(asian, 5.76309)
    assert list(asian)[-3:] == ["work", "method", "t"]


def test_a_spec_that_names_a_scheme_gets_paths():
    (row,) = estimate(schemes="abem")
    assert (row["method"], row["scheme"]) == ("sobol", "abem")


def test_paths_answer_what_the_solver_cannot_and_a_note_says_why(folder):
    spec = {"sde": {"dX": "sign(t - X) dt + dW", "domain": ["-inf", "inf"]}, "x0": 0}
    write(json.dumps(spec | {"studies": {"estimate": {"tolerance": 0.05}}}))
    assert (
        "paths answer, since for the solver a formula jumps"
        in cli("run", "spec.yaml", "--formats", "csv").output
    )
    (row,) = read_csv("results/spec/estimate.csv")
    assert (row["method"], row["verdict"]) == ("sobol", "ok")


def test_sobol_points_save_most_of_the_work_on_an_asian_call():
    rows = [
        estimate(observables={"q": ASIAN}, tolerance=0.01, method=m)[0]
        for m in ("sobol", "multilevel")
    ]
    for row in rows:
        assert_right(row, 5.76309)
    assert 4 * rows[0]["work"] < rows[1]["work"]


@pytest.mark.slow
def test_absorbed_paths_keep_their_sobol_points_when_others_are_dropped():
    """Both ends are soon met, and the drift makes the levels go past 192 steps."""
    equation = {"dX": "-3*X dt + dW", "domain": [-0.3, 0.6]}
    equation["boundaries"] = {"lower": "absorbing", "upper": "absorbing"}
    (row,) = estimate(
        {"sde": equation, "x0": 0, "T": 8},
        observables={"q": "X > 0"},
        method="sobol",
        tolerance=0.002,
    )
    scale = [np.trapezoid(np.exp(3 * x**2), x) for x in np.linspace(-0.3, [0, 0.6], 10_001).T]
    assert_right(row, scale[0] / scale[1])
    assert row["dt"] < 8 / 192


def test_sobol_points_drive_correlated_motions():
    equation = {"dA": "0.2*A dW1", "dB": "0.3*B dW2", "correlation": {"W1 W2": 0.5}}
    equation["domain"] = {"A": [0, "inf"], "B": [0, "inf"]}
    (row,) = estimate(
        {"sde": equation, "A0": 100, "B0": 100}, observables={"q": "max(A - B, 0)"}, tolerance=0.01
    )
    assert row["method"] == "sobol"
    assert_right(row, 10.524316)


@pytest.mark.slow
def test_a_call_deep_in_the_money_under_hestons_model():
    spec = {
        "sde": "heston",
        "S0": 100,
        "kappa": 1.5,
        "theta": 0.04,
        "xi": 0.5,
        "rho": -0.7,
        "V0": 0.04,
        "r": 0.03,
    }
    (row,) = estimate(spec, observables={"call": "exp(-r)*max(S - 70, 0)"}, tolerance=0.01)
    assert_right(row, 32.792508)


@pytest.mark.parametrize("method", ["pde", "sobol", "multilevel"])
def test_times(method):
    rows = estimate(
        observables={"call": CALL}, K=100, times=[1 / 3, 0.1], method=method, tolerance=0.1
    )
    assert [row["t"] for row in rows] == [0.1, 1 / 3, 1]
    for row in rows:
        assert_right(row, call(100, row["t"]))


def test_a_time_beyond_the_run_is_refused():
    with pytest.raises(SpecError, match=r"2 is not after 0 and up to T = 1\. Raise T"):
        estimate(times=2)


def test_times_at_the_top_are_still_for_statistics_alone():
    tables, said = run_and_warnings(GBM, times=[0.5], studies="estimate")
    assert len(tables["estimate"]) == 1 and "Put it under `estimate`" in said


def test_a_parameter_named_method_keeps_its_meaning_and_its_column():
    spec = {"sde": {"dX": "method dt + dW", "domain": ["-inf", "inf"]}, "x0": 0, "method": 2}
    (row,) = estimate(spec)
    assert (row["method"], row["method_used"]) == (2, "pde")
    assert_right(row, 2)


@pytest.mark.parametrize("method", ["pde", "sobol"])
def test_strikes_share_one_solve_or_one_set_of_paths(method):
    study = {"observables": {"call": CALL}, "method": method, "tolerance": 0.02}
    rows = estimate(K=list(range(80, 121, 2)), **study)
    alone = [estimate(K=strike, **study)[0]["work"] for strike in (80, 90, 100, 110, 120)]
    for row in rows:
        assert_right(row, call(row["K"]))
    (work,) = {row["work"] for row in rows}
    assert work < len(rows) * np.mean(alone) / 3


@pytest.mark.parametrize("method", ["sobol", "multilevel"])
def test_the_sets_of_a_sweep_share_their_levels_so_that_differences_are_smooth(method):
    study = {"observables": {"call": CALL}, "K": 100, "method": method, "tolerance": "0.5%"}
    tables = run(GBM | {"sigma": [0.2, 0.201, 0.202, 0.3]}, studies={"estimate": study})
    used = [
        [
            (row["dt"], row["samples"])
            for row in select(tables["estimate-levels"], sigma=s, used="yes")
        ]
        for s in (0.2, 0.201, 0.202, 0.3)
    ]
    assert used[1:] == used[:-1]
    values = [row["value"] for row in tables["estimate"]]
    # On common paths a difference is a mean of its own, with about the relative error of the call.
    vega = 100 * norm.pdf(0.05 / 0.201 + 0.201 / 2)
    assert (values[2] - values[0]) / 0.002 == pytest.approx(vega, rel=0.02)


@pytest.mark.parametrize("release", ["0.2.2", "0.3.0"])
def test_an_estimate_that_an_earlier_release_stored_stays_multilevel(release, folder):
    shutil.copy(DATA / release / "results/estimate/run.json", "old.json")
    run_into("one", spec="old.json")
    run_into("two", spec="one/run.json")
    assert {
        row["method"] for name in ("one", "two") for row in read_csv(f"{name}/estimate.csv")
    } == {"multilevel"}


def test_a_brief_crossing_is_flagged_once_the_interval_could_show_it():
    equation = {"dX": "dW", "dY": "(X - Y) dt + dW", "domain": {"X": [0, "inf"]}}
    spec = {"sde": equation, "x0": {"X": 2.1, "Y": 0}}
    (row,) = estimate(spec, observables={"q": "X"}, tolerance=0.001)
    assert row["verdict"] == "unresolved" and row["ci_low"] > 2.1
