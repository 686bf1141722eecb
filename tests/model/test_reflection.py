"""ABEP, real barriers and the Skorokhod maps."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from support import LEAST_P, affine, assert_mean, increments, one, run, sde_of, select

import abcli

PHI = stats.norm.cdf
LOWER, BOTH = {"lower": "reflecting"}, {"lower": "reflecting", "upper": "reflecting"}


def final(spec, scheme="abep", steps=1, T=1, **settings):
    settings = {"samples": 200_000, "T": T, "dt": T / steps, **settings}
    return abcli.simulate(sde_of(spec), scheme=scheme, **settings).x[:, -1]


def test_one_step_is_exact_at_one_barrier():
    x = final(affine([0, "inf"], boundaries=LOWER), x0=0.1, T=2.5)
    assert_mean(x, 1.264089)
    assert_mean(x * x, 2.51)
    assert stats.kstest(x, stats.foldnorm(0.1 / 2.5**0.5, scale=2.5**0.5).cdf).pvalue > LEAST_P


@pytest.mark.parametrize("g", [0.7, -0.7])
def test_one_step_with_drift_at_an_upper_barrier(g):
    spec = affine(["-inf", 0], f0=0.5, g0=g, boundaries={"upper": "reflecting"})
    start, drift, s = 0.2, -0.5, abs(g)  # of the mirror image

    def cdf(y):
        image = np.exp(2 * drift * y / s**2) * PHI((-y - start - drift) / s)
        return PHI((y - start - drift) / s) - image

    assert stats.kstest(-final(spec, x0=-start), cdf).pvalue > LEAST_P


@pytest.mark.parametrize(("T", "mean", "samples"), [(0.25, 0.404517, 100_000), (4, 0.5, 5000)])
def test_one_step_is_exact_between_two_barriers(T, mean, samples):
    k = np.pi * np.arange(1, 20)[:, None]

    def cdf(y):
        return y + 2 * (np.exp(-k * k * T / 2) * np.cos(0.2 * k) * np.sin(k * y) / k).sum(axis=0)

    x = final(affine([0, 1], boundaries=BOTH), x0=0.2, T=T, samples=samples)
    assert_mean(x, mean)
    assert stats.kstest(x, cdf).pvalue > LEAST_P


def test_drift_between_two_barriers_settles_to_its_exponential_law():
    x = final(affine([0, 1], f0=-1, boundaries=BOTH), x0=0.9, T=4, samples=5000)
    assert stats.kstest(x, stats.truncexpon(2, scale=0.5).cdf).pvalue > LEAST_P


def test_artificial_barriers_reflect_like_real_ones():
    x = final(affine([-0.25, "inf"]), x0=0.1, T=2.5, barrier=0.25)
    assert_mean(x, 1.264089)


def test_projection_has_its_known_bias():
    spec = affine([0, "inf"], boundaries=LOWER)
    assert_mean(final(spec, "pem", steps=16, x0=0), 0.664637)
    assert_mean(final(spec, "abem", steps=16, x0=0), 0.664637)
    s = math.sqrt(2.5)
    assert_mean(final(spec, "pem", x0=0.1, T=2.5), 0.1 * PHI(0.1 / s) + s * stats.norm.pdf(0.1 / s))


@pytest.mark.parametrize("domain", [[0, "inf"], [0, 1]])
def test_coupled_abep_reflects_the_reference_path(domain):
    """With constant coefficients ABEP is exact, so every step size must give the same path."""
    spec = affine(domain, f0=-1, boundaries=BOTH if domain[1] == 1 else LOWER)
    reference = {"scheme": "abep", "dt": 1 / 64}
    tables = run(spec, x0=0.2, dt=[1, 1 / 8], reference=reference, schemes=["abep", "abem"])
    assert max(row["error"] for row in select(tables["convergence"], scheme="abep")) < 1e-14
    assert min(row["error"] for row in select(tables["convergence"], scheme="abem")) > 0.1
    assert "rounding" in one(tables["convergence-order"], scheme="abep")["reason"]


def test_abep_leaves_the_noise_of_other_schemes_alone():
    spec = {"sde": "allen-cahn", "d": 0.5, "dt": [0.1, 0.01], "samples": 100}
    beside = run(spec, schemes=["abep", "abem"])["convergence"]
    assert select(beside, scheme="abem") == run(spec, schemes="abem")["convergence"]


def test_abep_is_euler_while_the_barriers_are_out_of_reach():
    sde, settings = abcli.SDE.from_catalogue("allen-cahn", {"lambda": 0.1}), {"samples": 50}
    x = [abcli.simulate(sde, dt=0.01, scheme=s, **settings).x for s in ("abep", "em")]
    np.testing.assert_allclose(*x, atol=1e-14)


@pytest.mark.parametrize("scheme", ["abem", "abep", "abrem"])
def test_regulators_account_for_the_path(scheme):
    dw = 3 * increments(50, 20)
    sde = sde_of(affine([0, 1], boundaries=BOTH))
    paths = abcli.simulate(sde, x0=0.5, scheme=scheme, increments=dw, regulators=True)
    free = 0.5 + np.cumsum(dw, axis=1)
    np.testing.assert_allclose(paths.x[:, 1:], free + (paths.L - paths.U)[:, 1:], atol=1e-12)
    assert np.diff(paths.L).min() >= 0 and np.diff(paths.U).min() >= 0


def test_the_regulator_of_brownian_motion_has_the_mean_of_local_time():
    sde = sde_of(affine([0, "inf"], boundaries=LOWER))
    paths = abcli.simulate(sde, x0=0, dt=0.5, scheme="abep", samples=100_000, regulators=True)
    assert_mean(paths.L[:, -1], math.sqrt(2 / math.pi))


def test_pem_sticks_to_the_boundary_and_counts_as_leaving():
    sde = abcli.SDE.from_catalogue("allen-cahn", {"lambda": 2})
    x = abcli.simulate(sde, dt=0.01, scheme="pem", samples=500).x
    touched = (np.abs(x) == 1).any(axis=1)
    assert touched.any() and np.all(np.abs(x[touched, -1]) == 1)
    tables = run({"lambda": 2}, sde="allen-cahn", dt=0.01, schemes="pem", samples=500)
    assert one(tables["boundary"])["inside"] == np.count_nonzero(~touched)


def one_sided(w, lo):
    return np.array([w[t] + max(0, *(lo - w[: t + 1])) for t in range(len(w))])


def two_sided(w, lo, hi):
    """The explicit formula, by brute force."""
    x = one_sided(w, lo)
    return np.array(
        [
            x[t] - max(min(max(x[s] - hi, 0), min(x[s : t + 1]) - lo) for s in range(t + 1))
            for t in range(len(w))
        ]
    )


PATHS = st.lists(st.floats(-5, 5), min_size=12, max_size=12).map(np.array)


@given(PATHS, st.floats(-2, 0), st.floats(0.01, 2))
def test_maps_agree_with_the_explicit_formulas(w, lo, hi):
    np.testing.assert_allclose(abcli.skorokhod(w, lo)[0], one_sided(w, lo), atol=1e-12)
    np.testing.assert_allclose(abcli.skorokhod(w, upper=hi)[0], -one_sided(-w, -hi), atol=1e-12)
    x, up, down = abcli.skorokhod(w, lo, hi)
    np.testing.assert_allclose(x, two_sided(w, lo, hi), atol=1e-12)
    np.testing.assert_allclose(x, w + up - down, atol=1e-12)
    assert np.all(x[np.diff(up, prepend=0) > 0] == lo)
    assert np.all(x[np.diff(down, prepend=0) > 0] == hi)


@given(PATHS, PATHS, st.floats(0.01, 1))
def test_maps_are_lipschitz(w, change, size):
    gap = size * np.abs(change).max()
    for upper, constant in ((math.inf, 2), (1, 4)):
        x, y = abcli.skorokhod([w, w + size * change], 0, upper)[0]
        assert np.abs(x - y).max() <= constant * gap + 1e-12


@given(PATHS)
def test_abem_is_the_map_of_its_own_free_path(dw):
    sde = abcli.SDE.from_catalogue("allen-cahn")
    paths = abcli.simulate(sde, x0=0, barrier=0.1, increments=dw, regulators=True)
    x = paths.x[0, :-1]
    w = np.cumsum([0, *((x - x**3) / len(dw) + (1 - x**2) * dw)])
    mapped = abcli.skorokhod(w, -0.9, 0.9)
    np.testing.assert_allclose(mapped, [paths.x[0], paths.L[0], paths.U[0]], atol=1e-12)
