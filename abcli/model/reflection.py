"""One step against barriers at lo and hi.

Each rule returns a move: the new state, the push up from the lower barrier and the push down from
the upper one. Summed over steps, the pushes are the regulators L and U. An overflow becomes NaN,
so that no rule can clamp it away.
"""

import math

from abcli.jit.values import ceil, floor, greater, lesser, library_log, negated, sqrt, where

Move = tuple[float, float, float]

# Events less likely than exp(-36) = 2.3e-16 are taken not to happen.
NEGLIGIBLE = 36.0


def free(y: float) -> Move:
    return y, 0.0, 0.0


def project(y: float, lo: float, hi: float) -> Move:
    """The nearest point of [lo, hi]: the paper's Π_N."""
    if isinstance(hi, float) and hi == math.inf:  # LLVM cannot tell that nothing is pushed down
        x = greater(y := y + 0.0 * y, lo)
        return x, where(x > y, x - y, 0.0), 0.0
    # An overflow spoils the barrier and not y, so that the first test need not wait for that.
    x = lesser(hi + 0.0 * y, greater(y, lo))
    return x, where(x > y, x - y, 0.0), where(x < y, y - x, 0.0)


def mirror(y: float, lo: float, hi: float) -> Move:
    """Fold y into [lo, hi], however many times it takes."""
    edge, below, above = project(y, lo, hi)
    overshoot, width = below + above, hi - lo
    crossings = floor(overshoot / width)  # of the whole interval; none on a half-line
    rest = where(crossings > 0.0, overshoot - crossings * width, overshoot)
    # Each bounce pushes by twice the distance still to go, at the two barriers in turn.
    pairs = ceil(crossings / 2)
    odd = 2.0 * pairs > crossings
    push_far = where(crossings > 0.0, 2.0 * pairs * (overshoot - pairs * width), 0.0)
    depth = where(odd, width - rest, rest)
    push_near = overshoot + depth + push_far
    x = project(where(below > 0.0, edge + depth, edge - depth), lo, hi)[0]
    low = below > 0.0
    return x, where(low, push_near, push_far), where(low, push_far, push_near)


def within_reach(x: float, y: float, variance: float, level: float, leaves: bool = True) -> bool:
    """Whether a Brownian bridge from x to y has more than a negligible chance to cross `level`.

    `leaves` tells whether one may start on the level and move off it, without noise.
    """
    reach = (x - level) * (y - level) < (NEGLIGIBLE / 2) * variance
    return reach | leaves & (x == level) & (y != level)


def may_touch_both(w: float, variance: float, width: float) -> bool:
    """A bridge over w spans `width` with probability at most 2 exp(-(width² - w²) / 2 variance)."""
    return negated(width * width - w * w >= 2.0 * NEGLIGIBLE * variance)


def bridge_minimum(w: float, variance: float, u: float) -> float:
    """The minimum of a Brownian bridge from 0 to w, sampled from the uniform u."""
    return (w - sqrt(w * w - 2.0 * variance * library_log(u))) / 2
