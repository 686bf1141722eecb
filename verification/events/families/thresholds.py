"""Events at a threshold: a reset with a hold, the exit from a disk, and a race."""

import math

import numpy as np
from scipy import special, stats

from verification.oracles import laws
from verification.problems import questions
from verification.problems.model import HALF_LINE, Draw, Model


def _passage(gap: float, drift: float, sigma: float) -> "stats.rv_continuous":
    """Return the law of the time that a motion with an upward drift takes to rise by a gap."""
    return stats.invgauss(sigma**2 / (gap * drift), scale=(gap / sigma) ** 2)


def firing(draw: Draw) -> Model:
    """A size that grows and divides. In its log, n firings are one passage of n gaps."""
    size, sigma, gap = draw.size, draw.noise(0.2, 1), draw.log(0.03, 1)
    drift, end = draw.rate(0.5, 2), draw.time * draw.uniform(0.5, 3)
    hold = gap / drift * draw.uniform(0.05, 1) * draw.chance(0.7)

    def count() -> float:
        n = np.arange(1, 2000)
        return float(_passage(n * gap, drift, sigma).cdf(np.maximum(end - (n - 1) * hold, 0)).sum())

    first = _passage(gap, drift, sigma)
    return Model(
        {
            "dS": "mu*S dt + sigma*S dW",
            "domain": list(HALF_LINE),
            "events": {"split": {"when": "S >= top", "set": {"S": "low"}, "hold": "rest"}},
        },
        {
            "mu": drift + sigma**2 / 2,
            "sigma": sigma,
            "top": size * math.exp(gap),
            "low": size,
            "rest": hold,
        },
        size,
        end,
        pace=1 / max(drift, sigma**2),
        questions={
            "firings": count,
            "capped_time[split]": lambda: laws.integral(first.sf, end),
        },
        schemes=("logem", "abem", "abmil"),
        observables={"firings": "count(split)"},
    )


def disk(draw: Draw) -> Model:
    """Two motions in their own units leave an ellipse. The chance to stay is a Bessel series."""
    a, b, speed = draw.size, draw.unit(), draw.noise(0.5, 2)
    radius, end = draw.uniform(0, 0.8) * draw.chance(0.7), draw.uniform(0.15, 1.5) / speed**2
    zeros = special.jn_zeros(0, 60)
    weights, rates = (
        2 * special.j0(zeros * radius) / (zeros * special.j1(zeros)),
        (zeros * speed) ** 2 / 2,
    )
    return Model(
        {
            "dX": "a*c dW1",
            "dY": "b*c dW2",
            "events": {"out": {"when": "(X/a)^2 + (Y/b)^2 >= 1", "stop": True}},
        },
        {"a": a, "b": b, "c": speed},
        {"X": 0.6 * a * radius, "Y": -0.8 * b * radius},
        end,
        pace=0.2 / speed**2,
        questions={
            "reached[out]": lambda: questions.answerable(1 - weights @ np.exp(-rates * end)),
            # The mean time of exit is known, and the series of what lies after T falls quickly.
            "capped_time[out]": lambda: (
                (1 - radius**2) / 2 / speed**2 - weights @ (np.exp(-rates * end) / rates)
            ),
        },
        schemes=("em",),
    )


def race(draw: Draw) -> Model:
    """Two accumulators, of which the first to reach its bound stops both."""
    bound, end = draw.size, draw.time * draw.uniform(0.5, 4)
    (u, v), (f, g) = ([bound * own(0.4, 2) for _ in "AB"] for own in (draw.rate, draw.noise))
    first, second = _passage(bound, u, f), _passage(bound, v, g)
    return Model(
        {
            "dA": "u dt + f dW1",
            "dB": "v dt + g dW2",
            "events": {name.lower(): {"when": f"{name} >= bound", "stop": True} for name in "AB"},
        },
        {"u": u, "v": v, "f": f, "g": g, "bound": bound},
        {"A": 0.0, "B": 0.0},
        end,
        pace=min(bound / f, bound / g) ** 2,
        questions={
            "reached[a]": lambda: questions.answerable(
                laws.integral(lambda t: first.pdf(t) * second.sf(t), end)
            ),
        },
        schemes=("em",),
    )
