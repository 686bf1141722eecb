"""Finds where what happens between grid points is drawn one by one, though it is not independent.

Each extreme, and each meeting with an end, has the right law alone. Their joint law is right
only as the step shrinks. Coupled runs usually follow the same finest bridges, and would then share
that error and hide it. So in these cases each run draws the bridges of its own steps.
"""

from collections.abc import Collection

from abcli.expressions.tree import Call, Expression, names_in, path_functions_in
from abcli.model.sde import Model


def _extremes_in(*trees: Expression) -> set[Call]:
    return {function for function in path_functions_in(*trees) if function.operation != "integral"}


def are_dependent(model: Model, observables: Collection[Expression]) -> bool:
    if any(len(_extremes_in(observable)) > 1 for observable in observables):
        return True
    named = names_in(*_extremes_in(*observables))
    watched = {v for v, name in enumerate(model.equation.variables) if name in named}
    ended = {v for v, part in enumerate(model.parts) if any(e.behaviour for e in part.domain.ends)}
    if watched & ended:
        return True
    if (system := model.equation.system) is None:
        return False
    mixing = system.mixing(model.parameters)
    return any(
        mixing[j] @ mixing[k] != 0
        for u in ended
        for v in (ended | watched) - {u}
        for j in system.noises[u]
        for k in system.noises[v]
    )
