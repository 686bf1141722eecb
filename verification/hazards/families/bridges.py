"""Questions that turn on what a path does between grid points."""

import math

import numpy as np

from verification.oracles.backward import Diffusion
from verification.problems.model import HALF_LINE, LINE, Draw, Model
from verification.problems.questions import answerable
from verification.scalar.equation import equation
from verification.scalar.solver import precise


def collapsing(draw: Draw) -> Model:
    """Brownian motion between ends that close in like a square root.

    Divided by the end, and on a logarithmic clock, it is a linear equation between fixed ends.
    """
    size, time = draw.size, draw.time
    k, sigma, y0 = draw.uniform(0.7, 0.99), draw.log(0.3, 1), draw.uniform(-0.5, 0.5)
    solver = Diffusion(
        lambda y: k * y / 2, lambda y: sigma, -1, 1, y0, -math.log(1 - k) / k, (True, True)
    )
    ends = "-a*sqrt(1 - k*t)", "a*sqrt(1 - k*t)"
    return Model(
        equation("0", "sigma", ends, lower="absorbing", upper="absorbing"),
        {"a": size, "k": k / time, "sigma": sigma * size / math.sqrt(time)},
        size * y0,
        time,
        pace=time,
        questions={
            "absorbed_upper": lambda: answerable(
                precise(draw, solver.mean(lambda y: 1.0 * (y >= 1)))
            )
        },
        schemes=("em",),
    )


def taylor(draw: Draw) -> Model:
    """A level for a scheme that draws the area under its Brownian motion."""
    size, time = draw.size, draw.time
    k, level = draw.log(2, 12), draw.uniform(0.7, 1.8)
    solver = Diffusion(lambda y: -k * y, lambda y: math.sqrt(k), -5, 5, 0, 1)
    return Model(
        equation("-k*x", "sigma", LINE),
        {"k": k / time, "sigma": size * math.sqrt(k / time)},
        0,
        time,
        pace=time / k,
        questions={"reached[level]": lambda: answerable(precise(draw, solver.reached(level)))},
        schemes=("abit",),
        level=size * level,
        named=1,
    )


def ruin(draw: Draw) -> Model:
    """Brownian motion that starts beside an absorbing end, and may reach a level first."""
    size, time = draw.size, draw.time
    level, share = draw.log(0.002, 1), draw.uniform(0.2, 0.8)
    n = np.arange(1, 200) * math.pi
    terms = 2 * np.cos(n) / n * np.sin(n * share) * np.exp(-((n / level) ** 2) / 2)
    return Model(
        equation("0", "sigma", HALF_LINE, lower="absorbing"),
        {"sigma": size / math.sqrt(time)},
        size * level * share,
        time,
        pace=time,
        questions={"reached[level]": lambda: share + terms.sum()},
        schemes=("em",),
        level=size * level,
    )
