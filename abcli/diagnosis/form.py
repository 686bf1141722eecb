"""Whether an equation has the form that the paper, and the classical theory of one state, treat."""

from collections.abc import Sequence

import numpy as np

from abcli.expressions.tree import Expression, names_in, path_functions_in
from abcli.model.equation import Equation
from abcli.model.sde import Model


def is_scalar(equation: Equation) -> bool:
    """Say whether it has one state and one motion, and no random parameter, event or moving end."""
    is_single = len(equation.variables) == len(equation.motions) == 1 and not equation.has_events
    return is_single and "t" not in names_in(*equation.ends[0])


def outside_the_theory(equation: Equation) -> str:
    """Return the note for a table of orders that no theorem of the paper speaks of, or nothing."""
    note = "The paper's theorems do not cover this equation, so orders are only measured."
    return "" if is_scalar(equation) else note


def with_modified_equation(models: Sequence[Model]) -> list[Model]:
    """Return those of the models for which the paper defines X_N."""
    return [model for model in models if is_scalar(model.equation)]


def is_constant(model: Model, tree: Expression, t: float, start: float) -> bool:
    """Say whether a formula is known to have one value at time t, whatever the path."""
    if not is_scalar(model.equation) or path_functions_in(tree):
        return not {*names_in(tree)} & {*model.equation.variables}
    domain, offsets = model.coordinates[0].domain, np.logspace(-30, 30, 121)
    x = start + np.concatenate([-offsets, [0.0], offsets])
    x = np.concatenate([x[domain.contains(x)], [e.last_inside for e in domain.ends if e.finite]])
    return np.unique(model.evaluate(tree, x=x, t=t)).size == 1
