"""One step against barriers at lo and hi.

Each rule returns a move: the new state, the push up from the lower barrier and the push down from
the upper one. Summed over steps, the pushes are the regulators L and U. An overflow becomes NaN,
so that no rule can clamp it away.
"""

import math

import numpy as np

from abcli.jit.inline import inline

Move = tuple[float, float, float]

# Events less likely than exp(-36) = 2.3e-16 are taken not to happen.
NEGLIGIBLE = 36.0


@inline
def free(y: float) -> Move:
    return y, 0.0, 0.0


@inline
def project(y: float, lo: float, hi: float) -> Move:
    """The nearest point of [lo, hi]: the paper's Π_N."""
    y = y + 0.0 * y
    x = lo if y < lo else y
    x = hi if x > hi else x
    return x, x - y if x > y else 0.0, y - x if x < y else 0.0


@inline
def mirror(y: float, lo: float, hi: float) -> Move:
    """Fold y into [lo, hi], however many times it takes."""
    edge, below, above = project(y, lo, hi)
    overshoot, width = below + above, hi - lo
    crossings = np.floor(overshoot / width)  # of the whole interval; none on a half-line
    rest = overshoot - crossings * width if crossings > 0.0 else overshoot
    # Each bounce pushes by twice the distance still to go, at the two barriers in turn.
    pairs = np.ceil(crossings / 2)
    odd = 2.0 * pairs > crossings
    push_far = 2.0 * pairs * (overshoot - pairs * width) if crossings > 0.0 else 0.0
    depth = width - rest if odd else rest
    push_near = overshoot + depth + push_far
    x = project(edge + depth if below > 0.0 else edge - depth, lo, hi)[0]
    return (x, push_near, push_far) if below > 0.0 else (x, push_far, push_near)


@inline
def within_reach(x: float, y: float, variance: float, level: float) -> bool:
    """Whether a Brownian bridge from x to y has more than a negligible chance to cross `level`."""
    reach = (x - level) * (y - level) < (NEGLIGIBLE / 2) * variance
    return reach | (x == level) & (y != level)


@inline
def may_touch_both(w: float, variance: float, width: float) -> bool:
    """A bridge over w spans `width` with probability at most 2 exp(-(width² - w²) / 2 variance)."""
    return not width * width - w * w >= 2.0 * NEGLIGIBLE * variance


@inline
def bridge_minimum(w: float, variance: float, u: float) -> float:
    """The minimum of a Brownian bridge from 0 to w, sampled from the uniform u."""
    return (w - math.sqrt(w * w - 2.0 * variance * math.log(u))) / 2
