"""Observables and events on dates, which are uneven and lie on no grid."""

import math

import numpy as np
from scipy import stats

from verification.oracles import laws
from verification.problems import questions
from verification.problems.model import HALF_LINE, Draw, Model

_PRICE = {"dS": "mu*S dt + sigma*S dW", "domain": list(HALF_LINE)}


def _dates(draw: Draw, end: float, most: int) -> list[float]:
    count = draw.randint(2, most)
    if draw.chance(0.4):
        return [end * (k + 1) / count for k in range(count)]
    return sorted(end * draw.uniform(0.02, 1) for _ in range(count))


def fixings(draw: Draw) -> Model:
    """A price read on some dates. The log of its geometric average is normal."""
    s0, mu, sigma = draw.size, draw.signed(0.02, 0.3) / draw.time, draw.noise(0.15, 0.6)
    end = draw.time * draw.uniform(0.5, 2)
    t = np.array(dates := _dates(draw, end, 40))
    variance = sigma**2 * np.minimum.outer(t, t).mean()
    centre = (mu - sigma**2 / 2) * t.mean()
    gaps = np.diff(t, prepend=0.0)
    return Model(
        _PRICE,
        {"mu": mu, "sigma": sigma, "K": s0},
        s0,
        end,
        pace=1 / sigma**2,
        questions={
            "asian": lambda: laws.call(s0, centre + variance / 2, math.sqrt(variance), 1, s0),
            "squares": lambda: float((sigma**2 * gaps + ((mu - sigma**2 / 2) * gaps) ** 2).sum()),
            "level": lambda: s0 * float(np.exp(mu * t).mean()),
        },
        schemes=("logem", "abit", "abmil"),
        observables={
            "asian": "max(exp(average(log(S), fixings)) - K, 0)",
            "squares": "sum(log(S/previous(S))^2, fixings)",
            "level": "average(S, fixings)",
        },
        dates={"fixings": dates},
    )


def monitored(draw: Draw) -> Model:
    """A barrier that counts on the dates alone, by Gauss's rule from one date to the next."""
    s0, mu, sigma = draw.size, draw.signed(0.02, 0.3) / draw.time, draw.noise(0.15, 0.6)
    end = draw.time * draw.uniform(0.5, 2)
    count, spread = draw.randint(2, 24), sigma * math.sqrt(end)
    depth = spread * draw.uniform(0.2, 1.2)

    def survives() -> float:
        nodes, weights = np.polynomial.legendre.leggauss(600)
        half = (depth + abs(mu) * end + 8 * spread) / 2
        y, weights = half * (nodes + 1) - depth, half * weights
        step = stats.norm((mu - sigma**2 / 2) * end / count, spread / math.sqrt(count))
        mass, moves = weights * step.pdf(y), weights[:, None] * step.pdf(y[:, None] - y)
        return questions.answerable(float((np.linalg.matrix_power(moves, count - 1) @ mass).sum()))

    return Model(
        _PRICE,
        {"mu": mu, "sigma": sigma, "B": s0 * math.exp(-depth)},
        s0,
        end,
        pace=1 / sigma**2,
        questions={"alive": survives},
        schemes=("logem", "abem"),
        observables={"alive": "lowest(S, watch) > B"},
        deviations={"alive": 0.5},
        dates={"watch": {"every": end / count}},
    )


def doses(draw: Draw) -> Model:
    """A level that decays between doses, of which each also flushes a share. It stays normal."""
    k, dose, kept = draw.rate(0.5, 8), draw.size, draw.uniform(0.5, 1)
    sigma, end = dose * draw.noise(0.2, 1.5), draw.time * draw.uniform(0.5, 3)
    dates = [0.0] * draw.chance(0.5) + _dates(draw, end, 12)
    mean = variance = 0.0
    for n, gap in enumerate(np.diff([0.0, *dates, end]).tolist()):
        decay = math.exp(-k * gap)
        mean, variance = mean * decay, variance * decay**2 + sigma**2 * (1 - decay**2) / (2 * k)
        if n < len(dates):
            mean, variance = kept * mean + dose, kept**2 * variance
    return Model(
        {"dC": "-k*C dt + sigma dW", "events": {"dose": {"at": "days", "set": {"C": "f*C + D"}}}},
        {"k": k, "sigma": sigma, "f": kept, "D": dose},
        0.0,
        end,
        pace=1 / k,
        questions=questions.of_law(draw, stats.norm(mean, math.sqrt(variance))),
        schemes=("em", "abmil"),
        dates={"days": dates},
    )
