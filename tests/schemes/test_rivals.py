"""The Lamperti, logarithmic and quadratic-exponential schemes beside twins and known values."""

import math

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from scipy.optimize import brentq
from scipy.special import expit, logit
from scipy.stats import ncx2, norm
from support import (
    SIGMAS,
    assert_agrees,
    assert_mean,
    at_end,
    increments,
    one,
    run,
    run_and_warnings,
    select,
    standard_error,
)

import abcli

TRANSFORMED = ("lem", "lbem", "lsplit", "logem")
ALLEN_CAHN = abcli.SDE("x - x^3", "2*(1 - x^2)", [-1, 1])
CIR = abcli.SDE("2*(0.05 - x)", "0.3*sqrt(x)", [0, "inf"])
WAVY = abcli.SDE("x*(1 - x)", "x*(1 - x)*(2 + sin(5*x))", [0, 1])
ANDERSEN = {"kappa": 0.5, "theta": 0.04, "xi": 1, "rho": -0.9, "r": 0}
ANDERSENS_CALL = 13.084670


@pytest.mark.parametrize(
    ("sde", "x", "dw", "expected"),
    [
        (ALLEN_CAHN, 0.5, 0.3, (0.8852015774, 0.9233012946, 0.8950865555, 0.8852015774)),
        (CIR, 0.04, -0.3, (0.02383164063, 0.02643132261, 0.02384946782, 0.02395984859)),
        (WAVY, 0.3, 0.2, (0.4147751458, 0.4936567273, 0.4108920605, 0.4188494283)),
    ],
)
def test_one_step_has_the_reference_value(sde, x, dw, expected):
    found = [
        abcli.simulate(sde, x0=x, T=0.1, scheme=s, increments=[dw]).x[0, 1] for s in TRANSFORMED
    ]
    assert found == pytest.approx(expected, rel=3e-10)  # they have ten digits


def test_the_errors_on_allen_cahn_are_the_reference_ones():
    expected = {
        "lem": (0.0335, 0.0168, 0.0087, 0.0044, 0.97),
        "lbem": (0.0346, 0.0171, 0.0088, 0.0044, 0.99),
        "lsplit": (0.0289, 0.0143, 0.0075, 0.0038, 0.97),
        "abem": (0.123, 0.090, 0.066, 0.047, 0.46),
    }
    spec = {"sde": "allen-cahn", "lambda": 1, "x0": 0, "dt": [2**-k for k in (5, 6, 7, 8)]}
    tables = run(spec, schemes=list(expected), samples=4000, studies="convergence")
    for scheme, (*errors, order) in expected.items():
        # The references are from as many paths, and so have the same standard errors.
        for row, error in zip(select(tables["convergence"], scheme=scheme), errors, strict=True):
            assert_agrees(row, error, "error", standard_error(row))
        fit = one(tables["convergence-order"], scheme=scheme)
        assert_agrees(fit, order, "order", standard_error(fit))
        assert fit["verdict"] == "resolved"


def wavy_g(x):
    return x * (1 - x) * (2 + np.sin(5 * x))


def wavy_y(x):
    return quad(lambda s: 1 / wavy_g(s), 0.5, x, epsabs=1e-13, epsrel=1e-13)[0]


def wavy_b(x):
    slope = (1 - 2 * x) * (2 + np.sin(5 * x)) + 5 * x * (1 - x) * np.cos(5 * x)
    return 1 / (2 + np.sin(5 * x)) - slope / 2


def wavy_x(y):
    return brentq(lambda x: wavy_y(x) - y, 1e-6, 1 - 1e-6, xtol=1e-15)


