"""Jumps at rates that are constant or depend on the state, with and without a Brownian motion."""

import cmath
import math

import numpy as np
from scipy import stats

from verification.oracles import laws
from verification.problems import questions
from verification.problems.model import HALF_LINE, Draw, Model

_RUIN = {"domain": list(HALF_LINE), "boundaries": {"lower": "absorbing"}}


def merton(draw: Draw) -> Model:
    """Given the number of its jumps, the price is lognormal."""
    s0, mu, sigma = draw.size, draw.signed(0.02, 0.3) / draw.time, draw.noise(0.1, 0.5)
    end, rate = draw.time * draw.uniform(0.5, 2), draw.rate(0.2, 30)
    m, s = (
        x / math.sqrt(1 + rate * end) for x in (draw.signed(0.05, 0.4), draw.uniform(0.05, 0.4))
    )
    counts = np.arange(200)
    weights = stats.poisson.pmf(counts, rate * end)
    growths, spreads = mu * end + counts * (m + s**2 / 2), np.sqrt(sigma**2 * end + counts * s**2)
    mean = s0 * float(weights @ np.exp(growths))
    return Model(
        {
            "dS": "mu*S dt + sigma*S dW + (exp(J) - 1)*S dN",
            "domain": list(HALF_LINE),
            "jumps": {"N": {"rate": "lambda", "J": {"normal": ["m", "s"]}}},
        },
        {"mu": mu, "sigma": sigma, "lambda": rate, "m": m, "s": s, "K": mean},
        s0,
        end,
        pace=1 / sigma**2,
        questions={
            "mean": lambda: mean,
            "payoff": lambda: (
                weights
                @ [laws.call(s0, g, v, 1, mean) for g, v in zip(growths, spreads, strict=True)]
            ),
        },
        schemes=("logem", "abmil", "em"),
        observables={"payoff": "max(S - K, 0)"},
    )


def hawkes(draw: Draw) -> Model:
    """An intensity that its own jumps raise. Its mean follows a linear equation."""
    k, base, end = draw.rate(1, 5), draw.rate(0.5, 20), draw.time * draw.uniform(1, 4)
    kick = k * draw.uniform(0.2, 0.8)
    level, decay = k * base / (k - kick), math.exp(-(k - kick) * end)
    return Model(
        {
            "dL": "k*(base - L) dt + E dN",
            "domain": list(HALF_LINE),
            "jumps": {"N": {"rate": "L", "E": {"exponential": "kick"}}},
        },
        {"k": k, "base": base, "kick": kick},
        base,
        end,
        pace=1 / k,
        questions={
            "mean": lambda: level + (base - level) * decay,
            "events": lambda: level * end + (base - level) * (1 - decay) / (k - kick),
        },
        schemes=("abem", "em"),
        observables={"events": "count(N)"},
        size=base,
    )


def lineage(draw: Draw) -> Model:
    """Births and deaths in proportion to a whole number. Its chance of dying out is Kendall's."""
    start, birth, death = draw.randint(1, 12), draw.rate(0.5, 2), draw.rate(0.5, 2)
    end = draw.time * draw.uniform(0.5, 2)

    def extinct(t: float) -> float:
        growth = math.exp((birth - death) * t)
        return float((death * (growth - 1) / (birth * growth - death)) ** start)

    return Model(
        {"dX": "dB - dD", "jumps": {"B": {"rate": "b*X"}, "D": {"rate": "m*X"}}, **_RUIN},
        {"b": birth, "m": death},
        start,
        end,
        pace=1 / (birth + death),
        questions={
            "mean": lambda: start * math.exp((birth - death) * end),
            **questions.of_passage(extinct, end, "lower"),
        },
        schemes=("em", "fte"),
        size=1.0,
    )


def claims(draw: Draw) -> Model:
    """Cramér and Lundberg's ruin under exponential claims, from its Laplace transform in time."""
    claim, rate, end = draw.size, draw.rate(1, 20), draw.time * draw.uniform(0.5, 3)
    loading, reserve = draw.uniform(0.8, 1.5), draw.uniform(0.3, 4)  # the second is in claims

    def transform(s: complex) -> complex:
        """Return E exp(-s τ) / s, with time in units of 1 / rate."""
        low, high = (cmath.sqrt(s + (1 + sign * math.sqrt(loading)) ** 2) for sign in (-1, 1))
        root = (loading - 1 - s + low * high) / (2 * loading)
        return (1 - root) * cmath.exp(-root * reserve) / s

    def ruined() -> float:
        return questions.answerable(laws.inverse_laplace(transform, rate * end))

    return Model(
        {
            "dU": "c dt - Y dN",
            "jumps": {"N": {"rate": "lambda", "Y": {"exponential": "m"}}},
            **_RUIN,
        },
        {"c": loading * rate * claim, "lambda": rate, "m": claim},
        reserve * claim,
        end,
        pace=1 / rate,
        questions={"absorbed_lower": ruined},
        schemes=("em", "abem"),
    )
