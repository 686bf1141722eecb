"""Gives an equation its evident meaning where its formulas alone have none.

A coefficient may be 0·∞ at the start, and ends that move may meet before T.
"""

from collections.abc import Sequence

import numpy as np

from abcli.diagnosis.advice import spread
from abcli.diagnosis.limits import with_limit_at_start
from abcli.errors import SettingError
from abcli.expressions.tree import Expression, Number, call, names_in, substitute
from abcli.model.equation import Ends, Equation
from abcli.model.sde import END_TIMES, Coordinate, Model

# Ends that have met stay this far apart, as shares of their first distance and of their place.
_APART, _ABOVE_ROUNDING = Number(1e-9), Number(1e-11)


def _meet(part: Coordinate) -> bool:
    """Say whether a state's ends meet before T. They may not be undefined, or begin together."""
    if "t" not in names_in(*part.ends):
        return False
    t = np.linspace(0, part.duration, END_TIMES)[:-1]
    low, high = (part.evaluate(end, t=t) + 0 * t for end in part.ends)
    if (undefined := np.isnan(low) | np.isnan(high)).any():
        at = part.model.equation.start_time + t[undefined.argmax()]
        raise SettingError(
            "sde.domain", f"an end is undefined at t = {at:g}. Guard it with max(), or lower `T`."
        )
    if not low[0] < high[0]:
        raise SettingError("sde.domain", "the ends begin with no room between them. Part them.")
    return not (low < high).all()


def _kept_apart(low: Expression, high: Expression) -> Ends:
    """Return ends that stop just short of each other, so that a path's side can still be told."""
    moves = ["t" in names_in(end) for end in (low, high)]
    place = (low + high) / 2 if all(moves) else high if moves[0] else low
    first = substitute(high - low, "t", Number(0.0))
    gap = _APART * first + _ABOVE_ROUNDING * abs(place)
    return (
        call("min", low, place - gap) if moves[0] else low,
        call("max", high, place + gap) if moves[1] else high,
    )


def completed(models: Sequence[Model]) -> Equation:
    """Return the models' equation, completed."""
    equation, inside = models[0].equation, models[0].equation.held
    meeting = {part.index for model in models for part in model.coordinates if _meet(part)}
    # A second point keeps a limit that depends on a state from being taken for a constant.
    nearby = {name: value * (1 + 1e-5 * (k + 1)) for k, (name, value) in enumerate(inside.items())}
    points = [{**model.parameters, **at} for model in spread(models) for at in (inside, nearby)]
    limited = {id(tree): with_limit_at_start(tree, points) for tree in equation.coefficients}
    if not meeting and all(limited[id(tree)] is tree for tree in equation.coefficients):
        return equation
    return equation.rewritten(
        drift=lambda tree: limited[id(tree)],
        noise=lambda tree: limited[id(tree)],
        ends=[_kept_apart(*own) if v in meeting else own for v, own in enumerate(equation.ends)],
    )
