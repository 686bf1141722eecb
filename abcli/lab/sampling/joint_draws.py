"""Finds the cases whose coarse run must not follow the bridges of a finer one.

Coupled runs usually follow the same finest bridges, which keeps their gap small. That is sound
only if it leaves the coarse run with the law that it has alone. If it does not, the coarse run
borrows the fine one's accuracy, and their gap hides the bias. Each run then draws the bridges of
its own steps.
"""

from collections.abc import Collection

from abcli.expressions.tree import Call, Expression, names_in, path_functions_in
from abcli.lab.cases import Case
from abcli.model.sde import Model


def _extremes_in(*trees: Expression) -> set[Call]:
    return {function for function in path_functions_in(*trees) if function.operation != "integral"}


def watched_states(model: Model, observables: Collection[Expression]) -> set[int]:
    """Return the states whose extremes the observables read."""
    named = names_in(*_extremes_in(*observables))
    return {v for v, name in enumerate(model.equation.variables) if name in named}


def are_dependent(model: Model, observables: Collection[Expression]) -> bool:
    """Say whether events within a step are drawn one by one, though they are not independent.

    Each extreme, and each meeting with an end, has the right law alone. Their joint law is right
    only as the step shrinks.
    """
    if any(len(_extremes_in(observable)) > 1 for observable in observables):
        return True
    watched = watched_states(model, observables)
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


def needs_whole_steps(
    case: Case, observables: Collection[Expression], levelled: Collection[int]
) -> bool:
    """Say whether finer bridges would change the case's law. `levelled` states have a level."""
    watched = watched_states(case.model, observables) | {*levelled}
    for v, part in enumerate(case.parts):
        ends, scheme = part.model.domain.ends, part.scheme
        # Alone, a step takes a moving end to be straight.
        if any(end.moves for end in ends):
            return True
        absorbs = any(end.absorbs for end in ends)
        # Alone, a step's area is independent of its bridge. Finer increments would make both.
        if scheme and scheme.areas and (absorbs or v in watched):
            return True
        # Alone, a level is met by one bridge over the step, which no end has stopped or pushed.
        if v in watched and (absorbs or (scheme and scheme.step is None)):
            return True
    return are_dependent(case.model, observables)
