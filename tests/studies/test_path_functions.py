"""Integrals and extremes in observables, against closed forms."""

import math

import pytest
from scipy.stats import norm
from support import affine, assert_agrees, at_end, run, select

import abcli

pytestmark = pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")

LINE = ["-inf", "inf"]
PEAK = math.sqrt(2 / math.pi)  # the mean of the highest of W, up to t = 1
GBM = affine([0, "inf"], f1=0.05, g0=0, g1=0.2) | {"x0": 100}
OPTIONS = {
    "asian": ("exp(-0.05) * max(integral(x) - 100, 0)", 5.76309),
    "lookback": ("exp(-0.05) * (x - lowest(x))", 17.216802),
    "barrier": ("exp(-0.05) * max(x - 100, 0) * (lowest(x) > 85)", 9.949270),
}
EXTREMES = {"high": "highest(x)", "low": "lowest(x)"}


def statistics(spec, observables, step_check=False, **settings):
    study = {"observables": observables, "step_check": step_check}
    return run(spec, studies={"statistics": study}, **{"samples": 20_000} | settings)


def options(**settings):
    return statistics(GBM, {name: text for name, (text, _) in OPTIONS.items()}, True, **settings)


def test_options():
    tables = options(dt=0.005, generator="xoshiro")
    for name, (_, price) in OPTIONS.items():
        assert_agrees(at_end(tables, name), price)
        assert at_end(tables, name)["verdict"] == "ok"


def test_a_coarse_step_is_called_biased():
    tables = options(dt=1, samples=100_000)
    assert {at_end(tables, name)["verdict"] for name in OPTIONS} == {"biased"}
    row = at_end(options(dt=1 / 3, samples=100_000), "lookback")
    assert row["verdict"] == "biased"
    assert_agrees(row, OPTIONS["lookback"][1] + row["bias"])


def test_the_cir_bond():
    spec = {"sde": "cir", "kappa": 0.2, "theta": 0.05, "sigma": 0.2, "x0": 0.05, "T": 5}
    tables = statistics(spec, {"bond": "exp(-integral(x))"}, dt=0.01)
    assert_agrees(at_end(tables, "bond"), 0.79351192)


def test_brownian_extremes_are_exact_at_any_step_and_time():
    tables = statistics(affine(LINE), EXTREMES, x0=0, dt=0.25)
    for name, sign in (("high", 1), ("low", -1)):
        for row in select(tables["statistics"], quantity=name):
            assert_agrees(row, sign * PEAK * math.sqrt(row["t"]))


def test_nested_functions_from_a_later_start():
    nested = {
        "twice": "integral(integral(x))^2",
        "peaks": "integral(highest(x))",
        "clock": "integral(t)",
    }
    tables = statistics(affine(LINE), nested, x0=0, t0=2, T=3, dt=0.005)
    assert_agrees(at_end(tables, "twice"), 1 / 20)
    assert_agrees(at_end(tables, "peaks"), 2 / 3 * PEAK)
    assert at_end(tables, "clock")["value"] == pytest.approx(2.5)


def test_extremes_stop_at_an_absorbing_end():
    """A martingale from 1 passes y before 0 with probability 1/y."""
    spec = affine([0, 2], boundaries={"lower": "absorbing", "upper": "absorbing"})
    tables = statistics(spec, EXTREMES, x0=1, T=10, dt=0.02)
    assert_agrees(at_end(tables, "high"), 1 + math.log(2))
    assert_agrees(at_end(tables, "low"), 1 - math.log(2))


def test_extremes_beside_a_reflecting_end():
    spec = affine([0, "inf"], boundaries={"lower": "reflecting"})
    tables = statistics(spec, EXTREMES, x0=0, dt=0.01)
    assert_agrees(at_end(tables, "high"), math.sqrt(math.pi / 2))
    assert at_end(tables, "low")["value"] == 0
    tables = statistics(spec, EXTREMES, x0=1, dt=0.1)
    assert_agrees(at_end(tables, "low"), 1 - PEAK + 2 * (norm.pdf(1) - norm.sf(1)))


def test_a_system_with_correlated_motions():
    sde = {"dX": "dW1", "dY": "dW1 + dW2", "correlation": {"W1 W2": 0.5}}
    observables = {"x": "lowest(X)", "y": "highest(Y)", "both": "integral(X * Y)"}
    tables = statistics({"sde": sde}, observables, x0={"X": 0, "Y": 0}, dt=0.25)
    for name, expected in {"x": -PEAK, "y": math.sqrt(3) * PEAK, "both": 0.75}.items():
        assert_agrees(at_end(tables, name), expected)


@pytest.mark.parametrize("text", ["highest(2 * x)", "lowest(t)", "highest(g0)", "integral(x, t)"])
def test_misuse_is_refused(text):
    with pytest.raises(abcli.SpecError, match=text.partition("(")[0]):
        statistics(affine(LINE), {"y": text}, x0=0, dt=0.1)


def test_a_coefficient_cannot_depend_on_the_past():
    with pytest.raises(abcli.SpecError, match="integral"):
        abcli.SDE("integral(x)", 1, LINE)


def test_an_integrand_with_no_value_stops_the_run():
    with pytest.raises(abcli.RunError, match="integrand is not finite"):
        statistics(affine(LINE), {"y": "integral(log(x)) > 0"}, x0=1, dt=0.1)


def test_a_parameter_may_be_called_integral():
    spec = affine(LINE)
    spec["parameters"]["integral"] = 3
    tables = statistics(spec, {"y": "integral * t"}, x0=0, dt=0.5, samples=10)
    assert at_end(tables, "y")["value"] == 3


BOTH = {"dA": "dW1", "dC": "dW2", "correlation": 1}
DEFAULTS = {"domain": dict.fromkeys("AC", (0, "inf"))}
DEFAULTS["boundaries"] = {state: {"lower": "absorbing"} for state in "AC"}
JOINT = {
    "range": ({"sde": {"dZ": "dW"}, "Z0": 0}, "(highest(Z) - lowest(Z))^2", 4 * math.log(2)),
    "peaks": ({"sde": BOTH, "A0": 0, "C0": 0}, "highest(A) * highest(C)", 1),
    "defaults": ({"sde": BOTH | DEFAULTS, "A0": 1, "C0": 1}, "A + C == 0", 2 * norm.cdf(-1)),
}


@pytest.mark.parametrize("name", JOINT)
@pytest.mark.slow
def test_the_error_of_drawing_bridges_one_by_one_is_measured(name):
    spec, observable, true = JOINT[name]
    spec = spec | {"observables": {"q": observable}}
    coarse = at_end(run(spec, studies="statistics", dt=1, samples=100_000), "q")
    assert coarse["verdict"] == "biased" and coarse["bias"] * (coarse["value"] - true) > 0
    (row,) = run(spec, studies="estimate", tolerance=0.01)["estimate"]
    assert row["verdict"] == "ok"
    assert_agrees(row, true)
