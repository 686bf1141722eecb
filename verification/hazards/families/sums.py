"""Systems that conserve a sum, or that leave their domain."""

import math

import numpy as np
from scipy import special

from verification.oracles import laws
from verification.problems.model import HALF_LINE, Draw, Model

_ENDS = {"lower": "absorbing", "upper": "absorbing"}


def alleles(draw: Draw) -> Model:
    """Three neutral alleles in a box. Alone, the first has Kimura's chance of fixation by T."""
    p, end = draw.uniform(0.3, 0.7), draw.uniform(2, 8)
    second = (1 - p) * draw.uniform(0.3, 0.7)
    # Kimura's series, by Gegenbauer's polynomials of index 3/2.
    i = np.arange(1, 13)
    polynomials = special.eval_gegenbauer(i - 1, 1.5, 1 - 2 * p)
    terms = (-1.0) ** i * (2 * i + 1) * 2 / (i * (i + 1)) * np.exp(-i * (i + 1) * end / 2)
    fixed = p + p * (1 - p) * float(terms @ polynomials)
    return Model(
        {
            "dP": "sqrt(c*P*Q) dW1 + sqrt(c*P*R) dW2",
            "dQ": "-sqrt(c*P*Q) dW1 + sqrt(c*Q*R) dW3",
            "dR": "-sqrt(c*P*R) dW2 - sqrt(c*Q*R) dW3",
            "domain": {state: [0, 1] for state in "PQR"},
            "boundaries": dict.fromkeys("PQR", _ENDS),
        },
        {"c": 1 / draw.time},
        {"P": p, "Q": second, "R": 1 - p - second},
        end * draw.time,
        pace=draw.time,
        questions={"absorbed_upper of P": lambda: fixed, "mean of P": lambda: p},
        schemes=("fte",),
    )


def isomers(draw: Draw) -> Model:
    """A few molecules, or many, that switch between two forms. Their number does not change."""
    count, k1, k2 = draw.log(1, 300), draw.rate(0.5, 3), draw.rate(0.5, 3)
    end, level = draw.time * draw.uniform(1, 5), 2 * count * k2 / (k1 + k2)
    mean = level + (count - level) * math.exp(-(k1 + k2) * end)
    return Model(
        {
            "dA": "(k2*C - k1*A) dt - sqrt(k1*A) dW1 + sqrt(k2*C) dW2",
            "dC": "(k1*A - k2*C) dt + sqrt(k1*A) dW1 - sqrt(k2*C) dW2",
            "domain": {"A": list(HALF_LINE), "C": list(HALF_LINE)},
        },
        {"k1": k1, "k2": k2},
        {"A": count, "C": count},
        end,
        pace=1 / (k1 + k2),
        questions={"total": lambda: 2 * count, "mean of A": lambda: mean},
        schemes=("fte",),
        observables={"total": "A + C"},
    )


def overshoot(draw: Draw) -> Model:
    """Two states on one motion. The first is said to be positive, which it may not stay."""
    size, end = draw.size, draw.time
    x0, sigma = size * draw.log(0.3, 6), size * draw.noise(0.7, 1.4)
    law = laws.brownian(x0, 0, sigma, end)
    return Model(
        {"dX": "sigma dW", "dY": "k*(X - Y) dt + sigma dW", "domain": {"X": list(HALF_LINE)}},
        {"sigma": sigma, "k": draw.rate(0.5, 3)},
        {"X": x0, "Y": x0},
        end,
        pace=end,
        questions={"mean of X": law.mean, "variance of X": law.var, "mean of Y": law.mean},
        schemes=("abem",),
    )
