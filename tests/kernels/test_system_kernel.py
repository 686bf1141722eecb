"""Systems, and what else the system kernel runs, through `statistics` against closed forms."""

import json
import math

import pytest
import yaml
from scipy import stats
from support import assert_agrees, at_end, contents, run, run_into, select, warnings_of, write

import abcli

HESTON = yaml.safe_load("""
sde:
  dS: r*S dt + sqrt(V)*S dW1
  dV: kappa*(theta - V) dt + xi*sqrt(V) dW2
  domain: {S: [0, inf], V: [0, inf]}
  correlation: {W1 W2: rho}
observables: {call: "exp(-r*T)*max(S - 100, 0)"}
studies: statistics
S0: 100
""")
BROADIE_KAYA = {"kappa": 6.21, "theta": 0.019, "xi": 0.61, "rho": -0.7, "r": 0.0319, "V0": 0.010201}
ANDERSEN = {"kappa": 0.5, "theta": 0.04, "xi": 1, "rho": -0.9, "r": 0, "V0": 0.04, "T": 10}
MANY = {"studies": "statistics", "samples": 100_000}


def pair(rho=0, **more):
    """Two Brownian motions with drift."""
    sde = {"dX": "a dt + dW1", "dY": "dW2", "correlation": {"W1 W2": "rho"}, **more}
    return {"sde": sde, "a": 0, "rho": rho, "X0": 0, "Y0": 0} | MANY


def test_heston_treats_its_states_differently():
    tables = run(HESTON, BROADIE_KAYA, dt=0.002, samples=40_000)
    call = at_end(tables, "call")
    assert_agrees(call, 6.806113)
    assert (call["scheme"], call["variable"], call["verdict"]) == ("abem+fte", None, "ok")
    assert_agrees(at_end(tables, "mean", variable="V"), 0.019 - 0.008799 * math.exp(-6.21))


def test_full_truncation_on_andersens_case_is_biased():
    spec = HESTON | ANDERSEN | {"dt": 1 / 32, "schemes": "fte", "samples": 100_000}
    call = at_end(run(spec, step_check=2e7), "call")
    assert_agrees(call, 13.08467 + 0.24)
    assert call["verdict"] == "biased"


def test_a_fine_step_is_not_called_biased_for_its_lowest_quantile():
    spec = HESTON | {"kappa": 3.7, "theta": 0.057, "xi": 1.54, "rho": -0.5, "r": 0.06, "V0": 0.057}
    tables = run(spec, T=0.5, dt=1e-4, samples=4000, step_check=2e7)
    assert at_end(tables, "q05", variable="V")["verdict"] == "unreliable"
    assert_agrees(mean := at_end(tables, "mean", variable="S"), 100 * math.exp(0.03))
    assert mean["verdict"] in ("ok", "unchecked")


@pytest.mark.parametrize("rho", [-1, 0.3, 1])
def test_covariances(rho):
    tables = run(pair(rho), X0=1e6, dt=0.5, T=2)
    assert_agrees(at_end(tables, "covariance[X,Y]"), 2 * rho)
    assert_agrees(at_end(tables, "variance", variable="Y"), 2)


def test_each_state_reflects_on_its_own():
    half = {name: [0, "inf"] for name in "XY"}
    spec = pair(domain=half, boundaries={name: {"lower": "reflecting"} for name in "XY"})
    assert_agrees(at_end(run(spec, dt=1, observables={"both": "X*Y"}), "both"), 2 / math.pi)


def test_an_absorbed_state_stays_and_the_other_goes_on():
    spec = pair(0.5, domain={"X": [-1, "inf"]}, boundaries={"X": {"lower": "absorbing"}})
    tables = run(spec, dt=0.25, first_passage={"Y": 1})
    assert_agrees(at_end(tables, "absorbed_lower", variable="X"), 0.317311)
    assert_agrees(at_end(tables, "mean", variable="X"), 0)
    assert_agrees(at_end(tables, "variance", variable="Y"), 1)
    reached = at_end(tables, "reached[1]", variable="Y")
    assert_agrees(reached, 0.317311)
    assert reached["verdict"] == "ok"


def test_one_state_with_two_motions_crosses_a_level_between_grid_points():
    sde = {"dZ": "dW1 - 2 dW2", "correlation": {"W1 W2": 0.25}}  # its variance is 4 t
    row = at_end(run(MANY, sde=sde, Z0=0, dt=0.5, first_passage=2), "reached[2]")
    assert_agrees(row, 0.317311)
    assert "variable" not in row and row["verdict"] == "ok"


