"""The studies of error: convergence, barrier, pathwise and precision."""

import math

import numpy as np
import pytest
from scipy import stats
from support import LEAST_P, SIGMAS, affine, assert_agrees, one, run, sde_of, select, standard_error

import abcli

HALVINGS = [2.0**-k for k in range(6, 11)]
TANH = {
    "sde": {
        "drift": "-x * (1 - x^2) / 4",
        "diffusion": "(1 - x^2) / 2",
        "domain": [-1, 1],
        "exact": "tanh(atanh(x0) + W / 2)",
    },
    "x0": 0.3,
}
GBM_SOLUTION = "x0 * exp((f1 - g1^2 / 2) * t + g1 * W)"


def gbm(mu, sigma, domain=(0, "inf")):
    return affine(list(domain), f1=mu, g0=0, g1=sigma, exact=GBM_SOLUTION)


def assert_order(row, order):
    """A fit over finite steps is off the limit by more than its sampling error.

    So this asks what the verdict does: that the order is told from those 1/4 away.
    """
    assert abs(row["order"] - order) + SIGMAS * standard_error(row) < 0.125, row


@pytest.mark.parametrize(
    "spec",
    [TANH, gbm(2, 1) | {"x0": 1}, gbm(1, 0.5, ("-inf", 0)) | {"x0": -1}],
    ids=["interval", "half-line", "mirrored"],
)
def test_schemes_converge_to_exact_solutions_at_their_orders(spec):
    tables = run(spec, dt=HALVINGS, schemes=["abem", "abmil"], samples=20_000, p=1)
    assert_order(one(tables["convergence-order"], scheme="abem"), 0.5)
    assert_order(one(tables["convergence-order"], scheme="abmil"), 1)


@pytest.mark.parametrize("model", ["gbm", "allen-cahn", "hat"])
def test_abep_has_order_one_half(model):
    reference = "exact" if model == "gbm" else {"scheme": "abmil", "dt": 2**-15}
    steps = [dt / 2 for dt in HALVINGS]
    tables = run(sde=model, dt=steps, schemes="abep", reference=reference, samples=4000)
    assert_order(one(tables["convergence-order"]), 0.5)


@pytest.mark.parametrize("scheme", ["em", "sem", "te", "pem", "abrem", "fte"])
def test_the_other_schemes_have_their_declared_order(scheme):
    tables = run(gbm(-1, 1), x0=0.1, dt=HALVINGS, schemes=scheme, samples=4000)
    assert_order(one(tables["convergence-order"]), 0.5)


def test_milstein_against_independent_values():
    settings = {"dt": HALVINGS, "reference": {"scheme": "abmil", "dt": 2**-15}, "samples": 8000}
    smooth = run(settings, sde="allen-cahn", schemes=["abem", "abmil"])
    assert_order(one(smooth["convergence-order"], scheme="abmil"), 1)
    finest = select(smooth["convergence"], dt=2**-10)
    # The values have two digits.
    assert_agrees(one(finest, scheme="abmil"), 0.0014, "error", error=0.00005 / SIGMAS)
    assert_agrees(one(finest, scheme="abem"), 0.024, "error", error=0.0005 / SIGMAS)
    assert_order(one(run(settings, sde="hat", schemes="abmil")["convergence-order"]), 0.74)


