"""Nonlinear equations that are a Brownian motion or an OU process in another coordinate."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import expit

from verification.oracles import laws
from verification.problems.model import HALF_LINE, LINE, Draw, Model
from verification.problems.questions import of_law, of_passage
from verification.scalar.equation import equation


def _image(
    draw: Draw, sde: dict[str, Any], shape: Callable[[Any], Any], sigma: float, scheme: str
) -> Model:
    """x = L shape(y), where y is a Brownian motion with drift."""
    y0, mu = draw.signed(0, 1.5), draw.signed(0.1, 1.5) / draw.time
    end = draw.time * draw.uniform(1, 2)
    base = laws.brownian(y0, mu, sigma, end)
    level = float(base.ppf(draw.uniform(0.1, 0.9)))
    law = laws.Transformed(base, lambda y: draw.size * shape(y))
    arrived = partial(laws.brownian_reached, level - y0, mu, sigma)
    return Model(
        sde,
        {"mu": mu, "sigma": sigma, "L": draw.size},
        draw.size * float(shape(y0)),
        end,
        pace=1 / max(abs(mu), sigma**2, 1 / end),
        questions=of_law(draw, law) | of_passage(arrived, end, "level"),
        schemes=(scheme,),
        level=draw.size * float(shape(level)),
    )


def logit(draw: Draw) -> Model:
    sde = equation("x*(1 - x/L)*(mu + sigma^2*(0.5 - x/L))", "sigma*x*(1 - x/L)", (0, "L"))
    return _image(draw, sde, expit, draw.noise(0.4, 2.5), "abmil")


def sinh(draw: Draw) -> Model:
    sde = equation("sigma^2*x/2 + mu*sqrt(L^2 + x^2)", "sigma*sqrt(L^2 + x^2)", LINE)
    return _image(draw, sde, np.sinh, draw.noise(0.15, 0.4), "te")


def gompertz(draw: Draw) -> Model:
    k, x0, end = draw.rate(0.5, 10), draw.size * draw.log(0.01, 3), draw.time * draw.uniform(1, 2)
    sigma = draw.uniform(0.15, 0.6) * math.sqrt(k)
    return Model(
        equation("-k*x*log(x/L)", "sigma*x", HALF_LINE),
        {"k": k, "L": draw.size, "sigma": sigma},
        x0,
        end,
        pace=1 / k,
        questions=of_law(draw, laws.gompertz(x0, k, draw.size, sigma, end)),
        schemes=("abem",),
    )
