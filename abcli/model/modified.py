"""The paper's modified equation for X_N, whose coefficients are f∘Ψ_N and g∘Ψ_N.

Ψ_N is the affine map that takes the artificial barriers to the ends of the domain.
"""

import functools
from dataclasses import replace

from abcli.expressions.tree import Expression, Name, substitute
from abcli.model.equation import Equation
from abcli.model.sde import Model

_ADDED = ("Ψ slope", "Ψ shift", "D_N lower", "D_N upper")  # names that no user can type


@functools.lru_cache(maxsize=64)
def _equation(equation: Equation) -> Equation:
    slope, shift, lower, upper = map(Name, _ADDED)
    psi = slope * Name("x") + shift

    def composed(tree: Expression) -> Expression:
        return substitute(tree, "x", psi)

    changed = equation.rewritten(composed, composed, [(lower, upper)])
    return replace(changed, parameters=equation.parameters + _ADDED, exact=None)


def modified(model: Model, offset: float) -> Model:
    """Return the model of X_N for 1/N = offset. The paper defines it for one state."""
    (coordinate,) = model.coordinates
    domain = coordinate.domain
    low, high = domain.barriers(offset)
    slope = domain.width / (high - low) if domain.lower.finite and domain.upper.finite else 1.0
    end, barrier = (domain.lower, low) if domain.lower.finite else (domain.upper, high)
    shift = end.position - slope * barrier
    return Model(_equation(model.equation), (*model.values, slope, shift, low, high))
