"""Reasons not to trust a number that lie in how the equation is written, and that no step mends."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from abcli.expressions.rounding import with_error
from abcli.expressions.tree import Expression, show_number
from abcli.lab.sampling import times
from abcli.lab.settings import Settings
from abcli.model.sde import Model

# Rounding adds a twelfth of a squared ulp to each step's variance: at this size, 0.03% of it.
_LEAST_MOVE = 16  # ulps


@dataclass(frozen=True)
class Flaw:
    """The `reason` is a clause, and the `remedy` is whole sentences."""

    reason: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.reason}. {self.remedy}"


def _largest(model: Model, tree: Expression, point: dict[str, float]) -> float:
    """Return the size of a coefficient over the run, with 0 for what is only its rounding."""
    t = times.scattered(64) * model.equation.duration
    value, error = with_error(tree, {**model.parameters, **point, "t": t})
    return float(np.max(np.where(np.abs(value) > error, np.abs(value), 0.0)))


def _places(part: Model, start: float) -> Iterator[float]:
    """Yield the start, and where the drift there would take a path if it does not turn back."""
    yield start
    drift = part.equation.ito_drift
    far = start + (f := float(part.evaluate(drift, x=start, t=0.0))) * part.equation.duration
    if part.domain.contains(far) and part.evaluate(drift, x=far, t=0.0) * f > 0:
        yield far


def _is_lost(settings: Settings, model: Model, v: int, x: float, dt: float) -> bool:
    equation, system = model.equation, model.equation.system
    drift, diffusion = (
        (system.drifts[v], system.scale(v)) if system else (equation.ito_drift, equation.diffusion)
    )
    points = [own | {equation.variables[v]: x} for own in times.typical_points(settings, model)]
    for tree, unit in ((diffusion, math.sqrt(dt)), (drift, dt)):
        if size := _largest(model, tree, points[0]):
            # The other states may start where this one barely moves.
            return max(size, _largest(model, tree, points[1])) * unit < _LEAST_MOVE * math.ulp(x)
    return False


def lost_in_rounding(settings: Settings, model: Model, steps: int) -> dict[int, Flaw]:
    """Return a flaw for each state whose noise, or else whose drift, is too small to be added."""
    found = {}
    for v, part in enumerate(model.parts):
        name, start = part.equation.state, settings.start.typical(part)
        for x in _places(part, start):
            if v not in found and _is_lost(settings, model, v, x, settings.dt(steps)):
                origin = show_number(start) if x == start else "its path without noise"
                found[v] = Flaw(
                    f"a step moves {name} by so little that it is lost in rounding beside {x:.3g}",
                    f"Write the equation for the distance of {name} from {origin}.",
                )
    return found