# The SDE, a start, y(x), x(y), b(y, t), the noise's factor, and the least y.
LAMPERTI = {
    "logistic": (
        ALLEN_CAHN,
        0.3,
        lambda x: np.arctanh(x) / 2,
        lambda y: np.tanh(2 * y),
        lambda y, t: 2.5 * np.tanh(2 * y),
        lambda t: 1,
        -9,
    ),
    "root": (
        CIR,
        0.1,
        lambda x: np.sqrt(x) / 0.15,
        lambda y: (0.15 * y) ** 2,
        lambda y, t: 31 / 18 / y - y,
        lambda t: 1,
        1e-9,
    ),
    "table": (WAVY, 0.3, wavy_y, wavy_x, lambda y, t: wavy_b(wavy_x(y)), lambda t: 1, -3),
    "time": (
        abcli.SDE("sin(9*t)*x - x^2", "-(1 + t)*x", [0, "inf"]),
        1.0,
        np.log,
        np.exp,
        lambda y, t: np.sin(9 * t) - np.exp(y) - (1 + t) ** 2 / 2,
        lambda t: -(1 + t),
        -30,
    ),
}


@pytest.mark.parametrize("model", LAMPERTI)
@pytest.mark.parametrize("scheme", TRANSFORMED[:3])
def test_each_lamperti_step_matches_its_twin(scheme, model):
    sde, x0, to_y, to_x, b, factor, least = LAMPERTI[model]
    dw, dt = (
        increments(*((2, 3) if model == "table" else (11, 6)), 0.3),
        0.1 if model == "table" else 0.05,
    )
    x = abcli.simulate(sde, x0=x0, T=0.3, scheme=scheme, increments=dw).x
    for (path, m), w in np.ndenumerate(dw):
        y, t = to_y(x[path, m]), m * dt
        noise = factor(t) * w
        if scheme == "lem":
            z = y + b(y, t) * dt + noise
        elif scheme == "lbem":
            z = brentq(
                lambda z, y, t, w: z - b(z, t + dt) * dt - y - w,
                max(least, y - 1.5),
                y + 1.5,
                (y, t, noise),
                1e-15,
            )
        else:
            flow = solve_ivp(
                lambda s, z: [b(z[0], s)], (t, t + dt), [y], "DOP853", rtol=1e-12, atol=1e-13
            )
            z = flow.y[0, -1] + noise
        assert x[path, m + 1] == pytest.approx(to_x(z), rel=1e-9, abs=1e-10)


@pytest.mark.parametrize(
    ("domain", "to_y", "slope", "bend", "to_x"),
    [
        (
            [1, "inf"],
            lambda x: np.log(x - 1),
            lambda x: 1 / (x - 1),
            lambda x: -1 / (x - 1) ** 2,
            lambda y: 1 + np.exp(y),
        ),
        (
            ["-inf", 3],
            lambda x: np.log(3 - x),
            lambda x: 1 / (x - 3),
            lambda x: -1 / (x - 3) ** 2,
            lambda y: 3 - np.exp(y),
        ),
        (
            [1, 3],
            lambda x: logit((x - 1) / 2),
            lambda x: 1 / (x - 1) + 1 / (3 - x),
            lambda x: 1 / (3 - x) ** 2 - 1 / (x - 1) ** 2,
            lambda y: 1 + 2 * expit(y),
        ),
    ],
)
def test_logem_matches_its_twin(domain, to_y, slope, bend, to_x):
    dw, sde = increments(40, 20), abcli.SDE("2 - x + t/9", "(x - 1)*(3 - x)/3", domain)
    paths = abcli.simulate(sde, x0=2.2, scheme="logem", increments=dw)
    x, t = paths.x[:, :-1], paths.t[:-1]
    f, g = 2 - x + t / 9, (x - 1) * (3 - x) / 3
    y = to_y(x) + (slope(x) * f + bend(x) * g**2 / 2) / 20 + slope(x) * g * dw
    np.testing.assert_allclose(paths.x[:, 1:], to_x(y), rtol=1e-13)


