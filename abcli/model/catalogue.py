"""The built-in models. They are data, written as in a spec, and compile like any user's."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Entry:
    title: str
    sde: Mapping[str, Any]
    parameters: Mapping[str, float]
    x0: float | Mapping[str, float]


_HAT = "2 * height * max(0, min(x, 1 - x))"

CATALOGUE = {
    "gbm": Entry(
        "Geometric Brownian motion",
        {
            "drift": "-x",
            "diffusion": "lambda * x",
            "domain": [0, "inf"],
            "exact": "x0 * exp(-(1 + lambda^2 / 2) * t + lambda * W)",
        },
        {"lambda": 1},
        x0=0.1,
    ),
    "allen-cahn": Entry(
        "Allen-Cahn type equation",
        {"drift": "x - x^3", "diffusion": "lambda * (1 - x^2)", "domain": [-1, 1]},
        {"lambda": 1},
        x0=0,
    ),
    "hat": Entry(
        "Hat function, with a kink at 1/2",
        {"drift": f"-{_HAT}", "diffusion": f"lambda * ({_HAT})", "domain": [0, 1]},
        {"height": 0.5, "lambda": 1},
        x0=0.5,
    ),
    "cir": Entry(
        "Cox-Ingersoll-Ross short rate",
        {"drift": "kappa * (theta - x)", "diffusion": "sigma * sqrt(x)", "domain": [0, "inf"]},
        {"kappa": 1, "theta": 0.1, "sigma": 0.3},
        x0=0.1,
    ),
    "wright-fisher": Entry(
        "Wright-Fisher allele frequency with mutation",
        {
            "drift": "(a * (1 - x) - b * x) / 2",
            "diffusion": "sqrt(x * (1 - x) / 2)",
            "domain": [0, 1],
        },
        {"a": 1, "b": 1},
        x0=0.5,
    ),
    "jacobi": Entry(
        "Jacobi process, mean-reverting on an interval",
        {
            "drift": "kappa * (theta - x)",
            "diffusion": "sigma * sqrt(x * (1 - x))",
            "domain": [0, 1],
        },
        {"kappa": 2, "theta": 0.5, "sigma": 0.5},
        x0=0.5,
    ),
    "sis": Entry(
        "SIS epidemic: the infected among N",
        {
            "drift": "beta * x * (N - x) - (mu + gamma) * x",
            "diffusion": "sigma * x * (N - x)",
            "domain": [0, "N"],
        },
        {"beta": 2, "gamma": 0.75, "mu": 0.25, "sigma": 0.5, "N": 1},
        x0=0.1,
    ),
    "logistic": Entry(
        "Logistic growth in a noisy environment",
        {"drift": "r * x * (1 - x / K)", "diffusion": "sigma * x", "domain": [0, "inf"]},
        {"r": 1, "K": 1, "sigma": 0.5},
        x0=0.5,
    ),
    "cev": Entry(
        "Constant elasticity of variance, absorbed at 0",
        {
            "drift": "mu * x",
            "diffusion": "sigma * x^beta",
            "domain": [0, "inf"],
            "boundaries": {"lower": "absorbing"},
        },
        {"mu": 0.05, "sigma": 0.5, "beta": 0.5},
        x0=1,
    ),
    "decision": Entry(
        "Drift-diffusion between two thresholds",
        {
            "dx": "v dt + sigma dW",
            "domain": [0, "a"],
            "boundaries": {"lower": "absorbing", "upper": "absorbing"},
        },
        {"v": 1, "sigma": 1, "a": 0.8},
        x0=0.2,
    ),
    "heston": Entry(
        "Heston: a price and its variance",
        {
            "dS": "r * S dt + sqrt(V) * S dW1",
            "dV": "kappa * (theta - V) dt + xi * sqrt(V) dW2",
            "domain": {"S": [0, "inf"], "V": [0, "inf"]},
            "correlation": {"W1 W2": "rho"},
        },
        {"r": 0.03, "kappa": 2, "theta": 0.04, "xi": 0.3, "rho": -0.7},
        x0={"S": 100, "V": 0.04},
    ),
    "sabr": Entry(
        "SABR: a forward, absorbed at 0, and its volatility",
        {
            "dF": "alpha * F^beta dW1",
            "dalpha": "nu * alpha dW2",
            "domain": {"F": [0, "inf"], "alpha": [0, "inf"]},
            "boundaries": {"F": {"lower": "absorbing"}},
            "correlation": {"W1 W2": "rho"},
        },
        {"beta": 0.5, "nu": 0.4, "rho": -0.3},
        x0={"F": 1, "alpha": 0.3},
    ),
    # The recovered are 1 - S - I. As a state, their start would take the name R0.
    "sir": Entry(
        "SIR epidemic, in shares, with noise in transmission",
        {
            "dS": "-beta * S * I dt - sigma * S * I dW",
            "dI": "(beta * S - gamma) * I dt + sigma * S * I dW",
            "domain": {"S": [0, 1], "I": [0, 1]},
        },
        {"beta": 3, "gamma": 1, "sigma": 0.3},
        x0={"S": 0.95, "I": 0.05},
    ),
    "lotka-volterra": Entry(
        "Lotka-Volterra prey and predators",
        {
            "dX": "X * (a - b * Y) dt + sigma1 * X dW1",
            "dY": "Y * (c * X - m) dt + sigma2 * Y dW2",
            "domain": {"X": [0, "inf"], "Y": [0, "inf"]},
        },
        {"a": 1, "b": 1, "c": 1, "m": 1, "sigma1": 0.2, "sigma2": 0.2},
        x0={"X": 1.5, "Y": 1},
    ),
}
