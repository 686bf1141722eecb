"""The rules that hold a step between barriers at lo and hi, as expression trees.

Each rule returns a move. Summed over the steps, its pushes are the regulators L and U. An overflow
becomes NaN, so that no rule can clamp it away.
"""

from typing import NamedTuple

from abcli.expressions.logic import greater, lesser, where
from abcli.expressions.tree import Expression, Number, call


class Move(NamedTuple):
    """The new state, with the push up from the lower barrier and the push down from the upper."""

    x: Expression
    up: Expression = Number(0.0)
    down: Expression = Number(0.0)


def clamped(y: Expression, lo: Expression | None, hi: Expression | None) -> Expression:
    """Return the nearest point of [lo, hi], which is the paper's Π_N. None is no barrier."""
    if hi is None:
        return y + 0.0 * y if lo is None else greater(y + 0.0 * y, lo)
    # An overflow spoils the barrier and not y, so that the first test need not wait for that.
    return lesser(hi + 0.0 * y, y if lo is None else greater(y, lo))


def project(y: Expression, lo: Expression | None, hi: Expression | None) -> Move:
    x, none = clamped(y, lo, hi), Number(0.0)
    up = none if lo is None else where(x > y, x - y, 0.0)
    return Move(x, up, none if hi is None else where(x < y, y - x, 0.0))


def mirror(y: Expression, lo: Expression | None, hi: Expression | None) -> Move:
    """Fold y into [lo, hi], however many times it takes."""
    edge, below, above = project(y, lo, hi)
    if lo is None or hi is None:
        return Move(edge + below - above, 2.0 * below, 2.0 * above)
    overshoot, width = below + above, hi - lo
    crossings = call("floor", overshoot / width)  # of the whole interval
    rest = where(crossings > 0.0, overshoot - crossings * width, overshoot)
    # Each bounce pushes by twice the distance still to go, at the two barriers in turn.
    pairs = -call("floor", -crossings / 2)
    odd = 2.0 * pairs > crossings
    push_far = where(crossings > 0.0, 2.0 * pairs * (overshoot - pairs * width), 0.0)
    depth = where(odd, width - rest, rest)
    push_near, low = overshoot + depth + push_far, below > 0.0
    x = clamped(where(low, edge + depth, edge - depth), lo, hi)
    return Move(x, where(low, push_near, push_far), where(low, push_far, push_near))
