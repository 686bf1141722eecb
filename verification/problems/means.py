"""A family's questions, put as the means that `estimate` takes."""

import math
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from verification.problems.model import Model

_QUANTITY = re.compile(r"(?P<kind>\w+)(?:\[(?P<inside>.+)\])?(?: of (?P<state>\w+))?")


@dataclass(frozen=True)
class Mean:
    formula: str
    truth: float
    scale: float  # about the deviation of one path, of which the tolerance is a share
    parameters: Mapping[str, Any] = field(default_factory=dict)


def _of_share(formula: str, share: float, **parameters: float) -> Mean:
    return Mean(formula, share, math.sqrt(share * (1 - share)) or 0.5, parameters)


def _has_arrived(model: Model, state: str, target: str) -> str | None:
    """Return the condition that a path has met an end or a level. A moving level has none."""
    if target in model.sde.get("events", ()):
        return f"count({target}) > 0"
    if target == "level":
        if isinstance(model.level, str):
            return None
        rises = model.level > model.x0
        return f"highest({state}) >= level" if rises else f"lowest({state}) <= level"
    domain = model.sde["domain"]
    domain = {state: (0, 1)} if "simplex" in domain else domain
    lower, upper = domain[state] if isinstance(domain, Mapping) else domain
    if target == "lower":
        return f"{state} <= {lower}" if "where" not in str(lower) else None
    # An absorbed path is on a moving end only up to rounding.
    return f"{state} >= ({upper}) - 1e-9*abs({upper})"


def as_mean(model: Model, quantity: str, truth: float) -> Mean | None:
    """Return a mean that tests the same thing as `quantity`, whose value is `truth`, if any."""
    kind, inside, named = _QUANTITY.fullmatch(quantity).groups()
    state = named or next((key[1:] for key in model.sde if re.fullmatch("d[A-Z].*", key)), "x")

    def known(name: str, of: str | None = named) -> float | None:
        question = model.questions.get(f"{name} of {of}" if of else name)
        return None if question is None else float(question())

    def deviation(of: str | None = named) -> float:
        return math.sqrt(known("variance", of) or 0.0)

    if kind == "mean":
        return Mean(state, truth, deviation() or abs(truth))
    if kind == "variance":
        return Mean(f"({state} - centre)^2", truth, 2 * truth, {"centre": known("mean")})
    if kind == "covariance":
        u, v = inside.split(",")
        centres = {"centre1": known("mean", u), "centre2": known("mean", v)}
        if None in centres.values():
            return None
        return Mean(f"({u} - centre1)*({v} - centre2)", truth, deviation(u) * deviation(v), centres)
    if re.fullmatch(r"q\d\d", kind):
        return _of_share(f"{state} <= quantile", int(kind[1:]) / 100, quantile=truth)
    if kind == "integral":
        scale = deviation() * model.end_time or abs(truth)
        return Mean(f"integral({model.observables[inside]})", truth, scale)
    if kind in model.observables:
        scale = model.deviations.get(kind, abs(truth) * (10 if model.hard else 1))
        return Mean(model.observables[kind], truth, scale)
    target = inside or kind.removeprefix("absorbed_")
    if (arrived := _has_arrived(model, state, target)) is None:
        return None
    level = {"level": model.level} if target == "level" else {}
    if kind == "capped_time":
        return Mean(f"integral(1 - ({arrived}))", truth, model.end_time / 3, level)
    return _of_share(arrived, truth, **level)
