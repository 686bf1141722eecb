"""Extrapolated central differences for first and second derivatives, with the checks on them."""

from collections.abc import Mapping, Sequence
from itertools import product
from typing import NamedTuple

Point = tuple[int, ...]  # how many steps each parameter is moved by
Weights = Mapping[Point, float]

_PLAIN = ({0: 1.0}, {1: 0.5, -1: -0.5}, {1: 1.0, 0: -2.0, -1: 1.0})  # by order, with errors in h²
# The weights of the plain differences over 1, 2 and 3 steps that leave an error in h², h⁴ and h⁶.
_EXTRAPOLATION = (1.0, 0.0, 0.0), (4 / 3, -1 / 3, 0.0), (3 / 2, -3 / 5, 1 / 10)


class Difference(NamedTuple):
    """Weights for the values at some points."""

    value: Weights  # by Richardson's extrapolation
    gap: Weights  # what its last stage added, which bounds its error many times over
    roughness: Weights  # a higher difference, which shows a feature that lies between the points
    bend: Weights  # what the curvature adds to a first derivative over one step


def _plain(orders: Sequence[int], steps: Sequence[float], stride: int) -> dict[Point, float]:
    found = {}
    for terms in product(*(_PLAIN[order].items() for order in orders)):
        weight = 1.0
        for (_, own), order, step in zip(terms, orders, steps, strict=True):
            weight *= own / (stride * step) ** order
        found[tuple(stride * k for k, _ in terms)] = weight
    return found


def _sum(orders: Sequence[int], steps: Sequence[float], by_stride: Sequence[float]) -> Weights:
    found: dict[Point, float] = {}
    for stride, factor in enumerate(by_stride, 1):
        for point, weight in _plain(orders, steps, stride).items() if factor else ():
            found[point] = found.get(point, 0.0) + factor * weight
    return found


def difference(orders: Sequence[int], steps: Sequence[float], reach: int) -> Difference:
    """Return the weights for a derivative of these orders, from points up to 2 or 3 steps away."""
    lower, best = _EXTRAPOLATION[reach - 2 : reach]
    added = [a - b for a, b in zip(best, lower, strict=True)]
    value, gap = _sum(orders, steps, best), _sum(orders, steps, added)
    if list(orders) != [1]:
        return Difference(value, gap, {}, {})
    # A first difference leaves out the middle point, which these two bring in.
    roughness = _sum([2], steps, [steps[0] * own for own in added])
    return Difference(value, gap, roughness, _sum([2], steps, steps))
