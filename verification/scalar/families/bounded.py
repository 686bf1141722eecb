"""Jacobi processes, between two ends."""

import math

import numpy as np

from verification.oracles import laws
from verification.oracles.backward import Diffusion
from verification.problems.model import Draw, Model, Questions
from verification.problems.questions import answerable
from verification.scalar.equation import equation
from verification.scalar.solver import precise


def _jacobi(
    draw: Draw, y0: float, k: float, m: float, sigma: float, more: Questions, **ends: str
) -> Model:
    size = draw.size
    mean, variance = laws.jacobi_moments(y0, k, m, sigma, draw.time)
    questions: Questions = {
        "mean": lambda: size * mean,
        "variance": lambda: size**2 * variance,
        "diversity": lambda: 2 * (mean - mean**2 - variance),
    }
    return Model(
        equation("k*(m - x)", "sigma*sqrt(x*(L - x))", (0, "L"), **ends),
        {"k": k, "m": size * m, "sigma": sigma, "L": size},
        size * y0,
        draw.time,
        pace=1 / max(k, sigma**2),
        questions=questions | more,
        schemes=("abem",),
        observables={"diversity": "2*(x/L)*(1 - x/L)"},
    )


def jacobi(draw: Draw) -> Model:
    k, m = draw.rate(0.5, 15), draw.uniform(0.2, 0.8)
    sigma = math.sqrt(2 * k * min(m, 1 - m) / draw.log(0.5, 8))  # on both sides of Feller's bound
    return _jacobi(draw, draw.uniform(0.05, 0.95), k, m, sigma, {})


def wright_fisher(draw: Draw) -> Model:
    """Genetic drift alone. Both ends are exits, whether or not the spec declares them."""
    y0, sigma = draw.log(0.03, 0.6), draw.noise(0.6, 1.8)
    if draw.chance(0.3):
        return _jacobi(draw, y0, 0, 0, sigma, {})
    solver = Diffusion(
        np.zeros_like, lambda y: np.sqrt(y * (1 - y)), 0, 1, y0, sigma**2 * draw.time, (True, True)
    )
    lost: Questions = {
        "absorbed_lower": lambda: answerable(precise(draw, solver.reached(0))),
        "absorbed_upper": lambda: answerable(precise(draw, solver.reached(1))),
    }
    return _jacobi(draw, y0, 0, 0, sigma, lost, lower="absorbing", upper="absorbing")


def tangent(draw: Draw) -> Model:
    """A pole at each end, both out of reach. (1 + sin(x/L))/2 is a Jacobi process."""
    size, sigma = draw.size, draw.noise(0.6, 1.5)
    a, angle = sigma**2 * draw.log(0.7, 4), draw.signed(0, 1.2)
    end = draw.time * draw.uniform(1, 4)
    mean, var = laws.jacobi_moments((1 + math.sin(angle)) / 2, a + sigma**2 / 2, 0.5, sigma, end)
    return Model(
        equation("-a*tan(x/L)", "sigma", ("-pi*L/2", "pi*L/2")),
        {"a": size * a, "sigma": size * sigma, "L": size},
        size * angle,
        end,
        pace=1 / (a + sigma**2),
        questions={"height": lambda: 2 * mean - 1, "square": lambda: 4 * var + (2 * mean - 1) ** 2},
        schemes=("abem",),
        observables={"height": "sin(x/L)", "square": "sin(x/L)^2"},
        deviations={"height": 0.4},
    )