@pytest.mark.parametrize("norm", ["sup", "final"])
def test_errors_match_a_direct_computation(norm):
    """The steps do not nest, and the run spans several tiles and blocks."""
    samples, fine, spec = 200, 6000, gbm(0.5, 0.8)
    w = abcli.simulate(sde_of(affine(["-inf", "inf"])), x0=0, dt=1 / fine, samples=samples).x
    tables = run(spec, x0=1, dt=[1 / 40, 1 / 75, 1 / fine], samples=samples, p=[1, 3], norm=norm)
    for steps in (40, 75, fine):
        coarse = w[:, :: fine // steps]
        x = abcli.simulate(sde_of(spec), x0=1, increments=np.diff(coarse))
        gaps = np.abs(x.x - np.exp(0.18 * x.t + 0.8 * coarse))
        errors = gaps.max(axis=1) if norm == "sup" else gaps[:, -1]
        for p in (1, 3):
            row = one(tables["convergence"], dt=1 / steps, p=p)
            assert row["error"] == pytest.approx(np.mean(errors**p) ** (1 / p), rel=1e-9)


@pytest.mark.slow
def test_intervals_cover_at_their_nominal_rate():
    """Euler's L² error at T has a closed form for GBM, and at a small σ its tails are light."""
    mu, sigma, counts, seeds = 0.1, 0.2, np.array([4, 8, 16, 32]), 400
    dt = 1 / counts
    squares = (
        math.exp(2 * mu + sigma**2)
        - 2 * math.exp(mu) * (1 + (mu + sigma**2) * dt) ** counts
        + ((1 + mu * dt) ** 2 + sigma**2 * dt) ** counts
    )
    order = np.polyfit(np.log(dt), np.log(squares) / 2, 1)[0]
    spec = gbm(mu, sigma) | {"x0": 1, "dt": dt, "schemes": "em", "norm": "final", "samples": 1000}
    runs = [run(spec, seed=seed) for seed in range(seeds)]
    for rows, truth in (
        ([one(tables["convergence-order"]) for tables in runs], order),
        ([one(tables["convergence"], dt=1 / 32) for tables in runs], squares[-1] ** 0.5),
    ):
        covered = sum(row["ci_low"] <= truth <= row["ci_high"] for row in rows)
        assert stats.binomtest(covered, seeds, 0.95).pvalue > LEAST_P


@pytest.mark.parametrize(
    ("settings", "reason"),
    [
        ({"samples": 4000}, ""),
        ({"samples": 150, "dt": [1 / 64, 1 / 80], "reference": {"dt": 1 / 6400}}, "too wide"),
        ({"samples": 4000, "reference": {"dt": 2**-11}}, "reference is too coarse"),
        ({"samples": 1000, "p": 16}, "a few paths carry"),
        ({"samples": 1}, "too wide"),
        ({"dt": 1 / 64, "studies": "convergence"}, "two or more"),
    ],
)
def test_verdicts(settings, reason):
    spec = {"sde": "allen-cahn", "lambda": 0.5, "dt": HALVINGS, "reference": {"dt": 2**-15}}
    row = one(run(spec, settings)["convergence-order"])
    assert row["verdict"] == ("unresolved" if reason else "resolved")
    assert reason in row["reason"]


def test_coupling_shows_a_bias_below_the_noise_of_a_plain_mean():
    spec = gbm(0.1, 0.15) | {"x0": 1, "T": 10, "schemes": "em", "observable": "x"}
    tables = run(spec, dt=[0.4, 0.2, 0.1], samples=10_000)
    for row in tables["convergence"]:
        bias = (1 + 0.1 * row["dt"]) ** round(10 / row["dt"]) - math.e
        assert_agrees(row, bias, "bias")
        assert standard_error(row) < abs(bias) / 10
    assert one(tables["convergence-order"])["verdict"] == "resolved"


def test_a_weak_error_within_the_noise_is_unresolved():
    """With no drift, Euler's mean is exact."""
    tables = run(gbm(0, 0.3), x0=1, schemes="em", observable="x", dt=[0.1, 0.05, 0.025])
    assert "does not show above the noise" in one(tables["convergence-order"])["reason"]


def test_the_modified_gbm_has_an_error_proportional_to_the_offset():
    """X_N - X = (1 - X / x0) / N, and the variance of X is known."""
    tables = run(sde="gbm", x0=1, dt=0.01, norm="final", samples=20_000, studies="barrier")
    root = math.sqrt(1 - 2 / math.e + 1 / math.e)
    for row in select(tables["barrier"], scheme="modified"):
        assert row["barrier"] == 0.01 ** row["d"]
        assert_agrees(row, root * row["barrier"], "error")
    assert one(tables["barrier-order"])["order"] == pytest.approx(1)


def test_the_modified_sde_has_order_one_and_the_scheme_levels_off():
    offsets = [2.0**-k for k in range(3, 11)]
    tables = run(sde="allen-cahn", dt=0.01, barrier=offsets, studies="barrier")
    assert_order(one(tables["barrier-order"]), 1)
    rows = select(tables["barrier"], scheme="abem")
    assert rows[0]["ci_low"] > rows[-1]["ci_high"]
    assert_agrees(rows[-1], rows[-2]["error"], "error")


def test_pathwise_errors_are_those_behind_the_moments():
    spec = {"sde": "gbm", "dt": [0.1, 0.01], "samples": 300, "epsilon": 0.2}
    tables = run(spec, studies=["pathwise", "convergence"])
    rows = select(tables["pathwise"], dt=0.01)
    assert [row["path"] for row in rows] == list(range(300))
    errors = np.array([row["error"] for row in rows])
    assert np.mean(errors**2) ** 0.5 == pytest.approx(one(tables["convergence"], dt=0.01)["error"])
    scaled = np.sort(errors) / 0.01**0.3
    assert sorted(row["scaled_error"] for row in rows) == pytest.approx(scaled)
    median = one(tables["pathwise-scaled"], dt=0.01, quantity="q50")
    assert median["value"] == pytest.approx(scaled[149])


def test_precision_names_the_cheapest_that_meets_the_target():
    spec = TANH | {"dt": HALVINGS, "target": 0.002, "studies": "precision"}
    tables = run(spec)
    assert tables["precision"] == run(spec)["precision"]
    pairs = zip(tables["precision"], tables["precision-timings"], strict=True)
    enough = [timing for error, timing in pairs if error["ci_high"] <= 0.002]
    assert 0 < len(enough) < len(tables["precision"])
    cheapest = one(tables["precision-timings"], cheapest="yes")
    assert cheapest == min(enough, key=lambda timing: timing["seconds"])
