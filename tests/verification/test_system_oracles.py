"""The oracles for systems, held to published values and to closed forms."""

import math

import numpy as np
import pytest

from verification.oracles import laws, linear, options
from verification.scoring.advice import followed


@pytest.mark.parametrize("time", [1e-6, 1, 1e6])
@pytest.mark.parametrize(
    ("case", "price"),
    [
        ((6.21, 0.019, 0.61, -0.7, 0.010201, 1, 0.0319), 6.806113),  # Broadie and Kaya
        ((0.5, 0.04, 1, -0.9, 0.04, 10, 0), 13.084670),  # Andersen
    ],
)
def test_heston_in_any_unit_of_time(case, price, time):
    k, m, xi, rho, v0, t, r = case
    growth, rates = math.exp(r * t), (rate / time for rate in (v0, k, m, xi))
    call = options.heston_call(100 * growth, 100, *rates, rho, t * time)
    assert call / growth == pytest.approx(price, abs=1e-6)


def test_margrabe():
    assert options.margrabe(100, 100, 0.2, 0.3, 0.5, 1) == pytest.approx(10.524316, abs=1e-6)


def test_oscillator_settles():
    k, c, sigma = 2, 3, 0.7
    _, found = linear.gaussian([1, 0], [[0, 1], [-k, -c]], [[0, 0], [0, sigma**2]], 50)
    assert found == pytest.approx(np.diag([sigma**2 / (2 * c * k), sigma**2 / (2 * c)]))


@pytest.mark.parametrize("k", [0.5, 600])
def test_gaussian_moments_match_ou(k):
    (mean,), ((variance,),) = linear.gaussian([2], [[-k]], [[9]], 1)
    assert (mean, variance) == pytest.approx(laws.ou(2, k, 0, 3, 1).stats())


def test_birth_and_death_settles():
    (mean,), ((variance,),) = linear.network([10], [[1], [-1]], [[100, 0], [0, 2]], 30)
    assert (mean, variance) == pytest.approx((50, 50))


def test_conversion_is_binomial():
    means, covariances = linear.network([100, 0], [[-1, 1]], [[0, 1, 0]], math.log(4))
    assert means == pytest.approx([25, 75])
    assert covariances == pytest.approx(18.75 * np.array([[1, -1], [-1, 1]]))


def test_two_motions_reflected_from_the_origin():
    assert laws.ReflectedBrownian(0, 0, 1, 1).mean() ** 2 == pytest.approx(2 / math.pi)


def test_response_to_a_table():
    assert linear.response([0, 1, 2], [0, 1, 2], False, 1) == pytest.approx(1 + math.exp(-2))
    assert linear.response([0, 1, 2], [0, 1, 2], True, 1) == pytest.approx(1 - math.exp(-1))


def test_advice_for_a_system_keeps_the_other_ends():
    spec = {"sde": {"boundaries": {"V": {"upper": "absorbing"}}}, "studies": {"statistics": {}}}
    advice = [
        "mean of V is off. Set `schemes: abem+fte` and `boundaries: {V: {lower: reflecting}}`.",
        "mean of S is off. Set `schemes: em`.",
    ]
    assert followed(spec, advice, "mean of V") == {
        "sde": {"boundaries": {"V": {"lower": "reflecting", "upper": "absorbing"}}},
        "studies": {"statistics": {"schemes": "abem+fte"}},
    }
