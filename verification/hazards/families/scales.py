"""Equations with a scale in x that is far smaller than a coarse step's move, or than the state."""

import math

import numpy as np
from scipy import integrate, stats

from verification.oracles import laws
from verification.problems.model import HALF_LINE, LINE, Draw, Model
from verification.problems.questions import answerable
from verification.scalar.equation import equation


def extinction(draw: Draw) -> Model:
    """Feller's branching diffusion, from a population that may die out within a coarse step."""
    size, time = draw.size, draw.time
    r, y0 = draw.signed(0.1, 1.5), draw.log(0.02, 0.5)
    return Model(
        equation("r*x", "sqrt(v*x)", HALF_LINE, lower="absorbing"),
        {"r": r / time, "v": size / time},
        size * y0,
        time,
        pace=time * y0,
        questions={"absorbed_lower": lambda: answerable(math.exp(2 * r * y0 / math.expm1(-r)))},
        schemes=("fte",),
    )


def membrane(draw: Draw) -> Model:
    """A thin layer of drift between two absorbing ends. The scale function gives the odds."""
    size, time = draw.size, draw.time
    width, centre, y0 = draw.log(0.002, 0.05), draw.uniform(0.3, 0.7), draw.uniform(0.2, 0.8)
    strength = draw.signed(0.3, 1)
    y = np.linspace(0, 1, 200_001)
    pull = strength * stats.norm.cdf(y, centre, width)
    scale = integrate.cumulative_simpson(np.exp(-2 * pull), x=y, initial=0)
    peak = strength / (width * math.sqrt(2 * math.pi))
    return Model(
        equation(
            "a*exp(-((x - c)/w)^2/2)", "sigma", (0, "L"), lower="absorbing", upper="absorbing"
        ),
        {"a": peak * size / time, "c": centre * size, "w": width * size, "L": size}
        | {"sigma": size / math.sqrt(time)},
        size * y0,
        8 * time,  # under 1e-10 of the paths outlast it
        pace=time,
        questions={"absorbed_upper": lambda: answerable(np.interp(y0, y, scale) / scale[-1])},
        schemes=("em",),
    )


def vanishing(draw: Draw) -> Model:
    """Noise that vanishes like a root inside the domain, where the solution does not stick.

    The state keeps its mean, and a power of its size is a Bessel process.
    """
    beta, x0, end = draw.uniform(0.1, 0.42), draw.size * draw.log(0.5, 2), draw.time
    sigma, power = x0 ** (1 - beta) * draw.noise(1, 5), 1 - beta
    unit = (sigma * power) ** 2 * end
    law = stats.ncx2((1 - 2 * beta) / power, x0 ** (2 * power) / unit)

    def floor() -> float:
        beyond = integrate.quad(lambda z: law.sf(z ** (2 * power)), 0, np.inf)[0]
        return (unit ** (0.5 / power) * beyond - x0) / 2

    return Model(
        equation("0", "sigma*abs(x)^beta", LINE),
        {"sigma": sigma, "beta": beta},
        x0,
        end,
        pace=end,
        questions={"floor": floor},
        schemes=("em",),
        observables={"floor": "max(-x, 0)"},
    )


def offset(draw: Draw) -> Model:
    """A motion about a level that is up to 10^15 times as large."""
    size, time = draw.size, draw.time
    level, k = size * 10 ** draw.uniform(9, 15), draw.log(0.5, 4)
    x0 = level + 4 * size
    law = laws.ou(x0 - level, k / time, 0, size / math.sqrt(time), time)
    return Model(
        equation("k*(m - x)", "sigma", LINE),
        {"k": k / time, "m": level, "sigma": size / math.sqrt(time)},
        x0,
        time,
        pace=time / k,
        questions={"excess": law.mean, "square": lambda: law.var() + law.mean() ** 2},
        schemes=("em",),
        observables={"excess": "x - m", "square": "(x - m)^2"},
    )
