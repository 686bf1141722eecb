"""Relatives of the Bessel process: a root or a pole at 0."""

import math
from functools import partial

from verification.oracles import laws
from verification.problems.model import HALF_LINE, Draw, Model, Questions
from verification.problems.questions import of_law, of_passage
from verification.scalar.equation import equation


def cir(draw: Draw) -> Model:
    k, m, end = draw.rate(0.5, 25), draw.size * draw.log(0.3, 2), draw.time
    feller = draw.log(1.05, 10) if draw.chance(0.55) else draw.log(0.3, 0.95)
    x0, sigma = m * draw.log(0.3, 3), math.sqrt(2 * k * m / feller)
    questions = of_law(draw, laws.cir(x0, k, m, sigma, end))
    questions["integral[rate]"] = lambda: laws.reverting_integral(x0, k, m, end)
    if feller > 1:
        questions["reached[level]"] = lambda: 0.0
    return Model(
        equation("k*(m - x)", "sigma*sqrt(x)", HALF_LINE),
        {"k": k, "m": m, "sigma": sigma},
        x0,
        end,
        pace=min(1, feller) / k,
        questions=questions,
        schemes=("fte", "abem"),
        observables={"rate": "x"},
        level=0,
    )


def cev(draw: Draw) -> Model:
    lower = "reflecting" if draw.chance(0.2) else "absorbing"
    beta = draw.uniform(0.1, 0.35) if lower == "reflecting" else draw.uniform(0.25, 0.8)
    x0, end = draw.size * draw.log(0.5, 2), draw.time * draw.uniform(1, 4)
    sigma = x0 ** (1 - beta) * draw.noise(0.6, 1.2)
    questions: Questions
    if lower == "reflecting":
        questions = {"q50": lambda: laws.reflected_cev_quantile(x0, beta, sigma, end, 0.5)}
    else:
        questions = of_passage(partial(laws.cev_absorbed, x0, beta, sigma), end, "lower")
        questions["mean"] = lambda: x0
    return Model(
        equation("0", "sigma*x^beta", HALF_LINE, lower=lower),
        {"sigma": sigma, "beta": beta},
        x0,
        end,
        pace=draw.time,
        questions=questions,
        schemes=("abem",),
    )


def bessel(draw: Draw) -> Model:
    dimension, sigma = draw.uniform(2.2, 6), draw.size * draw.noise(0.5, 1.5)
    x0, end = draw.size * draw.log(0.3, 2), draw.time * draw.uniform(1, 2)
    questions = of_law(draw, laws.bessel(x0, dimension, sigma, end))
    questions["square"] = lambda: x0**2 + dimension * sigma**2 * end
    return Model(
        equation("c/x", "sigma", HALF_LINE),
        {"c": sigma**2 * (dimension - 1) / 2, "sigma": sigma},
        x0,
        end,
        pace=min(end, (x0 / sigma) ** 2),
        questions=questions,
        schemes=("sem",),
        observables={"square": "x^2"},
    )
