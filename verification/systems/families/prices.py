"""Two correlated prices, and a price with its variance."""

import math

from verification.oracles import laws, options
from verification.problems.model import HALF_LINE, Draw, Model, Questions
from verification.problems.questions import about, of_law


def exchange(draw: Draw) -> Model:
    """Geometric Brownian motions. A unit of Q is worth `c` of P."""
    u, v, end = draw.size, draw.unit(), draw.time * draw.uniform(1, 2)
    p0, q0, rho = u * draw.log(0.5, 2), v * draw.log(0.5, 2), draw.correlation()
    mu1, mu2 = (draw.signed(0.1, 2) / draw.time for _ in range(2))
    s1, s2 = draw.sample((draw.noise(0.1, 0.2), draw.noise(0.25, 0.4)), 2)
    first, second = laws.gbm(p0, mu1, s1, end), laws.gbm(q0, mu2, s2, end)
    p, q = float(first.mean()), float(second.mean())
    c = p / q * draw.uniform(0.95, 1.05)
    joint: Questions = {
        "margrabe": lambda: options.margrabe(p, c * q, s1, s2, rho, end),
        "covariance[P,Q]": lambda: p * q * math.expm1(rho * s1 * s2 * end),
    }
    own = about("P", of_law(draw, first)) | about("Q", of_law(draw, second))
    fastest = max(abs(mu1), abs(mu2))
    return Model(
        {
            "dP": "mu1*P dt + s1*P dW1",
            "dQ": "mu2*Q dt + s2*Q dW2",
            "domain": {"P": list(HALF_LINE), "Q": list(HALF_LINE)},
            "correlation": {"W1 W2": "rho"},
        },
        {"mu1": mu1, "mu2": mu2, "s1": s1, "s2": s2, "rho": rho, "c": c},
        {"P": p0, "Q": q0},
        end,
        pace=1 / max(fastest, fastest**2 * end, s1**2, s2**2),
        questions=joint if draw.chance(0.7) else own,
        schemes=("em", "abem"),
        observables={"margrabe": "max(P - c*Q, 0)"},
        size=min(u, v),
    )


def heston(draw: Draw) -> Model:
    k, m, r = draw.rate(0.5, 6), draw.rate(0.02, 0.09), draw.rate(0.005, 0.08)
    feller = draw.log(1.05, 6) if draw.chance(0.45) else draw.log(0.1, 0.95)
    xi, rho = math.sqrt(2 * k * m / feller), draw.uniform(-0.9, -0.3)
    s0, v0, end = draw.size * draw.log(0.5, 2), m * draw.log(0.5, 2), draw.time * draw.log(0.5, 4)
    forward = s0 * math.exp(r * end)
    strike = forward * math.exp(draw.uniform(-0.8, 0.4) * math.sqrt(m * end))

    def call() -> float:
        return math.exp(-r * end) * options.heston_call(forward, strike, v0, k, m, xi, rho, end)

    law = laws.cir(v0, k, m, xi, end)
    others = about("V", {"mean": law.mean, "variance": law.var}) | {"mean of S": lambda: forward}
    return Model(
        {
            "dS": "r*S dt + sqrt(V)*S dW1",
            "dV": "kappa*(theta - V) dt + xi*sqrt(V) dW2",
            "domain": {"S": list(HALF_LINE), "V": list(HALF_LINE)},
            "correlation": {"W1 W2": "rho"},
        },
        {"r": r, "kappa": k, "theta": m, "xi": xi, "rho": rho, "K": strike},
        {"S": s0, "V": v0},
        end,
        pace=min(1, feller) / k,
        questions={"call": call} if draw.chance(0.6) else others,
        schemes=("fte", "abem+fte", "abem"),
        observables={"call": "exp(-r*T)*max(S - K, 0)"},
        size=min(s0, v0),
    )
