"""Equations with no closed form. Each is drawn and solved without units, which the spec adds."""

import math

import numpy as np

from verification.oracles.backward import Diffusion, Floats
from verification.problems.model import HALF_LINE, LINE, Draw, Model, Questions
from verification.problems.questions import answerable
from verification.scalar.equation import equation
from verification.scalar.solver import of_solver, precise


def _same(y: Floats) -> Floats:
    return y


def double_well(draw: Draw) -> Model:
    size, time = draw.size, draw.time
    k, y0, level = draw.log(1, 8), draw.uniform(0.3, 2), draw.uniform(-1, 0)
    sigma = draw.uniform(0.5, 1.1) * math.sqrt(k)
    solver = Diffusion(lambda y: k * (y - y**3), lambda y: sigma, -4, 4, y0, 1)
    questions = of_solver(draw, solver, _same, level)
    questions["right"] = lambda: answerable(precise(draw, solver.mean(lambda y: 1.0 * (y > 0))))
    return Model(
        equation("a*x - b*x^3", "sigma", LINE),
        {"a": k / time, "b": k / time / size**2, "sigma": sigma * size / math.sqrt(time)},
        size * y0,
        time,
        pace=time / (2 * k),
        questions=questions,
        schemes=("te", "sem"),
        observables={"right": "x > 0"},
        level=size * level,
    )


def logistic(draw: Draw) -> Model:
    """Solved for the logarithm. Modellers often declare the whole line, though 0 is not passed."""
    size, time = draw.size, draw.time
    r, y0, level = draw.log(2, 8), draw.log(0.02, 0.4), draw.uniform(0.5, 1.2)
    sigma = draw.uniform(0.1, 0.5) * math.sqrt(r)
    start = math.log(y0)
    solver = Diffusion(
        lambda z: r * (1 - np.exp(z)) - sigma**2 / 2, lambda z: sigma, start - 6, 2.5, start, 1
    )
    return Model(
        equation("r*x*(1 - x/K)", "sigma*x", LINE if draw.chance(0.4) else HALF_LINE),
        {"r": r / time, "K": size, "sigma": sigma / math.sqrt(time)},
        size * y0,
        time,
        pace=time / r,
        questions=of_solver(draw, solver, np.exp, math.log(level)),
        schemes=("em",),
        level=size * level,
    )


def rough(draw: Draw) -> Model:
    """Dry friction: the drift jumps at 0."""
    size, time = draw.size, draw.time
    a, sigma, y0 = draw.log(0.7, 5), draw.log(0.8, 3), draw.uniform(0, 1)
    reach = y0 + 7 * sigma
    solver = Diffusion(lambda y: -a * np.sign(y), lambda y: sigma, -reach, reach, y0, 1)
    # This level keeps the jump on a node of the grids that stop there.
    level = -reach / draw.choice((7, 9, 15, 19))
    return Model(
        equation("where(x > 0, -a, a)", "sigma", LINE),
        {"a": a * size / time, "sigma": sigma * size / math.sqrt(time)},
        size * y0,
        time,
        pace=time * min(1, (sigma / a) ** 2),
        questions=of_solver(draw, solver, _same, level),
        schemes=("em",),
        level=size * level,
    )


def column(draw: Draw) -> Model:
    """Particles in water whose diffusivity varies with depth, between two reflecting ends."""
    size, time = draw.size, draw.time
    base, slope, depth = draw.log(0.02, 0.2), draw.log(0.5, 4), draw.uniform(0.3, 1)
    y0 = draw.uniform(0.1, 0.9)
    solver = Diffusion(
        lambda y: slope * (1 - y / depth) * np.exp(-y / depth),
        lambda y: np.sqrt(2 * (base + slope * y * np.exp(-y / depth))),
        0,
        1,
        y0,
        1,
    )
    mixed = draw.chance(0.4)
    questions: Questions
    if mixed:  # the uniform law is stationary
        questions = {"surface": lambda: 0.1, "integral[surface]": lambda: 0.1 * time}
        questions["mean"] = lambda: size / 2
    else:
        questions = {
            "mean": lambda: size * precise(draw, solver.mean(_same)),
            "surface": lambda: answerable(precise(draw, solver.mean(lambda y: 1.0 * (y < 0.1)))),
        }
    return Model(
        equation(
            "b*(1 - x/H)*exp(-x/H)",
            "sqrt(2*(a + b*x*exp(-x/H)))",
            (0, "L"),
            lower="reflecting",
            upper="reflecting",
        ),
        {"a": base * size**2 / time, "b": slope * size / time, "H": depth * size, "L": size},
        "uniform" if mixed else size * y0,
        time,
        pace=time * min(1, 0.2 / slope),
        questions=questions,
        schemes=("abem",),
        observables={"surface": "x < L/10"},
    )
