"""The study `statistics`, and the catalogue against closed forms.

Where a closed form is that of the SDE, the step is chosen so that its bias is below the noise.
"""

import math

import numpy as np
import pytest
from scipy import integrate, stats
from support import LEAST_P, affine, assert_agrees, at_end, one, run, sde_of, select, warnings_of

import abcli

STATISTICS = {"studies": "statistics", "samples": 100_000}
LINE = ["-inf", "inf"]
LEVELS = {"q05": 0.05, "q25": 0.25, "q50": 0.5, "q75": 0.75, "q95": 0.95}


def assert_law(tables, law):
    assert_agrees(at_end(tables, "mean"), law.mean())
    assert_agrees(at_end(tables, "variance"), law.var())
    for name, level in LEVELS.items():
        assert_agrees(at_end(tables, name), law.ppf(level))


@pytest.mark.parametrize("samples", [500, 30_000])
def test_streamed_values_match_the_stored_paths(samples):
    spec = affine(LINE, f0=1e6, f1=-1) | {"x0": 1e6, "dt": 1 / 170, "samples": samples}
    tables = run(spec, studies="statistics", observables={"call": "max(x - 1e6, 0) * t"})
    paths = abcli.simulate(sde_of(spec), x0=1e6, dt=1 / 170, samples=samples, scheme="em")
    call = np.maximum(paths.x - 1e6, 0) * paths.t
    expected = {
        "mean": paths.x.mean(axis=0),
        "variance": paths.x.var(axis=0, ddof=1),
        "min": paths.x.min(axis=0),
        "max": paths.x.max(axis=0),
        "call": call.mean(axis=0),
        "integral[call]": integrate.cumulative_trapezoid(call.mean(axis=0), paths.t, initial=0),
    }
    for quantity, values in expected.items():
        rows = select(tables["statistics"], quantity=quantity)
        assert (rows[0]["t"], rows[-1]["t"]) == (0, 1)
        at = [round(170 * row["t"]) for row in rows]
        assert [row["value"] for row in rows] == pytest.approx(values[at], rel=1e-8)
    final = np.sort(paths.x[:, -1])
    for name, level in LEVELS.items():
        rank = np.searchsorted(final, at_end(tables, name)["value"], side="right")
        # Exact for a small sample; for a large one, off by a small part of the sampling error.
        slack = 0 if samples == 500 else math.sqrt(samples * level * (1 - level)) / 4
        assert abs(rank - level * samples) <= slack
    cells = tables["statistics-law"]
    assert sum(cell["count"] for cell in cells) == samples
    for cell in cells[1:-1]:
        assert cell["count"] == np.sum((cell["x_low"] <= final) & (final < cell["x_high"]))


def test_an_observable_does_not_change_the_rest():
    """Without one, only the reported steps are recorded."""
    spec = affine(LINE) | STATISTICS | {"x0": 0, "dt": 1e-4, "samples": 200, "times": [0.0035, 0.9]}
    plain = run(spec)["statistics"]
    beside = run(spec, observables={"twice": "2 * x"})["statistics"]
    rest = [row for row in beside if "twice" not in row["quantity"]]
    for row, other in zip(plain, rest, strict=True):
        assert row.keys() == other.keys()
        for key, cell in other.items():
            # The chunks differ, and so does the rounding.
            assert row[key] == (pytest.approx(cell, rel=1e-10) if isinstance(cell, float) else cell)


@pytest.mark.slow
def test_intervals_cover_at_their_nominal_rate():
    spec, seeds = affine(LINE) | STATISTICS | {"x0": 0, "dt": 1, "samples": 3000}, 200
    runs = [run(spec, seed=seed) for seed in range(seeds)]
    for quantity, truth in {"mean": 0, "variance": 1, "q95": stats.norm.ppf(0.95)}.items():
        rows = [at_end(tables, quantity) for tables in runs]
        covered = sum(row["ci_low"] <= truth <= row["ci_high"] for row in rows)
        assert stats.binomtest(covered, seeds, 0.95).pvalue > LEAST_P


def test_chosen_times_and_quantiles():
    tables = run(affine(LINE), STATISTICS, x0=0, dt=0.05, times=[0.25], quantiles=0.975)
    rows = select(tables["statistics"], quantity="q97.5")
    assert [row["t"] for row in rows] == [0, 0.25, 1]
    assert_agrees(rows[1], 0.5 * stats.norm.ppf(0.975))


@pytest.mark.parametrize(("scheme", "dt"), [("em", 1), ("abem", 0.25), ("abep", 1), ("abep", 0.01)])
def test_absorption_counts_crossings_between_grid_points(scheme, dt):
    spec = affine([0, "inf"], boundaries={"lower": "absorbing"})
    tables = run(spec, STATISTICS, x0=1, dt=dt, schemes=scheme)
    absorbed = at_end(tables, "absorbed_lower")
    assert_agrees(absorbed, 0.317311)
    assert_agrees(at_end(tables, "mean"), 1)  # a stopped martingale
    assert one(tables["statistics-law"], x_high=0)["probability"] == absorbed["value"]
    assert at_end(tables, "absorbed_upper")["value"] == 0


def test_absorption_at_two_ends():
    spec = affine([0, 2], boundaries={"lower": "absorbing", "upper": "absorbing"})
    alive = {"alive": "(0 < x) * (x < 2)"}
    tables = run(spec, STATISTICS, x0=0.5, T=15, dt=0.02, samples=40_000, observables=alive)
    assert_agrees(at_end(tables, "absorbed_upper"), 0.25)
    assert_agrees(at_end(tables, "absorbed_lower"), 0.75)
    assert_agrees(at_end(tables, "integral[alive]"), 0.5 * 1.5)


