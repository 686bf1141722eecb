"""Frequencies on a simplex, whose faces absorb, repel or are never reached."""

import math
from dataclasses import replace

from scipy import stats

from verification.hazards.families.sums import alleles
from verification.problems import questions
from verification.problems.model import Draw, Model

_NOISES = {
    "dP": "sqrt(c*P*Q) dW1 + sqrt(c*P*R) dW2",
    "dQ": "-sqrt(c*P*Q) dW1 + sqrt(c*Q*R) dW3",
    "dR": "-sqrt(c*P*R) dW2 - sqrt(c*Q*R) dW3",
}
_ALL = {"domain": {"simplex": ["P", "Q", "R"]}}


def _shares(draw: Draw, total: float = 1.0) -> dict[str, float]:
    p, q = total * draw.uniform(0.1, 0.6), total * draw.uniform(0.1, 0.3)
    return {"P": p, "Q": q, "R": total - p - q}


def drifting(draw: Draw) -> Model:
    """Three neutral alleles, or two of them with the third left as the rest."""
    box = alleles(draw)
    assert isinstance(box.x0, dict)
    p, q, decay = box.x0["P"], box.x0["Q"], math.exp(-box.parameters["c"] * box.end_time)
    found = replace(
        box,
        sde=_NOISES | _ALL,
        questions=box.questions | {"mixed": lambda: p * q * decay},
        schemes=("fte", "abem", "pem"),
        observables={"mixed": "P*Q"},
        deviations={"mixed": math.sqrt(p * q * decay) / 2},
        hard=decay < 0.01,
        size=1.0,
    )
    if draw.chance(0.6):
        return found
    sde = {"dP": _NOISES["dP"], "dQ": _NOISES["dQ"], "domain": {"simplex": ["P", "Q"]}}
    return replace(
        found, sde=sde, parameters={**box.parameters, "R": "1 - P - Q"}, x0={"P": p, "Q": q}
    )


def mutating(draw: Draw) -> Model:
    """Each allele turns into each other, in a population of any size. Two moments are closed."""
    total, u, c = draw.size, draw.rate(0.2, 3), 1 / draw.time
    end, x0 = draw.time * draw.uniform(0.3, 2), _shares(draw, total)
    fast, slow, gap = 6 * u + c, 3 * u, x0["P"] / total - 1 / 3
    steady, passing = (2 * u + c) / 3 / fast, (2 * u + c) * gap / (fast - slow)
    mean = 1 / 3 + gap * math.exp(-slow * end)
    square = steady + passing * math.exp(-slow * end)
    square += ((x0["P"] / total) ** 2 - steady - passing) * math.exp(-fast * end)
    return Model(
        {key: f"u*(N - 3*{key[1]}) dt + {own}" for key, own in _NOISES.items()}
        | {"domain": {"simplex": ["P", "Q", "R"], "total": "N"}},
        {"u": u, "c": c, "N": total},
        x0,
        end,
        pace=1 / fast,
        questions=questions.about(
            "P", {"mean": lambda: total * mean, "variance": lambda: total**2 * (square - mean**2)}
        ),
        schemes=("fte",),
    )


def replicator(draw: Draw) -> Model:
    """The shares of three geometric motions, of which one is still. Their log ratios are normal."""
    (a, b), (f, g) = (
        [draw.signed(0.2, 2) / draw.time for _ in "PQ"],
        [draw.noise(0.3, 1.5) for _ in "PQ"],
    )
    end, x0 = draw.time * draw.uniform(0.5, 3), _shares(draw)
    centre = math.log(x0["P"] / x0["Q"]) + (a - b - (f**2 - g**2) / 2) * end
    law = stats.norm(centre, math.hypot(f, g) * math.sqrt(end))
    return Model(
        {
            "dP": "P*(a - f^2*P - w) dt + f*P*(1 - P) dW1 - g*P*Q dW2",
            "dQ": "Q*(b - g^2*Q - w) dt - f*P*Q dW1 + g*Q*(1 - Q) dW2",
            "dR": "-R*w dt - f*P*R dW1 - g*Q*R dW2",
            **_ALL,
        },
        {"a": a, "b": b, "f": f, "g": g, "w": "(a - f^2*P)*P + (b - g^2*Q)*Q"},
        x0,
        end,
        pace=1 / (f**2 + g**2 + abs(a) + abs(b)),
        questions={"ahead": lambda: questions.answerable(float(law.sf(0)))},
        schemes=("abem", "abmil"),
        observables={"ahead": "P > Q"},
        deviations={"ahead": 0.5},
        size=1.0,
    )
