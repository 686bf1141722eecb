"""The catalogue's models that are written as on paper, against independent answers."""

import math

import numpy as np
import pytest
from scipy import integrate
from support import assert_agrees, at_end, run

pytestmark = pytest.mark.filterwarnings("ignore::abcli.AbcliWarning")


def statistics(model, observables, **settings):
    study = {"step_check": False} | ({"observables": observables} if observables else {})
    return run(sde=model, studies={"statistics": study}, **settings)


def test_heston_gives_the_call_of_broadie_and_kaya():
    parameters = {"r": 0.0319, "kappa": 6.21, "theta": 0.019, "xi": 0.61, "rho": -0.7}
    call = {"call": "exp(-r * T) * max(S - 100, 0)"}
    found = statistics("heston", call, parameters=parameters, V0=0.010201, dt=1 / 400, samples=4e4)
    assert_agrees(at_end(found, "call"), 6.806113)


def test_normal_sabr_has_its_moments():
    """With beta = 0 and far from 0, Itô's formula gives both in closed form."""
    alpha, nu, rho = 0.3, 0.4, -0.3
    moments = {"square": "(F - 10)^2", "product": "(F - 10) * alpha"}
    found = statistics("sabr", moments, beta=0, F0=10, dt=0.005, d=2, samples=4e4)
    square = alpha**2 * math.expm1(nu**2) / nu**2
    assert_agrees(at_end(found, "square"), square)
    assert_agrees(at_end(found, "product"), rho * nu * square)


def test_sir_without_recovery_is_logistic():
    """Then S = 1 - I, and the backward equation gives the mean of I."""
    beta, sigma, width, points = 3, 0.3, 0.02, 801
    z = math.log(0.05 / 0.95) + width * (np.arange(points) - points // 2)  # the logit of I
    share = 1 / (1 + np.exp(-z))

    def backward(_, u):
        slope = np.gradient(u, width)
        bend = np.pad(np.diff(u, 2), 1) / width**2
        return (beta + sigma**2 * (share - 0.5)) * slope + sigma**2 / 2 * bend

    mean = integrate.solve_ivp(backward, (0, 1), share, rtol=1e-7).y[points // 2, -1]
    found = statistics("sir", {"infected": "I"}, gamma=0, dt=2e-4, d=2, samples=4000)
    assert_agrees(at_end(found, "infected"), mean)


def test_sir_with_faint_noise_keeps_the_invariant_of_kermack_and_mckendrick():
    invariant = {"kept": "S + I - gamma / beta * log(S)"}
    found = statistics("sir", invariant, sigma=0.1, dt=2e-4, d=2, samples=400)
    # Itô's term adds gamma sigma^2 / (2 beta) times the integral of I^2: under a standard error.
    assert_agrees(at_end(found, "kept"), 1 - math.log(0.95) / 3)


def test_noise_raises_the_invariant_of_lotka_and_volterra_at_a_constant_rate():
    invariant = {"H": "c * X - m * log(X) + b * Y - a * log(Y)"}
    found = statistics("lotka-volterra", invariant, T=2, dt=1e-3, d=2, samples=1e4)
    assert_agrees(at_end(found, "H"), 2.5 - math.log(1.5) + 2 * 0.04)


def test_decision_chooses_the_upper_threshold_as_often_as_it_should():
    found = statistics("decision", None, T=2, dt=1e-3, samples=2e4)
    assert_agrees(at_end(found, "absorbed_upper"), 0.413079)
