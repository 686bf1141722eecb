"""The oracles of `make verify`, held to one another and to values computed elsewhere."""

import math

import numpy as np
import pytest
from scipy.special import expit, logit

from verification.oracles import laws
from verification.oracles.backward import Diffusion
from verification.parts import PARTS
from verification.problems.generator import study_of
from verification.scoring.advice import followed


def same(x):
    return x


def one(x):
    return 1


WELL = Diffusion(lambda x: x - x**3, one, -4, 4, 2, 1)
ROUGH = Diffusion(lambda x: -np.sign(x), lambda x: 3, -21, 21, 0, 1)
LOGISTIC = Diffusion(lambda z: 0.995 - np.exp(z) / 1000, lambda z: 0.1, 3, 8, math.log(100), 5)
# The logit of dx = x (1 - x) (1 - 2x) dt + x (1 - x) dW.
LOGIT = Diffusion(lambda y: 0.5 - expit(y), one, -30, 30, 0, 50)

KNOWN = {
    "double well": (lambda: WELL.mean(same).value, 0.844269),
    "rough drift": (lambda: ROUGH.variance(same).value, 6.27314),
    "logistic": (lambda: LOGISTIC.mean(np.exp).value, 936.657),
    "far level": (lambda: LOGIT.reached(logit(0.005)).value, 0.106843),
    "absorbed CEV": (lambda: laws.cev_absorbed(1, 0.75, 1, 4), 0.406006),
    "reflected CEV": (lambda: laws.reflected_cev_quantile(1, 0.25, 1, 2, 0.5), 0.802494),
    "stiff OU": (lambda: laws.ou(0, 250, 0, 1, 1).var(), 0.002),
    "forced OU": (lambda: laws.forced_ou(0, 1, 5, 2 * math.pi, 0.1, 30).mean(), 0.123523),
    "CIR variance": (lambda: laws.cir(0.04, 20, 0.04, 0.3, 1).var(), 9e-5),
    "CIR median": (lambda: laws.cir(0.1, 1, 0.1, 0.3, 1).ppf(0.5), 0.08793),
    "far call": (lambda: laws.call(100, 0.05, 0.2, 1, 230), 0.000321993),
    "heavy tail": (lambda: laws.gbm(1, 0, 2, 1).var(), 53.5982),
    "Gompertz": (lambda: laws.gompertz(0.5, 1, 1, 0.5, 2).mean(), 0.868893),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_values(name):
    compute, truth = KNOWN[name]
    assert compute() == pytest.approx(truth, rel=2e-5)


def agrees(found, exact):
    """The solver is accurate, and does not understate its error."""
    return abs(found.value - exact) <= found.error + 1e-8 < 1e-5


def test_solver_matches_ou():
    solver, law = Diffusion(lambda x: 2 * (1 - x), one, -5, 7, 3, 1), laws.ou(3, 2, 1, 1, 1)
    assert agrees(solver.mean(same), law.mean())
    assert agrees(solver.variance(same), law.var())
    assert agrees(solver.mean(lambda x: 1.0 * (x < 1)), law.cdf(1))
    assert solver.mean(same).spread == pytest.approx(law.std())


@pytest.mark.parametrize("level", [-0.7, 1.1])
def test_solver_matches_brownian_passage(level):
    solver = Diffusion(lambda x: 0.4, one, -10, 10, 0, 2)
    capped = laws.integral(lambda t: 1 - laws.brownian_reached(level, 0.4, 1, t), 2)
    assert agrees(solver.reached(level), laws.brownian_reached(level, 0.4, 1, 2))
    assert agrees(solver.capped_time(level), capped)


def test_solver_matches_reflected_brownian_motion():
    solver = Diffusion(lambda x: -0.8, one, 0, 10, 0.5, 2)
    law = laws.ReflectedBrownian(0.5, -0.8, 1, 2)
    assert agrees(solver.mean(same), law.mean())
    assert agrees(solver.variance(same), law.var())
    assert agrees(solver.mean(lambda x: 1.0 * (x > 1)), law.sf(1))
    assert law.sf(law.ppf(0.25)) == pytest.approx(0.75)


def test_solver_matches_wright_fisher():
    solver = Diffusion(np.zeros_like, lambda x: np.sqrt(x * (1 - x)), 0, 1, 0.3, 1, (True, True))
    assert agrees(solver.variance(same), laws.jacobi_moments(0.3, 0, 0, 1, 1)[1])


@pytest.mark.parametrize("size", [1e-9, 1, 1e9])
def test_quadrature_holds_in_any_units(size):
    law = laws.bessel(size, 2.3, size, 2)
    assert (law.var() + law.mean() ** 2) / size**2 == pytest.approx(1 + 2.3 * 2)
    image = laws.Transformed(laws.brownian(0, 0, 0.5, 1), lambda y: size * np.sinh(y))
    assert image.var() / size**2 == pytest.approx(math.expm1(0.5) / 2)


@pytest.mark.parametrize("name", PARTS)
def test_each_family_gives_the_same_problem_twice(name):
    part = PARTS[name]
    for number in range(len(part.families)):
        assert part.problem(0, number) == part.problem(0, number) != part.problem(2, number)


def test_advice_is_followed_to_the_letter():
    spec = {"sde": {}, "studies": {"statistics": {"dt": 0.1, "d": 1}}}
    advice = [
        "mean is off with `d: 1`. Set `schemes: em` and `dt: 1/400`, or leave out `dt`.",
        "q50 is off. Set `dt: 0.01` and `barrier: 0.001`. Set `boundaries: {lower: absorbing}`.",
    ]
    mended = followed(spec, advice, "mean")
    assert study_of(mended) == {"schemes": "em", "dt": "1/400", "barrier": 0.001}
    assert mended["sde"] == {"boundaries": {"lower": "absorbing"}}
    assert study_of(followed(spec, ["It is off. Leave out `dt`."], "mean")) == {"d": 1}
