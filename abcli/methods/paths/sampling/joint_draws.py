"""Finds the cases whose coarse run must not follow the bridges of a finer one.

Coupled runs usually follow the same finest bridges, which keeps their gap small. That is sound
only if it leaves the coarse run with the law that it has alone. If it does not, the coarse run
borrows the fine one's accuracy, and their gap hides the bias. Each run then draws the bridges of
its own steps.
"""

from collections.abc import Collection

import numpy as np

from abcli.arrays import scattered
from abcli.expressions.derivatives import derivative, has_kink
from abcli.expressions.rounding import with_error
from abcli.expressions.tree import Call, Expression, extremes_in, names_in
from abcli.model.sde import Model
from abcli.problem.cases import Case, CasePart
from abcli.schemes.language import taylor_terms

_POINTS = 49


def _extremes_in(*trees: Expression) -> set[Call]:
    return set(extremes_in(*trees))


def _watched_states(model: Model, observables: Collection[Expression]) -> set[int]:
    """Return the states whose extremes the observables read."""
    named = names_in(*_extremes_in(*observables))
    return {v for v, name in enumerate(model.equation.variables) if name in named}


def _are_dependent(model: Model, observables: Collection[Expression]) -> bool:
    """Say whether events within a step are drawn one by one, though they are not independent.

    Each extreme, and each meeting with an end, has the right law alone. Their joint law is right
    only as the step shrinks.
    """
    if any(len(_extremes_in(observable)) > 1 for observable in observables):
        return True
    watched = _watched_states(model, observables)
    ended = {
        v for v, part in enumerate(model.coordinates) if any(e.behaviour for e in part.domain.ends)
    }
    if watched & ended:
        return True
    mixing, noises = model.mixing, model.equation.noises
    return any(
        mixing[j] @ mixing[k] != 0
        for u in ended
        for v in (ended | watched) - {u}
        for j in noises[u]
        for k in noises[v]
    )


def is_curved(place: Expression) -> bool:
    """Say whether an end or a level moves other than evenly. Alone, a step takes it as straight."""
    return "t" in names_in(place) and (has_kink(place) or "t" in names_in(derivative(place, "t")))


def _reads_areas(part: CasePart) -> bool:
    """Say whether the area under W moves the step. It cancels for geometric Brownian motion."""
    if not (part.scheme and part.scheme.reads_area):
        return False
    if part.scheme.is_typed:
        return True
    coordinate = part.coordinate
    terms = taylor_terms(coordinate.drift, coordinate.diffusion)
    t = scattered(_POINTS) * coordinate.duration
    low, high = (end.position for end in coordinate.domain.ends)
    x = np.geomspace(1e-12, 1e12, _POINTS)
    x = np.concatenate([x, -x, low + x, high - x])
    x = x[coordinate.domain.contains(x), None]
    weight, error = with_error(
        terms["L1f"] - terms["L0g"], {**coordinate.parameters, "x": x, "t": t}
    )
    return bool((np.abs(weight) > 4 * error).any())


def _depends_on_substeps(model: Model, is_watched: bool) -> bool:
    """Say whether finer bridges change when events fire, as they do but for one flat threshold."""
    equation = model.equation
    if not (gaps := [event.gap for event in equation.events if event.condition]):
        return False
    slopes = [derivative(gaps[0], name) for name in (*equation.state_variables, "t")]
    is_flat = not has_kink(gaps[0]) and {*equation.state_variables, "t"}.isdisjoint(
        names_in(*slopes)
    )
    return bool(gaps[1:]) or not is_flat or is_watched or any(map(any, equation.behaviours))


def needs_whole_steps(
    case: Case, observables: Collection[Expression], levelled: Collection[int]
) -> bool:
    """Say whether finer bridges would change the case's law. `levelled` states have a level."""
    watched = _watched_states(case.model, observables) | {*levelled}
    if _depends_on_substeps(case.model, bool(watched) or case.follows_bridge):
        return True
    for v, part in enumerate(case.parts):
        absorbs = any(end.absorbs for end in part.coordinate.domain.ends)
        if any(map(is_curved, part.coordinate.ends)):
            return True
        # Alone, a step's area is independent of its bridge. Finer increments would make both.
        if (absorbs or v in watched) and _reads_areas(part):
            return True
        # Alone, a level is met by one bridge over the step, which no end has stopped or pushed.
        if v in watched and (absorbs or (part.scheme and part.scheme.step is None)):
            return True
    return _are_dependent(case.model, observables)
