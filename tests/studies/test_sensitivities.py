"""Derivatives of means, against closed forms."""

import math

import pytest
from scipy import stats
from support import cli, contents, one, run, run_and_warnings, run_into, write

import abcli

STOCK = {
    "sde": {"dS": "r*S dt + sigma*S dW", "domain": [0, "inf"]},
    "parameters": {"r": 0.05, "sigma": 0.2, "K": 100},
    "S0": 100,
}
CALL = "exp(-r*T)*max(S - K, 0)"
GREEKS = {"delta": "S0", "gamma": ["S0", "S0"], "vega": "sigma"}
HESTON = {"sde": "heston", "kappa": 2, "theta": 0.04, "xi": 0.3, "rho": -0.7, "r": 0.03, "K": 100}


def assert_right(spec, observable, sensitivities, truths, **study):
    """The solver's interval is a bound. One from paths is allowed twice its 95% half-width."""
    study |= {"observables": {"q": observable}, "sensitivities": sensitivities}
    rows = run(spec, studies={"estimate": study})["estimate"]
    for name, truth in zip(sensitivities, truths, strict=True):
        row = one(rows, quantity=f"{name}[q]", verdict="ok")
        width = row["ci_high"] - row["value"]
        assert abs(row["value"] - truth) <= width * (1 if row["method"] == "pde" else 2)
        assert "tolerance" in study or width <= 0.01 * abs(row["value"])
    return rows


@pytest.mark.parametrize("method", ["pde", "sobol"])
def test_the_greeks_of_a_call(method):
    assert_right(STOCK, CALL, GREEKS, [0.6368307, 0.01876202, 37.52403], method=method)


