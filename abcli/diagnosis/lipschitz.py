"""Whether a coefficient is Lipschitz on the domain. A numerical finding, not a proof."""

from collections.abc import Sequence

import numpy as np

from abcli.arrays import Floats
from abcli.diagnosis.asymptotics import Approach, UnknownBehaviourError
from abcli.diagnosis.zeros import critical_factors
from abcli.expressions.derivatives import derivative, has_kink
from abcli.expressions.tree import Expression
from abcli.model.domain import Domain
from abcli.model.sde import Coordinate

_CELLS, _PARTS, _ZOOMS = 200, 16, 8
_REACH = 13.0  # the grid covers distances to an end from exp(-13) to exp(13)


def _grid(domain: Domain) -> Floats:
    s = np.linspace(-_REACH, _REACH, _CELLS + 1) + 0.0137  # off the round numbers
    if domain.lower.finite and domain.upper.finite:
        return np.asarray(domain.lower.position + domain.width / (1 + np.exp(-s)))
    for end in domain.ends:
        if end.finite:
            return np.sort(end.position + end.inward * np.exp(s))
    return np.sinh(s)


def _rough_inside(coordinate: Coordinate, tree: Expression, t: float) -> bool:
    """Zoom in on the steepest part of each cell: at a jump, cusp or pole the slope keeps rising."""
    grid = _grid(coordinate.domain)
    left, right, cells = grid[:-1], grid[1:], np.arange(_CELLS)
    steepest = []
    with np.errstate(all="ignore"):
        for zoom in range(_ZOOMS):
            x = np.linspace(left, right, _PARTS + 1)
            values = np.broadcast_to(coordinate.evaluate(tree, x=x, t=t), x.shape)
            if zoom == 0 and np.isnan(values).any():
                return True
            # Changes within rounding error say nothing about the slope.
            changes = np.abs(np.diff(values, axis=0))
            changes -= 1e-13 * np.maximum(np.abs(values[1:]), np.abs(x[1:]) + 1)
            slopes = np.nan_to_num(changes / np.diff(x, axis=0), nan=0.0, neginf=0.0).clip(min=0)
            part = slopes.argmax(axis=0)
            steepest.append(slopes[part, cells])
            left, right = x[np.maximum(part - 1, 0), cells], x[np.minimum(part + 2, _PARTS), cells]
        return bool(np.any((steepest[-1] > 1.5 * steepest[-4]) & (steepest[-4] > 0)))


def is_lipschitz(
    coordinate: Coordinate, tree: Expression, approaches: Sequence[Approach], t: float
) -> bool | None:
    """None if the slope near an end cannot be read."""
    slope = derivative(tree)
    answer: bool | None = True
    for approach in approaches:
        try:
            if not approach.trend(slope).bounded:
                return False
        except UnknownBehaviourError:
            answer = None
    can_be_rough = has_kink(tree) or critical_factors(tree)
    return False if can_be_rough and _rough_inside(coordinate, tree, t) else answer
