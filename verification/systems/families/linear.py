"""Two states with a linear drift. The oracles work without units, which are put in after."""

import math
from collections.abc import Mapping

from scipy import stats

from verification.oracles import linear
from verification.problems.model import HALF_LINE, Draw, Model, Questions
from verification.problems.questions import about, of_law


def _questions(
    draw: Draw, found: linear.Moments, units: Mapping[str, float], gaussian: bool = True
) -> Questions:
    means, covariances = found
    joint = f"covariance[{','.join(units)}]"
    questions: Questions = {joint: lambda: math.prod(units.values()) * covariances[0, 1]}
    for i, (state, unit) in enumerate(units.items()):
        law = stats.norm(unit * means[i], unit * math.sqrt(covariances[i, i]))
        own = of_law(draw, law) if gaussian else {"mean": law.mean, "variance": law.var}
        questions |= about(state, own)
    return questions


def oscillator(draw: Draw) -> Model:
    """From barely damped to overdamped. X has no noise of its own."""
    size, time = draw.size, draw.time
    w, damping, end = draw.log(2, 12), draw.log(0.03, 5), draw.uniform(1, 3)
    c, x0 = 2 * damping * w, draw.signed(0, 3)
    sigma = draw.log(0.3, 1.5) * w * math.sqrt(2 * c)
    found = linear.gaussian([x0, 0], [[0, 1], [-(w**2), -c]], [[0, 0], [0, sigma**2]], end)
    return Model(
        {"dX": "V dt", "dV": "(-k*X - c*V) dt + sigma dW"},
        {"k": (w / time) ** 2, "c": c / time, "sigma": size * sigma / time**1.5},
        {"X": size * x0, "V": 0},
        time * end,
        pace=time / max(w, c, w**2 * min(end, 1 / c)),  # Euler's step feeds in energy at w^2 dt
        questions=_questions(draw, found, {"X": size, "V": size / time}),
        schemes=("em",),
    )


def coupled(draw: Draw) -> Model:
    """A slow X, perhaps far from 0, and a Y that may be hundreds of times as fast."""
    u, v, time = draw.size, draw.unit(), draw.time
    slow, fast = draw.log(0.5, 4), draw.log(30, 600) if draw.chance(0.5) else draw.log(1, 10)
    a, b = slow * draw.signed(0.2, 0.9), fast * draw.signed(0.2, 0.9)
    s1, s2 = (draw.log(0.3, 1.5) * math.sqrt(k) for k in (slow, fast))
    rho, m = draw.correlation(), draw.choice((0, 1, -2, 1000))
    x0, y0 = draw.signed(0, 3), draw.signed(0, 3)
    noise = [[s1**2, rho * s1 * s2], [rho * s1 * s2, s2**2]]
    means, covariances = linear.gaussian([x0, y0], [[-slow, a], [b, -fast]], noise, 1)
    means[0] += m
    rates = {"k1": slow, "k2": fast, "a": a * u / v, "b": b * v / u}
    return Model(
        {
            "dX": "(k1*(m - X) + a*Y) dt + s1 dW1",
            "dY": "(b*(X - m) - k2*Y) dt + s2 dW2",
            "correlation": {"W1 W2": "rho"},
        },
        {name: rate / time for name, rate in rates.items()}
        | {"m": u * m, "s1": u * s1 / math.sqrt(time), "s2": v * s2 / math.sqrt(time), "rho": rho},
        {"X": u * (m + x0), "Y": v * y0},
        time,
        pace=time / max(slow, fast),
        questions=_questions(draw, (means, covariances), {"X": u, "Y": v}),
        schemes=("em",),
    )


def reactions(draw: Draw) -> Model:
    """A is made, and turns into P, which decays. Both stay ten deviations or more from 0."""
    u, v, time = draw.size, draw.unit(), draw.time  # u and v are one molecule of each
    k, g = draw.log(20, 200) if draw.chance(0.3) else draw.log(0.5, 8), draw.log(0.5, 4)
    b = max(k, g) * draw.log(300, 1e5)
    a0, p0 = (b / rate * (1 if draw.chance(0.4) else draw.log(0.5, 2)) for rate in (k, g))
    found = linear.network(
        [a0, p0], [[1, 0], [-1, 1], [0, -1]], [[b, 0, 0], [0, k, 0], [0, 0, g]], 1
    )
    return Model(
        {
            "dA": "(u*b - k*A) dt + u*sqrt(b) dW1 - u*sqrt(k*A/u) dW2",
            "dP": "(v*k*A/u - g*P) dt + v*sqrt(k*A/u) dW2 - v*sqrt(g*P/v) dW3",
            "domain": {"A": list(HALF_LINE), "P": list(HALF_LINE)},
        },
        {"b": b / time, "k": k / time, "g": g / time, "u": u, "v": v},
        {"A": u * a0, "P": v * p0},
        time,
        pace=time / max(k, g),
        questions=_questions(draw, found, {"A": u, "P": v}, gaussian=False),
        schemes=("fte", "abem"),
        size=min(u, v),
    )
