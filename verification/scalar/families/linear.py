"""Linear equations: Gaussian and lognormal laws."""

import math
from functools import partial

from verification.oracles import laws
from verification.problems.model import HALF_LINE, LINE, Draw, Model
from verification.problems.questions import of_law, of_passage
from verification.scalar.equation import equation


def gbm(draw: Draw) -> Model:
    kind = draw.choices(("plain", "rare", "heavy"), (6, 2, 2))[0]
    x0, end = draw.size * draw.log(0.5, 2), draw.time * draw.uniform(1, 2)
    mu = draw.signed(0.2, 2.5) / draw.time
    sigma = draw.noise(1.6, 2.4) if kind == "heavy" else draw.noise(0.1, 0.4)
    law = laws.gbm(x0, mu, sigma, end)
    strike = float(law.isf(draw.log(1e-5, 3e-4) if kind == "rare" else draw.uniform(0.15, 0.7)))
    level = float(law.ppf(draw.uniform(0.2, 0.8)))
    arrived = partial(laws.brownian_reached, math.log(level / x0), mu - sigma**2 / 2, sigma)
    questions = of_law(draw, law) | of_passage(arrived, end, "level")
    questions["call"] = lambda: laws.call(x0, mu, sigma, end, strike)
    questions["integral[price]"] = lambda: x0 * math.expm1(mu * end) / mu
    kept = {"plain": list(questions), "rare": ["call"], "heavy": ["mean", "variance"]}[kind]
    return Model(
        equation("mu*x", "sigma*x", HALF_LINE),
        {"mu": mu, "sigma": sigma, "K": strike},
        x0,
        end,
        pace=1 / max(abs(mu), sigma**2, mu**2 * end),
        questions={name: questions[name] for name in kept},
        schemes=("em", "abmil"),
        observables={"call": "max(x - K, 0)", "price": "x"},
        level=level,
        hard=kind != "plain",
    )


def seasonal(draw: Draw) -> Model:
    """A population that dips, by up to four powers of ten, and recovers."""
    period, depth = draw.time * draw.uniform(1, 10), draw.log(0.5, 9)
    w, x0 = 2 * math.pi / period, draw.size * draw.log(0.5, 2)
    a, end = depth * w / 2, period * draw.choice((0.75, 1, 1, 2))
    sigma = draw.uniform(0.2, 0.5) / math.sqrt(end)
    law = laws.gbm(x0 * math.exp(a * (math.cos(w * end) - 1) / w), 0, sigma, end)
    return Model(
        equation("-a*sin(w*t)*x", "sigma*x", HALF_LINE),
        {"a": a, "w": w, "sigma": sigma},
        x0,
        end,
        pace=1 / max(w, a),
        questions=of_law(draw, law),
        schemes=("em",),
        period=period,
    )


def ou(draw: Draw) -> Model:
    k = draw.rate(30, 600) if draw.chance(0.3) else draw.rate(0.5, 8)
    m, end = draw.size * draw.choice((0, 1, -2, 1000)), draw.time
    x0, sigma = m + draw.size * draw.signed(0, 3), draw.size * draw.log(0.2, 1.5) * math.sqrt(k)
    questions = of_law(draw, laws.ou(x0, k, m, sigma, end))
    questions["integral[state]"] = lambda: laws.reverting_integral(x0, k, m, end)
    return Model(
        equation("k*(m - x)", "sigma", LINE),
        {"k": k, "m": m, "sigma": sigma},
        x0,
        end,
        pace=1 / k,
        questions=questions,
        schemes=("sem", "te"),
        observables={"state": "x"},
    )


def forced(draw: Draw) -> Model:
    k, w = draw.rate(0.3, 4), 2 * math.pi / draw.time
    a, sigma = draw.size * draw.rate(1, 6), draw.size * draw.noise(0.2, 1.5)
    end = draw.time * draw.choice((1, 2, 2.25, 4, 12, 30))
    return Model(
        equation("a*cos(w*t) - k*x", "sigma", LINE),
        {"a": a, "w": w, "k": k, "sigma": sigma},
        0,
        end,
        pace=1 / w,
        questions=of_law(draw, laws.forced_ou(0, k, a, w, sigma, end)),
        schemes=("em",),
        period=draw.time,
    )


def brownian(draw: Draw) -> Model:
    x0, end = draw.size * draw.log(0.2, 1.5), draw.time * draw.uniform(1, 3)
    mu, sigma = draw.size * draw.uniform(-1.5, 0.5) / draw.time, draw.size * draw.noise(0.5, 1.5)
    lower = draw.choice(("absorbing", "reflecting"))
    if lower == "absorbing":
        questions = of_passage(partial(laws.brownian_reached, -x0, mu, sigma), end, "lower")
    else:
        questions = of_law(draw, laws.ReflectedBrownian(x0, mu, sigma, end))
    return Model(
        equation("mu", "sigma", HALF_LINE, lower=lower),
        {"mu": mu, "sigma": sigma},
        x0,
        end,
        pace=draw.time,
        questions=questions,
        schemes=("abem",),
    )
