"""Whether the noise of a system commutes. A numerical finding, from scattered points."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from abcli.arrays import Floats
from abcli.expressions.tree import evaluate
from abcli.model.sde import Model

_POINTS = 24


def scattered_states(model: Model) -> dict[str, Floats]:
    """Points of a system's box around its typical state, each with a time."""
    equation = model.equation
    shares = (
        np.arange(1, _POINTS + 1)
        * np.sqrt(np.arange(len(equation.variables) + 1)[:, None] + 2.1)
        % 1
    )
    points = {"t": shares[-1] * equation.duration}
    for v, name in enumerate(equation.variables):
        typical = equation.held[name]
        low, high = (
            model.coordinates[v].ends_at(0.0) if v < len(model.coordinates) else (typical, typical)
        )
        low, high = max(low, typical - 2 * abs(typical)), min(high, typical + 2 * abs(typical))
        points[name] = low + (high - low) * (0.02 + 0.96 * shares[v])
    return points


def clash(models: Sequence[Model], state: int) -> tuple[str, str] | None:
    """Two motions whose order matters to that state, if there are any."""
    equation = models[0].equation
    points = scattered_states(models[0])
    for j, k in combinations(range(len(equation.motions)), 2):
        if j in equation.noises[state] or k in equation.noises[state]:
            trees = equation.along(j, state, k), equation.along(k, state, j)
            for model in (models[0], models[len(models) // 2], models[-1]):
                one, other = (evaluate(tree, {**model.parameters, **points}) for tree in trees)
                if not np.allclose(one, other, rtol=1e-9, atol=0, equal_nan=True):
                    return equation.motions[j], equation.motions[k]
    return None
