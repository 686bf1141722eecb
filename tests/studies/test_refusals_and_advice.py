"""Sound questions are answered, and advice leads to the right number."""

import math
import re

import pytest
import yaml
from support import assert_agrees, at_end, run, run_and_warnings

from abcli import SpecError

ABSORBING = {"lower": "absorbing", "upper": "absorbing"}
HALF_LINE = [0, "inf"]


def assert_estimates(spec, observable, tolerance, truth, **keys):
    study = {"observables": {"q": observable}, "tolerance": tolerance, "method": "sobol", **keys}
    (row,) = run(spec, studies={"estimate": study})["estimate"]
    assert row["verdict"] == "ok"
    assert_agrees(row, truth)


@pytest.mark.slow
def test_a_percentage_is_not_given_up_for_the_noise_in_a_first_bound_on_the_bias():
    sde = {"dN": "sqrt(N) dW", "domain": HALF_LINE, "boundaries": {"lower": "absorbing"}}
    assert_estimates({"sde": sde, "N0": 0.02}, "N > 0", "10%", -math.expm1(-0.04))


@pytest.mark.slow
def test_a_local_martingale_that_loses_mean():
    spec = {"sde": {"dx": "x^2 dW", "domain": HALF_LINE}, "x0": 1}
    assert_estimates(spec, "x", "1%", 0.682689, method="multilevel")
    with pytest.raises(SpecError, match="Leave `schemes` out"):  # taming would keep the mean at 1
        run({"sde": {"dx": "x^2 dW"}, "x0": 1, "schemes": "te", "studies": "estimate"})


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10))
def test_hestons_call_in_the_money(seed):
    heston = {"kappa": 1.5, "theta": 0.04, "xi": 0.5, "rho": -0.7, "V0": 0.04, "r": 0.03}
    spec = {"sde": "heston", "S0": 100, "seed": seed, **heston}
    assert_estimates(spec, "exp(-r*T)*max(S - 70, 0)", 0.02, 32.792508)


def test_mirrored_and_tamed_steps_are_taken():
    sde = {"dX": "dW", "domain": HALF_LINE, "boundaries": {"lower": "reflecting"}}
    assert_estimates({"sde": sde, "X0": 0}, "X", 0.01, math.sqrt(2 / math.pi), schemes="abrem")
    stationary = math.sqrt(2) * math.gamma(3 / 4) / math.gamma(1 / 4)
    quartic = {"sde": {"dX": "-X^3 dt + dW"}, "X0": 1, "T": 10}
    assert_estimates(quartic, "X^2", 0.01, stationary, schemes="te")


@pytest.mark.parametrize("others", [{}, {"dY": "m dt + dW2"}])
def test_an_end_with_an_inward_drift_is_advised_to_reflect(others):
    gate = "(0.2*(1 - m) - 4*m) dt + sqrt((0.2*(1 - m) + 4*m)/2) dW1"
    sde = {"dm": gate, "domain": {"m": [0, 1]}, **others}
    spec = {"sde": sde, "m0": 0.1, "T": 4} | ({"Y0": 0} if others else {})
    _, said = run_and_warnings(spec, dt=0.01, schemes="abem", studies="paths")
    advice = yaml.safe_load(re.search("`(boundaries: .+?)`", said)[1])
    assert "absorbing" not in str(advice)
    assert_estimates(spec | {"sde": sde | advice}, "m", 0.005, 0.14820)


@pytest.mark.parametrize("ends", [["-max(1.5 - t, 0)", "max(1.5 - t, 0)"], ["t - 1.5", "1.5 - t"]])
def test_bounds_that_meet_before_the_end(ends):
    sde = {"dX": "0.8 dt + 1.34 dW", "domain": ends, "boundaries": ABSORBING}
    spec = {"sde": sde, "X0": 0, "T": 3}
    assert_estimates(spec, "X > 0", 0.005, 0.7031)
    tables = run(spec, dt=0.001, step_check=False, studies="statistics")
    assert_agrees(at_end(tables, "absorbed_upper"), 0.7031)
    assert_agrees(at_end(tables, "arrival_time[any]"), 0.5227)
    assert at_end(tables, "censored[any]")["value"] == 0


def test_ends_that_are_far_closer_than_a_step_give_the_gamblers_odds():
    sde = {"dX": "dW", "domain": [0, "1e-6*(1 + t)"], "boundaries": ABSORBING}
    tables = run({"sde": sde, "X0": 3e-7}, dt=0.1, step_check=False, studies="statistics")
    assert_agrees(at_end(tables, "absorbed_upper"), 0.3)


def test_an_end_that_becomes_undefined_is_refused():
    sde = {"dX": "dW", "domain": [-1, "sqrt(0.5 - t)"], "boundaries": ABSORBING}
    with pytest.raises(SpecError, match=r"undefined at t = 0\.50"):
        run({"sde": sde, "X0": 0, "studies": "estimate"})


def test_a_coefficient_takes_its_limit_at_the_start():
    sde = {"dX": "X*t*log(t) dt + sin(t)/t dW"}
    assert_estimates({"sde": sde, "X0": 1}, "X", 0.01, math.exp(-0.25))
    system = {
        "dX": "dW",
        "dY": "Y*(1 - exp(-k*t))/t dt",
    }  # log Y is the entire exponential integral
    assert_estimates({"sde": system, "X0": 0, "Y0": 1, "k": 1}, "Y", 0.01, math.exp(0.7965996))
    with pytest.raises(SpecError, match="not finite"):
        run({"sde": {"dX": "X/t dt + dW"}, "X0": 1, "studies": "estimate"})


def test_dry_friction():
    assert_estimates({"sde": {"dv": "-sign(v) dt + dW"}, "v0": 0, "T": 30}, "v^2", 0.02, 0.5)


def test_a_positive_part():
    spec = {"sde": {"dS": "dW"}, "S0": 30}
    assert_estimates(spec, "(S - 30)^+ - 2", 0.01, 1 / math.sqrt(2 * math.pi) - 2)


def test_a_state_that_starts_on_the_only_open_end():
    sde = {"dA": "-A dt + dW", "dC": "A^2 dt", "domain": {"C": HALF_LINE}}
    spec, truth = {"sde": sde, "x0": {"A": 0, "C": 0}}, (1 + math.exp(-2)) / 4
    assert_estimates(spec, "C", "1%", truth)
    assert_agrees(
        at_end(run(spec, max_work=1e8, studies="statistics"), "mean", variable="C"), truth
    )