@pytest.mark.parametrize("dt", [1, 0.1])
def test_a_level_or_an_end_that_moves(dt):
    spec = MANY | {"X0": 0, "t0": 2, "T": 3, "dt": dt, "b": "2 - t/2"}
    level = run(spec, sde={"dX": "dW"}, first_passage="b")
    sde = {"dX": "dW", "domain": ["-inf", "b(t)"], "boundaries": {"upper": "absorbing"}}
    end = run(spec, sde=sde)
    for row in at_end(level, "reached[b]"), at_end(end, "absorbed_upper"):
        assert_agrees(row, 0.490138)
        assert row["t"] == 3
    assert 2 < at_end(end, "capped_time[upper]")["value"] < 3
    (atom,) = select(end["statistics-law"], density=None, x_low=0.5, x_high=0.5)
    assert atom["probability"] == at_end(end, "absorbed_upper")["value"]


@pytest.mark.slow
def test_collapsing_bounds():
    sde = {"dX": "(1.2 - 10*X) dt + dW", "domain": ["-b", "b"]}
    sde["boundaries"] = {"lower": "absorbing", "upper": "absorbing"}
    tables = run(MANY, sde=sde, b="0.8*exp(-0.8*t)", X0=0, T=4, dt=0.004, samples=20_000)
    assert_agrees(at_end(tables, "absorbed_upper"), 0.8323)


def test_laws_and_tables():
    table = {"t": [0, 0.3, 1], "values": [1, 3, 3], "between": "steps"}
    ramp = {"t": [-1, 0.5, 2], "values": [0, 3, 0]}
    parameters = {"mu": {"normal": [1, 2]}, "s": table, "push": ramp}
    spec = MANY | {"sde": {"dx": "(mu + push) dt + s(t) dW"}, "parameters": parameters}
    tables = run(spec, x0={"lognormal": [0, 0.5]}, dt=0.1)
    start = stats.lognorm(0.5)
    assert_agrees(at_end(tables, "mean"), start.mean() + 1 + 2.5)  # Euler's sum is exact here
    assert_agrees(at_end(tables, "variance"), start.var() + 4 + 0.3 + 9 * 0.7)
    assert next(iter(tables["statistics"][0])) == "scheme"
    assert "longer than a piece of the table s" in warnings_of(spec, x0=0, dt=0.5, samples=10)


def test_a_start_is_conditioned_on_the_domain():
    spec = pair(domain={"X": [0, "inf"]}, boundaries={"X": {"lower": "reflecting"}})
    rows = run(spec, X0={"normal": [0, 2]}, dt=1)["statistics"]
    (mean,) = select(rows, quantity="mean", variable="X", t=0)
    assert_agrees(mean, 2 * math.sqrt(2 / math.pi))


def test_a_failure_names_the_state_that_left():
    with pytest.raises(abcli.RunError, match=r"V = -.*left the domain"):
        run(HESTON, ANDERSEN, dt=0.1, schemes="em")


def test_the_same_bytes_on_any_threads_and_from_run_json(folder):
    spec = HESTON | BROADIE_KAYA | {"samples": 5000, "first_passage": {"S": 110}, "max_work": 2e7}
    run_into("first", "--jobs", 1, spec=write(json.dumps(spec)))
    run_into("again", "--jobs", 3, spec="first/run.json")
    assert contents("first") == contents("again")


@pytest.mark.slow
def test_a_variance_is_not_cleared_by_the_noise_of_a_far_mean():
    """Euler's variance of P is 11% too high here, and its mean is 1.5 deviations too low."""
    sde = {
        "dA": "(b - k*A) dt + sqrt(b) dW1 - sqrt(k*A) dW2",
        "dP": "(10*k*A - g*P) dt + 10*sqrt(k*A) dW2 - sqrt(10*g*P) dW3",
        "domain": {"A": [0, "inf"], "P": [0, "inf"]},
    }
    spec = {"sde": sde, "parameters": {"b": 9071807717, "k": 88611.6, "g": 99886.2}}
    spec |= {"A0": 80734.3, "P0": 908214.5, "T": 1e-5, "dt": 1e-6, "studies": "statistics"}
    for seed in (0, 1, 3603971640):
        assert at_end(run(spec, seed=seed), "variance", variable="P")["verdict"] == "biased"
