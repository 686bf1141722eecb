"""Brownian motions that meet an end or a level."""

from functools import partial

from verification.oracles import laws
from verification.problems.model import HALF_LINE, Draw, Model
from verification.problems.questions import about, of_law, of_passage


def walls(draw: Draw) -> Model:
    """Y is reflected, and X reflected or absorbed. Correlation leaves the law of each alone."""
    u, v, end = draw.size, draw.unit(), draw.time * draw.uniform(1, 3)
    x0, y0 = u * draw.log(0.2, 1.5), v * draw.choice((0, draw.log(0.2, 1.5)))
    mu1, mu2 = (unit * draw.uniform(-1.5, 0.5) / draw.time for unit in (u, v))
    s1, s2 = (unit * draw.noise(0.5, 1.5) for unit in (u, v))
    lower = draw.choice(("absorbing", "reflecting"))
    rho = 0 if draw.chance(0.4) else draw.correlation()
    second = laws.ReflectedBrownian(y0, mu2, s2, end)
    if lower == "absorbing":
        arrived = partial(laws.brownian_reached, -x0, mu1, s1)
        questions = about("X", of_passage(arrived, end, "lower"))

        def mean() -> float:
            return x0 + mu1 * questions["capped_time[lower] of X"]()  # by optional stopping

        questions["mean of X"] = mean
    else:
        questions = about("X", of_law(draw, laws.ReflectedBrownian(x0, mu1, s1, end)))
    product = {"product": lambda: questions["mean of X"]() * second.mean()}
    questions |= about("Y", of_law(draw, second))
    return Model(
        {
            "dX": "mu1 dt + s1 dW1",
            "dY": "mu2 dt + s2 dW2",
            "domain": {"X": list(HALF_LINE), "Y": list(HALF_LINE)},
            "boundaries": {"X": {"lower": lower}, "Y": {"lower": "reflecting"}},
            "correlation": {"W1 W2": "rho"},
        },
        {"mu1": mu1, "mu2": mu2, "s1": s1, "s2": s2, "rho": rho},
        {"X": x0, "Y": y0},
        end,
        pace=draw.time,
        questions=product if rho == 0 and draw.chance(0.6) else questions,
        schemes=("abem",),
        observables={"product": "X*Y"},
    )


def moving(draw: Draw) -> Model:
    """Seen from a line that moves, the motion only has another drift."""
    a, end = draw.size * draw.log(0.4, 2), draw.time * draw.uniform(1, 3)
    mu, b = (draw.size * draw.uniform(-0.8, 0.8) / draw.time for _ in range(2))
    sigma = draw.size * draw.noise(0.5, 1.5)
    target = draw.choice(("level", "upper"))
    wall = {"domain": ["-inf", "a + b*t"], "boundaries": {"upper": "absorbing"}}
    return Model(
        {"dX": "mu dt + sigma dW"} | (wall if target == "upper" else {}),
        {"mu": mu, "sigma": sigma, "a": a, "b": b},
        0,
        end,
        pace=draw.time,
        questions=of_passage(partial(laws.brownian_reached, a, mu - b, sigma), end, target),
        schemes=("em",),
        level="a + b*t",
    )
