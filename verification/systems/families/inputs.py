"""Parameters that are not constants."""

import math

from scipy import stats

from verification.oracles import laws, linear
from verification.problems.model import Draw, Model
from verification.problems.questions import of_law


def dosed(draw: Draw) -> Model:
    """One state with two motions, a random inflow, and a table whose pulse may be brief."""
    size, end, k = draw.size, draw.time, draw.rate(0.5, 8)
    start, width = draw.uniform(0.3, 0.7), draw.log(0.003, 0.25)
    times = [end * share for share in (0, start, start + width / 2, start + width, 1)]
    pulse = draw.log(0.5, 3) / width
    values = [size / end * value for value in (0, 0, pulse, draw.uniform(0, 2), draw.uniform(0, 2))]
    between = draw.choice(("linear", "steps"))
    centre, spread = size * k * draw.signed(0, 2), size * k * draw.log(0.1, 1)
    s1, s2 = (size * math.sqrt(k) * draw.log(*span) for span in ((0.1, 0.4), (0.5, 1.2)))
    rho, c0 = draw.correlation(), size * draw.signed(0, 2)
    fixed = laws.ou(c0, k, centre / k, math.sqrt(s1**2 + s2**2 + 2 * rho * s1 * s2), end)
    law = stats.norm(
        fixed.mean() + linear.response(times, values, between == "steps", k),
        math.hypot(fixed.std(), spread * math.expm1(-k * end) / k),
    )
    return Model(
        {"dC": "(inflow + dose(t) - k*C) dt + s1 dW1 + s2 dW2", "correlation": {"W1 W2": "rho"}},
        {
            "inflow": {"normal": [centre, spread]},
            "dose": {"t": times, "values": values, "between": between},
            "k": k,
            "s1": s1,
            "s2": s2,
            "rho": rho,
        },
        c0,
        end,
        pace=min(1 / k, end),
        questions=of_law(draw, law),
        schemes=("em",),
    )
