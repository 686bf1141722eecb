"""Points inside the domain that no path can be followed through.

Such a point is a pole at which f, f/g² or g² is not integrable, or the edge of a stretch on which a
coefficient is undefined. Jumps, kinks, weak poles and removable 0/0 are passed.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from abcli.diagnosis.asymptotics import Approach, UnknownBehaviourError
from abcli.diagnosis.feller import EndClass, classify
from abcli.diagnosis.zeros import critical_factors, zeros_inside
from abcli.expressions.tree import Expression, names_in
from abcli.model.domain import SIDES, End
from abcli.model.sde import Coordinate

_INTEGRABLE = 1 - 1e-6  # powers of 1/distance below this


@dataclass(frozen=True)
class Obstacle:
    position: float
    coefficient: str  # drift or diffusion
    # The point as the lower end of what lies above it, and as the upper end of what lies below.
    # None where the coefficient is undefined.
    above: EndClass | None
    below: EndClass | None
    moves: bool  # with t; `position` is then where it is first seen


def _undefined(coordinate: Coordinate, tree: Expression, approach: Approach, t: float) -> bool:
    """In both precisions: doubles can overflow, and the approach can split a double zero."""
    end = approach.end
    beside = end.position + end.inward * (abs(end.position) * 1e-7 or 1e-24)
    return bool(np.isnan(coordinate.evaluate(tree, x=beside, t=t))) and not approach.defines(tree)


def _growth(approach: Approach, tree: Expression) -> float:
    try:
        return approach.trend(tree).exponent.value
    except UnknownBehaviourError:
        return 0.0


def _too_singular(coordinate: Coordinate, approach: Approach) -> str | None:
    drift = _growth(approach, coordinate.drift)
    variance = 2 * _growth(approach, coordinate.diffusion)
    if variance > _INTEGRABLE:
        return "diffusion"
    # Without noise, the drift alone decides.
    against_noise = drift - variance if math.isfinite(variance) else drift
    return "drift" if drift > 0.01 and max(drift, against_noise) > _INTEGRABLE else None


def _obstacle(coordinate: Coordinate, x: float, t: float, moves: bool) -> Obstacle | None:
    trees = {"diffusion": coordinate.diffusion, "drift": coordinate.drift}
    sides = [Approach(coordinate, End(side, x), t) for side in SIDES]
    gaps = [
        next((name for name, tree in trees.items() if _undefined(coordinate, tree, side, t)), None)
        for side in sides
    ]
    if all(gaps):
        return None
    culprit = (
        gaps[0]
        or gaps[1]
        or _too_singular(coordinate, sides[0])
        or _too_singular(coordinate, sides[1])
    )
    if culprit is None:
        return None
    above, below = (
        None if gap else classify(coordinate, side) for gap, side in zip(gaps, sides, strict=True)
    )
    return Obstacle(x, culprit, above, below, moves)


def find_obstacles(coordinate: Coordinate, times: Sequence[float]) -> tuple[Obstacle, ...]:
    """In ascending order."""
    found: list[Obstacle] = []
    passed: set[tuple[float, float]] = set()
    for factor in critical_factors(coordinate.drift, coordinate.diffusion):
        timed = "t" in names_in(factor)
        zeros = [zeros_inside(coordinate, factor, t) for t in (times if timed else times[:1])]
        for k, t in enumerate(times):
            count = len(found)
            for x in zeros[k if timed else 0]:
                if (x, t) in passed or _among(x, [known.position for known in found]):
                    continue
                if obstacle := _obstacle(
                    coordinate, x, t, not all(_among(x, own) for own in zeros)
                ):
                    found.append(obstacle)
                passed.add((x, t))
            if len(found) > count:
                break
    return tuple(sorted(found, key=lambda obstacle: obstacle.position))


def _among(x: float, points: Sequence[float]) -> bool:
    return any(math.isclose(x, point, rel_tol=1e-13) for point in points)