@pytest.mark.parametrize("level", [1, -1])
def test_first_passage_keeps_the_paths_that_never_arrive(level):
    tables = run(affine(LINE), STATISTICS, x0=0, dt=0.05, first_passage=level)
    law = stats.levy()  # of the time that Brownian motion takes to reach 1
    assert_agrees(one(tables["statistics"], quantity=f"reached[{level}]", t=0.5), law.cdf(0.5))
    assert_agrees(at_end(tables, f"censored[{level}]"), law.sf(1))
    assert_agrees(at_end(tables, f"capped_time[{level}]"), integrate.quad(law.sf, 0, 1)[0])


def test_first_passage_to_a_reflecting_end():
    spec = affine([0, "inf"], boundaries={"lower": "reflecting"})
    tables = run(spec, STATISTICS, x0=1, dt=0.5, first_passage=0)
    assert_agrees(at_end(tables, "reached[0]"), 0.317311)


def test_repairs_are_counted():
    spec = affine([0, "inf"], boundaries={"lower": "reflecting"})
    tables = run(spec, STATISTICS, x0=0, dt=0.5, schemes="abem")
    # Two steps of a symmetric walk: each is negative, and so is their sum, with known odds.
    assert_agrees(at_end(tables, "repaired_paths"), 5 / 8)
    assert_agrees(at_end(tables, "repaired_steps"), (1 / 2 + 3 / 8) / 2)


@pytest.mark.parametrize(("calculus", "rate"), [("ito", 0.1), ("stratonovich", 0.1 + 0.5**2 / 2)])
def test_the_mean_of_gbm_in_each_calculus(calculus, rate):
    spec = affine([0, "inf"], f1=0.1, g0=0, g1=0.5, calculus=calculus)
    tables = run(spec, STATISTICS, x0=1, dt=0.01)
    assert_agrees(at_end(tables, "mean"), math.exp(rate))


def test_coefficients_that_depend_on_time():
    sde = {"drift": "cos(t) - x", "diffusion": "1 + t", "domain": LINE}
    variance = integrate.quad(lambda s: (math.exp(s - 1) * (1 + s)) ** 2, 0, 1)[0]
    law = stats.norm((math.cos(1) + math.sin(1) - 1 / math.e) / 2, variance**0.5)
    assert_law(run(STATISTICS, sde=sde, x0=0, dt=0.001), law)


def test_an_undefined_observable_is_reported():
    with pytest.raises(
        abcli.RunError, match=r"observable 'root' is not finite on path \d+ .* x = -"
    ):
        run(affine(LINE), STATISTICS, x0=1, dt=0.1, observables={"root": "sqrt(x)"})


def test_heavy_tails_are_reported():
    spec = {"sde": "gbm", "lambda": 3.5, "x0": 1, "dt": 0.001, "studies": "statistics"}
    assert "a few paths carry the variance" in warnings_of(spec)


def test_cir():
    kappa, theta, sigma, x0 = 1, 0.1, 0.3, 0.3
    c = sigma**2 * (1 - math.exp(-kappa)) / (4 * kappa)
    law = stats.ncx2(4 * kappa * theta / sigma**2, x0 * math.exp(-kappa) / c, scale=c)
    assert_law(run(STATISTICS, sde="cir", x0=x0, dt=0.001), law)


def test_cir_that_reaches_zero_keeps_its_mean_under_the_recommended_scheme():
    tables = run(STATISTICS, sde="cir", kappa=0.1, theta=0.1, sigma=0.5, T=10, dt=1 / 12)
    assert at_end(tables, "mean")["scheme"] == "fte"
    assert_agrees(at_end(tables, "mean"), 0.1)


def test_wright_fisher():
    tables = run(STATISTICS, sde="wright-fisher", a=0.75, b=1.5, T=8, dt=0.002, samples=20_000)
    assert_law(tables, stats.beta(1.5, 3))


def test_jacobi():
    tables = run(STATISTICS, sde="jacobi", theta=0.3, T=4, dt=0.001, samples=20_000)
    assert_law(tables, stats.beta(2 * 2 * 0.3 / 0.25, 2 * 2 * 0.7 / 0.25))


def test_logistic():
    tables = run(STATISTICS, sde="logistic", T=15, dt=0.002, samples=20_000)
    assert_law(tables, stats.gamma(2 / 0.25 - 1, scale=0.25 / 2))


def test_sis():
    """Its stationary mean and variance follow from Itô's formula for x and log x."""
    beta, removal, sigma = 2, 1, 0.5
    mean = beta * (2 * (beta - removal) - sigma**2) / (2 * beta**2 - sigma**2 * (beta + removal))
    tables = run(STATISTICS, sde="sis", x0=0.5, T=15, dt=0.002, samples=20_000)
    assert_agrees(at_end(tables, "mean"), mean)
    assert_agrees(at_end(tables, "variance"), mean * (beta - removal) / beta - mean**2)


def test_cev():
    mu, sigma, T = 0.05, 0.6, 4
    tables = run(STATISTICS, sde="cev", sigma=sigma, T=T, dt=0.001, samples=20_000)
    default = math.exp(-2 * mu / (sigma**2 * (1 - math.exp(-mu * T))))
    assert_agrees(at_end(tables, "absorbed_lower"), default)
    assert_agrees(at_end(tables, "mean"), math.exp(mu * T))