@pytest.mark.parametrize("scheme", TRANSFORMED)
def test_a_path_comes_back_from_nearer_an_end_than_doubles_go(scheme):
    """The logit of this equation is 100 W, whatever the scheme."""
    sde = abcli.SDE("5000*x*(1 - x)*(1 - 2*x)", "100*x*(1 - x)", [0, 1])
    dw = np.array([[0.5, 0.1, -0.6, -9, 9.01]])
    x = abcli.simulate(sde, x0=0.5, T=1e-6, scheme=scheme, increments=dw).x[0]
    assert 0 < x[4] < 1e-300 and 1 - 2e-16 < x[2] < 1
    assert x[[3, 5]] == pytest.approx([0.5, expit(1)], rel=1e-7)


def andersen(v, z, dt, kappa, theta, xi):
    """The QE step for CIR, in the usual terms of its two branches."""
    decay = math.exp(-kappa * dt)
    m = theta + (v - theta) * decay
    s2 = v * xi**2 * decay * (1 - decay) / kappa + theta * xi**2 * (1 - decay) ** 2 / (2 * kappa)
    psi = s2 / m**2
    with np.errstate(invalid="ignore"):
        b2 = 2 / psi - 1 + np.sqrt(2 / psi) * np.sqrt(2 / psi - 1)
    p = (psi - 1) / (psi + 1)
    exponential = np.where(norm.cdf(z) <= p, 0, np.log((1 - p) / norm.sf(z)) * m / (1 - p))
    return np.where(psi <= 1.5, m / (1 + b2) * (np.sqrt(b2) + z) ** 2, exponential), m


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("steps", [10, 2000])
def test_qe_matches_andersens_formulas_at_either_end(sign, steps):
    dw = increments(100_000 // steps, steps)
    dw[::7, 0] *= 4
    sde = abcli.SDE(
        "0.5*(s*0.04 - x)",
        "s*sqrt(s*x)",
        [0, "inf"] if sign > 0 else ["-inf", 0],
        parameters={"s": sign},
    )
    v = sign * abcli.simulate(sde, x0=sign * 0.04, scheme="qe", increments=dw).x
    expected, _ = andersen(v[:, :-1], dw * math.sqrt(steps), 1 / steps, 0.5, 0.04, 1)
    assert 0.05 < np.mean(expected == 0) < 0.95
    np.testing.assert_allclose(v[:, 1:], expected, rtol=1e-9, atol=1e-13)


def test_the_price_follows_the_noise_that_its_variance_took():
    dt, (kappa, theta, xi, rho, _) = 0.125, ANDERSEN.values()
    free, dw2 = increments(400, 8).reshape(2, 200, 8)
    dw = np.stack([rho * dw2 + math.sqrt(1 - rho**2) * free, dw2], axis=-1)
    sde, scheme = abcli.SDE.from_catalogue("heston", ANDERSEN), {"S": "logem", "V": "qe"}
    s, v = abcli.simulate(sde, scheme=scheme, increments=dw).x.transpose(2, 0, 1)
    after, mean = andersen(v[:, :-1], dw2 / math.sqrt(dt), dt, kappa, theta, xi)
    average = (v[:, :-1] + after) / 2
    taken = (after - mean) * (1 + kappa * dt / 2) / xi
    expected = -average * dt / 2 + rho * taken + np.sqrt((1 - rho**2) * average) * free
    np.testing.assert_allclose(np.diff(np.log(s)), expected, atol=2e-6)  # see `_OFF_THE_END`


@pytest.mark.slow
def test_andersens_case_has_a_bias_under_a_twentieth_at_64_steps():
    study = {"observables": {"call": "max(S - 100, 0)"}, "step_check": False, "times": 10}
    spec = {"sde": "heston", "parameters": ANDERSEN, "T": 10, "dt": 10 / 64, "samples": 2_000_000}
    tables, warned = run_and_warnings(
        spec, schemes={"S": "logem", "V": "qe"}, studies={"statistics": study}
    )
    call = at_end(tables, "call")
    assert abs(call["value"] - ANDERSENS_CALL) < 0.05 and SIGMAS * standard_error(call) < 0.05
    assert not warned


def test_lem_can_leave_cir_and_that_is_counted():
    spec = {
        "sde": "cir",
        "kappa": 2,
        "theta": 0.05,
        "sigma": 0.3,
        "x0": 0.04,
        "T": 0.25,
        "dt": 0.25,
    }
    tables, warned = run_and_warnings(
        spec, schemes=["lem", "lbem"], samples=100_000, studies="boundary"
    )
    y = 0.2 / 0.15
    share = norm.cdf(-(y + (31 / 18 / y - y) / 4) / 0.5)
    lem, lbem = tables["boundary"]
    assert abs(lem["failed"] - 100_000 * share) <= SIGMAS * math.sqrt(100_000 * share)
    assert (lem["inside"] + lem["failed"], lbem["inside"]) == (100_000, 100_000)
    assert "lem: some paths met" in warned and "out of the domain" in warned
    with pytest.raises(abcli.RunError, match=r"left the range of the transform.*Use lbem"):
        run(spec, schemes="lem", samples=100_000, studies="statistics")


@pytest.mark.parametrize(
    "scheme", ["lem", "lsplit", {"name": "mine", "step": "where(t > 0, 1, sqrt(dW))"}]
)
def test_a_later_step_does_not_undo_a_failure(scheme):
    with pytest.raises(abcli.RunError, match="failed on path 0 at t = 0,"):
        abcli.simulate(CIR, x0=0.04, scheme=scheme, increments=[-9.0, 9, 0], save_every=3)


@pytest.mark.parametrize("scheme", ["lem", "lbem"])
def test_an_end_that_the_solution_reaches_is_named(scheme):
    sde = abcli.SDE(0, 1, [0, "inf"], boundaries={"lower": "reflecting"})
    with pytest.raises(abcli.RunError, match="the solution reaches 0, where the transform ends"):
        abcli.simulate(sde, x0=1, scheme=scheme, increments=[-2.0])


@pytest.mark.parametrize("scheme", ["lbem", "lsplit", "qe"])
def test_a_start_on_an_entrance_end_leads_to_the_right_law(scheme):
    sde = abcli.SDE("2*(0.5 - x)", "0.3*sqrt(x)", [0, "inf"], boundaries={"lower": "reflecting"})
    x = abcli.simulate(sde, x0=0, dt=1e-3, scheme=scheme, samples=4000, save_every=1000).x[:, -1]
    scale = 0.09 * (1 - math.exp(-2)) / 8
    assert_mean(x, ncx2.mean(4 / 0.09, 0, scale=scale))


@pytest.mark.parametrize("scheme", TRANSFORMED[:3])
def test_an_absorbing_end_stops_a_transformed_path(scheme):
    sde = {"drift": 0, "diffusion": "x", "domain": [1, "inf"], "boundaries": {"lower": "absorbing"}}
    tables = run(sde=sde, x0=2, dt=0.002, samples=20_000, schemes=scheme, studies="statistics")
    gap = math.log(2)
    assert_agrees(at_end(tables, "absorbed_lower"), norm.cdf(0.5 - gap) + 2 * norm.cdf(-0.5 - gap))
    assert at_end(tables, "q05")["value"] == 1


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"sde": "gbm", "schemes": "qe"}, "vanishes like a root, and x has none"),
        ({"sde": "heston", "schemes": "qe"}, r"S has none. Give each state its own scheme"),
        (
            {"sde": {"dX": "dW"}, "X0": 0, "schemes": "logem"},
            "log transform of X: its domain has no finite end",
        ),
    ],
)
def test_a_scheme_that_does_not_apply_says_why(spec, message):
    with pytest.raises(abcli.SpecError, match=message):
        run(spec, dt=0.1)
