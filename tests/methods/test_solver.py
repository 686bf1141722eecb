"""The solver of Kolmogorov's equation, against closed forms and quadrature."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.stats import norm
from solver_support import (
    BOTH,
    CIR,
    GBM,
    HALF,
    LINE,
    ROUGH_CIR,
    assert_holds,
    estimate,
    quad,
    sde,
)
from support import at_end, run_and_warnings

from abcli.errors import SpecError
from abcli.estimators.extrapolation import extrapolated
from abcli.methods.pde import diffusion, stepping
from verification.oracles import laws

RATE = {"t": [0, 0.3, 0.7, 1], "values": [1, -2, 0.5, 0.5], "between": "steps"}


@pytest.mark.parametrize(
    ("spec", "observable", "truth", "rounded"),
    [
        (CIR, "exp(-integral(X))", 0.79351192, 5e-9),
        (GBM, "exp(-0.05)*max(X - 100, 0)", 10.450584, 5e-7),
        (GBM, "exp(-0.05)*100*(X > 100)", 53.232482, 5e-7),
        (GBM, "exp(-0.05)*max(X - 300, 0)", 4.749631e-7, 5e-14),
        (GBM, "exp(-0.05)*max(X - 100, 0)*(lowest(X) > 90)", 8.665472, 5e-7),
        (GBM, "where(90 >= lowest(X), exp(-0.05)*max(X - 100, 0), 0)", 10.450584 - 8.665472, 1e-6),
        (GBM, "X*(X < 55.54112)/0.001", 52.61859, 2e-4),
        (sde("-dt + dW", end=3), "highest(X) >= 6", 3.575252e-7, 5e-14),
        (sde("dt + dW", [0, 0.8], 0.2, 4, **BOTH), "integral((X > 0)*(X < 0.8))", 0.130463, 5e-7),
        (sde("dW", [0, 1], 0.2, 0.25, lower="reflecting", upper="reflecting"), "X", 0.404517, 5e-7),
        (sde("X^0.25 dW", HALF, 1, 2, lower="reflecting"), "X < 0.8024938", 0.5, 5e-8),
        (sde("X^0.75 dW", HALF, 1, 4, lower="absorbing"), "X <= 0", 0.406006, 5e-7),
        (
            sde("(1.2 - 10*X) dt + dW", ["-0.8*exp(-0.8*t)", "0.8*exp(-0.8*t)"], end=4, **BOTH),
            "X > 0",
            0.8323,
            5e-5,
        ),
    ],
)
def test_the_reference_values(spec, observable, truth, rounded):
    (row,), said = estimate(spec, observable)
    assert_holds(row, truth, rounded)
    assert (row["method"], row["scheme"], said) == ("pde", "pde", "")


def _strict_local_martingale():
    """1/X is a Bessel process of dimension 3, so X loses mean though it has no drift."""
    return 2 * norm.cdf(1) - 1


def _scale_density_in_a_layer(y):
    return math.exp(-2 * norm.cdf(y * math.sqrt(2 * math.pi) / 1e-3))


def _discounted_running_payoff():
    return quad(
        lambda t: math.exp(-0.5 * t) * (math.exp(-2 * t) + (1 - math.exp(-2 * t)) / 2), 0, 1
    )


CASES = {
    "a table in steps": (sde("r(t) dt + dW", parameters={"r": RATE}), "X^2", 1 + 0.35**2),
    "a linear table in the noise": (
        sde("s(t) dW", parameters={"s": {"t": [0, 0.4, 1], "values": [0, 2, 2]}}),
        "X^2",
        4 * (0.4 / 3 + 0.6),
    ),
    "noise that is switched off": (sde("(t < 0.3) dW"), "abs(X)", math.sqrt(0.6 / math.pi)),
    "noise that jumps": (sde("where(X > 0, 1, 3) dW"), "X > 0", 0.75),
    "a steep step in the payoff": (sde("dW"), "tanh(1e4*(X - 0.3))", 1 - 2 * norm.cdf(0.3)),
    "a narrow payoff": (
        sde("dW"),
        "exp(-((X - 0.7)/1e-5)^2/2)/1e-5",
        math.sqrt(2 * math.pi) * norm.pdf(0.7),
    ),
    "a cusp": (
        sde("dW"),
        "sqrt(abs(X - 0.3))",
        quad(lambda z: math.sqrt(z) * (norm.pdf(0.3 + z) + norm.pdf(0.3 - z)), 0, 12),
    ),
    "a dose at the start": (sde("1e4*exp(-1e4*t) dt + dW"), "X", 1),
    "a dose at the end": (sde("1e3*exp(1e3*(t - 1)) dt + dW"), "X", 1),
    "a layer on an end": (
        sde("1e3*exp(-1e3*X) dt + dW", [0, 1], 0.5, 9, **BOTH),
        "X > 0.5",
        1 - 0.5 / (0.95 + quad(lambda x: math.exp(2 * math.exp(-1e3 * x)), 0, 0.05)),
    ),
    "an integral of an integral": (sde("dW"), "integral(2*integral(X^2))", 1 / 3),
    "a jump in the drift between ends that move": (
        sde("-sign(X) dt + dW", ["t/2 - 1", "1 - t/2"], end=3, **BOTH),
        "X > 0",
        0.5,
    ),
    "time above 0": (sde("dW", end=3), "integral(X > 0)", 1.5),
    "an occupation that is discounted": (
        sde("dW"),
        "exp(-2*integral(X > 0))",
        quad(lambda u: math.exp(-2 * math.sin(u) ** 2) * 2 / math.pi, 0, math.pi / 2),
    ),
    "a discount within an integral": (
        sde("-X dt + dW", x0=1),
        "integral(X^2/exp(integral(0.5)))",
        _discounted_running_payoff(),
    ),
    "growth by an integral": (sde("dW"), "exp(1 + 2*integral(X))", math.exp(1 + 2 / 3)),
    "two barriers": (
        sde("dW"),
        "(lowest(X) > -1)*(highest(X) < 1)",
        sum(
            4 / math.pi * (-1) ** k / (2 * k + 1) * math.exp(-(((2 * k + 1) * math.pi) ** 2) / 8)
            for k in range(9)
        ),
    ),
    "a start beside a barrier": (sde("dW", x0=1e-5), "lowest(X) > 0", 2 * norm.cdf(1e-5) - 1),
    "a tail of 1e-9": (sde("dW"), "X > 6", norm.sf(6)),
    "a passage of 2e-9": (sde("dW"), "highest(X) > 6", 2 * norm.sf(6)),
    "a heavy tail": (sde("2*X dW", HALF, 1, 2), "X^2", math.exp(8)),
    "a strict local martingale": (sde("X^2 dW", HALF, 1), "X", _strict_local_martingale()),
    "a thin layer of drift": (
        sde("exp(-pi*((X - 0.5)/1e-3)^2)/1e-3 dt + dW", [0, 1], 0.25, 9, **BOTH),
        "X > 0.5",
        0.25 / (0.49 * (1 + math.exp(-2)) + quad(_scale_density_in_a_layer, -0.01, 0.01)),
    ),
    "a low beside an end that is never reached": (
        sde("1/X dt + dW", HALF, 1e-6, 1e4),
        "lowest(X) < 5e-7",
        0.5,
    ),
    "a start on a root": (
        sde("(1 - X) dt + 2*sqrt(X) dW", HALF, lower="reflecting"),
        "X",
        1 - math.exp(-1),
    ),
    "a root that is reached": (ROUGH_CIR, "X < 1e-6", laws.cir(0.1, 0.1, 0.1, 0.5, 10).cdf(1e-6)),
    "a root on the whole line": (
        sde("0.1*(0.1 - X) dt + 0.5*sqrt(max(X, 0)) dW", LINE, 0.1, 10),
        "X^2",
        laws.cir(0.1, 0.1, 0.1, 0.5, 10).moment(2),
    ),
    "noise that passes through 0": (sde("dt + X dW", x0=-0.5), "X", 0.5),
    "exits that are not declared": (sde("sqrt(X*(1 - X)) dW", [0, 1], 0.005, 10), "X", 0.005),
    "a negative half-line": (sde("X dt + 0.5*X dW", ["-inf", 0], -1), "X", -math.e),
    "a large offset": (sde("dW", x0=1e9), "(X - 1e9)^2", 1),
    "tiny units": (sde("1e-30*X dt + 1e-15*X dW", HALF, 1e-40, 1e30), "X", 1e-40 * math.e),
    "a long stiff run": (sde("-1e3*X dt + dW", x0=50, end=20), "X^2", 5e-4),
    "a strong drift": (sde("1e4 dt + dW"), "X > 1e4 + 1", norm.sf(1)),
    "a deep dip": (sde("-3*sin(2*pi*t/10)*X dt + 0.2*X dW", HALF, 1, 10), "X", 1),
    "a late start": (sde("t dt + dW") | {"t0": 2020, "T": 2021}, "X", 2020.5),
    "a normal start": (sde("dW", x0={"normal": [1, 2]}), "X > 5", norm.sf(4 / math.sqrt(5))),
    "a lognormal start": (sde("X dW", HALF, {"lognormal": [0, 0.5]}), "log(X)^2", 1.5),
    "a start on both sides of a barrier": (
        sde("dW", x0={"uniform": [-1, 1]}),
        "lowest(X) > 0",
        quad(lambda x: norm.cdf(x) - 0.5, 0, 1),
    ),
    "a random drift": (
        sde("a dt + dW", parameters={"a": {"normal": [1, 0.5]}}),
        "X > 2",
        norm.sf(1.25**-0.5),
    ),
    "a random volatility": (
        sde("s*X dW", HALF, 1, parameters={"s": {"uniform": [0.1, 0.5]}}),
        "max(X - 1, 0)",
        quad(lambda s: (2 * norm.cdf(s / 2) - 1) / 0.4, 0.1, 0.5),
    ),
    "a start that a formula reads": (
        sde("dW", x0="a", parameters={"a": {"normal": [0, 1]}}),
        "X*a",
        1,
    ),
    "an end that rises": (
        sde("dW", ["t/2 - 1", "inf"], lower="absorbing"),
        "X > -0.5 + 1e-9",
        1 - 0.490138,
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_what_a_spec_of_one_state_can_say(name):
    spec, observable, truth = CASES[name]
    (row,), _ = estimate(spec, observable)
    assert_holds(row, truth, 5e-7 * (name == "an end that rises"))


@pytest.mark.parametrize("width", [3e-2, 1e-2, 1e-3, 1e-5, 1e-8])
def test_peaks_of_any_width_are_found_alone_or_in_pairs_and_in_any_range(width):
    def bump(centre):
        return f"exp(-((X - {centre})/{width})^2/2)/{width}"

    def seen(law, centre):
        return quad(lambda z: math.exp(-z * z / 2) * law.pdf(centre + z * width), -12, 12)

    law, centres = laws.gbm(1, 0, 2, 2), (0.7, 0.7 + 6 * width)
    (row,), _ = estimate(sde("2*X dW", HALF, 1, 2), "+".join(map(bump, centres)), "0.1%")
    assert_holds(row, sum(seen(law, centre) for centre in centres))


@pytest.mark.parametrize(
    ("spec", "observable", "reason"),
    [
        (sde("X^2 dt + dW", x0=1), "X > 0", "X explodes"),
        (sde("dW", HALF, 1), "X", "X crosses the end 0"),
        (sde("-1/X dt + dW", x0=1), "X", "a pole at X = 0"),
        (sde("abs(X)^0.25 dW", x0=1), "X^2", "paths may stay or leave"),
        (sde("-X dt", x0=1), "X", "the noise is 0"),
        (sde("sign(t - X) dt + dW"), "X", "a value of X that moves"),
        (sde("dW", ["where(t < 0.5, -1, -0.5)", "inf"], lower="absorbing"), "X", "jumps"),
        (sde("dW"), "log(X)", "not finite at X = -"),
        (sde("dW"), "exp(X^2/2)", "may be infinite"),
        (sde("dW"), "X", "cannot be told from 0"),
    ],
)
def test_the_solver_says_why_it_cannot_answer(spec, observable, reason):
    (row,), said = estimate(spec, observable, max_work=1e8)
    assert row["verdict"] == "unresolved" and reason in said


@pytest.mark.parametrize(
    ("spec", "observable", "reason"),
    [
        ({"sde": "heston"}, "S", "it takes one state, and the equation has 2"),
        (GBM, "max(integral(X) - 100, 0)", "'q' depends on the path by more than"),
        (GBM, "X - lowest(X)", "'q' depends on the path by more than"),
        (GBM, "lowest(X) > 90 + t", "'q' depends on the path by more than"),
        (
            sde("(a > 0) dt + dW", parameters={"a": {"normal": [0, 1]}}),
            "X",
            "jumps with the random",
        ),
    ],
)
def test_a_form_beyond_the_solver_is_refused_before_any_work(spec, observable, reason):
    with pytest.raises(SpecError, match=f"{reason}.* Leave `method` out"):
        estimate(spec, observable)


def test_paths_catch_an_end_that_the_solver_misreads(monkeypatch):
    read = diffusion._boundary
    monkeypatch.setattr(diffusion, "_boundary", lambda *own: replace(read(*own), absorbs=False))
    spec = sde("dW", HALF, 0.3, lower="absorbing")
    (row,), said = estimate(spec, "X")
    assert row["verdict"] == "unresolved" and "a sample of paths gives" in said
    (row,), _ = estimate(spec, "X", "2%", method="auto")
    assert row["method"] != "pde" and abs(row["value"] - 0.3) < 2 * (row["ci_high"] - row["value"])
    tables, said = run_and_warnings(spec, studies={"statistics": {"method": "pde", "times": 1}})
    assert at_end(tables, "q50")["verdict"] == "unreliable" and "a sample of paths gives" in said


def test_the_steps_have_order_four_and_keep_the_mass():
    def error(steps):
        times = np.linspace(0, 1, steps + 1)
        t = stepping.stage_times(times, 0.0)[:, None]
        law = stepping.stages(np.array([1.0, 0]), times, 3 * t**2 * [1, 0], 0 * t * [1, 1], 0 * t)
        assert law.sum(axis=1) == pytest.approx(
            1, abs=steps * 1e-14
        )  # a stage's weights add up to 45
        return law[-1, 0] - math.exp(-1)

    assert math.log2(error(32) / error(64)) == pytest.approx(4, abs=0.15)


@pytest.mark.parametrize("order", [1, 1.5, 2, 3, 4])
def test_the_bound_of_an_extrapolation_holds_at_any_order_from_one(order):
    h = 0.5 ** np.arange(5)[:, None]
    found = extrapolated(7 + h**order + np.array([-0.3, 0.3]) * h ** (order + 1))
    assert (np.abs(found.values - 7) <= found.errors).all()
    assert (found.converges == (order >= 2)).all() or order == 1.5


def test_a_lone_peak_has_nodes_on_both_its_flanks():
    """The scale function gives the odds. Aliasing on one flank can pass for convergence."""
    y, (centre, width, start) = np.linspace(0, 1, 200_001), (0.3642396, 0.005002481, 0.2563616)
    pull = 79.60051 * width * math.sqrt(2 * math.pi) * stats.norm.cdf(y, centre, width)
    scale = integrate.cumulative_simpson(np.exp(-2 * pull), x=y, initial=0)
    spec = sde(f"79.60051*exp(-((X - {centre})/{width})^2/2) dt + dW", [0, 1], start, 4, **BOTH)
    (row,), said = estimate(spec, "X == 1", 0.01)
    assert not said
    assert_holds(row, np.interp(start, y, scale) / scale[-1])


def test_the_interval_allows_for_rounding_about_a_large_level():
    k, m, s = 29.492358966622668, 1.5306662651422072e21, 3162277660.1683793
    x0 = 1.5306662651462072e21
    spec = sde("k*(m - X) dt + s dW", x0=x0, end=0.1, parameters={"k": k, "m": m, "s": s})
    (row,), _ = estimate(spec, "(X - m)^2", "3%")
    law = laws.ou(x0 - m, k, 0, s, 0.1)
    assert_holds(row, law.var() + law.mean() ** 2)
