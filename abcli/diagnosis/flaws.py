"""Reasons not to trust a number that lie in how the equation is written, and that no step mends."""

import math
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from abcli.arrays import scattered
from abcli.expressions.rounding import with_error
from abcli.expressions.tree import Expression, Number, show_number
from abcli.model.sde import Coordinate, Model
from abcli.problem import times
from abcli.problem.settings import Settings
from abcli.thresholds import LEAST_NOISE, MOST_LOST


@dataclass(frozen=True)
class Flaw:
    """A flaw says why a number is flagged, as a clause, and what to do, in whole sentences."""

    reason: str
    remedy: str

    def __str__(self) -> str:
        return f"{self.reason}. {self.remedy}".rstrip()


def flagged_rows(flaws: Mapping[str, Iterable[Flaw | None]], verdict: str) -> Iterator[str]:
    """Yield one warning for each flaw, with the names of the quantities that have it."""
    names: dict[Flaw, list[str]] = {}
    for name, own in flaws.items():
        for flaw in dict.fromkeys(filter(None, own)):
            names.setdefault(flaw, []).append(name)
    for flaw, found in names.items():
        more = f" and {len(found) - 3} more" * (len(found) > 3)
        yield f"{', '.join(found[:3])}{more} {'are' if found[1:] else 'is'} {verdict}: {flaw}"


def _largest(model: Model, tree: Expression, point: dict[str, float]) -> float:
    """Return the size of a coefficient over the run, with 0 for what is only its rounding."""
    t = scattered(64) * model.equation.duration
    value, error = with_error(tree, {**model.parameters, **point, "t": t})
    return float(np.max(np.where(np.abs(value) > error, np.abs(value), 0.0)))


def _places(part: Coordinate, start: float) -> Iterator[float]:
    """Yield the start, and where the drift there would take a path if it does not turn back."""
    yield start
    drift = part.drift
    far = start + (f := float(part.evaluate(drift, x=start, t=0.0))) * part.duration
    is_larger = part.domain.contains(far) and abs(far) > 2 * abs(start)
    if is_larger and part.evaluate(drift, x=far, t=0.0) * f > 0:
        yield far


def _most_steps(settings: Settings, model: Model, v: int, x: float) -> float:
    """Return the most steps at which rounding at x leaves the noise and the drift whole."""
    equation = model.equation
    drift, diffusion = equation.drifts[v], equation.scale(v)
    points = [own | {equation.variables[v]: x} for own in times.typical_points(settings, model)]
    (f, other_f), (g, other_g) = (
        [_largest(model, tree, point) for point in points] for tree in (drift, diffusion)
    )
    duration, ulp = settings.end_time, math.ulp(x)
    # The other states may start where this one barely moves.
    spread, shift = max(g, other_g) * math.sqrt(duration), max(f, other_f) * duration
    for_noise = min(spread / (LEAST_NOISE * ulp), 1e100) ** 2 if g else math.inf
    drifts = f or (g and drift != Number(0.0))
    return min(for_noise, MOST_LOST * math.hypot(spread, shift) / ulp if drifts else math.inf)


class Rounding:
    """The steps beyond which each state's moves are too small to be added to it."""

    def __init__(self, settings: Settings, model: Model) -> None:
        self._states = model.equation.states
        self._starts = [settings.start.typical(part) for part in model.coordinates]
        self._limits = [
            min((_most_steps(settings, model, v, x), x) for x in _places(part, start))
            for v, (part, start) in enumerate(zip(model.coordinates, self._starts, strict=True))
        ]

    def most_steps(self, states: Collection[int]) -> float:
        return min((self._limits[v][0] for v in states), default=math.inf)

    def flaw(self, states: Collection[int], steps: int) -> Flaw | None:
        """Return the flaw if any of these states loses its moves at so many steps."""
        if steps <= self.most_steps(states):
            return None
        v = min(states, key=self._limits.__getitem__)
        name, start, x = self._states[v], self._starts[v], self._limits[v][1]
        origin = show_number(start) if x == start else "its path without noise"
        return Flaw(
            f"a step moves {name} by so little that it is lost in rounding beside {x:.3g}",
            f"Write the equation for the distance of {name} from {origin}.",
        )
