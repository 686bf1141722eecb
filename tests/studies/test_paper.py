"""The paper's experiments against independent values."""

import math

import pytest
from scipy import stats
from support import CONFIGS, LEAST_P, SIGMAS, assert_agrees, one, run, select

import abcli
from abcli.spec.experiment import load

# The chance to stay inside for EM, SEM and TE, from 200,000 paths of another implementation.
INSIDE = {
    ("gbm", None): {
        2.5: (0.9962, 0.9968, 0.9967),
        3: (0.9535, 0.9585, 0.9584),
        3.5: (0.7903, 0.8063, 0.8106),
    },
    ("allen-cahn", None): {
        1: (1, 1, 1),
        1.5: (0.9682, 0.9748, 0.9741),
        2: (0.5915, 0.6329, 0.6602),
    },
    ("hat", 0.5): {1: (1, 1, 1), 1.3: (1, 1, 1), 1.6: (1, 1, 1)},
    ("hat", 1): {1: (1, 1, 1), 1.3: (0.9932, 0.9940, 0.9950), 1.6: (0.9105, 0.9150, 0.9274)},
}
# L² at dt = 1e-2 and 1e-3, and L⁴ at 1e-2, from 64,000 paths of another implementation.
STRONG = {
    "allen-cahn": {
        1: (0.1612, 0.0434, 0.252),
        1.5: (0.4831, 0.1782, 0.697),
        2: (0.8765, 0.4341, 1.117),
    },
    "hat": {1: (0.0641, 0.0139, 0.086), 1.3: (0.1168, 0.0289, 0.160), 1.6: (0.1931, 0.0540, 0.261)},
}


@pytest.mark.parametrize(("model", "height"), INSIDE)
def test_boundary_probabilities(model, height):
    expected, samples = INSIDE[model, height], 200_000
    parameters = {"lambda": list(expected)} | ({"height": height} if height else {})
    x0 = 0.1 if model == "gbm" else "uniform"
    rows = run(parameters, sde=model, x0=x0, d=0.5, dt=0.01, samples=samples)["boundary"]
    for noise, values in expected.items():
        own = select(rows, **{"lambda": noise})
        assert one(own, scheme="abem")["inside"] == samples
        for scheme, p in zip(("em", "sem", "te"), values, strict=True):
            allowed = SIGMAS * math.sqrt(2 * p * (1 - p) / samples) + 0.00005  # and its rounding
            assert one(own, scheme=scheme)["proportion"] == pytest.approx(p, abs=allowed)


def test_gbm_boundary_closed_forms():
    rows = run({"lambda": 3.5}, sde="gbm", dt=0.01, samples=10**6, schemes=["em", "sem"])
    for scheme, margin, quoted in (("em", 0.99, 0.791318), ("sem", 1, 0.807376)):
        p = stats.norm.cdf(margin / 0.35) ** 100
        assert p == pytest.approx(quoted, abs=5e-7)
        row = one(rows["boundary"], scheme=scheme)
        test = stats.binomtest(row["inside"], row["samples"], p)
        assert test.pvalue > LEAST_P
        assert (row["ci_low"], row["ci_high"]) == pytest.approx(tuple(test.proportion_ci()))


@pytest.mark.parametrize("model", STRONG)
def test_strong_errors_of_abem(model):
    samples, expected = 8000, STRONG[model]
    settings = {"d": 0.5, "dt": [1e-2, 1e-3], "p": [2, 4], "reference": {"dt": 1e-5}}
    rows = run(settings, {"lambda": list(expected)}, sde=model, samples=samples)["convergence"]
    for noise, values in expected.items():
        for (p, dt), value in zip(((2, 1e-2), (2, 1e-3), (4, 1e-2)), values, strict=True):
            row = one(rows, p=p, dt=dt, **{"lambda": noise})
            assert_agrees(row, value, "error", error=0.008 * value)


def test_only_the_printed_hat_disagrees_with_the_published_counts():
    for name in ("gbm", "allen-cahn", "hat"):
        rows = abcli.run(CONFIGS / f"{name}.yaml", only="boundary")["boundary"].records()
        for row in rows:
            impossible = row.get("height") == 0.5 and row["published"] < 100
            assert row["consistent"] == ("no" if impossible else "yes")
            inside = round(row["probability"] * 100_000)
            counts = [[row["published"], 100 - row["published"]], [inside, 100_000 - inside]]
            assert row["p_value"] == pytest.approx(stats.fisher_exact(counts).pvalue, rel=1e-6)


def test_gbm_is_unresolved_at_the_papers_sample_size():
    orders = abcli.run(CONFIGS / "gbm.yaml", only="convergence")["convergence-order"].records()
    row = one(orders, **{"lambda": 3.5})
    assert row["verdict"] == "unresolved"
    assert "a few paths carry" in row["reason"]


@pytest.mark.parametrize(("d", "median", "rounding"), [(0.5, 0.23, 0.005), (1, 0.015, 0.0005)])
def test_the_median_error_of_gbm(d, median, rounding):
    unscaled = {"studies": "pathwise", "epsilon": 0.5}
    tables = run(unscaled, {"lambda": 3.5}, sde="gbm", d=d, dt=1e-3, samples=5000)
    assert_agrees(one(tables["pathwise-scaled"], quantity="q50"), median, error=rounding / SIGMAS)


@pytest.mark.parametrize("name", ["gbm", "allen-cahn", "hat"])
def test_the_shipped_specs_are_at_full_scale(name):
    studies = load(CONFIGS / f"{name}.yaml").resolved_spec()["studies"]
    assert (studies["boundary"]["samples"], studies["boundary"]["dt"]) == (100, 0.01)
    convergence = studies["convergence"]
    assert (convergence["samples"], convergence["d"]) == (300, 0.5)
    assert convergence["dt"] == [1e-2, 1e-3, 1e-4, 1e-5]
    fine = {"scheme": "abem", "dt": 1e-7, "d": 0.5}
    assert convergence["reference"] == ("exact" if name == "gbm" else fine)