@pytest.mark.parametrize("method", ["pde", pytest.param("sobol", marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("payoff", "delta"),
    [("exp(-r*T)*(S > K)", 0.01876202), (CALL + "*(lowest(S) > 90)", 0.8301694)],
)
def test_payoffs_that_jump_and_barriers(payoff, delta, method):
    assert_right(STOCK, payoff, {"delta": "S0"}, [delta], method=method)


@pytest.mark.slow
def test_the_greeks_of_hestons_model():
    named = {"delta": "S0", "gamma": ["S0", "S0"], "by_variance": "V0"}
    spec = HESTON | {"x0": {"S": 100, "V": 0.04}}
    assert_right(spec, CALL, named, [0.65565, 0.018801, 40.7248])


def test_a_system_by_its_correlation():
    sde = {"dA": "dW1", "dB": "b dt + dW2", "correlation": "rho"}
    spec = {"sde": sde, "x0": {"A": 0, "B": 0}, "rho": 0.9, "b": 0}
    truths = [1 / (2 * math.pi * math.sqrt(1 - 0.81)), stats.norm.pdf(0) / 2]
    named = {"by_rho": "rho", "by_b": "b"}
    assert_right(spec, "(A > 0)*(B > 0)", named, truths, tolerance=dict.fromkeys(named, "5%"))


def test_mixed_derivatives_strikes_and_a_tolerance_by_row():
    named, tolerance = {"vanna": ["S0", "σ"], "dual": "K"}, {"dual[q]": 1e-5, "q": "0.001%"}
    truths = [-stats.norm.pdf(0.35) * 0.15 / 0.2, -math.exp(-0.05) * stats.norm.cdf(0.15)]
    rows = assert_right(STOCK, CALL, named, truths, tolerance=tolerance)
    widths = [row["ci_high"] - row["value"] for row in rows]
    assert widths[0] < 1.05e-4 and widths[2] < 1e-5


def test_a_start_beside_a_barrier_and_a_feature_between_the_points():
    sde = {"dX": "1e-6 dW", "domain": [0, "inf"], "boundaries": {"lower": "absorbing"}}
    slope = 2e6 * stats.norm.pdf(0.01)
    assert_right({"sde": sde, "X0": 1e-8}, "X > 0", {"d": "X0"}, [slope])
    spec, peak = {"sde": {"dX": "0.001 dW"}, "X0": 100, "K": 100.001}, "exp(-1e6*(X - K)^2/2)"
    slope = -500 * math.exp(-0.25) / math.sqrt(2)
    assert_right(spec, peak, {"d": "K"}, [slope], tolerance={"d": 2})


def test_sweeps_times_and_jumps():
    sde = {"dX": "-X dt + dW + dN", "jumps": {"N": {"rate": "a"}}}
    study = {"sensitivities": {"d": "a"}, "times": [0.5], "tolerance": {"X": 0.1, "d": 0.04}}
    rows = run(sde=sde, X0=0, a=[2, 4], studies={"estimate": study})["estimate"]
    for a, t in ((2, 0.5), (4, 1)):
        row = one(rows, a=a, t=t, quantity="d[X]", verdict="ok")
        assert abs(row["value"] + math.expm1(-t)) < 2 * (row["ci_high"] - row["value"])


def test_what_has_no_percentage_or_no_room_is_flagged():
    study = {"sensitivities": {"d": "s", "e": "X0"}}
    sde = {"dX": "s dW", "domain": [0, "inf"], "boundaries": {"lower": "reflecting"}}
    tables, said = run_and_warnings(sde=sde, s=1, X0=0, studies={"estimate": study})
    assert one(tables["estimate"], quantity="e[X]", verdict="unresolved")["value"] is None
    assert "no meaning on one side" in said
    tables, said = run_and_warnings(sde={"dX": "s dW"}, s=1, X0=1, studies={"estimate": study})
    assert one(tables["estimate"], quantity="d[X]", verdict="unresolved") and "from 0" in said
    advised = {"d": float(said.split()[-1].rstrip("."))}
    assert_right({"sde": {"dX": "s dW"}, "s": 1, "X0": 1}, "X", {"d": "s"}, [0], tolerance=advised)


def test_no_derivative_by_what_would_free_a_lost_allele():
    sde = {"dA": "u*(B - A) dt + sqrt(A*B) dW", "dB": "u*(A - B) dt - sqrt(A*B) dW"}
    spec = {"sde": sde | {"domain": {"simplex": ["A", "B"]}}, "x0": {"A": 0.3, "B": 0.7}, "u": 0}
    study = {"observables": {"q": "A"}, "sensitivities": {"d": "u"}, "tolerance": "10%"}
    assert "no meaning on one side" in run_and_warnings(spec, studies={"estimate": study})[1]


@pytest.mark.parametrize(
    ("changes", "study", "message"),
    [
        ({}, {"sensitivities": {"v": "sigm"}}, "not a parameter. Did you mean 'sigma'"),
        ({}, {"sensitivities": {"v": ["r", "r", "r"]}}, "up to the second"),
        ({"S0": {"normal": [100, 1]}}, {"sensitivities": {"d": "S0"}}, "the start S0 is random"),
        (
            {"parameters": {"r": 0, "sigma": "0.2 + t"}},
            {"sensitivities": {"v": "sigma"}},
            "a definition",
        ),
        ({"u": 0.5}, {"sensitivities": {"v": "u"}, "observables": {"q": "S(u)"}}, "sets a date"),
        ({}, {"sensitivities": GREEKS, "tolerance": {"detla": 1}}, "Did you mean 'delta'"),
    ],
)
def test_refusals(changes, study, message):
    with pytest.raises(abcli.SpecError, match=message):
        run(STOCK, changes, studies={"estimate": study})


def test_the_same_bytes_from_any_workers_and_from_run_json(folder):
    study = (
        "{method: sobol, sensitivities: {d: [x0, x0]}, observables: {q: x^2}, tolerance: {d: 5%}}"
    )
    cli(
        "run",
        write(f"sde: gbm\nlambda: 0.3\nstudies:\n  estimate: {study}"),
        "--jobs",
        1,
        "--out",
        "one",
    )
    run_into("again", "--jobs", 3, spec="one/run.json")
    assert contents("one") == contents("again")
